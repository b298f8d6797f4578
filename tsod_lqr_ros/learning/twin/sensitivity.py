"""How much each change of a model matters to its LQR gain."""

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.lqr.riccati import double_stack

_DOUBLINGS = 14


def excess_costs(body: Array, slopes: Array, q: Array, r: Array, noise: Array) -> Array:
    """For each slope, g such that the gain of `body` costs about g θ² times the optimum more on body + θ slope.

    `noise` is each state's deviation in a period. All should be in units of like size. Zero if there is no gain.
    """
    n = len(body)
    a = body[:, :n]
    b = body[:, n:]
    none = np.zeros(len(slopes))
    with np.errstate(all="ignore"):
        (p,), (solved,) = double_stack(a[None], b @ np.linalg.solve(r, b.T), q + 1e-12 * q.max() * np.eye(n))
        if not solved:
            return none
        weight = r + b.T @ p @ b
        gain = -np.linalg.solve(weight, b.T @ p @ a)
        loop = a + b @ gain
        moved = slopes[..., :n] + slopes[..., n:] @ gain
        changes = loop.T @ p @ moved
        changes = changes + changes.swapaxes(1, 2)
        spread = np.diag(noise**2)
        power = loop
        for _ in range(_DOUBLINGS):
            changes = changes + power.T @ changes @ power
            spread = spread + power @ spread @ power.T
            if np.abs(power := power @ power).max() < 1e-4:
                break
        pulls = slopes[..., n:].swapaxes(1, 2) @ p @ loop + b.T @ (p @ moved + changes @ loop)
        costs = (np.linalg.inv(weight) @ pulls @ spread * pulls).sum(axis=(1, 2)) / p.diagonal().dot(noise**2)
    return np.asarray(costs) if np.isfinite(costs).all() else none
