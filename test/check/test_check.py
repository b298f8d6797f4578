import json

import bags
import numpy as np
import pytest
from robots import ARM_POSE, recorded
from support import ROOT, SIMULATED, trajectory

from tsod_lqr_ros.cli.main import main, parser
from tsod_lqr_ros.settings.parameter_file import read_parameters
from tsod_lqr_ros.settings.starter.parameters import as_text


@pytest.fixture(scope="module")
def cartpole(tmp_path_factory):
    model = ROOT / "config/cartpole.urdf"
    return recorded(tmp_path_factory.mktemp("cartpole"), model, actuated=["slider"], pose={"hinge": -0.1})


def checked(file, capsys, *more):
    code = main(["check", "--params", str(file), "--json", *more])
    return code, json.loads(capsys.readouterr().out)


def test_a_generated_file_holds(cartpole, capsys, tmp_path):
    code, found = checked(cartpole, capsys, "--report", str(tmp_path / "r.html"))
    assert (code, found["held"], found["held_by_fixed_gain"]) == (0, 6, 6)
    assert found["gain_margin"][0] < 0.75 < 1.5 < found["gain_margin"][1]
    assert (found["delay_margin"] > 0.015, 0 < found["share_of_limit"][0] < 1) == (True, True)
    assert "It holds 6 of 6" in (tmp_path / "r.html").read_text()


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
    assert (code, found["holds"], words in found["causes"][0]) == (1, False, True)


def test_a_pose_that_takes_nearly_all_of_a_motor_is_named_as_the_cause(tmp_path, capsys):
    values = read_parameters([recorded(tmp_path, ROOT / "config/arm.urdf")], "tsod_controller")
    reach = np.maximum(1.05 * np.abs(values["operating_command"]), [5, 0, 5])
    (tmp_path / "p.yaml").write_text(
        as_text(values | {"command_min": (-reach).tolist(), "command_max": reach.tolist()})
    )
    code, found = checked(tmp_path / "p.yaml", capsys)
    assert (code, len(found["causes"])) == (1, 1)
    assert "too low for this pose: holding still takes 95%" in found["causes"][0]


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


def test_help_shows_every_default():
    for name, command in parser()._subparsers._group_actions[0].choices.items():
        for action in command._actions:
            if action.option_strings and action.nargs != 0 and not action.required:
                assert "default" in action.help, f"{name} {action.option_strings}"
