"""The default method on robots with the flaws of real hardware, beside the fixed gain."""

from dataclasses import replace

import numpy as np
import pytest
from support import HEAVY, PERIOD, SIMULATED, Loop, source_of

from tsod_lqr_ros import TsodLqr, solve_lqr
from tsod_lqr_ros.control.status import Mode
from tsod_lqr_ros.plants.cartpole import CartPole
from tsod_lqr_ros.plants.flaws import Flaws, Hardware
from tsod_lqr_ros.plants.linear import LinearPlant
from tsod_lqr_ros.study.comparison import Comparison
from tsod_lqr_ros.study.monte_carlo import run_study
from tsod_lqr_ros.study.suites import SUITES

ENCODERS = Flaws([1e-4, 1.5e-3], 0.7)
ALL = replace(ENCODERS, dry_friction=[0.5, 2e-4], motor_lag=0.01, dead_zone=0.2, command_delay=0.006)
FIXED = solve_lqr(source_of(SIMULATED).a, source_of(SIMULATED).b, 1, 0.1).gain
START = np.array([0, 0.05, 0, 0])


def fly(step, flaws, seed, steps=1000, mass=1.3, noise=(0, 0, 0.005, 0.01)):
    """The mean cost, on the true state."""
    robot = Hardware(CartPole(mass, 0.1 * mass, 0.5, noise_std=noise), flaws, PERIOD, START, seed)
    rng, cost = np.random.default_rng(seed), 0.0
    for _ in range(steps):
        command = step(robot.measured)
        cost += robot.state @ robot.state + 0.1 * command @ command
        robot.advance(command, rng)
        assert abs(robot.state[1]) < 0.8
    return cost / steps


def learner(seed):
    return TsodLqr([source_of(SIMULATED)], 1, 0.1, seed=seed)


@pytest.mark.parametrize(("flaws", "share"), [(ENCODERS, 0.95), (ALL, 0.75)], ids=["encoders", "all"])
@pytest.mark.parametrize("seed", range(2))
def test_learning_beats_the_fixed_gain_despite_the_flaws(flaws, share, seed):
    controller = learner(seed)
    assert fly(controller.step, flaws, seed) < share * fly(FIXED.dot, flaws, seed)
    assert np.abs(controller.gain).max() < 3 * np.abs(FIXED).max()


@pytest.mark.long
@pytest.mark.parametrize("seed", range(2))
def test_a_long_quiet_run_does_not_drift(seed):
    ours, fixed = (fly(step, ALL, seed, 15_000, 1.15, 0.0) for step in (learner(seed).step, FIXED.dot))
    assert ours < 0.9 * fixed


@pytest.mark.parametrize("late", [0.2, 0.6])
def test_a_late_command_leaves_b_nearer_the_truth_than_the_prior(late):
    controller, truth = learner(0), HEAVY.b[2:, 0]
    fly(controller.step, Flaws(command_delay=late * PERIOD), 0, mass=1.5)
    assert np.linalg.norm(controller.theta[4, 2:] - truth) < np.linalg.norm(source_of(SIMULATED).b[2:, 0] - truth)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("noise", [1e-4, 3e-3, 1e-2])
def test_a_robot_held_with_its_drive_off_teaches_nothing_and_stays_up_afterwards(seed, noise):
    loop = Loop(CartPole(1.3, 0.13), seed=seed)
    for _ in range(150):
        loop.state = START
        loop.tick(START + noise * loop.rng.standard_normal(4))
    assert loop.cycle.status.mode is Mode.CONTROLLING
    assert "commands have no effect" in loop.cycle.status.cause
    np.testing.assert_allclose(loop.learner.model[2:, 4], SIMULATED.b[2:, 0], rtol=0.1)
    assert np.abs(loop.learner.load).max() == 0
    assert np.abs(loop.run(300)[:, 1]).max() < 0.2
    assert loop.cycle.status.cause == ""


@pytest.mark.parametrize("seed", range(6))
def test_a_held_robot_with_filtered_sensors_is_not_taken_for_one_with_a_load(seed):
    loop, noise = Loop(CartPole(1.3, 0.13), seed=seed), np.zeros(4)
    for _ in range(100):
        loop.state, noise = START, 0.9 * noise + 1e-4 * loop.rng.standard_normal(4)
        loop.tick(START + noise)
    assert "commands have no effect" in loop.cycle.status.cause
    assert np.abs(loop.learner.load).max() == 0


def test_it_says_when_learning_is_held_back_and_why():
    flawed, ideal, shaking = learner(0), learner(0), iter(3 * np.sin(0.3 * np.arange(1000)))
    fly(lambda state: flawed.step(state) + next(shaking), ALL, 0)
    fly(ideal.step, Flaws(), 0, 500, noise=0.002)
    assert "misfits this robot" in flawed._learner.held_back()
    assert ideal._learner.held_back() == ""


@pytest.mark.long
def test_the_hardware_study_keeps_its_limits():
    costs = {"calibrated": [], "fixed": []}
    for outcome in run_study(SUITES["hardware"](), [7], jobs=1):
        costs[outcome.method] += outcome.as_json()["cost"]["by_seed"]
    result = Comparison.of(*costs.values())
    assert result.lost == 0
    assert result.harmed <= 1
    assert result.worst < 1.5
    assert result.mean < 0.95


@pytest.mark.parametrize("wait", [0, 3, 25])
def test_a_weaker_robot_that_comes_to_rest_at_once_still_reaches_its_reference(wait):
    loop = Loop(LinearPlant([[0.56]], [[0.35]], 0.0), simulator=LinearPlant([[0.49]], [[0.46]], 0.01))
    loop.run(wait)
    loop.cycle.set_reference([0.5])
    assert loop.run(150)[-50:] == pytest.approx(0.5, rel=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_a_load_that_is_there_from_the_start_does_not_hide_in_a_or_b(seed):
    loop = Loop(seed=seed)
    loop.run(500, load=0.5)
    assert loop.learner.model[2:, 4] == pytest.approx(HEAVY.b[2:, 0], rel=0.1)
    assert loop.learner.load[2:] == pytest.approx(0.5 * HEAVY.b[2:, 0], rel=0.15)


def test_a_robot_is_not_tied_to_a_gain_that_loses_it():
    scenario = next(s for s in SUITES["standard"]() if s.name == "not-controllable")
    (outcome,) = run_study([replace(scenario, steps=300, methods=("calibrated",))], range(20), jobs=1)
    assert outcome.as_json()["diverged"] == 0
    assert max(outcome.as_json()["excess_cost"]["by_seed"]) < 3


@pytest.mark.parametrize("seed", range(4))
def test_flaws_that_have_not_shown_yet_do_not_buy_a_wild_gain(seed):
    controller, gains = learner(seed), []

    def step(state):
        command = controller.step(state)
        gains.append(controller.gain / FIXED)
        return command

    fly(step, ALL, seed, 150, noise=0.0)
    assert controller._learner.policy is not controller._learner._judge.simulator.policy
    assert 0.4 < np.min(gains) <= np.max(gains) < 2.5


@pytest.mark.parametrize("seed", range(2))
def test_friction_does_not_couple_the_carts_position_to_anything(seed):
    controller = learner(seed)
    fly(controller.step, ALL, seed, 500)
    by_chance = np.abs(source_of(SIMULATED).a[2:, 0]).max()
    assert np.abs(controller.theta[0, 2:]).max() < 0.1 * by_chance


@pytest.mark.long
def test_a_source_of_the_wrong_sign_costs_only_the_first_commands():
    scenarios = [
        replace(s, steps=400) for s in SUITES["bad-source"]() if "cart-pole" in s.name and "1 kg" not in s.name
    ]
    costs = [outcome.as_json()["excess_cost"]["mean"] for outcome in run_study(scenarios, range(10), jobs=1)]
    for good, *with_bad in np.reshape(costs, (-1, 3)):
        assert (max(with_bad) - good) * 400 < 20  # what twenty steps of the optimal gain cost
