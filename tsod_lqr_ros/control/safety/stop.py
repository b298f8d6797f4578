"""The cycle's side of a stop: it sends the safe command once a period, for as long as the stop lasts."""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.control.envelope import Envelope
from tsod_lqr_ros.control.gate import AGREEING
from tsod_lqr_ros.control.safety.flight import SafeFlight, error_of, state_of
from tsod_lqr_ros.control.safety.law import Handing, SafeLaw
from tsod_lqr_ros.control.safety.reckoning import Reckoning
from tsod_lqr_ros.control.sensing import StateMonitor
from tsod_lqr_ros.control.timing import Moment

_NEARLY = 0.99  # of a period
_MOST_TICKS = 500  # that are remembered without a reading


class _Tick(NamedTuple):
    time: float
    reading: Array | None  # if it was new
    sent: Array


class SafeStop:
    def __init__(
        self,
        envelope: Envelope,
        state: StateMonitor,
        period: float,
        make_law: Callable[[Array], SafeLaw | None],
        lead_at_rest: Callable[[Array], Array],
    ) -> None:
        """Both functions are the `Kind`'s, of the state in which the robot was last seen."""
        self._envelope = envelope
        self._state = state
        self._period = period
        self._make_law = make_law
        self._lead_at_rest = lead_at_rest
        self.sent_at = Moment(-math.inf, -math.inf)
        self.end()

    def end(self) -> None:
        """Forget the stop, and the ticks before it."""
        self._constant: Array | None = None  # kept, so that a held position cannot creep
        self._flight: SafeFlight | None = None
        self._seen: deque[_Tick] = deque(maxlen=AGREEING)
        self._ticks: deque[_Tick] = deque(maxlen=_MOST_TICKS)
        self._read_at: list[float] = []

    def note_tick(self, time: float, fresh: bool, sent: Array) -> None:
        """The controller has commanded, which ends any stop."""
        if self._constant is not None:
            self.end()
        tick = _Tick(time, self._state.values.copy() if fresh or not self._seen else None, sent)
        self._ticks.append(tick)
        if tick.reading is not None:
            self._seen.append(tick)

    def _last_seen(self) -> Array:
        """The median of the last readings."""
        if not self._seen:
            return self._state.values
        envelope = self._envelope
        newest = envelope.deviation(self._seen[-1].reading)  # type: ignore[arg-type]
        readings = [envelope.deviation(tick.reading, newest) for tick in self._seen]  # type: ignore[arg-type]
        return np.asarray(envelope.operating_state + np.median(readings, axis=0))

    def handing(self) -> Handing | None:
        """What a fault would bring now, if that is more than a constant."""
        if self._flight is not None:
            return self._flight.onward
        law = self._make_law(self._last_seen()) if self._seen else None
        if law is None or not law.is_finite():
            return None
        reach = self._state.reach
        state = state_of(self._reckoned(law) + law.coming, law)
        return Handing(law, state, self._ticks[-1].sent, reach.slack, reach.places.astype(float))

    def _reckoned(self, law: SafeLaw) -> Array:
        """The law's error at the last tick. What was sent in answer to a false reading has moved the robot too."""
        ticks = []
        for tick in reversed(self._ticks):
            ticks.append(tick)
            if tick is self._seen[0]:
                break
        last = ticks.pop()
        start = self._last_seen() if last.reading is None else last.reading
        reckoning = Reckoning(law.model, error_of(start, law, self._envelope))
        for tick in reversed(ticks):
            reckoning.advance(last.sent - law.command, round((tick.time - last.time) / self._period))
            if tick.reading is not None:
                reckoning.see(error_of(tick.reading, law, self._envelope))
            last = tick
        return reckoning.estimate

    def parting(self, handing: Handing | None) -> Array:
        """What may be left on for good, given the present `handing`."""
        if self._flight is not None:
            return self._flight.parting
        if handing is not None:
            return SafeFlight(handing, self._envelope, self._period, 0.0).parting
        return self._held() if self._constant is None else self._constant

    def _held(self) -> Array:
        if not self._envelope.holds:
            return self._envelope.safe_command
        seen = self._last_seen()
        lead = self._lead_at_rest(seen)
        return self._envelope.safe_at(seen, np.where(np.isfinite(lead), lead, 0.0))

    def is_due(self, now: Moment) -> bool:
        return max(now.steady - self.sent_at.steady, now.clock - self.sent_at.clock) >= _NEARLY * self._period

    def command(self, now: Moment, blind: bool) -> Array:
        if self._constant is None:
            self._constant = self._held()
            if (handing := self.handing()) is not None:
                self._flight = SafeFlight(handing, self._envelope, self._period, self._ticks[-1].time)
        if self._flight is None:
            return self._constant
        last, self._read_at = self._read_at, self._state.times()
        fresh = not blind and self._read_at != last
        return self._flight.command(now.clock, self._state.values if fresh else None, blind)
