"""`check` against simulators that we did not write."""

import crazyflie
import numpy as np
import pytest
from bullet import Bullet
from robots import ARM_POSE, recorded
from support import ROOT

from tsod_lqr_ros.check.verdict import check
from tsod_lqr_ros.settings.parameter_file import read_parameters
from tsod_lqr_ros.settings.starter.parameters import as_text

pytestmark = pytest.mark.long
WISHES = {"cartpole": {"actuated": ["slider"], "pose": {"hinge": -0.1}}, "arm": {"pose": ARM_POSE}, "balancer": {}}


def changed(file, changes):
    values = read_parameters([file], "tsod_controller") | changes
    file.with_name("changed.yaml").write_text(as_text(values))
    return file.with_name("changed.yaml"), values


@pytest.mark.parametrize(
    ("name", "changes", "holds"),
    [
        ("cartpole", {}, True),
        ("cartpole", {"command_delay": 0.2}, False),
        ("cartpole", {"command_min": [-0.3], "command_max": [0.3]}, False),
        ("arm", {}, True),
        ("arm", {"command_delay": 0.15}, False),
        ("balancer", {}, True),
        ("balancer", {"motor_lag": 0.02, "command_delay": 0.005}, True),
        ("balancer", {"motor_lag": 2.0, "command_delay": 0.3}, False),
        ("balancer", {"command_min": [-0.02] * 2, "command_max": [0.02] * 2}, False),
    ],
)
def test_it_agrees_with_pybullet(tmp_path, name, changes, holds):
    model = ROOT / f"config/{name}.urdf"
    file, values = changed(recorded(tmp_path, model, **WISHES[name]), changes)
    robot = Bullet(file, model)
    robot.run(4)
    late = robot.run(6, push=0.5)[-100:]
    still = robot.controller.mode == "controlling" and np.ptp(late[:, : late.shape[1] // 2], axis=0).max() < 0.1
    assert (check(values).holds, still) == (holds, holds)


@pytest.mark.parametrize(
    ("changes", "holds"),
    [({}, True), ({"motor_lag": 0.072}, True), ({"motor_lag": 1.0}, False), ({"command_max": [0.08] * 4}, False)],
)
def test_it_agrees_with_rotorpy(tmp_path, monkeypatch, changes, holds):
    file, values = changed(crazyflie.described(tmp_path), changes)
    monkeypatch.setitem(crazyflie.CRAZYFLIE, "tau_m", changes.get("motor_lag", 0.04))
    assert (check(values).holds, (crazyflie.fly(file, 0)[0] < 0.25).all()) == (holds, holds)
