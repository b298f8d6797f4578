import numpy as np
import pytest

from tsod_lqr_ros.plants.cartpole import CartPole
from tsod_lqr_ros.plants.flaws import Flaws, Hardware

PLANT, RNG = CartPole(noise_std=0.0), np.random.default_rng(0)


def after(flaws, force, steps=1):
    robot = Hardware(PLANT, flaws, 0.02, np.zeros(4), 0)
    for _ in range(steps):
        robot.advance(np.array([force]), RNG)
    return robot


def test_without_flaws_it_is_the_plant():
    np.testing.assert_array_equal(after(Flaws(), 2.0).measured, PLANT.flow(np.zeros(4), [2.0]))


def test_encoders_count_steps_and_difference_them():
    robot = after(Flaws([1e-3, 1e-3], 1.0), 12.0)
    np.testing.assert_allclose(robot.measured, [0.002, -0.005, 0.1, -0.25])


@pytest.mark.parametrize("flaws", [Flaws(dry_friction=[1.0, 0.1]), Flaws(dead_zone=1.0)])
def test_a_small_force_moves_nothing(flaws):
    assert np.abs(after(flaws, 0.5, 5).state).max() < 1e-4
    assert after(flaws, 3.0, 5).state[0] > 0.005


@pytest.mark.parametrize(
    ("flaws", "share", "within"), [(Flaws(motor_lag=0.02), np.exp(-1), 0.01), (Flaws(command_delay=0.01), 0.5, 0.16)]
)
def test_lag_and_delay_hold_back_a_part_of_the_first_push(flaws, share, within):
    assert after(flaws, 1.0).state[2] / after(Flaws(), 1.0).state[2] == pytest.approx(share, abs=within)
