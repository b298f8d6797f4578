"""The newest state, put together from its topics."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.control.envelope import Envelope
from tsod_lqr_ros.control.stamps import StampAge
from tsod_lqr_ros.control.timing import Moment, Timing

_PROMPT = 0.01  # seconds from its stamp within which a state must come, for the stamp to be on our clock
_LATEST_STAMP = 2.0**32
_LONGEST_CLOCK_STEP = 0.25  # some simulators publish /clock at only 10 Hz


@dataclass
class Channel:
    name: str
    indices: list[int]
    where: slice | list[int]  # the same, and faster as a slice
    stamps: StampAge
    arrived: Moment | None = None
    time: float = -math.inf
    interval: float = math.inf
    sensed: float = -math.inf  # on our clock: its stamp's time if that seems to share it, or else its arrival
    repeating: bool = False
    old: bool = False  # its last message was passed over for its stamp
    problem: str = ""


def _as_slice(places: list[int]) -> slice | list[int]:
    return slice(places[0], places[-1] + 1) if places == list(range(places[0], places[-1] + 1)) else places


class StateMonitor:
    def __init__(
        self, names: Sequence[str], channels: dict[str, list[int]], timing: Timing, envelope: Envelope, largest: Array
    ) -> None:
        """`channels` gives each topic's places in the state. Beyond `largest`, a value is garbage."""
        self.names = list(names)
        self.values: Array = envelope.operating_state.copy()
        self._envelope = envelope
        self._layout, self._timing, self._largest = channels, timing, largest.tolist()
        self.restart()

    def restart(self) -> None:
        timing = self._timing
        limit = timing.timeout + _LONGEST_CLOCK_STEP * timing.sim_time
        self._channels = {
            name: Channel(name, places, _as_slice(places), StampAge(limit, timing.sim_time))
            for name, places in self._layout.items()
        }
        self.channels = list(self._channels.values())
        self.lead = self.channels[0]
        self._clock_moved = Moment(math.nan, math.inf)
        self._lead_time_then = -math.inf

    def receive(
        self, name: str, values: Sequence[float], stamp: float | None, arrived: Moment, behind_us: float = math.inf
    ) -> None:
        """`behind_us` is ROS time at the arrival, minus the stamp."""
        channel = self._channels[name]
        channel.problem = ""
        for index, value in zip(channel.indices, values, strict=True):
            if not abs(value) < self._largest[index]:
                kind = "implausibly large" if math.isfinite(value) else "not finite"
                channel.problem = f"the state {self.names[index]} is {kind}"
                return
        time = stamp if stamp is not None and abs(stamp) < _LATEST_STAMP else arrived.clock
        channel.repeating = time == channel.time
        channel.old = not channel.repeating and time is stamp and channel.stamps.is_old(time, arrived.clock, behind_us)
        if not (channel.repeating or channel.old):
            if self._envelope.counted is None:
                self.values[channel.where] = values
            else:
                last = None if channel.arrived is None else self.values
                self.values[channel.indices] = self._envelope.count_turns(values, channel.indices, last)
            channel.interval, channel.time, channel.arrived = abs(time - channel.time), time, arrived
            channel.sensed = arrived.clock - (behind_us if 0 < behind_us < _PROMPT else 0.0)

    def receive_whole(self, state: Array, now: Moment) -> None:
        """Where there is one channel. The values of states that nothing measures are ignored."""
        self.receive(self.lead.name, state[self.lead.where].tolist(), now.clock, now)

    def reject(self, name: str, problem: str) -> None:
        """A message arrived that does not hold the state."""
        self._channels[name].problem = problem

    def missing(self) -> str:
        """A topic that has not yet been heard."""
        return next((c.name for c in self.channels if c.arrived is None), "")

    def times(self) -> list[float]:
        return [channel.time for channel in self.channels]

    def deadline(self) -> float:
        """The steady time at which the oldest topic goes stale, if the clock runs on."""
        heard = [c.arrived.steady for c in self.channels if c.arrived is not None]
        return min(heard, default=math.inf) + self._timing.timeout

    def paused(self, now: Moment) -> bool:
        return self._timing.sim_time and now.steady - self._clock_moved.steady > _LONGEST_CLOCK_STEP

    def follow_clock(self, now: Moment) -> None:
        for channel in self.channels:
            if channel.arrived is not None and now.clock < channel.arrived.clock:  # the clock was reset
                channel.arrived = channel.arrived._replace(clock=now.clock)
        if now.clock != self._clock_moved.clock or self._lead_time_then == -math.inf:
            self._clock_moved, self._lead_time_then = now, self.lead.time

    def outruns_clock(self, now: Moment) -> bool:
        ahead = self.lead.time - self._lead_time_then
        return self.paused(now) and ahead > max(self._timing.timeout, _LONGEST_CLOCK_STEP)
