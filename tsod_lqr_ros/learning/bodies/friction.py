"""Frees a joint that sticks away from its reference."""

import numpy as np

from tsod_lqr_ros.arrays import Array

_STUCK_AFTER = 0.05  # seconds
_CREEPS = 0.1  # of its error: a joint that moves by less is stuck
_RAMP = 0.08, 0.3  # seconds in which the push grows by the friction's size: in motion, and at rest
_FADE = 0.05  # seconds
_LEAST, _HARDEST = 0.002, 0.1  # of a joint's limit


class Breakaway:
    """A light joint has a small gain, so its friction could keep it still for ever, and then nothing would be learnt.

    A joint that is freed may slip past its place, and hunt round it. Each such `reversal` earns it a wider dead band.
    """

    def __init__(self, limit: Array, period: float) -> None:
        self._limit = limit
        self._period = period
        self.restart()

    def restart(self) -> None:
        self._anchor, self._still_for, self._push = np.zeros((3, len(self._limit)))
        self.move_on()

    def move_on(self) -> None:
        """The reference moves."""
        self._side, self.reversals = np.zeros((2, len(self._limit)))

    def push(self, pose: Array, off: Array, grain: Array, friction: Array, resting: bool) -> Array:
        """`off` is the error beyond what the sensors can tell, and `friction` the most that it may plausibly be."""
        still = np.abs(pose - self._anchor) <= np.maximum(grain / 2, _CREEPS * np.abs(off))
        self._anchor = np.where(still, self._anchor, pose)
        self._still_for = (self._still_for + self._period) * still
        stuck = (self._still_for > _STUCK_AFTER) & (off != 0)
        self.reversals += stuck & (off * self._side < 0)
        self._side = np.where(stuck, off, self._side)
        harder = self._push - np.sign(off) * (friction + _LEAST * self._limit) * (self._period / _RAMP[resting])
        most = _HARDEST * self._limit
        self._push = np.where(
            stuck, np.minimum(np.maximum(harder, -most), most), self._push * max(1 - self._period / _FADE, 0)
        )
        return np.asarray(self._push)
