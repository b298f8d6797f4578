"""When the cycle ticks, and whether a tick came one undisturbed period after the last."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from tsod_lqr_ros.arrays import check_range
from tsod_lqr_ros.errors import TsodError, choices

TRIGGERS = ("timer", "state")
PERIOD_TOLERANCE = 0.3  # a step this much longer or shorter than a period still counts as one
_SHORTEST_PAUSE = 0.1
_STATE_AGE = 0.15  # in periods: how long after a state the timer aims to fire


class Moment(NamedTuple):
    clock: float  # the time that the plant runs on, in seconds: simulated, or equal to `steady`
    steady: float


def default_timeout(period: float) -> float:
    """Lets two messages in a row go missing, and still ends well within five periods."""
    return max(3.25 * period, 0.065)


@dataclass(frozen=True)
class Timing:
    period: float
    trigger: str = "timer"
    sim_time: bool = False
    state_timeout: float = 0.0  # 0 for `default_timeout`
    frozen_timeout: float = 0.5  # 0 for none
    can_wait: bool = False  # for more readings, before it takes control. A library must answer each one

    def __post_init__(self) -> None:
        check_range("period", self.period, 1e-5, 1e3)
        if self.trigger not in TRIGGERS:
            raise TsodError(f"Unknown trigger '{self.trigger}'. {choices(self.trigger, TRIGGERS)}")
        if 0 < self.state_timeout <= self.period:
            raise TsodError(f"state_timeout must be longer than the period, {self.period:g} s.")

    @property
    def timeout(self) -> float:
        return self.state_timeout or default_timeout(self.period)

    def periods_in(self, gap: float) -> float:
        """Between two readings. Infinite for a silence."""
        return gap / self.period if gap <= self.timeout else math.inf

    def is_one_period(self, interval: float) -> bool:
        return abs(interval - self.period) <= PERIOD_TOLERANCE * self.period


class Schedule:
    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        self.ticks = self.missed = 0
        self.restart()

    def restart(self) -> None:
        self._due = -math.inf
        self._last = Moment(-math.inf, -math.inf)
        self._last_sample = -math.inf
        self._steady_gap = math.inf
        self.elapsed = math.inf  # between the last two ticks, on the plant's time
        self.on_time = False  # the last command lasted one period
        self.consecutive = False  # and the two states were one period apart

    def wait(self, now: Moment) -> float:
        """Steady seconds until the timer is due. Otherwise messages do the waking."""
        if self._timing.trigger == "state" or self._timing.sim_time or self._due == -math.inf:
            return math.inf
        return self._due - now.clock

    def is_due(self, now: Moment, sample_time: float, sample_interval: float) -> bool:
        period = self._timing.period
        if self._timing.trigger == "timer":
            return now.clock >= self._due - 1e-4 * period or now.clock < self._last.clock
        since = sample_time - self._last_sample
        return since < 0 or since >= period - min(sample_interval, period) / 2

    def tick(self, now: Moment, sample_time: float, sample_age: float) -> None:
        timing, period = self._timing, self._timing.period
        by_state = timing.trigger == "state"
        between_samples = sample_time - self._last_sample
        # A simulator's /clock may be coarser than its states.
        self.elapsed = between_samples if by_state and timing.sim_time else now.clock - self._last.clock
        steady_gap = now.steady - self._last.steady
        paused = timing.sim_time and steady_gap > max(_SHORTEST_PAUSE, 5 * self._steady_gap)
        self.on_time = timing.is_one_period(self.elapsed) and not paused
        self.consecutive = self.on_time and timing.is_one_period(between_samples)
        if by_state:
            if 0 < between_samples < math.inf:
                self.missed += max(round(between_samples / period) - 1, 0)
        elif not 0 <= self.elapsed < math.inf:
            self._due = now.clock + period
        else:
            behind = max(math.floor((now.clock - self._due) / period), 0)
            self.missed += behind
            self._due += (behind + 1) * period
            if not timing.sim_time and abs(between_samples / period - 1) < 0.02:
                self._follow_phase(sample_age / period)
        self.ticks += 1
        self._last, self._last_sample, self._steady_gap = now, sample_time, steady_gap

    def _follow_phase(self, age: float) -> None:
        """Slide the timer behind states that come in step with it, or it would add a delay."""
        if age > 2 * _STATE_AGE:
            error = (age - _STATE_AGE + 0.5) % 1 - 0.5
            self._due -= math.copysign(0.02, error) * self._timing.period
