"""Logs that least squares misreads."""

import logs
import numpy as np
import pytest
from logs import STATE

from tsod_lqr_ros import solve_lqr
from tsod_lqr_ros.identification.dataset import load_dataset
from tsod_lqr_ros.identification.identify import identify
from tsod_lqr_ros.identification.prior import load_prior, save_prior
from tsod_lqr_ros.identification.request import Request
from tsod_lqr_ros.identification.seeding import load_offline
from tsod_lqr_ros.lqr.lapack import spectral_radius
from tsod_lqr_ros.plants.cartpole import CartPole
from tsod_lqr_ros.plants.flaws import Flaws

COARSE = (0.0156, 0.0156, 0.0312, 0.0156, 0.0156, 0.0156, 0.0312)


def identified(path, state=STATE, period=None):
    request = Request(state, ["u"], period)
    return identify(load_dataset(path, request), request)


def test_a_balancing_log_seeds_its_true_pole_and_its_twin_is_saved(tmp_path):
    request = Request(STATE, ["u"], 0.02)
    save_prior(tmp_path / "prior.json", load_offline([logs.pendulum(tmp_path / "log.csv")], request), request)
    prior = load_prior(tmp_path / "prior.json", request)
    assert spectral_radius(prior.sources[0].a) == pytest.approx(np.exp(0.2), abs=0.005)
    assert prior.twin["lag"][0] + prior.twin["delay"][0] == pytest.approx(0.014, abs=0.001)


def test_a_longer_period_keeps_the_plant_unstable(tmp_path):
    result = identified(logs.pendulum(tmp_path / "log.csv"), period=0.04)
    assert result.usable
    assert spectral_radius(result.source.a) == pytest.approx(np.exp(0.4), abs=0.015)


@pytest.mark.parametrize(("lengths", "words"), [(COARSE, "at its own length"), ((np.mean(COARSE),), "only the stamps")])
def test_a_coarse_timer_loses_no_rows_whether_or_not_the_loop_keeps_to_it(tmp_path, lengths, words):
    result = identified(logs.pendulum(tmp_path / "log.csv", lengths, COARSE, late=0.008))
    assert result.usable
    assert result.dataset.period == 0.0201
    assert words in result.warnings[0]
    assert spectral_radius(result.source.a) == pytest.approx(np.exp(0.201), abs=0.01)


def test_steps_beyond_a_dead_zone_are_no_outliers(tmp_path):
    volts, speeds, rng = np.repeat([0, 1, 0, -1, 0, 3, 5, 7, 0, -3, -5, -7, 0.0], 40), [0.0], np.random.default_rng(0)
    for command in volts[:-1]:
        speeds.append(0.607 * speeds[-1] + 7.87 * (command - np.clip(command, -1.5, 1.5)))
    measured = speeds * (1 + 0.015 * rng.standard_normal(len(volts)))
    result = identified(logs.write(tmp_path / "log.csv", 0.1 * np.arange(len(volts)), measured, volts, ["x"]), ["x"])
    assert result.usable
    found = [result.source.a.item(), result.source.b.item(), *result.twin["dead_zone"]]
    assert found == pytest.approx([0.607, 7.87, 1.5], rel=0.05)


@pytest.mark.long
@pytest.mark.parametrize("excitation", [0.002, 0.02])
def test_a_log_that_shows_little_is_refused_or_else_gives_a_gain_that_holds(tmp_path, excitation):
    flaws, (a, b) = Flaws([1e-3, 0.006], 0.7, [0.5, 0], backlash=3, encoder_noise=0.5), CartPole(1.25, 0.125).model()
    result = identified(logs.cartpole(tmp_path / "log.csv", flaws, excitation=excitation, rows=400))
    if result.usable:
        assert spectral_radius(a + b @ solve_lqr(result.source.a, result.source.b, 1, 0.1).gain) < 1
    else:
        assert "Record again" in result.verdict


@pytest.mark.parametrize("seed", range(2))
def test_a_velocity_that_was_smoothed_afterwards_is_not_taken_for_damping(tmp_path, seed):
    result = identified(logs.linear_drive(tmp_path / "log.csv", seed), ["q", "v"])
    assert result.usable
    assert result.source.a[1, 1] == pytest.approx(np.exp(-2 * 0.005), abs=0.002)
    assert result.source.b[1, 0] == pytest.approx(3 * 0.005, rel=0.05)
    assert result.twin["friction"] == pytest.approx([0.6], rel=0.1)


def test_friction_at_the_pole_does_not_weaken_the_commands_effect_on_it(tmp_path):
    result = identified(logs.cartpole(tmp_path / "log.csv", Flaws([1e-4, 0.0015], 0.7, [0.5, 0.01], 0.01, 0, 0.006)))
    assert result.usable
    np.testing.assert_allclose(result.source.b[2:], CartPole(1.25, 0.125).model()[1][2:], rtol=0.05)


def test_a_start_that_ends_where_the_best_did_is_no_rival(tmp_path):
    result = identified(logs.cartpole(tmp_path / "log.csv", Flaws([1e-4, 0.0015], 0.7), seed=1))
    assert result.usable
    assert result.posterior.rivals == []


def test_no_rate_of_a_rate_is_advised(tmp_path):
    rng, x, rows = np.random.default_rng(0), np.zeros(4), []
    for command in np.repeat(rng.standard_normal(200), 5):  # a motor that drags a load through a spring
        rows.append((x[0], command))
        x[2:] += 0.01 * np.array([30 * command + 2000 * (x[1] - x[0]) - x[2] - 20 * x[0], 600 * (x[0] - x[1])])
        x[:2] += 0.01 * x[2:]
    log = logs.write(tmp_path / "log.csv", 0.01 * np.arange(1000), *np.transpose(rows), ["q"])
    verdict = identified(log, ["q", "rate(q)"]).verdict
    assert "A state is missing" in verdict
    assert "try rate" not in verdict


def test_lost_rows_are_counted_and_explained(tmp_path):
    rng = np.random.default_rng(0)
    u, x = rng.standard_normal(1000), [0.0]
    for command in u[:-1]:
        x.append(0.9 * x[-1] + 0.5 * command + 0.01 * rng.standard_normal())
    kept = rng.uniform(size=1000) > 0.08
    result = identified(
        logs.write(tmp_path / "log.csv", 0.01 * np.flatnonzero(kept), np.array(x)[kept], u[kept], ["x"]), ["x"]
    )
    assert result.as_json()["transitions"] + sum(result.left_out.values()) == pytest.approx(kept.sum() - 1, abs=1)
    assert "longer or shorter than the period, and were left out" in result.warnings[0]


def test_a_sound_log_gives_a_longer_periods_model_without_the_bias_of_feedback(tmp_path):
    result = identified(logs.cartpole(tmp_path / "log.csv", Flaws(), mass=1.0, excitation=0.3), period=0.06)
    assert result.usable
    assert result.posterior is None
    np.testing.assert_allclose(result.source.b, CartPole(period=0.06).model()[1], rtol=0.06)
