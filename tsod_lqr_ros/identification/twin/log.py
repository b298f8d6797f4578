"""Transitions as rows for the twin's filter, and what they show of the joints."""

from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask
from tsod_lqr_ros.identification.align import Transitions
from tsod_lqr_ros.learning.structure import Joints
from tsod_lqr_ros.learning.twin.kernel import BEGINS, FLAGS, FOLLOWS, WEIGHT
from tsod_lqr_ros.learning.twin.sensors import Sensors, find_sensors

_SETTLING = 12  # rows after a break, in which the filter and the drive are not yet known
_PIECE = 500  # rows that are kept or passed over together
_SPANS = (1, 4, 16, 64)  # periods over which a position's change is compared with a velocity
_UNEXPLAINED = 0.15  # of that change, in energy
_SAME_UNITS = 0.15  # share by which a velocity's scale may seem off


class Log(NamedTuple):
    """Each of its rows is [x_t; u_(t−1); flags], with n states. A row whose step has no length begins a new run."""

    rows: Array  # as kernel.c reads them; FOLLOWS is each step's length in periods
    n: int
    period: float
    holding: Array  # the true command where the rows' is zero

    @classmethod
    def of(cls, transitions: Transitions, period: float, holding: Array) -> "Log":
        count, n = transitions.state.shape
        m = len(holding)
        runs = transitions.run_lengths()
        rows = np.column_stack((transitions.following, transitions.command, np.zeros((count, FLAGS))))
        flags = rows[:, n + m :]
        first = np.flatnonzero(runs == 0)
        lengths = np.append(np.where(runs[1:] > 0, np.diff(transitions.time) / period, 1), 1)
        flags[:, FOLLOWS] = np.where(np.abs(lengths - 1) < 1e-3, 1, lengths)
        flags[:, WEIGHT] = runs >= min(_SETTLING, np.median(runs) // 2)
        starts = np.column_stack((transitions.state[first], transitions.command[first], np.zeros((len(first), FLAGS))))
        starts[:, n + m + FOLLOWS] = BEGINS
        return cls(np.insert(rows, first, starts, axis=0), n, period, holding)

    @property
    def signals(self) -> Array:
        """Each measurement, and the command that led to it."""
        return self.rows[:, :-FLAGS]

    @property
    def lengths(self) -> Array:
        return self.rows[:, FOLLOWS - FLAGS]

    @property
    def used(self) -> Mask:
        return np.asarray(self.rows[:, WEIGHT - FLAGS] > 0)

    def steps(self) -> tuple[Array, Array]:
        """The states before and after each step that is used."""
        after = np.flatnonzero(self.used)
        return self.rows[after - 1, : self.n], self.rows[after, : self.n]

    def evenly_timed(self) -> "Log":
        """As it would be if only the stamps were uneven, and not the loop."""
        rows = self.rows.copy()
        follows = self.lengths > 0
        rows[follows, FOLLOWS - FLAGS] = self.lengths[follows].mean()
        return self._replace(rows=rows)

    def at_most(self, count: int) -> "Log":
        """Pieces from all over it, spaced evenly in motion, so that a long rest takes up few of them."""
        if len(self.rows) <= count:
            return self
        pieces = self.rows[: len(self.rows) // _PIECE * _PIECE].reshape(-1, _PIECE, self.rows.shape[1])
        spread = pieces[..., :-FLAGS].std(axis=1)
        motion = np.sqrt((spread / (spread.mean(axis=0) + 1e-300)).mean(axis=1)) + 1e-9
        wanted = max(count // _PIECE, 1)
        kept = np.unique(np.searchsorted(motion.cumsum(), (np.arange(wanted) + 0.5) * motion.sum() / wanted))
        pieces = pieces[kept]
        spliced = np.diff(kept, prepend=-2) > 1
        pieces[spliced, 0, FOLLOWS - FLAGS] = BEGINS
        pieces[spliced, :_SETTLING, WEIGHT - FLAGS] = 0
        return self._replace(rows=pieces.reshape(-1, self.rows.shape[1]))

    def sensors(self, joints: Joints, hidden: Mask | None) -> Sensors:
        return find_sensors(*self.steps(), joints, np.zeros(self.n, dtype=bool) if hidden is None else hidden)

    def joints(self) -> tuple[Joints, Array]:
        """The states that are a position and its velocity, and how far each moves in a period at unit velocity."""
        n = self.n
        x = self.rows[:, : self.n]
        lengths = self.lengths
        travel = np.cumsum(np.maximum(lengths, 0)[:, None] * (x + np.roll(x, 1, axis=0)) / 2, axis=0)
        breaks = np.cumsum(lengths <= 0)
        left = np.full((n, n), np.inf)
        scale = np.ones((n, n))
        for span in _SPANS:
            whole = np.flatnonzero(breaks[span:] == breaks[:-span])
            if len(whole) < 20 * span:
                break
            moved = x[whole + span] - x[whole]
            went = travel[whole + span] - travel[whole]
            cross = moved.T @ went
            own = (went**2).sum(axis=0) + 1e-300
            share = 1 - cross**2 / own / ((moved**2).sum(axis=0)[:, None] + 1e-300)
            scale = np.where(share < left, cross / own, scale)
            left = np.minimum(left, share)
        left[np.diag_indices(n)] = np.inf
        # Joints that move together explain each other as well, but not at the scale of one period.
        plain = np.abs(scale / self.period - 1) < _SAME_UNITS
        score = np.where(left < _UNEXPLAINED, left + ~plain, np.inf)
        pairs = dict[int, int]()
        while np.isfinite(score.min()):
            position, velocity = divmod(int(score.argmin()), n)
            pairs[position] = velocity
            score[[position, velocity]] = score[:, [position, velocity]] = np.inf
        positions = np.array(sorted(pairs) if 4 * len(pairs) > n else [], dtype=np.intp)
        velocities = np.array([pairs[position] for position in positions], dtype=np.intp)
        return Joints(positions, velocities), np.where(plain, self.period, scale)[positions, velocities]
