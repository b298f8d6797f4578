"""Another controller's commands, and which of them acted between two states."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from tsod_lqr_ros.arrays import Array

# A command this early in a step is the answer to the state that began it, and one this late is
# the answer to the next state, seen out of order.
_ANSWER_WITHIN = 0.4
_EARLY_BY = 0.1
_MOST_PER_STEP = 1000
RECENT = 0.5  # seconds; many drivers drop an older command


class ObservedCommands:
    def __init__(self, size: int) -> None:
        self._newest = np.full(size, np.nan)
        self._in_force, self._heard = self._newest, -np.inf
        self._changes: deque[tuple[float, Array]] = deque(maxlen=_MOST_PER_STEP)

    def receive(self, indices: Sequence[int], values: Sequence[float], time: float) -> None:
        self._newest = self._newest.copy()
        self._newest[list(indices)] = values
        self._changes.append((time, self._newest))
        self._heard = time

    def present(self, time: float) -> Array:
        """The command in force; NaN where none was heard lately."""
        return self._newest + (0.0 if time - self._heard < RECENT else np.nan)

    def mean_between(self, start: float, end: float) -> Array:
        """The time average of the held commands; NaN if one is unknown."""
        if not -np.inf < start < end:
            while self._changes and (end < start or self._changes[0][0] < end):
                self._in_force = self._changes.popleft()[1]
            return self._in_force
        shares: list[tuple[float, Array]] = []
        while self._changes and (share := (self._changes[0][0] - start) / (end - start)) < 1 - _EARLY_BY:
            shares.append((max(share, 0.0), self._changes.popleft()[1]))
        mean, covered = np.zeros(len(self._newest)), 0.0
        answered = bool(shares) and shares[-1][0] <= _ANSWER_WITHIN
        for share, command in shares:
            if share > covered and not answered:
                mean += (share - covered) * self._in_force
                covered = share
            self._in_force = command
        return mean + (1 - covered) * self._in_force
