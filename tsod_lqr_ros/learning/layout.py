"""What each state is. It is settled once, before the first step, and no other code guesses it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Indices, Mask
from tsod_lqr_ros.learning.offline import OfflineSource, typical_sizes
from tsod_lqr_ros.learning.pooling import pools_of
from tsod_lqr_ros.learning.structure import Joints, periods_of

_UNEXPLAINED = 0.01  # of a position's change, in energy
_BY_CHANCE = 3.0  # times the energy that the fit's noise gives
_SAME_UNITS = (0.6, 1.3)  # periods by which a position moves at unit velocity


class Layout(NamedTuple):
    """The meaning of the n states, of which k are positions with a velocity: d x[positions] / dt = x[velocities].

    A reference moves those pairs together. A model may take only the `integrators` as exact. These are usually the
    same pairs, but they leave out a velocity that is filtered, and take in one that has other units than its position.
    """

    positions: Indices  # (k,)
    velocities: Indices  # (k,)
    integrators: Joints  # positions that change by a multiple of their velocity, and by nothing else
    places: Mask  # (n,): surely a position or an angle, with a velocity or without; any other state may be a speed
    hidden: Mask  # (n,): nothing measures it
    joints: dict[str, int]  # from a joint's name to its position
    servos: Sequence[Sequence[int]]  # pairs of a command that is a position, and the state that follows it

    @classmethod
    def of_coordinates(cls, count: int) -> "Layout":
        """That many positions, and then their velocities."""
        pairs = Joints(np.arange(count), count + np.arange(count))
        return cls._of_pairs(2 * count, pairs, pairs)

    @classmethod
    def of_data(cls, sources: list[OfflineSource], period: float | None = None) -> "Layout":
        """Without a period, each velocity is taken to be in its position's units."""
        source = pools_of(sources, typical_sizes(sources)[1])[0].pooled
        integrators = _integrators(source)
        pairs = integrators if period is None else _rates(source, integrators, period)
        return cls._of_pairs(len(source.a), pairs, integrators)

    @classmethod
    def _of_pairs(cls, n: int, pairs: Joints, integrators: Joints) -> "Layout":
        places = np.isin(np.arange(n), pairs.positions)
        return cls(pairs.positions, pairs.velocities, integrators, places, np.zeros(n, dtype=bool), {}, ())

    @property
    def velocity_of(self) -> dict[int, int]:
        """From each position to its velocity."""
        return dict(zip(self.positions.tolist(), self.velocities.tolist(), strict=True))


def _integrators(source: OfflineSource) -> Joints:
    """A position changes by its velocity, before and after the period, and by nothing else."""
    size, n = source.theta.shape
    eye = np.eye(n, size)
    change = source.theta.T - eye
    energy = np.einsum("ij,jk,ik->i", change, source.precision, change)
    bases = np.stack((eye + change / 2, change), axis=1)
    weighed = bases @ source.precision
    grams = weighed @ bases.swapaxes(1, 2)
    crosses = weighed @ change.T
    fits = np.linalg.solve(grams * (1 + 1e-9 * np.eye(2)) + 1e-300 * np.eye(2), crosses)  # (velocity, term, position)
    left = energy - (fits * crosses).sum(axis=1) - _BY_CHANCE * size * source.noise_std**2
    share = np.where(np.abs(fits[:, 1]) < 0.7 * np.abs(fits[:, 0]), left / (energy + 1e-300), np.inf)
    share[np.diag_indices(n)] = np.inf
    share[:, energy < 10 * _BY_CHANCE * size * source.noise_std**2] = np.inf
    rates = {row: int(best) for row, best in enumerate(share.argmin(axis=0)) if share[best, row] < _UNEXPLAINED}
    pairs: dict[int, int] = {}
    # A multirotor's speed looks like the position of its tilt, so chains are taken from their top.
    while tops := [row for row in rates if row not in rates.values()]:
        top = min(tops, key=lambda row: share[rates[row], row])
        rate = pairs[top] = rates[top]
        rates = {row: column for row, column in rates.items() if rate not in (row, column)}
    # One pair among many other states is more likely chance than a machine.
    positions = np.array(sorted(pairs) if 4 * len(pairs) > n else [], dtype=np.intp)
    return Joints(positions, np.array([pairs[row] for row in positions], dtype=np.intp))


def _rates(source: OfflineSource, integrators: Joints, period: float) -> Joints:
    """The positions whose change is mostly one period of another state."""
    n = len(source.a)
    low, high = _SAME_UNITS
    change = source.theta.T - np.eye(*source.theta.T.shape)
    largest = (np.abs(change) * typical_sizes([source])[0]).argmax(axis=1).tolist()
    rates = {
        row: column
        for row, column in enumerate(largest)
        if column < n and column != row and low < change[row, column] / period < high
    }
    # Behind a quick servo, a command moves a position as much as its velocity does.
    for row, column, moved in zip(*integrators, periods_of(source, integrators), strict=True):
        if low < moved / period < high and not {row, column} & {*rates, *rates.values()}:
            rates[int(row)] = int(column)
    columns = list(rates.values())
    positions = [row for row in sorted(rates) if row not in columns and columns.count(rates[row]) == 1]
    return Joints(np.array(positions, dtype=np.intp), np.array([rates[row] for row in positions], dtype=np.intp))
