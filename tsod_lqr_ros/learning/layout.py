"""What each state is. It is settled once, before the first step, and no other code guesses it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Indices, Mask
from tsod_lqr_ros.learning.offline import OfflineSource, typical_sizes
from tsod_lqr_ros.learning.twin.simulator import camps_of
from tsod_lqr_ros.learning.twin.structure import Joints, find_joints, periods_of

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
        source = camps_of(sources, typical_sizes(sources)[1])[0].pooled
        integrators = find_joints(source)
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
