"""Dry friction at joints that no command drives."""

import numpy as np
import pytest
from scipy.linalg import expm
from support import PERIOD, SIMULATED, trajectory

from tsod_lqr_ros import OfflineSource, TsodLqr
from tsod_lqr_ros.learning.structure import Joints
from tsod_lqr_ros.learning.twin.passive import PassiveJoints
from tsod_lqr_ros.plants.cartpole import CartPole
from tsod_lqr_ros.plants.flaws import Flaws, Hardware

MASS = np.array([[3.0, 0.5, 0.125], [0.5, 0.33, 0.1], [0.125, 0.1, 0.042]])  # a cart with two poles on it
STIFFNESS = np.array([[0, 0, 0], [0, 4.9, 1.2], [0, 1.2, 1.2]])
JOINTS = Joints(np.arange(3), np.arange(3, 6))


def pushes(accelerations):
    """Of the two poles' joints, for [v̇] = accelerations · [q; u]. Each is 1 at its own joint."""
    motion = np.zeros((7, 7))
    motion[:3, 3:6] = np.eye(3)
    motion[3:6, [0, 1, 2, 6]] = accelerations
    change = (expm(0.005 * motion) - np.eye(7))[:6]
    stride = np.array([1, 1, 1, 0.04, 0.1, 0.15])
    passive = PassiveJoints.of(change, JOINTS, np.full(3, 0.005), np.eye(6)[[3]], stride)
    np.testing.assert_array_equal(passive.joint, np.eye(6)[4:])
    return passive.push[:, 3:] / stride[4:, None]


def test_reciprocity_gives_the_inverse_mass_matrix():
    mobility = np.linalg.inv(MASS)
    found = pushes(np.hstack((mobility @ STIFFNESS, mobility[:, :1])))
    np.testing.assert_allclose(found, (mobility / mobility.diagonal()[:, None])[1:], rtol=0.02)


def test_where_no_rigid_body_fits_a_force_moves_its_own_joint_alone():
    chain = np.eye(3, 4, 1)  # each is sped up by the next one's position, as a multirotor is by its tilt
    np.testing.assert_allclose(pushes(chain), np.eye(3)[1:])


@pytest.mark.parametrize("friction", [0.0, 0.01])
def test_friction_at_the_pole_is_found_and_is_not_put_down_to_the_body(friction):
    controller = TsodLqr([OfflineSource.from_trajectory(*trajectory(SIMULATED))], 1, 0.1, seed=0)
    plant = CartPole(1.3, 0.13, noise_std=(0, 0, 0.005, 0.01))
    robot = Hardware(plant, Flaws([1e-4, 1.5e-3], 0.7, [0.3, friction]), PERIOD, np.array([0, 0.05, 0, 0]), 0)
    rng = np.random.default_rng(0)
    for _ in range(1500):
        robot.advance(controller.step(robot.measured), rng)
    twin = controller._learner._judge.latest.twin
    true_loss = friction * PERIOD * (1.3 + 0.13) / (1.3 * 0.13 * plant.length**2)  # of the pole's speed, in a period
    assert (twin.passive_friction @ twin.passive_push)[3] == pytest.approx(true_loss, rel=0.2, abs=3e-4)
    assert twin.body[3, 1] == pytest.approx(plant.model()[0][3, 1], abs=3 * controller._learner.twin()["A_std"][3][1])


@pytest.mark.parametrize("count", range(100, 1600, 100))
def test_rounding_does_not_decide_whether_friction_was_met_from_both_sides(count):
    controller = TsodLqr([OfflineSource.from_trajectory(*trajectory(SIMULATED))], 1, 0.1, seed=0)
    (terms,) = controller._learner._fits.refitter.priors
    for backwards, informed in ((3 * count // 100, 0), (3 * count // 100 + 1, 1)):
        rows = np.ones((count, 5))
        rows[:backwards] = -1
        assert terms.informed(rows, np.full(count, 1 / count), 0)[terms.at["passive_friction"]].tolist() == [informed]
