import numpy as np
import pytest
from scipy.linalg import sqrtm
from support import SIMULATED, source_of, trajectory

from tsod_lqr_ros import OfflineSource, TsodLqr, solve_lqr
from tsod_lqr_ros.plants.catalogue import PAPER, PAPER_GAP


def sources(count):
    return [
        OfflineSource.from_trajectory(
            *trajectory(PAPER.shifted((i + 1) * PAPER_GAP), 1000 + 500 * i, seed=i), m_delta=0.15 * (i + 1), alpha=5 + i
        )
        for i in range(count)
    ]


@pytest.mark.parametrize("count", [1, 3])
def test_follows_the_papers_formulas(count):
    offline, rng = sources(count), np.random.default_rng(0)
    controller = TsodLqr(offline, 1, 1, method="paper", delta2=0.01, noise_std=1.0, seed=0)
    u_s = sum(source.precision for source in offline)
    x, zs, following = np.zeros(3), np.zeros((0, 5)), np.zeros((0, 3))
    for _ in range(200):
        u = controller.step(x)
        v = u_s + zs.T @ zs
        theta = np.linalg.inv(v) @ (zs.T @ following + sum(s.precision @ s.theta for s in offline))
        beta = 3 * np.sqrt(2 * np.log(np.linalg.det(v) ** 0.5 / (np.linalg.det(u_s) ** 0.5 * 0.01)))
        beta += sum(s.alpha + np.sqrt(np.linalg.eigvalsh(s.precision).max()) * s.m_delta for s in offline)
        np.testing.assert_allclose(controller.precision, v, rtol=1e-9, atol=1e-9)
        np.testing.assert_allclose(controller.theta, theta, rtol=0, atol=1e-9)
        assert controller.beta == pytest.approx(beta, rel=0, abs=1e-9)
        np.testing.assert_allclose(u, controller.gain @ x)
        zs, x = np.vstack((zs, np.concatenate((x, u)))), PAPER.step(x, u, rng)
        following = np.vstack((following, x))


def test_gain_is_that_of_the_papers_sample():
    controller = TsodLqr(sources(1), 1, 1, method="paper", exploration=0.1, seed=7)
    controller.step(np.ones(3))
    eta = np.random.default_rng(7).standard_normal((5, 3))
    sample = controller.theta + 0.1 * controller.beta * np.linalg.inv(sqrtm(controller.precision)) @ eta
    np.testing.assert_allclose(controller.gain, solve_lqr(sample[:3].T, sample[3:].T, 1, 1).gain, atol=1e-7)


def test_learns_from_the_command_that_was_applied():
    controller = TsodLqr(sources(1), 1, 1, method="paper", seed=0)
    before = controller.precision
    controller.step([1, 2, 3])
    controller.step([0, 0, 0], applied=[4, 5])
    np.testing.assert_allclose(controller.precision - before, np.outer([1, 2, 3, 4, 5], [1, 2, 3, 4, 5]), atol=1e-9)


@pytest.mark.parametrize("strict", [{"stability_test": "norm"}, {"max_cost": 1.0}])
def test_keeps_the_last_gain_when_no_sample_is_admissible(strict):
    controller = TsodLqr([source_of(SIMULATED)], 1, 0.1, method="paper", seed=0, **strict)
    first = controller.gain
    for _ in range(5):
        controller.step(np.zeros(4))
    assert controller.rejections == 5
    np.testing.assert_array_equal(controller.gain, first)
