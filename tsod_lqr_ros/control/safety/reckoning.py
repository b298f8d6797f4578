"""Dead reckoning from the last readings, so that no single one of them decides a safe action."""

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.control.gate import AGREEING

MOST_STEPS = 50  # that are predicted at once


class Reckoning:
    """Each of the last three readings is carried to the present by x⁺ = A x + B u. The estimate is their median.

    `model` is [A B], (n, n+m), and states and commands are relative to its equilibrium.
    """

    def __init__(self, model: Array, first: Array) -> None:
        self._a, self._b = np.hsplit(model, [len(model)])
        self._carried = np.tile(first, (AGREEING, 1))

    @property
    def estimate(self) -> Array:
        return np.asarray(np.sort(self._carried, axis=0)[AGREEING // 2])

    def see(self, state: Array) -> None:
        self._carried = np.vstack((self._carried[1:], state))

    def shift(self, change: Array) -> None:
        self._carried = self._carried + change

    def advance(self, command: Array, steps: int) -> None:
        push = self._b.dot(command)
        for _ in range(min(steps, MOST_STEPS)):
            self._carried = self._carried.dot(self._a.T) + push
