"""The validation gate: the one place that decides which readings are believed."""

from collections import deque
from collections.abc import Sequence
from operator import le, sub

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask, wrap_angle

AGREEING = 3  # readings in a row that outvote the past
_WINDOW = 15  # changes, and commands, that count as recent
_NOISE = 8.0  # times the median change, which is 5.4 standard deviations of white noise
_MARGIN = 2.0  # on what the commands and the robot's speed explain


class Reach:
    """How far each state can move in one period: `slack + 2 |B| ptp(u)`, over the recent commands u.

    `slack` is (n,), and allows for a shove. `effect` is B, (n, m). `places` marks the states that are positions, which
    cannot leap, and `wraps` the angles.
    """

    def __init__(self, slack: Array, effect: Array, places: Mask, wraps: Mask | None) -> None:
        self.slack = slack
        self.places = places
        self.wraps = np.zeros(len(slack), dtype=bool) if wraps is None else wraps
        self.commands: deque[Array] = deque(maxlen=_WINDOW)
        self._effect = np.abs(effect)

    def pushed(self) -> Array:
        if not self.commands:
            return np.zeros(len(self.slack))
        return np.asarray(_MARGIN * self._effect.dot(np.ptp(self.commands, axis=0)))


class Gate:
    """For the signals of one topic.

    A reading is believed if the robot could have come to it from one of the last two that were believed. Any other is
    doubted, until it is the third in a row that agree with each other. The tolerance is the `Reach`, plus what the
    robot's speed and the sensor's noise have lately shown.
    """

    def __init__(self, reach: Reach, indices: list[int]) -> None:
        self._reach = reach
        self._indices = indices
        self._slack = reach.slack[indices].tolist()
        self._readings: deque[Sequence[float]] = deque(maxlen=_WINDOW + 1)
        self._believed: deque[Sequence[float]] = deque(maxlen=2)
        self._run = 0  # doubted readings that agree
        self._leap = np.zeros(len(indices))  # of the readings since the last that was believed
        self.agreed = 0  # readings that bear out the present one, with itself
        self.doubted: int | None = None  # the state for which the last reading was doubted
        self.jump: Array | None = None  # of each position, if the last reading made a leap a fact

    @property
    def newest(self) -> Sequence[float]:
        return self._readings[-1]

    def admits(self, values: Sequence[float], periods: float) -> bool:
        """`periods` have passed since the last reading, or infinity after a silence."""
        self.jump = None
        believed = self._believed
        if not believed or (
            self.doubted is None and all(map(le, map(abs, map(sub, values, believed[-1])), self._slack))
        ):
            self._readings.append(values)
            return self._believe(values)
        return self._weigh(values, periods)

    def _believe(self, values: Sequence[float]) -> bool:
        self._believed.append(values)
        self.agreed += 1
        self.doubted = None
        return True

    def _change(self, new: Sequence[float] | Array, old: Sequence[float] | Array) -> Array:
        change = np.subtract(new, old)
        return np.where(self._reach.wraps[self._indices], wrap_angle(change), change)

    def _tolerance(self, periods: float) -> Array:
        readings = np.array(self._readings)
        changes = np.abs(self._change(readings[1:], readings[:-1]))
        # One glitch makes two changes, which must not be the median of the first few.
        calm = np.zeros((min(AGREEING, _WINDOW - len(changes)), len(self._indices)))
        noise = _NOISE * np.median(np.vstack((changes, calm)), axis=0)
        speed = _MARGIN * np.abs(self._change(self._believed[-1], self._believed[0]))
        per_period = np.maximum(noise, speed) + self._reach.pushed()[self._indices]
        return np.asarray(self._slack + per_period * (max(periods, 1.0) if periods < np.inf else 1.0))

    def _weigh(self, values: Sequence[float], periods: float) -> bool:
        tolerance = self._tolerance(periods)
        step = self._change(values, self._readings[-1])
        self._readings.append(values)
        excess = np.abs(self._change(values, np.array(self._believed))) / tolerance
        if (excess <= 1).all(axis=1).any():
            return self._believe(values)
        leapt = np.abs(step) > tolerance
        if self.doubted is None:
            self._run = 0
            self._leap[:] = 0
        self._run = 1 if leapt.any() else self._run + 1
        self._leap += step * leapt * (periods < np.inf)
        self.doubted = self._indices[int(excess[-1].argmax())]
        places = self._reach.places[self._indices]
        # A driver that has lost its robot sends zeros, and they agree with each other for ever.
        if self._run < min(AGREEING, self.agreed + 1) or (places & (excess[-1] > 1) & np.equal(values, 0)).any():
            return False
        jump = self._leap * (places & (np.abs(self._leap) > tolerance))
        self.jump = jump if jump.any() else None
        self._believed.clear()
        self._believed.append(self._readings[-2])
        self.agreed = self._run - 1
        return self._believe(values)
