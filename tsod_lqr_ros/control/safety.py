"""What a robot is sent while the controller may not command it. The watchdog runs the same law."""

import math
from array import array
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.control.envelope import Envelope
from tsod_lqr_ros.control.timing import Moment

BRAKING = 0.6  # seconds for which a law brakes a robot before that is left to others
_MOST_STEPS = 50  # that are reckoned at once
_NEARLY = 0.99  # of a period
_SAGGED = 0.5  # of the holding command
_LANDED = 1.5  # seconds at less than a third of the speed of its descent


class SafeLaw(NamedTuple):
    """u = command + gain (x − state), with a model that foresees x while there is no measurement."""

    command: Array
    state: Array
    last: Array  # the state when the law was made
    gain: Array
    model: Array  # [A B] over one period, around `state` and `command`
    sinking: Array  # (n,): from the state to the share of its descent's speed, or zeros

    def packed(self) -> "array[float]":
        return array("d", np.concatenate([part.ravel() for part in self]).tobytes())

    @classmethod
    def unpacked(cls, values: Array, n: int, m: int) -> "SafeLaw | None":
        ends = np.cumsum([m, n, n, m * n, n * (n + m), n])
        if len(values) != ends[-1] or not np.isfinite(values).all():
            return None
        command, state, last, gain, model, sinking = np.split(values, ends[:-1])
        return cls(command, state, last, gain.reshape(m, n), model.reshape(n, n + m), sinking)


class SafeFlight:
    def __init__(self, law: SafeLaw, envelope: Envelope, period: float, time: float) -> None:
        self.law, self._envelope, self._period, self._time = law, envelope, period, time
        self._error, self._effort = self._error_at(law.last), np.zeros(len(law.command))
        self._level_since, self._landed = math.inf, False

    def _error_at(self, state: Array) -> Array:
        centre = self.law.state - self._envelope.operating_state
        return self._envelope.deviation(state, centre) - centre

    def _within_limits(self, error: Array) -> Array:
        law, envelope = self.law, self._envelope
        limits = envelope.command_min, envelope.command_max
        return np.clip(envelope.scaled(law.command, law.gain.dot(error)), *limits)

    def command(self, time: float, measured: Array | None) -> Array:
        law = self.law
        self._watch_for_ground(time, measured)
        if self._landed:
            return self._envelope.safe_command
        steps = round((time - self._time) / self._period)
        self._time = self._time + steps * self._period if 0 <= steps <= _MOST_STEPS else time
        for _ in range(min(steps, _MOST_STEPS)):
            self._error = law.model.dot(np.concatenate((self._error, self._effort)))
            self._effort = self._within_limits(self._error) - law.command
        if measured is not None:
            # A sensor that leaps has failed, and must not be answered with all that the motors have.
            error, span = self._error_at(measured), self._envelope.command_max - self._envelope.command_min
            self._error = error if (np.abs(law.gain.dot(error - self._error)) < span / 2).all() else self._error
        self._effort = self._within_limits(self._error) - law.command
        return self._envelope.rounded(law.command + self._effort)

    def _watch_for_ground(self, time: float, measured: Array | None) -> None:
        """A multirotor that no longer sinks stands on something, and its rotors must stop."""
        level = measured is not None and self.law.sinking.any() and abs(self.law.sinking.dot(measured)) < 1 / 3
        self._level_since = min(self._level_since, time) if level else math.inf
        self._landed |= time - self._level_since > _LANDED

    @property
    def onward(self) -> SafeLaw:
        """The law for whoever takes over now."""
        if self._landed:
            return self.law._replace(command=self._envelope.safe_command, gain=0 * self.law.gain)
        return self.law._replace(last=self.law.state + self._error)

    @property
    def parting(self) -> Array:
        """What may be left on for good: it answers only the weight that the robot has sagged under."""
        if self._landed:
            return self._envelope.safe_command
        law, envelope, half = self.law, self._envelope, len(self._error) // 2
        most = _SAGGED * np.abs(law.command) * (not law.sinking.any())
        command = law.command + np.clip(law.gain[:, :half].dot(self._error[:half]), -most, most)
        return envelope.rounded(np.clip(command, envelope.command_min, envelope.command_max))


class SafeStop:
    """The cycle's side: it sends the safe command once a period, for as long as the stop lasts."""

    def __init__(self, envelope: Envelope, period: float, make_law: Callable[[], SafeLaw | None]) -> None:
        self._envelope, self._period, self._make_law = envelope, period, make_law
        self.sent_at = Moment(-math.inf, -math.inf)
        self.end()

    def end(self) -> None:
        self._constant: Array | None = None  # kept, so that a held position cannot creep
        self._flight: SafeFlight | None = None

    def law(self) -> SafeLaw | None:
        """What a fault would bring now, if that is more than a constant."""
        law = self._make_law() if self._flight is None else self._flight.onward
        return law if law is not None and all(np.isfinite(part).all() for part in law) else None

    def parting(self, state: Array, law: SafeLaw | None) -> Array:
        """What may be left on for good, for a robot last seen in `state`, under the present `law`."""
        if self._flight is not None:
            return self._flight.parting
        if law is not None:
            return SafeFlight(law, self._envelope, self._period, 0.0).parting
        return self._envelope.safe_at(state) if self._constant is None else self._constant

    def is_due(self, now: Moment) -> bool:
        return max(now.steady - self.sent_at.steady, now.clock - self.sent_at.clock) >= _NEARLY * self._period

    def command(self, now: Moment, state: Array, trusted: bool) -> Array:
        if self._constant is None:
            self._constant, law = self._envelope.safe_at(state), self.law()
            self._flight = law and SafeFlight(law, self._envelope, self._period, now.clock)
        return self._constant if self._flight is None else self._flight.command(now.clock, state if trusted else None)
