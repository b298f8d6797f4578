"""A multirotor's equations, which are linear in θ but for the motors' lag and delay.

    v̇ = (k₀ w₀ − (d_z − d) z·v + l |v − z z·v|²) z − (d + c |v|) v − g e₃ + force
    ω̇ = k₁₂₃ w₁₂₃ + gyroscopic(ω) + flapping(v) − damping ω + torque

v is in the world's frame, z is the body's upward axis, and ω is in the body's frame. The wrench w, (4,), is the thrust
and the three torques as the accelerations that the offline data expects of them, after the motors' lag and delay.
"""

import math
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array

GRAVITY = 9.81
UP = np.array([0.0, 0.0, 1.0])
HOVER = np.array([GRAVITY, 0.0, 0.0, 0.0])  # the wrench of the operating command

# The places in θ.
STRENGTH, FORCE, TORQUE = slice(0, 4), slice(4, 7), slice(7, 10)
DRAG, AXIAL_DRAG, SQUARE_DRAG, LIFT, FLAPPING, DAMPING, YAW_DAMPING, LAG, DELAY = range(10, 19)
SIZE = 19

# The places in the state.
PLACE, ANGLES, VELOCITY, RATES = slice(0, 3), slice(3, 6), slice(6, 9), slice(9, 12)
STATES = 12

_MEMORY = 0.8  # seconds for which a command may still act
_BALANCED = 0.3  # of the weight, by which a fit may miss the thrust of the operating command


def rotation(roll: float, pitch: float, yaw: float) -> Array:
    """From the body's frame to the world's."""
    cr, cp, cy = math.cos(roll), math.cos(pitch), math.cos(yaw)
    sr, sp, sy = math.sin(roll), math.sin(pitch), math.sin(yaw)
    return np.array(
        [
            [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
            [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
            [-sp, cp * sr, cp * cr],
        ]
    )


def gyroscopic(rates: Array) -> Array:
    """Of a flat body, whose inertia about z is the sum of the other two."""
    return np.array([-rates[1] * rates[2], rates[0] * rates[2], 0.0])


def lengths(vectors: Array) -> Array:
    return np.asarray(np.sqrt((vectors * vectors).sum(axis=-1, keepdims=True)))


def needed_force(theta: Array, velocity: Array, acceleration: Array) -> Array:
    """For each unit of mass, (…, 3). All other forces act along z, so z must point this way: that is the flatness."""
    drag = (theta[DRAG] + theta[SQUARE_DRAG] * lengths(velocity)) * velocity
    return np.asarray(acceleration + GRAVITY * UP + drag - theta[FORCE])


class Airframe(NamedTuple):
    """w = HOVER + effect u, and u = mixer (w − HOVER), where u is relative to the operating command."""

    effect: Array  # (4, m)
    mixer: Array  # (m, 4): the cheapest commands
    low: Array  # (m,)
    high: Array

    @classmethod
    def of(cls, effect: Array, hover: Array, cost: Array, low: Array, high: Array) -> "Airframe":
        """`hover` is the operating command. If zero means no thrust, it fixes the thrust better than a fit does."""
        missed = HOVER - effect.dot(hover)
        if abs(missed[0]) < _BALANCED * GRAVITY:
            effect = effect + np.outer(missed, hover) / hover.dot(hover)
        cheap = np.linalg.solve(cost, effect.T)
        return cls(effect, cheap.dot(np.linalg.pinv(effect.dot(cheap))), low, high)

    def room(self, axis: int, base: Array | float = 0.0) -> tuple[float, float]:
        """The least and the most of one part of the wrench that can be added to the commands `base`."""
        column = self.mixer[:, axis]
        used = np.abs(column) > 0.05 * np.abs(column).max()
        ends = np.array([self.low - base, self.high - base])[:, used] / column[used]
        return float(ends.min(axis=0).max()), float(ends.max(axis=0).min())

    def commands(self, wrench: Array) -> Array:
        """At the limits the tilt comes first, since all else depends on it, then the thrust, and the heading last."""
        command = self.mixer[:, 1:3].dot(wrench[1:3])
        least, most = self.room(0, command)
        thrust = min(max(wrench[0] - GRAVITY, least), most) if least < most else (least + most) / 2
        command = np.clip(command + thrust * self.mixer[:, 0], self.low, self.high)
        least, most = self.room(3, command)
        return np.asarray(command + min(max(wrench[3], least), most) * self.mixer[:, 3])


class Motors:
    """What has become of the wrenches that were asked for: lag ẇ + w = asked(t − delay).

    It keeps those and no state of its own, so that its answers hold for whatever lag is believed now.
    """

    def __init__(self, period: float) -> None:
        self._period = period
        self._ages = period * np.arange(math.ceil(_MEMORY / period) + 1)
        self._asked = np.tile(HOVER, (len(self._ages) - 1, 1))  # the newest first

    def rest_at(self, wrench: Array) -> None:
        self._asked[:] = wrench

    def ask(self, wrench: Array) -> None:
        self._asked[1:] = self._asked[:-1]
        self._asked[0] = wrench

    def _unfelt(self, lag: float, delay: float) -> Array:
        """The share of a step that is yet to come, over each period after it; and its slopes in `lag` and `delay`."""
        acted = np.maximum(self._ages - delay, 0.0)
        left = np.exp(-acted / lag)
        integrals = np.array([self._ages - acted - lag * left, -left * (1 + acted / lag), 1 - left])
        return np.asarray(integrals[:, 1:] - integrals[:, :-1]) / self._period

    def acted(self, lag: float, delay: float) -> Array:
        """(3, 4): the mean wrench over the last period, and its slopes in `lag` and in `delay`."""
        acted = self._unfelt(lag, delay)[:, :-1].dot(self._asked[1:] - self._asked[:-1])
        acted[0] += self._asked[0]
        return np.asarray(acted)

    def after_delay(self, lag: float) -> Array:
        """The wrench at the moment when the next command begins to act."""
        left = np.exp(-self._ages[1:-1] / lag)
        return np.asarray(self._asked[0] + left.dot(self._asked[1:] - self._asked[:-1]))

    def impulse(self, lag: float, delay: float, steady: Array) -> Array:
        """The integral of the wrench beyond `steady` that is yet to come, if only `steady` is asked from now on."""
        return np.asarray(self._period * self._unfelt(lag, delay)[0].dot(self._asked - steady))
