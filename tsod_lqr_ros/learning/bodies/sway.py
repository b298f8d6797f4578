"""Softens an arm whose drive is later than it knows."""

import math

import numpy as np

from tsod_lqr_ros.arrays import Array

_SWING = 0.05  # of a joint's limit, either way
_MEAN = 0.3  # seconds over which the feedback is averaged
_SHORTEST, _LONGEST = 0.06, 0.5  # seconds of a swing; quicker ones are `Ringing`
_SUSTAINED = 0.9  # of the swing before
_FORCED = 3.0  # times the feed-forward's swing, which a wrong model may leave to the feedback
_SOFTER, _SOFTEST = 0.5, 0.2
_RECOVERY = 120.0  # seconds in which it grows stiffer again by the factor e


class Sway:
    """A late loop swings at about its bandwidth. It sways if three swings in a row do not fade, as a jolt's would.
    Swings that go with the feed-forward's are the reference's doing.

    `stiffness` is the share of the asked bandwidth that is left to all the joints.
    """

    def __init__(self, limit: Array, period: float) -> None:
        self._swing = _SWING * limit
        self._period = period
        self._means: Array | None = None  # of the feedback and the feed-forward
        self._forced, self._side, self._age = np.zeros((3, len(limit)))
        self._sizes = np.zeros((3, len(limit)))  # of the present swing, and of the two before
        self.stiffness = 1.0

    def softens(self, feedback: Array, feed_forward: Array, present: float) -> bool:
        """`present` is the share that the arm runs at."""
        efforts = np.array([feedback, feed_forward])
        means = efforts if self._means is None else self._means
        swing, forced = efforts - means
        self._means = means + self._period / _MEAN * (efforts - means)
        self._forced = np.maximum(self._forced * (1 - self._period / _LONGEST), np.abs(forced))
        self._age = self._age + self._period
        self.stiffness = min(self.stiffness * math.exp(self._period / _RECOVERY), 1.0)
        sizes = self._sizes
        least = self._swing * max(_FORCED * (self._forced / self._swing).max(), 1.0)  # one joint's motion moves all
        if not (large := np.abs(swing) > least).any():
            return False
        turned = large & (swing * self._side <= 0)
        sizes[:, (self._age > _LONGEST) | turned & (self._age < _SHORTEST)] = 0
        sizes[1:, turned] = sizes[:-1, turned]
        sizes[0] = np.maximum(sizes[0] * ~turned, np.abs(swing))
        self._side = np.where(turned, np.sign(swing), self._side)
        self._age = self._age * ~turned
        if not ((sizes[:-1] > _SUSTAINED * sizes[1:]).all(axis=0) & (sizes[-1] > 0)).any():
            return False
        sizes[:] = 0
        self.stiffness = max(_SOFTER * present, _SOFTEST)
        return True
