"""A twin: the robot's body, drive and loads, with the filter that follows it."""

from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask
from tsod_lqr_ros.lqr.lapack import inverse, solve, spectral_radius
from tsod_lqr_ros.lqr.riccati import double_stack

_LOAD_RATE = 0.06  # per step, at which a new load is taken up
_SLOWER = 0.3  # and at most this share of the filter's own rate


class Twin(NamedTuple):
    """One period of the robot, for n states, m commands and p passive joints, and then of its filter:

        motor = lag(delay(dead_zone(u)))
        x⁺ = A x + B (motor − f) − passive_pushᵀ g + load
        x̂ = x⁺ + gain · (measured − x⁺)

    The dry frictions |f| ≤ friction and |g| ≤ passive_friction stop their joints if they can.
    Any field may have a first axis more, which makes it a stack. Times are in periods.
    """

    load_rate: Array  # (1,)
    body: Array  # [A B], (n, n+m)
    load: Array  # (n,), added to the state in each period
    gain: Array  # (n, n), from the prediction's error to the state
    load_gain: Array  # (n, n), from a steady error to the load that causes it
    joint: Array  # (m, n), from the state to the speed of each command's joint
    placed: Array  # (n,), 1 for a position
    differenced: Array  # as in `Sensors`
    band: Array  # (n,): in flight, x̂ is never further than this from the measurement
    lag: Array  # this and the rest are (m,)
    delay: Array
    dead_zone: Array
    friction: Array
    holding: Array  # the true command where the model's is zero
    passive_joint: Array  # (p, n), from the state to the speed of each joint that no command drives
    passive_push: Array  # (p, n), what a unit of friction there takes from the state in a period
    passive_friction: Array  # (p,)

    def first(self) -> "Twin":
        """Of a stack of bodies, loads and drives."""
        stacked = ("body", "load", "lag", "delay", "dead_zone", "friction", "passive_friction")
        return self._replace(**{name: getattr(self, name)[0] for name in stacked})

    def packed(self) -> Array:
        """(twins, size), as kernel.c reads it."""
        m, n = self.joint.shape
        p = len(self.passive_joint)
        sizes = (3, 1, n * (n + m), n, n * n, n * n, m * n, n, 3 * n, n, m, m, m, m, m, p * n, p * n, p)
        fields = zip((np.array([n, m, p]), *self), sizes, strict=True)
        parts = [field.reshape(-1, size) for field, size in fields if size]
        packed = np.empty((max(map(len, parts)), sum(sizes)))
        start = 0
        for part in parts:
            packed[:, start : start + part.shape[1]] = part
            start += part.shape[1]
        return packed


def kalman_gains(a: Array, process: Array, sensor: Array, scale: Array) -> Array:
    """For stacks of the noises' covariance, (…, n, n), and of the sensors' variance, which is infinite if unseen."""
    units = np.outer(scale, scale)
    eye = np.eye(len(scale))
    sharpness = (scale**2 / sensor)[:, :, None] * eye
    turned = (a * scale / scale[:, None]).reshape(-1, *eye.shape).swapaxes(1, 2)
    spread = double_stack(turned, sharpness, process / units)[0] @ sharpness
    return np.asarray(solve(eye + spread, spread) * (scale[:, None] / scale))


def load_filter(a: Array, gain: Array, entries: Array, seen: Mask, scale: Array) -> tuple[Array, Array]:
    """`load_rate` and `load_gain`, for loads along the columns of `entries`: one for each state that is `seen`."""
    loop = a - a @ gain
    steady = inverse(np.eye(len(a)) - loop)[seen] @ entries
    load_gain = np.zeros_like(a)
    load_gain[:, seen] = entries @ inverse(steady)
    rate = min(_LOAD_RATE, _SLOWER * (1 - spectral_radius(loop * scale / scale[:, None])))
    usable = rate > 0 and np.isfinite(load_gain).all()
    return np.array([rate if usable else 0.0]), load_gain if usable else np.zeros_like(a)
