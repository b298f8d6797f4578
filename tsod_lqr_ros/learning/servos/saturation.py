"""Notices a servo whose speed is limited from outside."""

from collections import deque

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask
from tsod_lqr_ros.learning.bodies.model import CREEP

_WINDOW = 0.12  # seconds
_URGED = 0.015  # rad of further lead
_SLOWEST = 0.6  # seconds: no servo needs so much lead for a unit of speed


class Saturation:
    """A free servo that is given more lead speeds up. One that was moving, and does not, is `saturated`."""

    def __init__(self, unit: Array, seconds: float) -> None:
        """The rows are `seconds` apart."""
        self._unit = unit
        self._rows: deque[tuple[Array, Array]] = deque(maxlen=max(round(_WINDOW / seconds), 1) + 1)
        self.restart()

    def restart(self) -> None:
        self._rows.clear()
        self.saturated: Mask = np.zeros(len(self._unit), dtype=bool)

    def see(self, lead: Array, speed: Array) -> None:
        self._rows.append((lead, speed))
        first_lead, first_speed = self._rows[0]
        way = np.sign(first_speed) * (np.abs(first_speed) > CREEP * self._unit)
        urged = way * (lead - first_lead)
        self.saturated = (urged > _URGED * self._unit) & (_SLOWEST * way * (speed - first_speed) < urged)
