"""From streams to transitions (x, u, x⁺) one control period apart.

A command sent just after state k belongs to the transition k → k+1.
"""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array, Indices, Mask, wrap_angle
from tsod_lqr_ros.control.timing import PERIOD_TOLERANCE
from tsod_lqr_ros.identification.timeline import Series, Stretch, typical_interval

_EARLY_BY = 0.25  # of a state interval: a command this close before a state is an answer to it
_STEADY_LAG = 0.12  # of a state interval
_IN_STEP = 0.03  # relative difference within which two rates count as one
_WIDEST_INTERPOLATION = 2.5  # intervals
_UNEVEN = (0.1, 2.6)  # periods that a step may last where its length is kept
# Why steps are left out.
MISTIMED = f"are more than {100 * PERIOD_TOLERANCE:.0f} % longer or shorter than the period"
NOT_FINITE = "hold NaN, infinity or no value"
UNKNOWN = "have no command in force, or no sample of some state"


class Transitions(NamedTuple):
    time: Array  # of `state`
    state: Array
    command: Array
    following: Array
    follows: Mask  # whether this transition starts where the one before it ended

    def part(self, rows: Mask) -> "Transitions":
        follows = self.follows & np.concatenate(([False], rows[:-1]))
        return Transitions(self.time[rows], self.state[rows], self.command[rows], self.following[rows], follows[rows])

    def run_lengths(self) -> Indices:
        """How many transitions precede each one without a break."""
        index = np.arange(len(self.time))
        return index - np.maximum.accumulate(np.where(self.follows, 0, index))

    def relative_to(self, point: Array) -> "Transitions":
        state, command = np.split(point, [self.state.shape[1]])
        return self._replace(state=self.state - state, command=self.command - command, following=self.following - state)

    def delayed(self, steps: int) -> "Transitions":
        """With each command moved to where it takes effect."""
        return self._replace(command=np.roll(self.command, steps, axis=0)).part(self.run_lengths() >= steps)


def join(parts: list[Transitions], n: int, m: int) -> Transitions:
    none = Transitions(np.zeros(0), np.zeros((0, n)), np.zeros((0, m)), np.zeros((0, n)), np.zeros(0, bool))
    return Transitions(*(np.concatenate(arrays) for arrays in zip(none, *parts, strict=True)))


def looks_like_angle(values: Array) -> bool:
    """Whether it stays within one turn, and moves either little or by nearly a turn."""
    values = values[np.isfinite(values)]
    if len(values) < 2 or not (values.min() > -np.pi - 0.01 and np.ptp(values) < 2 * np.pi + 0.01):
        return False
    steps = np.abs(np.diff(values)) / np.pi
    return bool((steps > 1.5).any() and not ((steps > 0.5) & (steps <= 1.5)).any() and _is_turn(values))


def _is_turn(values: Array) -> bool:
    low = -np.pi if values.min() < -0.01 else 0.0
    return bool(values.max() < low + 2 * np.pi + 0.01)


def regular_interval(time: Array) -> float:
    """The interval that covers nearly all of the time; 0 if there is none."""
    interval, steps = typical_interval(time), np.diff(time)
    usual = np.abs(steps - interval) <= interval / 2
    return interval if usual.sum() >= 10 and steps[usual].sum() > 0.8 * steps.sum() else 0.0


@dataclass
class Aligner:
    period: float
    interval: float  # between the lead's states
    n: int
    m: int
    command_timeout: float = 0.0  # after this long without a message the command is zero; 0 for never
    command_hold: float = np.inf  # how long the last command of a stretch is known to hold
    angle_centres: dict[int, float] = field(default_factory=dict)
    uneven: bool = False  # a transition ends where the next begins, whenever that is
    left_out: Counter[str] = field(default_factory=Counter)

    @property
    def _on_samples(self) -> bool:
        """Whether a period is a whole number of state intervals."""
        ratio = self.period / self.interval
        return abs(ratio - max(round(ratio), 1)) <= _IN_STEP * ratio

    def align(self, stretch: Stretch) -> Transitions:
        if any(len(series.time) == 0 for series in (*stretch.states, *stretch.commands)):
            return join([], self.n, self.m)
        lead = stretch.states[0].time
        commands = [self._held(series, lead) for series in stretch.commands]
        start, end = self._ticks(lead, stretch.commands[0].time)
        known = np.ones(len(start), dtype=bool)
        state, following = np.zeros((2, len(start), self.n))
        for series in stretch.states:
            values = self._unwrapped(series)
            for target, times in ((state, start), (following, end)):
                sampled, near = _sample(series.time, values, times)
                target[:, series.places] += sampled  # a sum may span several streams
                known &= near
        command = np.zeros((len(start), self.m))
        for series, held in zip(stretch.commands, commands, strict=True):
            hold = np.inf if self.command_timeout else self.command_hold
            known &= (start >= held.time[0]) & (start <= series.time[-1] + hold)
            if not self._on_samples and len(lead) > 1:
                # Interpolation spreads a command's effect over the interval in which it came.
                held = Series(lead[:-1], _time_average(held, lead[:-1], lead[1:]), held.places)
            command[:, series.places] += _time_average(held, start, end)
        with np.errstate(invalid="ignore"):
            finite = np.abs(np.hstack((state, command, following))).max(axis=1, initial=0) < 1e100
        self.left_out += Counter(
            {NOT_FINITE: int((known & ~finite).sum()), UNKNOWN: int((~known & (end <= lead[-1])).sum())}
        )
        follows = np.zeros(len(start), dtype=bool)
        follows[1:] = np.abs(start[1:] - end[:-1]) <= PERIOD_TOLERANCE * self.period
        return Transitions(start, state, command, following, follows).part(known & finite)

    def _snapped(self, times: Array, lead: Array) -> Array:
        """Each time moved to the state that it answers."""
        answered = lead[np.maximum(np.searchsorted(lead, times + _EARLY_BY * self.interval, "right") - 1, 0)]
        delay = (times - answered) / self.interval
        return np.maximum.accumulate(np.where((delay > -_EARLY_BY) & (delay < 1), answered, times))

    def _held(self, series: Series, lead: Array) -> Series:
        time, values = series.time, series.values
        as_answers = not 0 < typical_interval(time) < 0.75 * self.interval
        if as_answers and self.period > 1.5 * self.interval:
            # Among faster states, a command with no steady lag answers none, and acts when it was sent.
            lag = time - self._snapped(time, lead)
            as_answers = bool(np.median(np.abs(lag - np.median(lag))) < _STEADY_LAG * self.interval)
        if self.command_timeout:
            lapses = np.flatnonzero(np.diff(time, append=np.inf) > self.command_timeout)
            values = np.insert(values, lapses + 1, 0.0, axis=0)
            time = np.insert(time, lapses + 1, time[lapses] + self.command_timeout)
        return Series(self._snapped(time, lead) if as_answers else time, values, series.places)

    def _ticks(self, lead: Array, command_times: Array) -> tuple[Array, Array]:
        """When the transitions start and end: at real samples wherever the rates allow."""
        ratio = self.period / self.interval
        per_period = self.period / (regular_interval(command_times) or np.inf)
        in_step = per_period > 0.5 and abs(per_period - round(per_period)) <= _IN_STEP * per_period
        if in_step and ratio > 1.25 * per_period:
            # In any other phase, the command would depend on the noise within its own transition.
            start = np.unique(self._snapped(command_times, lead))[:: round(per_period)]
            start = start[start >= lead[0]]
        elif self._on_samples:
            counts = np.cumsum(np.maximum(np.round(np.diff(lead, prepend=lead[0]) / self.interval), 1)) - 1
            start = lead[counts % max(round(ratio), 1) == 0]
        else:
            start = np.arange(lead[0], lead[-1], self.period)
        end = start + self.period
        if not self._on_samples:
            return start, end
        if self.uneven:
            lengths = np.diff(start) / self.period
            sound = (lengths > _UNEVEN[0]) & (lengths < _UNEVEN[1])
            return start[:-1][sound], start[1:][sound]
        nearest = lead[np.searchsorted((lead[1:] + lead[:-1]) / 2, end)]
        close = np.abs(nearest - end) <= min(0.6 * self.interval, PERIOD_TOLERANCE * self.period)
        self.left_out[MISTIMED] += int((~close & (end <= lead[-1])).sum())
        return start[close], nearest[close]

    def _unwrapped(self, series: Series) -> Array:
        values = series.values.copy()
        for column, place in enumerate(series.places):
            finite = np.isfinite(values[:, column])
            if place in self.angle_centres and finite.any():
                angle = np.unwrap(values[finite, column])
                away = np.median(angle) - self.angle_centres[place]
                values[finite, column] = angle - away + wrap_angle(away)
        return values


def _sample(time: Array, values: Array, at: Array) -> tuple[Array, Mask]:
    """Values at the times `at`, and where there are samples near enough to say."""
    before = np.clip(np.searchsorted(time, at, "right") - 1, 0, len(time) - 1)
    sampled, known = values[before], np.ones(len(at), dtype=bool)
    between = np.flatnonzero(time[before] != at)
    if between.size:
        left = before[between]
        right = np.minimum(left + 1, len(time) - 1)
        width, into = time[right] - time[left], at[between] - time[left]
        interval = typical_interval(time)
        share = (into / np.maximum(width, 1e-300)).clip(0, 1)[:, None]
        with np.errstate(invalid="ignore"):
            sampled[between] += share * (values[right] - values[left])
        bracketed = (into >= 0) & (into <= width) & (width <= _WIDEST_INTERPOLATION * interval)
        known[between] = bracketed | (np.abs(into) < 0.05 * interval)
    return sampled, known


def _time_average(held: Series, start: Array, end: Array) -> Array:
    time, values = held.time, held.values
    first = np.maximum(np.searchsorted(time, start, "right") - 1, 0)
    last = np.maximum(np.searchsorted(time, end, "left") - 1, first)
    mean: Array = values[first]
    mixed = np.flatnonzero(last > first)
    if mixed.size:
        bad = ~(np.abs(values) < 1e100)
        clean = np.where(bad, 0.0, values)
        area = np.cumsum(np.vstack((0 * clean[:1], clean[:-1] * np.diff(time)[:, None])), axis=0)
        (i, t0), (j, t1) = (first[mixed], start[mixed, None]), (last[mixed], end[mixed, None])
        total = area[j] + clean[j] * (t1 - time[j, None]) - area[i] - clean[i] * (t0 - time[i, None])
        bad_so_far = np.cumsum(bad, axis=0)
        mean[mixed] = np.where(bad_so_far[j] - bad_so_far[i] + bad[i] > 0, np.nan, total / (t1 - t0))
    return mean
