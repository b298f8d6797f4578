"""The stand-in's gearboxes, and its payload."""

import numpy as np
import pytest
from support import ROOT

from tsod_lqr_ros import TsodError
from tsod_lqr_ros.plants.cartpole import CartPole
from tsod_lqr_ros.plants.flaws import Flaws, Hardware
from tsod_lqr_ros.plants.mujoco_plant import MujocoPlant
from tsod_lqr_ros.settings.parameters import SimulatorParameters
from tsod_lqr_ros.settings.plant import payload_changes_of

ARM, PERIOD = ROOT / "config/arm.urdf", 0.005


def after(robot, command, steps):
    for _ in range(steps):
        robot.advance(command, np.random.default_rng(0))
    return robot.state


def test_a_rotor_adds_to_its_joints_inertia():
    plant, rotors, push = MujocoPlant(ARM, period=PERIOD), [0.4, 0.6, 0.3], np.array([1.0, -2.0, 0.5])
    robot = Hardware(plant, Flaws(rotor_inertia=rotors), PERIOD, np.zeros(6), 0)
    speeds = after(robot, plant.operating_command + push, 1)[3:]
    np.testing.assert_allclose((plant.inertia() + np.diag(rotors)) @ speeds / PERIOD, push, rtol=0.01)


def test_viscous_friction_adds_to_the_descriptions():
    plant = MujocoPlant(ARM, period=PERIOD)
    robot = Hardware(plant, Flaws(viscous_friction=[9.5, 0, 0]), PERIOD, np.zeros(6), 0)
    assert after(robot, plant.operating_command + [1.0, 0, 0], 120)[3] == pytest.approx(0.1, rel=0.01)


def test_an_elastic_joint_twists_by_its_load_and_its_encoder_stays_with_the_rotor():
    plant, heavy = (MujocoPlant(ARM, period=PERIOD, payload=mass) for mass in (0.0, 2.0))
    flaws = Flaws(rotor_inertia=0.3, dry_friction=100.0, joint_stiffness=2000.0)  # the friction locks the rotors
    robot = Hardware(plant, flaws, PERIOD, np.zeros(6), 0)
    np.testing.assert_allclose(robot.measured[:3], plant.operating_command / 2000)
    robot.carry(2.0)
    sag = (plant.operating_command - heavy.operating_command) / 2000
    swings = [after(robot, plant.operating_command, 1)[:3] for _ in range(400)]
    np.testing.assert_allclose(np.mean(swings, axis=0), sag, atol=0.05 * sag.max())
    np.testing.assert_allclose(robot.measured[:3], plant.operating_command / 2000)


@pytest.mark.parametrize(
    ("driven", "rotor", "stiffness", "words"),
    [([], 0.0, 1e3, "above zero"), ([], 0.3, 1e9, "as good as rigid"), (["elbow"], 0.3, 1e3, "all take efforts")],
)
def test_springs_that_cannot_be_simulated_are_refused(driven, rotor, stiffness, words):
    plant = MujocoPlant(ARM, period=PERIOD, actuated=driven)
    with pytest.raises(TsodError, match=words):
        Hardware(plant, Flaws(rotor_inertia=rotor, joint_stiffness=stiffness), PERIOD, np.zeros(6), 0)


def test_a_payload_takes_the_place_of_the_last_one():
    plant, heavy = (MujocoPlant(ARM, period=PERIOD, payload=mass) for mass in (0.5, 2.0))
    robot = Hardware(plant, Flaws(), PERIOD, np.zeros(6), 0)
    robot.carry(2.0)
    assert np.abs(after(robot, heavy.operating_command, 20)).max() < 1e-9
    assert np.abs(plant.flow(np.zeros(6), plant.operating_command)).max() < 1e-9


def test_a_robot_without_a_description_has_no_gears():
    with pytest.raises(TsodError, match="need a MuJoCo robot"):
        Hardware(CartPole(), Flaws(rotor_inertia=1.0), PERIOD, np.zeros(4), 0)


@pytest.mark.parametrize(("plant", "changes"), [("mujoco", (1,)), ("mujoco", (2, 1, 1, 0)), ("cartpole", (1, 1))])
def test_bad_changes_of_payload_are_refused(plant, changes):
    with pytest.raises(TsodError, match="payload_changes"):
        payload_changes_of(SimulatorParameters(plant=plant, payload_changes=changes))
