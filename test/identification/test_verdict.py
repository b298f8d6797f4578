"""Logs made under feedback: a wrong model must not be called usable."""

import itertools

import numpy as np
import pytest
from scipy.linalg import expm

from tsod_lqr_ros import solve_lqr
from tsod_lqr_ros.identification.dataset import load_dataset
from tsod_lqr_ros.identification.identify import identify
from tsod_lqr_ros.identification.request import Request
from tsod_lqr_ros.plants.cartpole import CartPole


def second_order(stiffness, damping, push, period):
    held = expm(np.array([[0, 1, 0], [stiffness, -damping, push], [0, 0, 0]]) * period)
    return held[:2, :2], held[:2, 2:]


PLANTS = {
    "pendulum": second_order(30, 0, 20, 0.01),
    "fast pendulum": second_order(30, 0, 20, 0.002),
    "motor": second_order(0, 4, 30, 0.02),
    "cart-pole": CartPole().model(),
}


def identified(tmp_path, columns, state, **options):
    np.savez(tmp_path / "log.npz", t=0.01 * np.arange(len(columns["u"])), **columns)
    request = Request(state, ["u"], **options)
    return identify(load_dataset(tmp_path / "log.npz", request), request)


def closed_loop(tmp_path, plant, sensor, excitation, delay, seed, steps=3000):
    """Sensor noise is in units of what a unit command does in a step; so is the robot's own, at 0.1."""
    (a, b), rng = PLANTS[plant], np.random.default_rng(seed)
    gain, size = solve_lqr(a, b, 1, 1).gain, np.abs(b).max() * np.repeat([0.05, 1.0], len(a) // 2)
    x, seen, u = np.zeros(len(a)), np.zeros((steps, len(a))), np.zeros((steps + delay, 1))
    sensed, pushed = (scale * size * rng.standard_normal(seen.shape) for scale in (sensor, 0.1))
    for k, extra in enumerate(excitation * rng.standard_normal(steps)):
        seen[k] = x + sensed[k]
        u[k + delay] = gain @ seen[k] + extra
        x = a @ x + b @ u[k] + pushed[k]
    return identified(tmp_path, {"x": seen, "u": u[delay:]}, [f"x[{i}]" for i in range(len(a))])


def holds(result, plant, delay):
    """Whether the controller's gain, with its prediction over the delay that was found, holds the true plant."""
    (a, b), source, found = PLANTS[plant], result.source, result.data.delay_steps
    n, gain = len(a), solve_lqr(source.a, source.b, 1, 1).gain
    ahead = np.eye(n, n + 6)  # the state, then the last six commands
    for age in range(found, 0, -1):
        ahead = source.a @ ahead + source.b @ np.eye(1, n + 6, n + age - 1)
    commands = np.vstack((gain @ ahead, np.eye(6, n + 6, n)))
    loop = np.vstack((a @ np.eye(n, n + 6) + b @ commands[delay, None], commands[:6]))
    return np.abs(np.linalg.eigvals(loop)).max() < 1


@pytest.mark.parametrize("delay", [0, 2])
def test_sensor_noise_is_corrected_for(tmp_path, delay):
    result = closed_loop(tmp_path, "pendulum", 2.0, 1.0, delay, 0)
    assert result.usable
    assert result.data.delay_steps == delay
    assert (np.abs(result.source.theta.T - np.hstack(PLANTS["pendulum"])) < 4 * result.standard_error).all()
    assert result.standard_error[1, 1] < 0.01
    assert "are noisy" in result.warnings[0]


def test_sensor_noise_with_little_excitation_is_named(tmp_path):
    verdict = closed_loop(tmp_path, "fast pendulum", 8.0, 0.05, 0, 0).verdict
    assert verdict.startswith("Not usable. The sensor noise of")


def double_integrator():
    (a, b), rng, x, rows = second_order(0, 0, 1, 0.01), np.random.default_rng(0), np.zeros(2), []
    for _ in range(1000):
        rows.append((x[0], u := -4 * x[0] - 2 * x[1] + rng.standard_normal()))
        x = a @ x + b[:, 0] * u
    return dict(zip(("position", "u"), np.transpose(rows), strict=True))


def test_a_missing_velocity_is_no_delay_and_its_rate_mends_it(tmp_path):
    result = identified(tmp_path, double_integrator(), ["position"])
    assert not result.usable
    assert result.data.delay_steps == 0
    assert "try rate(position)" in result.verdict
    result = identified(tmp_path, double_integrator(), ["position", "rate(position)"])
    assert result.usable
    assert result.data.delay_steps == 0
    assert result.warnings == []
    np.testing.assert_allclose(result.source.theta.T, [[1, 0.01, 1e-4], [0, 1, 0.01]], atol=1e-5)


@pytest.mark.long
def test_hardly_any_log_that_is_called_usable_gives_an_unstable_gain(tmp_path):
    """docs/results.md has what this prints."""
    cases, rows = itertools.product(PLANTS, (0, 0.3, 1, 3, 8), (0.01, 0.05, 0.3, 1, 3), (0, 1, 2)), []
    for seed, (plant, sensor, excitation, delay) in enumerate(cases, 1000):
        result = closed_loop(tmp_path, plant, sensor, excitation, delay, seed)
        rows.append(
            (result.usable, result.usable and not holds(result, plant, delay), excitation >= max(sensor / 3, 0.3))
        )
    usable, unstable, well_excited = np.transpose(rows)
    print(f"{len(rows)} logs, {usable.sum()} usable, {unstable.sum()} of those unstable;", end=" ")
    print(f"{usable[well_excited].sum()} of the {well_excited.sum()} well-excited ones usable")
    assert unstable.sum() <= 0.02 * usable.sum()
    assert usable[well_excited].mean() >= 0.9
