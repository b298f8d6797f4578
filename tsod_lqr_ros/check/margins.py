"""How wrong a linear model may be before a gain fails on it."""

import math
from collections.abc import Callable

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.lqr.lapack import spectral_radius

MOST_FACTOR, MOST_DELAY = 10.0, 12.0  # the margins are sought up to these; the delay is in periods


def _holds(a: Array, b: Array, gain: Array, factor: float = 1.0, delay: float = 0.0) -> bool:
    (n, m), whole = b.shape, math.floor(delay)
    size = n + m * (whole + 1)  # the state, then the last commands
    commands = np.vstack((gain @ np.eye(n, size), np.eye(size - n, size, n)))
    acting = (1 - delay % 1) * commands[m * whole : m * (whole + 1)] + delay % 1 * commands[m * (whole + 1) :]
    return spectral_radius(np.vstack((a @ np.eye(n, size) + factor * b @ acting, commands[:-m]))) < 1


def _last_that_holds(values: Array, holds: Callable[[float], bool]) -> float:
    failed = next((index for index, value in enumerate(values) if not holds(value)), len(values))
    return float(values[max(failed - 1, 0)])


def gain_margins(a: Array, b: Array, gain: Array) -> tuple[float, float]:
    """The least and the largest factor on the motors' strength. Both are 1 if it does not hold at all."""
    factors = np.geomspace(1, MOST_FACTOR, 60)
    least, largest = (_last_that_holds(f, lambda factor: _holds(a, b, gain, factor)) for f in (1 / factors, factors))
    return least, largest


def delay_margin(a: Array, b: Array, gain: Array) -> float:
    """In periods."""
    return _last_that_holds(np.arange(0, MOST_DELAY + 0.1, 0.2).round(1), lambda delay: _holds(a, b, gain, delay=delay))
