"""The robot's data, as rows that kernel.c can run a filter over. Its size is fixed."""

from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.twin.kernel import BEGINS, FLAGS, FOLLOWS, HELD, SUDDEN, WAKE, WEIGHT

_ENTRIES, _LEAST_ROWS, _MOST_ROWS = 24_000, 500, 2000
_BLOCK = 100  # rows that are kept or dropped together
_SETTLING = 10  # rows after a splice, in which the drive's state is not yet known
_ONSET = 40  # rows within which a new load wakes the filter
_HALF_LIFE = 3000  # steps in which an old block loses half its claim to be kept
_WHILE_WAKING = 0.1  # the weight of rows in which the load was still being found, since their errors are mostly that
_FADED = 0.25  # what all the rows from before a change weigh, beside the first ones after it
_LIVELY = 0.1  # increments per step; only time spent in such motion makes data old


class Data(NamedTuple):
    """A copy of all that the robot has shown: the `History`'s rows, and the `Gram`'s total and count."""

    rows: Array
    gram: Array
    transitions: int

    @property
    def informative(self) -> int:
        """How many rows are learnt from. Those of a robot that stood still are not."""
        return int(np.count_nonzero(self.rows[:, len(self.gram) + WEIGHT]))


class History:
    """A row is a measurement, the command that led to it, and the flags."""

    def __init__(self, increment: Array, m: int) -> None:
        n = self._n = len(increment)
        self._stride, self.flags = increment, n + m
        self.capacity = int(np.clip(_ENTRIES // n, _LEAST_ROWS, _MOST_ROWS)) // _BLOCK * _BLOCK
        self._rows, self.length = np.zeros((self.capacity, n + m + FLAGS)), 0
        self._ages, self._since = np.zeros(self.capacity // _BLOCK), _SETTLING

    @property
    def rows(self) -> Array:
        return self._rows[: self.length]

    def add(self, row: Array) -> None:
        if self.length == self.capacity:
            self._thin()
        self._rows[self.length] = row
        if row[self.flags + WAKE] > 0:  # what began suddenly, as a shove does, has lasted: it was a load from then on
            wakes = self._rows[max(self.length - _ONSET, 0) : self.length, self.flags + WAKE]
            wakes[np.maximum.accumulate(wakes == SUDDEN) & (wakes != HELD)] = 1
        if self._since < _SETTLING:
            flags = self._rows[self.length, self.flags :]
            flags[WEIGHT], flags[FOLLOWS] = 0, flags[FOLLOWS] if self._since else BEGINS
        self.length, self._since = self.length + 1, self._since + 1

    def interrupt(self) -> None:
        """Rows are missing before the next."""
        self._since = 0 if self.length else _SETTLING

    def replace(self, rows: Array) -> None:
        rows = rows[-self.capacity :]
        self._rows[: len(rows)], self.length, self._ages[:] = rows, len(rows), 0
        self.interrupt()

    def withhold(self, count: int) -> int:
        """The last rows are not to be learnt from. Returns how many of them would have been."""
        weights = self.rows[-count:, self.flags + WEIGHT]
        counted, weights[:] = np.count_nonzero(weights), 0
        return int(counted)

    def grant(self, count: int) -> int:
        """The last rows are to be learnt from after all. Returns how many can be."""
        flags = self.rows[-count:, self.flags :]
        flags[:, WEIGHT] = flags[:, FOLLOWS] > 0
        return int(np.count_nonzero(flags[:, WEIGHT]))

    def fade(self, fresh: int) -> None:
        """All but the last rows are of a robot that is no more."""
        weights = self.rows[:-fresh, self.flags + WEIGHT]
        weights *= min(1.0, _FADED * fresh / max(weights.sum(), 1.0))
        self.grant(fresh)

    def _thin(self) -> None:
        """The older half's dullest blocks go, so that a long rest does not push out what motion has taught."""
        blocks = self._rows.reshape(-1, _BLOCK, self._rows.shape[1])
        count, flags, old = len(blocks), self.flags, len(blocks) // 2 + 1
        spread = (blocks[:old, :, : self._n].std(axis=1) / self._stride).mean(axis=1)
        claims = spread * blocks[:old, :, flags + WEIGHT].mean(axis=1) * 0.5 ** (self._ages[:old] / _HALF_LIFE)
        gone = np.sort(claims.argsort(kind="stable")[: max(count // 5, 1)])
        for block in gone.tolist():
            after = blocks[block + 1]
            after[0, flags + FOLLOWS], after[:_SETTLING, flags + WEIGHT] = BEGINS, 0
            after[0, flags + WAKE] = max(after[0, flags + WAKE], blocks[block, :, flags + WAKE].max())
        kept = np.delete(np.arange(count), gone)
        blocks[: len(kept)], self.length = blocks[kept], len(kept) * _BLOCK
        self._ages = np.concatenate((self._ages[kept] + len(gone) * _BLOCK, np.zeros(len(gone))))


class Gram:
    """Σ z zᵀ over the robot's transitions, and their count. No fit needs it; it is the V_t that the user is shown."""

    def __init__(self, total: Array, count: int, forgetting: float) -> None:
        self._total, self.count, self._forgetting, self._waiting = total, count, forgetting, list[Array]()

    def add(self, regressor: Array) -> None:
        self._waiting.append(regressor)
        self.count += 1
        if len(self._waiting) == _BLOCK:
            self._total, self._waiting = self.total(), []

    def total(self) -> Array:
        regressors = np.array(self._waiting).reshape(-1, len(self._total))
        return np.asarray(self._forgetting ** len(regressors) * self._total + regressors.T.dot(regressors))


def weights_of(rows: Array, increment: Array, m: int, forgetting: float) -> Array:
    """A robot at rest forgets nothing, because it has nothing new to put in the place of the old."""
    n = len(increment)
    weights = rows[:, n + m + WEIGHT].copy()
    weights[:1] = 0
    weights[rows[:, n + m + WAKE] > 0] *= _WHILE_WAKING
    if forgetting < 1:
        motion = np.minimum((np.diff(rows[:, :n], axis=0) / (_LIVELY * increment)) ** 2, 1).max(axis=1) * weights[1:]
        weights[1:] *= forgetting ** np.cumsum(motion[::-1])[::-1]
    return np.asarray(weights * (weights > 1e-4))
