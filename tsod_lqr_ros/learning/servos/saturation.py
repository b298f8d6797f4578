"""Notices a servo whose speed is limited from outside."""

from collections import deque

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask
from tsod_lqr_ros.learning.bodies.model import CREEP

_URGING, _ANSWER = 0.12, 0.24  # seconds in which the lead grows, and after those for the speed to follow
_URGED = 0.015  # rad of further lead
_SLOWEST = 1.0  # seconds: no servo needs so much lead for a unit of speed


class Saturation:
    """A free servo that is given more lead speeds up. One that was moving, and does not, is `saturated`."""

    def __init__(self, unit: Array, seconds: float) -> None:
        """The rows are `seconds` apart."""
        self._unit = unit
        self._urging = max(round(_URGING / seconds), 1)
        self._rows: deque[tuple[Array, Array]] = deque(maxlen=self._urging + round(_ANSWER / seconds) + 1)
        self.restart()

    def restart(self) -> None:
        self._rows.clear()
        self.saturated: Mask = np.zeros(len(self._unit), dtype=bool)

    def see(self, lead: Array, speed: Array) -> None:
        self._rows.append((lead, speed))
        if len(self._rows) != self._rows.maxlen:
            return
        way = np.sign(self._rows[0][1]) * (np.abs(self._rows[0][1]) > CREEP * self._unit)
        leads, speeds = (way * (np.array(self._rows) - self._rows[0])).swapaxes(0, 1)
        urged = leads[self._urging :].min(axis=0)
        self.saturated = (urged > _URGED * self._unit) & (_SLOWEST * speeds[self._urging :].max(axis=0) < urged)
