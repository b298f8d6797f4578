"""What the twin finds, with no hints, and what the controller makes of it."""

import os
import signal
import time
from dataclasses import replace

import numpy as np
import pytest
from support import PERIOD, SIMULATED, Loop, source_of, trajectory

from tsod_lqr_ros import OfflineSource, TsodLqr
from tsod_lqr_ros.bench.plants import bench_plant
from tsod_lqr_ros.learning.layout import Layout
from tsod_lqr_ros.plants.cartpole import CartPole
from tsod_lqr_ros.plants.catalogue import PAPER
from tsod_lqr_ros.plants.flaws import Flaws, Hardware
from tsod_lqr_ros.plants.linear import LinearPlant
from tsod_lqr_ros.study.monte_carlo import run_study
from tsod_lqr_ros.study.suites import SUITES

ENCODERS = [1e-4, 1.5e-3], 0.7


def flown(flaws, seed, order=(0, 1, 2, 3), steps=1500, held=0):
    """On a cart-pole of 1.3 kg, whose states the controller gets in this order. It is first `held` with no drive."""
    (x, u), order, rng = trajectory(SIMULATED), list(order), np.random.default_rng(seed)
    controller = TsodLqr([OfflineSource.from_trajectory(x[:, order], u)], 1, 0.1, seed=seed)
    start = np.array([0, 0.05, 0, 0])
    robot, flicker = (
        Hardware(CartPole(1.3, 0.13, noise_std=(0, 0, 0.005, 0.01)), flaws, PERIOD, start, seed),
        np.zeros(2),
    )
    for _ in range(held):
        last, flicker = flicker, np.round(0.3 * rng.standard_normal(2)) * ENCODERS[0]
        controller.step((start + np.r_[flicker, (flicker - last) / PERIOD])[order])
    for _ in range(steps):
        robot.advance(controller.step(robot.measured[order]), rng)
        assert abs(robot.state[1]) < 0.8
    assert controller._learner.twin() is not None
    return controller._learner


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (3, 0, 2, 1)])
def test_it_finds_the_drive_with_the_states_in_any_order(order):
    learner = flown(Flaws(*ENCODERS, [0.5, 0], 1.5 * PERIOD, 0.0, 1.0 * PERIOD), 0, order)
    lag, delay, dead_zone, friction = learner._judge.latest.findings.drive[:, 0]
    assert (lag + delay, friction + dead_zone) == pytest.approx((2.5, 0.5), rel=0.15)
    assert friction > 3 * dead_zone


def test_a_flawless_robot_is_given_no_flaws():
    assert flown(Flaws(), 0)._judge.latest.findings.drive.max() < 0.05


@pytest.mark.parametrize(("lag", "delay"), [(10, 0.3), (0.5, 5)])
@pytest.mark.parametrize("seed", range(2))
def test_a_drive_so_slow_that_the_fixed_gain_falls_is_found_in_time(lag, delay, seed):
    learner = flown(Flaws(*ENCODERS, 0.0, lag * PERIOD, 0.0, delay * PERIOD), seed, steps=600)
    assert learner._judge.latest.findings.drive[:2].sum() == pytest.approx(lag + delay, rel=0.2)


def test_a_delay_of_eight_periods_is_found():
    loop = Loop(LinearPlant([[0.97]], [[0.1]], 0.02), simulator=LinearPlant([[0.95]], [[0.12]], 0.02))
    loop.queue += [np.zeros(1)] * 8
    loop.run(1000)
    twin = loop.learner.twin()
    assert twin["lag"][0] + twin["delay"][0] == pytest.approx(8 * PERIOD, rel=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_flickering_encoders_do_not_hide_that_the_drive_is_off(seed):
    assert flown(Flaws(*ENCODERS), seed, steps=300, held=150)._judge.latest.findings.drive[3, 0] < 0.2


def test_a_plant_with_no_joints_is_given_none():
    assert len(Layout.of_data([source_of(PAPER)]).positions) == 0


@pytest.mark.parametrize("forgetting", [1.0, 0.99])
@pytest.mark.parametrize("seed", range(4))
def test_a_speed_loop_has_no_steady_error_and_its_commands_have_an_effect(forgetting, seed):
    simulator, plant = LinearPlant([[0.9]], [[2.0]], 0.3), LinearPlant([[0.95]], [[1.0]], 0.0)
    loop = Loop(plant, simulator=simulator, seed=seed, forgetting=forgetting)
    loop.cycle.set_cost(0.02, 1.0)
    for speed in (150, 50, 90):
        loop.cycle.set_reference([speed])
        speeds = []
        for _ in range(round(5 / PERIOD)):
            loop.tick(loop.state + 0.3 * loop.rng.standard_normal(1), load=-1.0)
            speeds.append(loop.state[0])
            assert loop.cycle.status.cause == ""
        assert speeds[round(3 / PERIOD) :] == pytest.approx([speed] * 100, rel=0.01)


@pytest.mark.parametrize(("name", "seeds"), [("not-controllable", [147]), ("boeing-747, noisier robot", [136])])
def test_a_runaway_does_not_pass_for_stillness(name, seeds):
    scenario = next(s for s in SUITES["standard"]() if s.name == name)
    (outcome,) = run_study([replace(scenario, steps=600, methods=("calibrated",))], seeds, jobs=1)
    assert outcome.diverged == 0
    assert outcome.as_json()["excess_cost"]["mean"] < 30


def test_the_largest_robot_is_learnt():
    robot, source, _ = bench_plant(48, 16)
    controller, x, rng = TsodLqr([source], 1, 0.1, seed=0), np.zeros(48), np.random.default_rng(0)
    for _ in range(1500):
        x = robot.step(x, controller.step(x), rng)
    assert np.linalg.norm(controller.theta[48:].T - robot.b) < 0.5 * np.linalg.norm(source.b - robot.b)


def test_a_fitting_process_that_hangs_or_dies_delays_no_step_and_is_replaced():
    loop = Loop()
    loop.learner.run_beside_a_clock()
    worker, deadline = loop.learner._fits.worker, time.monotonic() + 120
    try:
        while worker._process is None and time.monotonic() < deadline:
            time.sleep(0.01)
        first = worker._process
        os.kill(first.pid, signal.SIGSTOP)
        loop.run(200)
        assert loop.learner.twin() is None
        first.kill()
        while loop.learner.twin() is None and time.monotonic() < deadline:
            loop.tick()
        assert loop.learner.twin() is not None
    finally:
        loop.learner.close()
    assert worker._process is not first
    assert worker._process.poll() is not None


def test_a_fit_that_comes_long_after_its_time_is_learnt_from_but_not_flown():
    (x, u), rng = trajectory(SIMULATED), np.random.default_rng(0)
    controller = TsodLqr([OfflineSource.from_trajectory(x, u)], 1, 0.1, seed=0)
    learner, robot = controller._learner, Hardware(CartPole(1.3, 0.13), Flaws(), PERIOD, np.zeros(4), 0)
    first, learner._fits.worker.is_late = learner.policy, lambda _: learner._fits.tick < 200
    while learner.twin() is None:
        robot.advance(controller.step(robot.measured), rng)
    assert learner._fits.tick >= 200
    assert learner.policy is first
    for _ in range(50):
        robot.advance(controller.step(robot.measured), rng)
    assert learner.policy is not first
