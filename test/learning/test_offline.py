import numpy as np
import pytest
from support import trajectory

from tsod_lqr_ros import OfflineSource, TsodError
from tsod_lqr_ros.plants.catalogue import PAPER


def test_holds_the_least_squares_fit_and_tsacs_radius():
    x, u = trajectory(PAPER, 500)
    source, y = OfflineSource.from_trajectory(x, u), np.hstack((x[:-1], u))
    theta, squares = np.linalg.lstsq(y, x[1:], rcond=None)[:2]
    np.testing.assert_allclose(source.precision, y.T @ y, rtol=1e-12)
    np.testing.assert_allclose(source.theta, theta, atol=1e-12)
    sigma, delta = np.sqrt(squares.mean() / (500 - 5)), 0.05 / (16 * 500)
    radius = sigma * np.sqrt(2 * 3 * np.log(np.sqrt(np.linalg.det(np.eye(5) + y.T @ y)) / delta))
    assert source.alpha == pytest.approx(radius + np.linalg.norm(theta))


def test_data_without_excitation_is_refused():
    with pytest.raises(TsodError, match=r"no independent excitation in .*u\[0\]"):
        OfflineSource.from_trajectory(*trajectory(PAPER, 500, excitation=0))


@pytest.mark.parametrize(
    ("x", "u", "words"),
    [
        (np.ones((10, 2)), np.ones((10, 1)), r"shape \(S\+1, n\)"),
        (np.ones((3, 2)), np.ones((2, 1)), "2 transitions cannot identify"),
        (np.full((10, 2), np.nan), np.ones((9, 1)), "x must be finite"),
        (np.ones((100, 49)), np.ones((99, 1)), "49 states; the limit is 1 to 48"),
    ],
)
def test_bad_input_is_named(x, u, words):
    with pytest.raises(TsodError, match=words):
        OfflineSource.from_trajectory(x, u)
