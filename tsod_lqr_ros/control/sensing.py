"""The newest state that is believed, put together from its topics."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.control.envelope import Envelope
from tsod_lqr_ros.control.gate import AGREEING, Gate, Reach
from tsod_lqr_ros.control.stamps import StampAge
from tsod_lqr_ros.control.timing import Moment, Timing

_PROMPT = 0.01  # seconds from its stamp within which a state must come, for the stamp to be on our clock
_ZEROS_LAST = 0.5  # seconds for which a driver that starts may send zeros in place of its first reading
_LATEST_STAMP = 2.0**32
_LONGEST_CLOCK_STEP = 0.25  # some simulators publish /clock at only 10 Hz


@dataclass
class Channel:
    name: str
    indices: list[int]
    where: slice | list[int]  # the same, and faster as a slice
    stamps: StampAge
    gate: Gate
    heard: float = -math.inf  # the time of its last reading, believed or not
    first_heard: float = math.inf  # on the steady clock
    arrived: Moment | None = None
    time: float = -math.inf
    interval: float = math.inf
    sensed: float = -math.inf  # on our clock: its stamp's time if that seems to share it, or else its arrival
    vouched: bool = False  # by the user
    repeating: bool = False
    old: bool = False  # its last message was passed over for its stamp
    problem: str = ""


class Jump(NamedTuple):
    """Positions have leapt, and stayed there."""

    change: Array  # (n,)
    from_the_first: bool  # it was the very first reading that was wrong


def _as_slice(places: list[int]) -> slice | list[int]:
    return slice(places[0], places[-1] + 1) if places == list(range(places[0], places[-1] + 1)) else places


class StateMonitor:
    def __init__(
        self,
        names: Sequence[str],
        channels: dict[str, list[int]],
        timing: Timing,
        envelope: Envelope,
        largest: Array,
        reach: Reach,
    ) -> None:
        """`channels` gives each topic's places in the state. Beyond `largest`, a value is garbage."""
        self.names = list(names)
        self.values: Array = envelope.operating_state.copy()
        self.reach = reach
        self._envelope = envelope
        self._layout, self._timing, self._largest = channels, timing, largest.tolist()
        self.restart()

    def restart(self) -> None:
        timing = self._timing
        limit = timing.timeout + _LONGEST_CLOCK_STEP * timing.sim_time
        self._channels = {
            name: Channel(name, places, _as_slice(places), StampAge(limit, timing.sim_time), Gate(self.reach, places))
            for name, places in self._layout.items()
        }
        self.channels = list(self._channels.values())
        self.lead = self.channels[0]
        self.jump: Jump | None = None  # until it is taken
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
        channel.repeating = time == channel.heard
        channel.old = not channel.repeating and time is stamp and channel.stamps.is_old(time, arrived.clock, behind_us)
        if channel.repeating or channel.old:
            return
        if self._envelope.counted is not None:
            last = None if channel.arrived is None else self.values
            values = self._envelope.count_turns(values, channel.indices, last).tolist()
        if self._believes(channel, list(values), time):
            self.values[channel.where] = values
            channel.interval, channel.time, channel.arrived = abs(time - channel.time), time, arrived
            channel.sensed = arrived.clock - (behind_us if 0 < behind_us < _PROMPT else 0.0)
            channel.first_heard = min(channel.first_heard, arrived.steady)
        elif channel.gate.repeated:  # the topic is alive, and the frozen guard judges its values
            channel.arrived = arrived

    def _believes(self, channel: Channel, values: Sequence[float], time: float) -> bool:
        gate = channel.gate
        gap = abs(time - channel.heard)
        channel.heard = time
        unconfirmed = gate.agreed == 1
        admitted = gate.admits(values, self._timing.periods_in(gap))
        if gate.jump is not None:
            change = np.zeros(len(self.values)) if self.jump is None else self.jump.change
            change[channel.indices] += gate.jump
            self.jump = Jump(change, unconfirmed)
        return admitted

    def take_jump(self) -> Jump | None:
        jump, self.jump = self.jump, None
        return jump

    def newest(self) -> Array:
        """The state if the readings that are in doubt were true."""
        state = self.values.copy()
        for channel in self.channels:
            if channel.gate.doubted is not None:
                state[channel.where] = channel.gate.newest
        return state

    def doubted_zeros(self) -> str:
        """A topic that has gone over to sending nothing but zeros."""
        return next((c.name for c in self.channels if c.gate.doubted is not None and not any(c.gate.newest)), "")

    def vouch(self) -> None:
        """The user vouches for the newest readings, as after standing a fallen robot up."""
        self.values[:] = self.newest()
        self.jump = None
        for channel in self.channels:
            channel.vouched = True
            if channel.gate.doubted is not None:
                channel.gate = Gate(self.reach, channel.indices)

    def unsettled(self, now: Moment) -> str:
        """Why the readings are not yet good enough to take control on."""
        held = np.isin(np.arange(len(self.values)), list(self._envelope.holds.values()))
        if self._timing.sim_time:  # a simulator may stay paused on its first state until it is controlled
            return ""
        for channel in self.channels:
            if channel.gate.agreed < AGREEING or channel.gate.doubted is not None:
                return f"fewer than {AGREEING} readings on {channel.name} agree"
            if channel.vouched or self.values[channel.where].any():
                continue
            if (held * self._envelope.operating_state)[channel.where].any():  # a servo would dash there
                return f"{channel.name} brings only zeros; if the robot really is there, call ~/reset"
            if now.steady - channel.first_heard < _ZEROS_LAST:
                return f"{channel.name} has brought only zeros so far"
        return ""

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
