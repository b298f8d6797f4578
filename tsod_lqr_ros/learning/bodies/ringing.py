"""Softens the feedback of a joint that rings, as an elastic one does under a gain that a rigid one bears."""

import math

import numpy as np

from tsod_lqr_ros.arrays import Array

_SWING = 0.05  # of a joint's limit, either way
_VIOLENT = 6.0  # times that
_SLOW = 0.03  # seconds; what is slower is no ringing
_SWINGS, _MEMORY = 4.0, 0.25  # and seconds; the jolt of a payload makes two
_SOFTER, _SOFTEST = 0.7, 0.1
_RECOVERY = 120.0  # seconds in which it grows stiffer again by the factor e


class Ringing:
    """Counts the swings of the feedback's fast part. `stiffness` is each joint's share of the asked bandwidth."""

    def __init__(self, limit: Array, period: float) -> None:
        self._swing = _SWING * limit
        self._rate = -math.expm1(-period / _SLOW)
        self._kept = math.exp(-period / _MEMORY)
        self._growth = math.exp(period / _RECOVERY)
        self._slow, self._side, self._count, self._peak = np.zeros((4, len(limit)))
        self.stiffness: Array = np.ones(len(limit))

    def softens(self, feedback: Array) -> bool:
        fast = feedback - self._slow
        self._slow = self._slow + self._rate * fast
        self._count = self._count * self._kept
        self._peak = np.maximum(self._peak * self._kept, np.abs(fast))
        self.stiffness = np.minimum(self.stiffness * self._growth, 1.0)
        swung = (np.abs(fast) > self._swing) & (fast * self._side <= 0)
        if not swung.any():
            return False
        self._side = np.where(swung, np.sign(fast), self._side)
        self._count = self._count + swung
        rings = self._count > _SWINGS
        self.stiffness = np.maximum(
            self.stiffness * np.where(rings, _SOFTER ** (1 + (self._peak > _VIOLENT * self._swing)), 1.0), _SOFTEST
        )
        self._count = np.where(rings, 1.0, self._count)
        return bool(rings.any())
