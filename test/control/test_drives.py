"""Generated files on robots that take positions or velocities, or that lack a sensor."""

import shutil

import numpy as np
import pytest
from bullet import Bullet
from models import ELASTIC, GANTRY, written
from robots import ARM_POSE, Flown, recorded
from support import ROOT

from tsod_lqr_ros import GuardedLqr, TsodError
from tsod_lqr_ros.check.trials import physical_fleet
from tsod_lqr_ros.plants.flaws import Hardware
from tsod_lqr_ros.settings.declaration import build
from tsod_lqr_ros.settings.parameter_file import read_parameters
from tsod_lqr_ros.settings.parameters import SimulatorParameters
from tsod_lqr_ros.settings.plant import description_of, mujoco_plant_of

BALANCER = ROOT / "config/balancer.urdf"


def flown(file, start, target, seconds, mass_factor=1.0, **changes):
    """The true states in the last second. What no sensor gives is NaN."""
    p = build(SimulatorParameters, read_parameters([file], "tsod_controller") | changes)
    plant, rng = mujoco_plant_of(p, description_of(p), smooth=False, mass_factor=mass_factor), np.random.default_rng(0)
    robot, controller = (
        Hardware(plant, physical_fleet(p).flaws, p.period, np.array(start), 0),
        GuardedLqr.from_file(file),
    )
    controller.set_reference(target)
    states = []
    for _ in range(round((seconds + 1) * p.rate)):
        robot.advance(controller.step(np.where(np.array(p.state) == "none", np.nan, robot.measured)), rng)
        states.append(robot.state)
    return np.array(states[-round(p.rate) :]), controller


@pytest.fixture(scope="module")
def gantry(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gantry")
    return recorded(folder, written(folder, GANTRY))


@pytest.mark.parametrize("bandwidth", [2.0, 8.0])
def test_a_gantry_on_an_unknown_servo_stills_its_load_and_holds_on_a_fault(gantry, tmp_path, bandwidth):
    longer = written(tmp_path, GANTRY.replace("-0.5", "-0.6"))
    states, controller = flown(gantry, [0, 0.2, 0, 0], [0.5, 0, 0, 0], 8, model=str(longer), servo_bandwidth=bandwidth)
    assert np.abs(states[:, :2] - [0.5, 0]).max() < 0.01
    assert (controller.step([np.nan] * 4), controller.mode) == (pytest.approx([0.5], abs=0.01), "stopped")


def test_an_elastic_joint_is_placed_from_the_motors_encoder_alone(tmp_path):
    file = recorded(tmp_path, written(tmp_path, ELASTIC, "model.xml"), unmeasured=["spring"])
    states, _ = flown(file, [0.0] * 4, [1, 0, 0, 0], 4, mass_factor=np.array([1, 1, 1.5]))
    assert np.abs(states[:, :2].sum(axis=1) - 1).max() < 0.01


def test_a_state_that_the_sensors_cannot_reveal_is_named(tmp_path):
    model, wishes = ROOT / "config/cartpole.urdf", {"actuated": ["slider"], "pose": {"hinge": -0.1}}
    with pytest.raises(TsodError, match=r"cannot reveal /joint_states:position\[slider\]"):
        recorded(tmp_path, model, unmeasured=["slider"], **wishes)
    names = read_parameters([file := recorded(tmp_path, model, **wishes)], "tsod_controller")["state"]
    with pytest.raises(TsodError, match=r"cannot reveal /joint_states:position\[slider\]"):
        GuardedLqr.from_file(file, state=["none", *names[1:]], offline_state=names)


@pytest.mark.parametrize(
    "wishes",
    [
        {"command_interface": "position"},
        {"command_interface": "velocity"},
        {"driver_adds_gravity": True},
        {"actuated": ["elbow", "waist", "shoulder"]},
    ],
)
def test_an_arm_moves_however_it_is_driven(tmp_path, wishes):
    robot = Flown(recorded(tmp_path, ROOT / "config/arm.urdf", pose=ARM_POSE, **wishes))
    assert "dynamics" in robot.values
    assert ("driver_adds_gravity" in wishes) <= (not np.any(robot.values["operating_command"]))
    assert robot.step_error() < 0.01


def test_the_folder_works_wherever_it_is_copied(tmp_path, monkeypatch):
    (laptop := tmp_path / "laptop").mkdir()
    recorded(laptop, written(laptop, (ROOT / "config/arm.urdf").read_text()))
    shutil.rmtree(laptop / "source")
    shutil.move(laptop, tmp_path / "on the robot")
    monkeypatch.chdir("/")
    assert np.abs(Flown(tmp_path / "on the robot/params.yaml").run(1)[-1]).max() < 0.02


def drives_in_pybullet(file, seed):
    """It stands, takes a shove, and follows what `cmd_vel` would ask."""
    rng = np.random.default_rng(seed)
    robot = Bullet(file, BALANCER, seed, mass=rng.uniform(0.8, 1.25), lean=rng.uniform(-0.08, 0.08))
    cycle, second = robot.controller._cycle, round(1 / robot.period)
    robot.run(2)
    stood = robot.run(3, push=rng.choice([-5.0, 5.0]))[-second:]
    driven = robot.run(4, each=lambda: cycle.requests.set_some([3, 5], [0.4, 0], robot.controller._stepper.time))
    speed = robot.world.getBaseVelocity(robot.body)[0][0]
    travelled = driven[-1, 0] - driven[-min(second + 1, len(driven)), 0]
    return (
        robot.controller.mode == "controlling"
        and np.abs(stood[:, 1]).max() < 0.1
        and abs(travelled - 0.4) < 0.04 < speed
    )


@pytest.mark.parametrize("seeds", [range(1), pytest.param(range(100, 120), marks=pytest.mark.long)])
def test_a_balancer_on_velocity_controlled_wheels_in_pybullet(tmp_path, seeds):
    file = recorded(tmp_path, BALANCER, command_interface="velocity")
    assert [seed for seed in seeds if not drives_in_pybullet(file, seed)] == []
