import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from tsod_lqr_ros import TsodError, solve_lqr
from tsod_lqr_ros.lqr.riccati import double_stack
from tsod_lqr_ros.plants.cartpole import CartPole
from tsod_lqr_ros.plants.catalogue import STANDARD


def residual(a, b, q, r, p):
    gain = -np.linalg.solve(r + b.T @ p @ b, b.T @ p @ a)
    return np.linalg.norm(q + a.T @ p @ (a + b @ gain) - p) / np.linalg.norm(p)


def random_cost(rng, size):
    root = rng.standard_normal((size, size))
    return root @ root.T + 0.1 * np.eye(size)


@pytest.mark.parametrize("seed", range(100))
def test_agrees_with_scipy(seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 13), rng.integers(1, 5)
    a, b = rng.standard_normal((n, n)) * rng.uniform(0.2, 1.3) / n**0.5, rng.standard_normal((n, m))
    q, r = random_cost(rng, n), random_cost(rng, m)
    gain, p = solve_lqr(a, b, q, r)
    expected = solve_discrete_are(a, b, q, r)
    assert np.linalg.norm(p - expected) <= 1e-8 * np.linalg.norm(expected)
    np.testing.assert_allclose(gain, -np.linalg.solve(r + b.T @ p @ b, b.T @ p @ a), rtol=1e-7, atol=1e-9)
    assert np.abs(np.linalg.eigvals(a + b @ gain)).max() < 1


def hard_plants():
    for reach in (1e-2, 1e-4, 1e-6):
        yield np.diag([1.2, 0.5]), np.array([[reach], [1.0]]), np.eye(2), np.eye(1)
        yield np.diag([1.5, 1.5 + reach]), np.ones((2, 1)), np.eye(2), np.eye(1)
        yield np.diag([1 - reach, 2.0]), np.array([[0.0], [1.0]]), np.eye(2), np.eye(1)
    for weight in (1e-10, 1e10):
        yield (*CartPole(period=0.001).model(), np.diag([1e6, 1, 1e-6, 1]), weight * np.eye(1))
    yield 1.1 * np.eye(12) + np.eye(12, k=1), np.eye(12)[:, -1:], np.eye(12), np.eye(1)
    yield np.eye(5, k=1), np.eye(5)[:, -1:], np.eye(5), np.eye(1)


@pytest.mark.parametrize("plant", list(hard_plants()))
def test_is_as_accurate_as_scipy_on_ill_conditioned_plants(plant):
    gain, p = solve_lqr(*plant)
    try:
        allowed = max(10 * residual(*plant, solve_discrete_are(*plant)), 1e-12)
    except ValueError:  # on some processors SciPy gives up
        allowed = 1e-9
    assert residual(*plant, p) <= allowed
    assert np.abs(np.linalg.eigvals(plant[0] + plant[1] @ gain)).max() < 1


@pytest.mark.parametrize(("name", "cost"), list(zip(STANDARD, (4.8983, 6.8860, 33.1935, 11.4398), strict=True)))
def test_standard_plants_have_their_known_optimum(name, cost):
    assert solve_lqr(*STANDARD[name].model(), 1, 1).cost_to_go.trace() == pytest.approx(cost, abs=1e-4)


@pytest.mark.parametrize("mode", [1.0, 1.5, -1.0])
def test_unreachable_unstable_mode_is_refused(mode):
    with pytest.raises(TsodError, match="No gain stabilises"):
        solve_lqr(np.diag([mode, 0.5]), [[0], [1]], 1, 1)


@pytest.mark.parametrize(
    ("b", "q", "r", "words"),
    [
        (np.ones((3, 1)), 1, 1, r"B must have shape \(2, 1\), but has shape \(3, 1\)"),
        (np.ones((2, 1)), [1, 1, 1], 1, "Q must have 2 entries"),
        (np.ones((2, 1)), [[1, 2], [2, 1]], 1, "Q must be positive semi-definite"),
        (np.ones((2, 1)), [[1, 0.5], [0, 1]], 1, "not symmetric"),
        (np.ones((2, 1)), 1, [0], "R must be positive definite"),
        ([[np.nan], [1]], 1, 1, "B must be finite"),
    ],
)
def test_bad_input_is_named(b, q, r, words):
    with pytest.raises(TsodError, match=words):
        solve_lqr(np.eye(2) / 2, b, q, r)


def test_q_may_be_semi_definite_if_the_pair_is_detectable():
    a, b = [[1, 0.02], [0, 1]], [[0.0002], [0.02]]
    np.testing.assert_allclose(solve_lqr(a, b, [1, 0], 1).gain, [[-0.98596, -1.40425]], atol=1e-5)
    with pytest.raises(TsodError, match=r"not detectable.*x\[0\]"):
        solve_lqr(a, b, [0, 1], 1)


def test_a_complex_matrix_is_refused():
    with pytest.raises(TsodError, match="A must be real"):
        solve_lqr(np.array([[0.5 + 1j]]), 1, 1, 1)


def test_a_stack_of_models_is_solved_at_once():
    rng, (a, b) = np.random.default_rng(0), CartPole().model()
    models = np.hstack((a, b)) + 0.03 * rng.standard_normal((20, 4, 5)) * np.hstack((a - np.eye(4), b))
    models[7, :, 4] = 0  # which no gain holds
    a, b = models[..., :4], models[..., 4:]
    with np.errstate(all="ignore"):
        found, solved = double_stack(a, b @ b.swapaxes(1, 2) / 0.1, np.eye(4))
    assert np.flatnonzero(~solved).tolist() == [7]
    for index in np.flatnonzero(solved):
        np.testing.assert_allclose(found[index], solve_lqr(a[index], b[index], 1, 0.1).cost_to_go, rtol=1e-6)
