"""The validation gate: the one place that decides which readings are believed."""

from collections import deque
from collections.abc import Sequence
from operator import le, sub

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask, wrap_angle

AGREEING = 3  # readings in a row that outvote the past
_WINDOW = 15  # changes, and commands, that count as recent
_NOISE = 8.0  # times the median change, which is 5.4 standard deviations of white noise
_COASTS = 25.0  # periods for which a robot is taken to go on moving in a silence
_FINE = 0.1  # of the slack: what a sensor can plainly tell from nothing
_LONE = 0.5  # of a leap, that the other changes around it may add up to
_MARGIN = 2.0  # on what the commands and the robot's speed explain


class Reach:
    """How far each state can move in one period: `slack + 2 |B| ptp(u)`, over the recent commands u.

    `slack` is (n,), and allows for a shove. `effect` is B, (n, m). `places` marks the states that are positions, which
    cannot leap, and `wraps` the angles.
    """

    def __init__(self, slack: Array, effect: Array, places: Mask, wraps: Mask | None, held: bool = True) -> None:
        """A robot that is `held` where it is would be thrown by zeros, however near they lie."""
        self.held = held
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

    Two readings that are near enough are still no news, since drivers send them when they have lost the robot: zeros
    out of the blue, and the last reading again although the robot was moving.
    """

    def __init__(self, reach: Reach, indices: list[int]) -> None:
        self._reach = reach
        self._indices = indices
        self._places = reach.places[indices]
        self._slack = reach.slack[indices].tolist()
        self._fine = _FINE * reach.slack[indices]
        self._readings: deque[Sequence[float]] = deque(maxlen=_WINDOW + 1)
        self._believed: deque[Sequence[float]] = deque(maxlen=2)
        self._run = 0  # doubted readings that agree
        self._steps: list[Array] = []  # of the readings since the last that was believed, and the leaps among them
        self._leaps: list[Array] = []
        self.agreed = 0  # readings that bear out the present one, with itself
        self.doubted: int | None = None  # the state for which the last reading was doubted
        self.repeated = 0.0  # periods for which a moving robot's reading has not changed
        self.jump: Array | None = None  # of each position, if the last reading made a leap a fact

    @property
    def newest(self) -> Sequence[float]:
        return self._readings[-1]

    def admits(self, values: Sequence[float], periods: float) -> bool:
        """`periods` have passed since the last reading, or infinity after a silence."""
        self.jump = None
        if not self._believed:
            self._readings.append(values)
            return self._believe(values)
        last = self._believed[-1]
        same = self.doubted is None and values == last
        if same and (self.repeated or self._was_moving()):
            self.repeated += min(periods, _COASTS)
            return False
        periods, self.repeated = periods + self.repeated, 0.0
        if same or (
            self.doubted is None and any(values) and all(map(le, map(abs, map(sub, values, last)), self._slack))
        ):
            self._readings.append(values)
            return self._believe(values)
        return self._weigh(values, periods)

    def _was_moving(self) -> bool:
        """Its positions have just changed, and its speeds say so too. A robot that is stopped dead reports no speed."""
        before, last = self._believed[0], self._believed[-1]
        if before == last:
            return False
        moved, fast = np.abs(self._change(last, before)) > _FINE * self._fine, np.abs(last) > 2 * self._fine
        return bool((moved & self._places).any() and (fast & ~self._places).any())

    def _believe(self, values: Sequence[float]) -> bool:
        self._believed.append(values)
        self.agreed += 1
        self.doubted = None
        return True

    def _change(self, new: Sequence[float] | Array, old: Sequence[float] | Array) -> Array:
        change = np.subtract(new, old)
        return np.where(self._reach.wraps[self._indices], wrap_angle(change), change)

    def _per_period(self) -> Array:
        readings = np.array(self._readings)
        changes = np.abs(self._change(readings[1:], readings[:-1]))
        # One glitch makes two changes, which must not be the median of the first few.
        calm = np.zeros((min(AGREEING, _WINDOW - len(changes)), len(self._indices)))
        noise = _NOISE * np.median(np.vstack((changes, calm)), axis=0)
        speed = _MARGIN * np.abs(self._change(self._believed[-1], self._believed[0]))
        return np.asarray(np.maximum(noise, speed) + self._reach.pushed()[self._indices])

    def _weigh(self, values: Sequence[float], periods: float) -> bool:
        per_period = self._per_period()
        slack = np.where(self._places & (self._reach.held and not any(values)), self._fine, self._slack)
        tolerance = slack + per_period * (max(periods, 1.0) if periods < np.inf else 1.0)
        step = self._change(values, self._readings[-1])
        self._readings.append(values)
        excess = np.abs(self._change(values, np.array(self._believed))) / tolerance
        if (excess <= 1).all(axis=1).any():
            return self._believe(values)
        if self.doubted is None:
            self._run, self._steps, self._leaps = 0, [], []
        self.doubted = self._indices[int(excess[-1].argmax())]
        # A robot that has been hit changes fast, but each step is like the one before.
        before = self._change(self._readings[-2], self._readings[-3]) if self._run else 0 * step
        agrees = (np.abs(step) <= tolerance) | ((step * before > 0) & (np.abs(step - before) <= _LONE * np.abs(before)))
        self._run = self._run + 1 if agrees.all() else 1
        if self._run <= AGREEING and len(self._steps) < _WINDOW:
            self._steps.append(np.abs(step))
            self._leaps.append(
                step * (np.abs(step) > (tolerance if periods < np.inf else slack + _COASTS * per_period))
            )
        at_zero = self._places & (excess[-1] > 1) & np.equal(values, 0)
        if self._run < min(AGREEING, self.agreed + 1) or at_zero.any():
            return False
        self._find_jump(tolerance)
        self._believed.clear()
        self._believed.append(self._readings[-2])
        self.agreed = self._run - 1
        return self._believe(values)

    def _find_jump(self, tolerance: Array) -> None:
        """A sensor leaps in one reading, where a robot that is hit goes on moving."""
        leaps, steps = np.array(self._leaps), np.array(self._steps)
        total = leaps.sum(axis=0)
        lone = np.sort(steps, axis=0)[:-1].sum(axis=0) < _LONE * steps.max(axis=0)
        jump = total * (self._places & lone & (np.abs(total) > tolerance))
        self.jump = jump if jump.any() else None
