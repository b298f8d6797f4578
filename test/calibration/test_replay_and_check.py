import json

import driven
import numpy as np
import pytest
import yaml
from robots import recorded
from support import ROOT

from tsod_lqr_ros import GuardedLqr, TsodError
from tsod_lqr_ros.check.verdict import check
from tsod_lqr_ros.cli.main import main
from tsod_lqr_ros.settings.declaration import build
from tsod_lqr_ros.settings.parameter_file import read_parameters
from tsod_lqr_ros.settings.parameters import SimulatorParameters
from tsod_lqr_ros.settings.plant import description_of, mujoco_plant_of


@pytest.fixture
def wide_moves(arm, tmp_path):
    """The parameter file, a log at half its rate, and the flags that name the log's columns."""
    real = driven.real_robot(arm.model, gap=0, payload=2.0)
    time, poses, efforts = driven.log_of(real, period=0.01)
    names = [f"{kind}{joint}" for kind in ("q", "v", "tau") for joint in (1, 2, 3)]
    table = np.column_stack((time, poses, np.gradient(poses, 0.01, axis=0), efforts))
    np.savetxt("log.csv", table, delimiter=",", header=",".join(["time", *names]), comments="")
    return real, recorded(tmp_path / "arm", arm.model), ["--state", *names[:6], "--command", *names[6:]]


def test_replay_on_an_arm_gives_the_findings_from_columns_named_beside_the_file(wide_moves, capsys, tmp_path):
    real, params, flags = wide_moves
    assert main(["replay", "log.csv", "--params", str(params), *flags, "--out", "out"]) == 0
    pasted = yaml.safe_load(capsys.readouterr().out.rpartition("parameter file:\n")[2])
    body = json.loads((tmp_path / "out/replay.json").read_text())["body"]
    assert body["friction"] == pytest.approx(real.dof_frictionloss, rel=0.05)
    assert body["payload"]["mass"] == pytest.approx(2.0, rel=0.05)
    assert pasted["viscous_friction"] == pytest.approx(real.dof_damping - [0, 0.5, 0], rel=0.05)


@pytest.mark.parametrize("sign", [1, -1])
def test_replay_on_an_arm_keeps_the_keys_of_the_linear_model_even_if_a_sign_is_flipped(wide_moves, capsys, sign):
    real, params, flags = wide_moves
    time, poses, efforts = (part[:1200] for part in driven.log_of(real))
    table = np.column_stack((time, poses, np.gradient(poses, 0.005, axis=0), efforts * [1, sign, 1]))
    np.savetxt("log.csv", table, delimiter=",", header="time,q1,q2,q3,v1,v2,v3,tau1,tau2,tau3", comments="")
    assert main(["replay", "log.csv", "--params", str(params), *flags, "--json"]) == 0
    content = json.loads(capsys.readouterr().out)
    assert {content["trusted"], bool(content["body"]), bool(content["simulator_parameters"])} == {sign > 0}
    assert ("flipped sign" in content["report"][0]) == (sign < 0)
    assert [np.shape(content[key]) for key in ("A", "B", "gain")] == [(6, 6), (6, 3), (3, 6)]
    assert {"offline_error", "learnt_error", "learnt", "outliers", "held_back", "left_out"} < set(content)


@pytest.mark.long
def test_check_flies_the_gears_that_an_arms_log_shows(wide_moves, tmp_path):
    real, params, _ = wide_moves
    values = read_parameters([params], "tsod_controller")
    time, poses, efforts = driven.log_of(real)
    table = np.column_stack((time, poses, np.gradient(poses, 0.005, axis=0), efforts))
    np.savetxt(
        "log.csv", table, delimiter=",", header=",".join(["time", *values["state"], *values["command"]]), comments=""
    )
    flaws = {name: (value, origin) for name, value, origin in check(values, log=[tmp_path / "log.csv"]).flaws}
    assert flaws["dry_friction"][1] == "the log"
    assert json.loads(f"[{flaws['dry_friction'][0]}]") == pytest.approx(real.dof_frictionloss, rel=0.05)


def test_check_refuses_an_arms_log_of_which_one_effort_is_of_something_else(wide_moves, tmp_path):
    real, params, _ = wide_moves
    values = read_parameters([params], "tsod_controller")
    time, poses, efforts = driven.log_of(real)
    efforts[:, 0] = 5 * np.sin(9 * time)
    table = np.column_stack((time, poses, np.gradient(poses, 0.005, axis=0), efforts))
    np.savetxt(
        "log.csv", table, delimiter=",", header=",".join(["time", *values["state"], *values["command"]]), comments=""
    )
    with pytest.raises(TsodError, match=r"no arm to simulate.*mostly unexplained"):
        check(values, log=[tmp_path / "log.csv"])


def test_a_robot_that_is_exactly_its_model_has_its_full_strength(tmp_path, capsys):
    params = recorded(tmp_path / "pole", ROOT / "config/cartpole.urdf", actuated=["slider"], pose={"hinge": -0.1})
    simulator = build(SimulatorParameters, read_parameters([params], "tsod_controller"))
    plant, rng = mujoco_plant_of(simulator, description_of(simulator)), np.random.default_rng(0)
    controller, state, rows = GuardedLqr.from_file(params), plant.operating_state, []
    for step in range(1500):
        command = controller.step(state) + 0.5 * rng.standard_normal()
        rows.append([step * simulator.period, *state + 1e-5 * rng.standard_normal(4), *command])
        state = plant.flow(state, command)
    np.savetxt("log.csv", rows, delimiter=",", header="time,x,angle,v,w,force", comments="")
    flags = ["--state", "x", "angle", "v", "w", "--command", "force"]
    assert main(["replay", "log.csv", "--params", str(params), *flags, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["differences"][0]["strength"]["value"] == pytest.approx(1, abs=0.005)
