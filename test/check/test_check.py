import json
import re

import bags
import logs
import numpy as np
import pytest
from robots import ARM_POSE, recorded
from support import ROOT, SIMULATED, trajectory

from tsod_lqr_ros import GuardedLqr
from tsod_lqr_ros.check import report
from tsod_lqr_ros.check.verdict import check
from tsod_lqr_ros.cli.main import main, parser
from tsod_lqr_ros.identification.checkpoint import made_for, save_checkpoint
from tsod_lqr_ros.plants.cartpole import CartPole
from tsod_lqr_ros.plants.flaws import Flaws, Hardware
from tsod_lqr_ros.settings.parameter_file import read_parameters
from tsod_lqr_ros.settings.starter.parameters import as_text


@pytest.fixture(scope="module")
def cartpole(tmp_path_factory):
    model = ROOT / "config/cartpole.urdf"
    return recorded(tmp_path_factory.mktemp("cartpole"), model, actuated=["slider"], pose={"hinge": -0.1})


def checked(file, capsys, *more):
    code = main(["check", "--params", str(file), "--json", *more])
    return code, json.loads(capsys.readouterr().out)


@pytest.mark.long
def test_a_generated_file_holds(cartpole, capsys, tmp_path):
    code, found = checked(cartpole, capsys, "--report", str(tmp_path / "r.html"))
    assert (code, found["held"], found["held_by_fixed_gain"]) == (0, 6, 6)
    assert found["gain_margin"][0] < 0.75 < 1.5 < found["gain_margin"][1]
    assert found["delay_margin"] > 0.015
    assert 0 < found["share_of_limit"][0] < 1
    assert "It holds 6 of 6" in (tmp_path / "r.html").read_text()


@pytest.mark.long
@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"command_min": [-0.05], "command_max": [0.05]}, "limits are too low"),
        ({"rate": 5.0}, "rate is too slow"),
        ({"r": [1e6]}, "r is too large"),
    ],
)
def test_a_spoilt_file_gets_its_cause(cartpole, capsys, tmp_path, change, words):
    (tmp_path / "p.yaml").write_text(as_text(read_parameters([cartpole], "tsod_controller") | change))
    code, found = checked(tmp_path / "p.yaml", capsys)
    assert code == 1
    assert found["holds"] is False
    assert words in found["causes"][0]


@pytest.mark.long
def test_a_pose_that_takes_nearly_all_of_a_motor_is_named_as_the_cause(tmp_path, capsys):
    values = read_parameters([recorded(tmp_path, ROOT / "config/arm.urdf")], "tsod_controller")
    reach = np.maximum(1.05 * np.abs(values["operating_command"]), [5, 0, 5])
    (tmp_path / "p.yaml").write_text(
        as_text(values | {"command_min": (-reach).tolist(), "command_max": reach.tolist()})
    )
    code, found = checked(tmp_path / "p.yaml", capsys)
    assert (code, len(found["causes"])) == (1, 1)
    assert "too low for this pose: holding still takes 95%" in found["causes"][0]


@pytest.mark.long
def test_without_a_physical_model_it_uses_the_identified_one(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bags.write(tmp_path / "bags/simulated", bags.messages(*trajectory(SIMULATED)))
    assert main(["check", "--params", str(ROOT / "config/cartpole.yaml")]) == 0
    assert "the identified model" in capsys.readouterr().out
    assert main(["check", "--params", "nowhere.yaml"]) == 2


@pytest.mark.long
@pytest.mark.parametrize(("model", "pose"), [("arm.urdf", ARM_POSE), ("balancer.urdf", {}), ("quadrotor.xml", {})])
def test_every_shipped_robot_holds(tmp_path, capsys, model, pose):
    assert checked(recorded(tmp_path, ROOT / "config" / model, pose=pose), capsys)[0] == 0


@pytest.fixture(scope="module")
def light_wrist(tmp_path_factory):
    """The shipped arm with a flange that has a strong motor, and next to no inertia of its own."""
    flange = """<link name="flange"><inertial><mass value="0.2"/>
      <inertia ixx="2e-4" iyy="2e-4" izz="2e-4" ixy="0" ixz="0" iyz="0"/></inertial></link>
      <joint name="roll" type="revolute"><parent link="forearm"/><child link="flange"/><origin xyz="0.4 0 0"/>
      <axis xyz="1 0 0"/><limit lower="-3" upper="3" effort="20" velocity="3"/></joint></robot>"""
    model = tmp_path_factory.mktemp("model") / "wrist.urdf"
    model.write_text((ROOT / "config/arm.urdf").read_text().replace("</robot>", flange))
    return read_parameters([recorded(tmp_path_factory.mktemp("wrist"), model, pose=ARM_POSE)], "tsod_controller")


@pytest.mark.long
def test_an_arm_gets_gearboxes_and_a_joint_that_stays_still_fails(light_wrist):
    result = check(light_wrist)
    flaws = report.as_json(result)["flaws"]
    assert flaws["dry_friction"] == {"value": [1.6, 2.4, 1.2, 0.8], "from": "assumed"}
    assert flaws["viscous_friction"]["value"] == [1.5, 2.5, 1.3, 1.0]  # less the description's own
    assert flaws["rotor_inertia"]["value"] == [0.4, 0.6, 0.3, 0.2]
    assert result.holds
    assert all("position[roll] did not follow" in flight.failure for flight in result.fixed)


@pytest.mark.long
def test_a_file_may_say_that_its_arm_has_no_gearboxes(light_wrist):
    result = check(light_wrist | {"rotor_inertia": [0.0], "viscous_friction": [0.0], "dry_friction": [0.0]})
    assert report.as_json(result)["flaws"]["rotor_inertia"] == {"value": [0.0], "from": "the file"}
    assert not any(flight.failure for flight in result.fixed)


def test_help_shows_every_default():
    for name, command in parser()._subparsers._group_actions[0].choices.items():
        for action in command._actions:
            if action.option_strings and action.nargs != 0 and not action.required:
                assert "default" in action.help, f"{name} {action.option_strings}"


@pytest.fixture(scope="module")
def balancer(tmp_path_factory):
    return read_parameters([recorded(tmp_path_factory.mktemp("b"), ROOT / "config/balancer.urdf")], "tsod_controller")


@pytest.mark.long
def test_the_flaws_that_the_file_states_are_flown_and_printed(balancer):
    result = check(balancer | {"motor_lag": 2.0, "command_delay": 0.3})
    text = report.as_text(result)
    assert not result.holds
    assert "The drive is too slow" in result.causes[0]
    assert re.search(r"motor_lag +2 +the file\ncommand_delay +0.3 +the file\ndead_zone +0 +assumed", text)
    assert "a balancer on wheels of radius 0.06 m. Driven: left, right by effort commands." in text


def test_a_signal_of_the_wrong_sign_is_named(balancer):
    state = [f"-1 * {text}" if text == "/imu:orientation.pitch" else text for text in balancer["state"]]
    assert "misreads the model's sensors" in check(balancer | {"state": state}).causes[0]


def test_commands_that_live_at_their_limits_fail_although_the_robot_stays(tmp_path):
    rng, x = np.random.default_rng(0), [0.0]
    for command in (u := rng.standard_normal(600))[:-1]:
        x.append(0.5 * x[-1] + command + 0.3 * rng.standard_normal())
    log = logs.write(tmp_path / "log.csv", 0.1 * np.arange(600), x, u, ["x"])
    values = {"rate": 10.0, "state": ["x"], "command": ["u"], "offline": [str(log)], "r": [0.01]}
    result = check(values | {"command_min": [-0.05], "command_max": [0.05]})
    assert not result.holds
    assert "u was at its limit" in result.ours[0].failure


@pytest.mark.long
def test_the_twin_of_a_log_or_a_checkpoint_is_flown(tmp_path):
    offline = logs.cartpole(tmp_path / "simulated.csv", Flaws(), mass=1.0)
    values = {"state": logs.STATE, "command": ["u"], "offline": [str(offline)], "r": [0.1]}
    flaws = report.as_json(check(values, log=[logs.cartpole(tmp_path / "robot.csv")]))["flaws"]
    assert flaws["dry_friction"] == {"value": pytest.approx([0.5, 0], rel=0.2), "from": "the log"}
    (tmp_path / "p.yaml").write_text(as_text(values))
    controller, rng = GuardedLqr.from_file(tmp_path / "p.yaml"), np.random.default_rng(0)
    robot, cycle = Hardware(CartPole(), Flaws(motor_lag=0.04), 0.02, np.zeros(4), 0), controller._cycle
    for _ in range(600):
        robot.advance(controller.step(robot.measured), rng)
    save_checkpoint(tmp_path / "c.npz", cycle.snapshot(), made_for(cycle, ["u"]))
    flaws = report.as_json(check(values | {"checkpoint": str(tmp_path / "c.npz")}))["flaws"]
    assert flaws["motor_lag"] == {"value": [pytest.approx(0.04, abs=0.015)], "from": "the checkpoint"}
