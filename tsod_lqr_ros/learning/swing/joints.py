"""Where the joints are, in the description's coordinates, and how fast they move."""

import math

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask, wrap_angle
from tsod_lqr_ros.learning.swing.model import SwingModel

_CUTOFF = 25.0, 1.2  # of the speeds: at most that many times the swing's frequency, and over the period


class Joints:
    """`pose`, `speed` and `acceleration` are (n,). The angles that `wraps` marks are unwrapped.

    The speeds come from the positions, since a driver's may be late or missing.
    """

    def __init__(self, model: SwingModel, wraps: Mask) -> None:
        self._model = model
        self._wraps = wraps
        self._cutoff = min(_CUTOFF[0] * model.frequency, _CUTOFF[1] / model.period)
        self.place(np.zeros(2 * len(wraps)))

    def place(self, state: Array) -> None:
        """`state` counts from upright, here and below."""
        away, self.speed = np.split(state, 2)
        self.pose = self._model.bodies.chain.pose + away
        self.acceleration = 0 * self.speed
        self._time = -math.inf

    def follow(self, state: Array, time: float) -> float:
        """Returns the seconds since the last reading."""
        step = self._model.bodies.chain.pose + state[: len(self.pose)] - self.pose
        step = np.where(self._wraps, wrap_angle(step), step)
        self.pose = self.pose + step
        elapsed, self._time = time - self._time, time
        if 0 < elapsed < math.inf:
            change = -math.expm1(-self._cutoff * elapsed) * (step / elapsed - self.speed)
            self.speed, self.acceleration = self.speed + change, change / elapsed
        return elapsed

    @property
    def rest(self) -> Array:
        """Where the robot hangs, with as many whole turns as it has made."""
        rest = self._model.rest
        return np.asarray(rest + 2 * np.pi * np.round((self.pose - rest) / (2 * np.pi)) * self._wraps)

    def drop_turns(self) -> None:
        self.pose = self.pose - self.rest + self._model.rest
