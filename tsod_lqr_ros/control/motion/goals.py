"""Where the robot is asked to be at each moment. All of it is relative to the operating point."""

import math
from bisect import bisect_right
from functools import cache
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array

_SAMPLES = np.linspace(0, 1, 9)  # of a segment
_STREAM = 0.25  # seconds between references that still belong to one motion


class Aim(NamedTuple):
    value: Array  # NaN where only the speed is asked for
    speed: Array
    acceleration: Array | float = 0.0
    final: bool = False  # it will not change by itself


class SetPoint:
    """A state to hold. Several in quick succession are a motion, and are carried on until the next is due."""

    def __init__(self, value: Array, speed: Array, time: float, last: object = None) -> None:
        """`speed` is zero where it is not given."""
        self.value, self.time, self._lasts = value, time, 0.0
        self._speed = self._slope = np.zeros(len(value))
        if isinstance(last, SetPoint) and 0 < time - last.time < _STREAM:
            self._lasts, self._slope = 2.5 * (time - last.time), np.nan_to_num(value - last.value) / (time - last.time)
            # The lesser of two slopes, so that a step is no motion.
            steady = np.minimum(np.maximum(self._slope, np.minimum(last._slope, 0)), np.maximum(last._slope, 0))
            self._speed = np.where(speed != 0, speed, steady)
        self._driven = np.where(np.isnan(value), speed, 0.0)

    def at(self, time: float) -> Aim:
        if (since := time - self.time) > self._lasts or since < -_STREAM:
            return Aim(self.value, self._driven, final=not self._driven.any())
        return Aim(self.value + since * self._speed, np.where(self._driven != 0, self._driven, self._speed))


class Trajectory:
    """As in joint_trajectory_controller: straight lines through positions, cubics if the points have
    velocities, and quintics if they also have accelerations. It leads on from the present reference."""

    def __init__(self, times: list[float], points: Array, orders: list[int]) -> None:
        """`points` is (times, 3, n): values, speeds and accelerations, of which each has its first `orders`."""
        self._times, self._points, self._orders = times, points, orders
        self._segment, self._polynomial = -1, np.zeros((6, points.shape[2]))

    def slowed(self, speed: Array, acceleration: Array) -> "Trajectory":
        """As a whole, until it keeps to these. A short lead from the present reference is left to the smoothing."""
        times, points, orders = np.array(self._times), self._points, np.minimum(self._orders[1:], self._orders[:-1])
        lengths, factor = np.diff(times), 1.0
        counts = (np.arange(len(lengths)) > 0) | (lengths > _STREAM)
        for order in set(orders[counts].tolist()):
            at = np.flatnonzero(counts & (orders == order))
            length = lengths[at, None, None]
            ends = np.hstack([points[at + end, :order] * length ** np.arange(order)[:, None] for end in (0, 1)])
            rates = np.array([_powers(share)[1:, : 2 * order] for share in _SAMPLES]) @ _hermite(order)
            fastest, hardest = (np.abs(rates[:, k] @ ends / length ** (k + 1)).max(axis=(0, 1)) for k in (0, 1))
            factor = max(factor, (fastest / speed).max(), math.sqrt((hardest / acceleration).max()))
        if factor == 1:
            return self
        points = np.concatenate((points[:1], points[1:] / factor ** np.arange(3)[:, None]))
        return Trajectory((times[0] + factor * (times - times[0])).tolist(), points, self._orders)

    def at(self, time: float) -> Aim:
        times, segment = self._times, max(bisect_right(self._times, time) - 1, 0)
        if segment == len(times) - 1:
            return Aim(self._points[-1, 0], 0 * self._points[-1, 1], final=True)
        length = times[segment + 1] - times[segment]
        if segment != self._segment:
            self._segment, order = segment, min(self._orders[segment : segment + 2])
            ends = self._points[segment : segment + 2, :order] * length ** np.arange(order)[:, None]
            self._polynomial = np.zeros_like(self._polynomial)
            self._polynomial[: 2 * order] = _hermite(order).dot(ends.reshape(2 * order, -1))
        value, speed, acceleration = _powers(max(time - times[segment], 0.0) / length).dot(self._polynomial)
        return Aim(value, speed / length, acceleration / length**2)


@cache
def _hermite(order: int) -> Array:
    """From the first `order` derivatives at both ends of a segment to its polynomial."""
    return np.asarray(np.linalg.inv(np.vstack([_powers(share)[:order, : 2 * order] for share in (0.0, 1.0)])))


def _powers(share: float) -> Array:
    """1, s, … s⁵, and their first two derivatives."""
    return np.array([[math.perm(p, order) * share ** max(p - order, 0) for p in range(6)] for order in range(3)])
