"""Tells a glitch or a shove, which teaches nothing, from a robot that has changed."""

from collections import deque

import numpy as np

from tsod_lqr_ros.arrays import Array

_GATE = 6.0  # standard deviations
_MODEL_SLACK = 0.5  # an error within this share of the predicted change may be the model's fault
_SUDDEN = 2.5  # times the largest of the last errors
_LAST = 4  # rows
_WARM_UP = 25  # rows before the errors' size is known
_SURPRISE = 3.0  # times the errors' variance, for their median square; chance gives 0.45


class Screen:
    def __init__(self, patience: int, variance: Array) -> None:
        """`patience` is the longest run of outliers that still counts as a shove."""
        self._patience, self._seen, self._run, self._surprised_for = patience, 0, 0, 0
        self._gate = _GATE**2 * variance
        self._squares = deque[Array](maxlen=_LAST)

    @property
    def surprised(self) -> bool:
        """Whether the twin has predicted badly for longer than a shove lasts."""
        return self._surprised_for > self._patience

    def calm(self, variance: Array) -> None:
        self._surprised_for, self._gate = 0, _GATE**2 * variance

    def rejects(self, error: Array, change: Array) -> bool:
        self._seen += 1
        square = error * error
        if self._seen <= _WARM_UP or True not in (square > self._gate).tolist():
            self._run = 0
        elif self._run or self._begins_a_shove(square, change - error):
            self._run += 1
        self._squares.append(square)
        return 0 < self._run <= self._patience

    def _begins_a_shove(self, square: Array, predicted: Array) -> bool:
        """A shove comes at once. A wrong model's errors creep up with the state, and a runaway needs them most."""
        floor = np.maximum(self._gate, _SUDDEN**2 * np.max(self._squares, axis=0))
        return bool((square > floor + (_MODEL_SLACK * predicted) ** 2).any())

    def review(self, errors: Array, variance: Array) -> bool:
        """Of a block of errors, against the last fit's. True at the moment when it becomes `surprised`."""
        was, median = self.surprised, np.sort(errors * errors, axis=0)[len(errors) // 2]
        self._surprised_for = self._surprised_for + len(errors) if (median > _SURPRISE * variance).any() else 0
        self._gate = _GATE**2 * (np.maximum(variance, 2 * median) if self.surprised else variance)
        return self.surprised and not was
