"""The unit of a logger's time, from its name, its size, or another clock."""

import re
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array

UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_SPELLINGS = {
    1.0: "s sec secs second seconds",
    1e-3: "ms msec msecs milli millis millisec millisecond milliseconds",
    1e-6: "us μs usec usecs micro micros microsec microsecond microseconds",
    1e-9: "ns nsec nsecs nano nanos nanosec nanosecs nanosecond nanoseconds",
    60.0: "min mins minutes",
    3600.0: "hours",
}
SPELT = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_SLOWEST_SIMULATION = 30.0


class TimeHint(NamedTuple):
    """What the user has said of a recording's time."""

    period: float | None = None
    signal: str = ""  # or "none", to count rows
    unit: str = ""


def words_of(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def unit_in(name: str) -> float | None:
    words = words_of(name)
    glued = [re.sub(r"^(timestamp|time|stamp|t)(?=[mμun]s$|sec)", "", word) for word in words]
    return next((SPELT[word] for word in reversed(glued) if word in SPELT), None)


def usual_step(time: Array) -> float:
    """Of a clock that runs one way, however bursty."""
    steps = np.diff(time[np.isfinite(time)])
    steps = np.abs(steps[steps != 0])
    return float(np.minimum(steps, np.quantile(steps, 0.98)).mean()) if steps.size else 0.0


def unit_since_1970(time: Array) -> float | None:
    typical = np.median(time[np.isfinite(time)])
    return next((unit for unit in UNITS.values() if 9e8 < typical * unit < 5e9), None)


def unit_beside(time: Array, seconds: Array) -> float | None:
    """The unit in which `time` runs about as fast as the clock `seconds`."""
    step, other = usual_step(time), usual_step(seconds)
    fits = (u for u in UNITS.values() if other / _SLOWEST_SIMULATION < step * u < other * _SLOWEST_SIMULATION)
    return next(fits, None)
