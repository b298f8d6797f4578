"""Puts a recording's streams on one clock, in stretches that have no gap and no jump."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from tsod_lqr_ros.arrays import Array, Indices
from tsod_lqr_ros.recordings.streams import Recording, Stream
from tsod_lqr_ros.recordings.time_units import usual_step

_GAP = 5.5  # state intervals
_ANOTHER_CLOCK = 3600.0  # seconds between stamps and receive times
_SAME_CLOCK = 0.1
_SPAN = 64  # steps, over which lost messages add up and a coarse timer's errors do not
_BURST_WINDOW = 40  # messages, of which at least one is taken to come promptly


@dataclass
class Series:
    time: Array
    values: Array
    places: list[int]


@dataclass
class Stretch:
    states: list[Series]  # the first is the lead: its samples are the candidates for ticks
    commands: list[Series]


def typical_interval(time: Array) -> float:
    """The mean of the ordinary forward steps; 0 if time never advances."""
    steps = np.diff(time)
    steps = steps[steps > 0]
    if not steps.size:
        return 0.0
    median = float(np.median(steps))
    ordinary = steps[np.abs(steps - median) <= median / 2]
    return float(ordinary.mean()) if ordinary.size else median


def steady_interval(time: Array) -> float:
    """Of a loop that keeps its pace although single steps do not, as on a coarse timer; otherwise 0."""
    steps, usual = np.diff(time), typical_interval(time)
    steps = steps[(steps >= 0) & (steps < _GAP / 2 * usual)]
    if len(steps) < 4 * _SPAN or abs(steps.mean() / usual - 1) < 0.03:
        return 0.0
    spans = steps[: len(steps) // _SPAN * _SPAN].reshape(-1, _SPAN).sum(axis=1)
    return float(steps.mean()) * bool(np.quantile(np.abs(spans - _SPAN * steps.mean()), 0.9) < 1.05 * usual)


def _jitter(time: Array) -> float:
    steps, interval = np.diff(time), typical_interval(time)
    return float(np.median(np.abs(steps[steps != 0] / interval - 1))) if interval else np.inf


def _why_not_stamps(stream: Stream) -> str:
    if stream.stamps is None:
        return "there are no header stamps, or all are zero"
    stamped = stream.stamps != 0
    if stamped.mean() < 0.5:
        return "most header stamps are zero"
    moved = (np.diff(stream.values[stamped], axis=0) != 0).any(axis=1)
    stood = np.diff(stream.stamps[stamped]) == 0
    if stood.all() or (moved & stood).sum() > 0.1 * max(moved.sum(), 1):
        return "the header stamps stand still while the state moves"
    if _jitter(stream.stamps[stamped]) > 2 * _jitter(stream.received) + 0.05:
        return "the header stamps are less regular"
    return ""


class Timeline:
    def __init__(self, recording: Recording) -> None:
        self._recording, lead = recording, recording.states[0]
        self.warnings: list[str] = []
        reason = _why_not_stamps(lead)
        self._lead = lead = replace(lead, stamps=None) if reason else lead
        self.time_base = recording.time_base
        if lead.stamps is None and recording.time_base == "receive time":
            self.time_base += f" ({reason})"
        elif lead.stamps is not None:
            self._use_stamps(lead, lead.stamps)
        self._time = self._lead.received if self._lead.stamps is None else self._lead.stamps
        self.interval = typical_interval(self._time)
        self.steady_interval = steady_interval(self._time)
        self._on_time = self._without_bursts()

    def _without_bursts(self) -> Array | None:
        """When the lead's messages would have arrived if none had been held up, where many were."""
        received, stamps = self._lead.received, self._lead.stamps
        if stamps is None or len(stamps) < 2 * _BURST_WINDOW or (np.diff(received) < 0).any():
            return None
        late = np.abs(np.diff(received) - np.diff(stamps)) > 0.3 * self.interval
        lag, count = received - stamps, len(stamps) // _BURST_WINDOW
        promptest = lag[: count * _BURST_WINDOW].reshape(count, -1).argmin(axis=1) + _BURST_WINDOW * np.arange(count)
        # A simulator's clock runs at a pace of its own, and then no arrival is late.
        if late.mean() < 0.05 or np.abs(np.diff(lag[promptest])).max() > self.interval or (np.diff(stamps) < 0).any():
            return None
        return np.asarray(stamps + np.interp(stamps, stamps[promptest], lag[promptest]))

    def _use_stamps(self, lead: Stream, stamps: Array) -> None:
        stamped = stamps != 0
        # Simulation time does start at zero.
        stamped[:-1] |= (stamps[1:] > 0) & (stamps[1:] < 1.5 * typical_interval(stamps))
        if not stamped.all():
            self.warnings.append(f"{(~stamped).sum()} messages on {lead.name} have a zero stamp and were left out.")
        lead = self._lead = lead.part(stamped)
        self.time_base = "header stamps"
        factor = usual_step(stamps[stamped]) / (usual_step(lead.received) or np.inf)
        # A clock that counts from boot runs in real time.
        if abs(np.median(lead.received - stamps[stamped])) > _ANOTHER_CLOCK and abs(factor - 1) > 0.05:
            self.time_base = "header stamps in simulation time"
            self.warnings.append(
                f"The stamps are in simulation time and the recorder ran on another clock (real-time "
                f"factor {factor:.2f}). Messages without stamps were mapped onto simulation time."
            )

    def stretches(self) -> Iterator[Stretch]:
        lead, steps = self._lead, np.diff(self._time)
        rewinds = np.flatnonzero(np.diff(lead.received) < 0) + 1
        jumps, gaps = steps < 0, steps > _GAP * self.interval
        for found, what in ((jumps, "jumps back in time"), (gaps, "gaps or jumps ahead"), (steps == 0, "")):
            if found.any() and what:
                self.warnings.append(f"The recording was split at {found.sum()} {what} on {lead.name}.")
            elif found.any():
                self.warnings.append(f"{found.sum()} messages on {lead.name} repeat a time and were left out.")
        others = [*self._recording.states[1:], *self._recording.commands]
        runs = [_cut(stream, lead.order[rewinds]) for stream in others]
        breaks = np.flatnonzero(jumps | gaps) + 1
        pace = typical_interval(lead.received if self._on_time is None else self._on_time)
        for run, (first, last) in enumerate(_spans(rewinds, 0, len(self._time))):
            inside = breaks[np.searchsorted(breaks, first, "right") : np.searchsorted(breaks, last)]
            for start, end in _spans(inside, first, last):
                if end - start > 1:
                    # What was sent in answer to the last stretch's last state is not in force here.
                    since = -np.inf
                    if start > first:
                        before, here = lead.received[start - 1 : start + 1]
                        since = max(here - pace, (before + 3 * here) / 4)
                    yield self._stretch(slice(start, end), [cuts[run] for cuts in runs], since, pace)

    def _stretch(self, rows: slice, others: list[Stream], since: float, pace: float) -> Stretch:
        time, received = self._time[rows], (self._lead.received if self._on_time is None else self._on_time)[rows]
        new = np.concatenate(([True], np.diff(time) > 0))
        series = [Series(time[new], self._lead.values[rows][new], self._lead.places)]
        for stream in others:
            stream = stream.part(
                slice(*np.searchsorted(stream.received, [since, self._lead.received[rows][-1] + pace]))
            )
            mapped = np.interp(stream.received, received, time)
            # Beyond the ends, go on at the usual pace.
            beyond = stream.received - np.clip(stream.received, received[0], received[-1])
            mapped += beyond * self.interval / (pace or np.inf)
            stamps = stream.stamps
            if stamps is not None and self._lead.stamps is not None and len(stamps):
                agree = np.abs(stamps - mapped) < _SAME_CLOCK + 2 * self.interval
                if agree.mean() > 0.5:
                    mapped = np.maximum.accumulate(np.where(agree, stamps, mapped))
            series.append(Series(mapped, stream.values, stream.places))
        count = len(self._recording.states)
        return Stretch(series[:count], series[count:])


def _spans(cuts: Indices, first: int, last: int) -> Iterator[tuple[int, int]]:
    edges = [first, *cuts.tolist(), last]
    return zip(edges, edges[1:], strict=False)


def _cut(stream: Stream, lead_orders: Array) -> list[Stream]:
    """The stream in as many runs as the lead has between rewinds of the recorder's clock."""
    cuts = np.flatnonzero(np.diff(stream.received) < 0) + 1
    if len(cuts) != len(lead_orders):
        cuts = np.searchsorted(stream.order, lead_orders)
    runs = [stream.part(slice(start, end)) for start, end in _spans(cuts, 0, len(stream.order))]
    return [run.part(np.argsort(run.received, kind="stable")) for run in runs]
