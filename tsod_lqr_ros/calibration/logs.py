"""From recordings to runs of positions and efforts on an even clock."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, minimum_filter1d

from tsod_lqr_ros.arrays import Array, Mask
from tsod_lqr_ros.calibration.signals import Signals
from tsod_lqr_ros.errors import TsodError, UnusableDataError
from tsod_lqr_ros.identification.timeline import Series, Stretch, Timeline
from tsod_lqr_ros.recordings.derivation import Derivation
from tsod_lqr_ros.recordings.expressions import is_none
from tsod_lqr_ros.recordings.formats import open_recordings, runs_of
from tsod_lqr_ros.recordings.formats.base import Format
from tsod_lqr_ros.recordings.streams import Stream
from tsod_lqr_ros.recordings.time_units import TimeHint

SHORTEST_RUN = 0.5  # seconds
MOST_SECONDS = 7200.0
_SLOWEST = 0.11  # seconds between samples
_LONGEST_HOLE = 5.5  # intervals
_BLUR = 0.004  # seconds, so that the samples between the regression's steps count too
_JUMP, _LEAST_JUMP = 20.0, 0.02  # times a position's usual second difference; and rad or m
_GARBAGE = 1e9
_REST, _STIRS = 1.0, 0.003  # seconds in which no joint moves by as many rad or m


class Run(NamedTuple):
    """Each effort holds from its pose until the next. Both are (samples, joints)."""

    period: float
    poses: Array
    efforts: Array
    loaded: bool = False  # it carries the payload whose mass was stated


def read_runs(
    paths: Sequence[Path], signals: Signals, hinges: Mask, hint: TimeHint, msg_paths: Sequence[str] = ()
) -> tuple[list[Run], list[str]]:
    """The runs, and warnings."""
    names = [*signals.positions, *signals.efforts]
    if twice := {name for name in names if names.count(name) > 1 and not is_none(name)}:
        raise TsodError(f"{', '.join(sorted(twice))} is given twice among the positions and efforts.")
    runs: list[Run] = []
    warnings: list[str] = []
    for recording in open_recordings(paths, names, msg_paths):
        for source in runs_of(recording, names):
            found, said = _runs_in(source, signals, hinges, hint)
            if not found:
                raise UnusableDataError(
                    f"{source.path} has no unbroken {SHORTEST_RUN:g} s of positions and efforts. {' '.join(said)}"
                )
            runs += found
            warnings += [f"{source.path.name}: {warning}" for warning in said]
    if (seconds := sum(run.period * len(run.poses) for run in runs)) > MOST_SECONDS:
        raise TsodError(f"The logs last {seconds:.0f} s; the limit is {MOST_SECONDS:g} s.")
    return runs, warnings


def without_long_rests(runs: Sequence[Run]) -> list[Run]:
    """A rest keeps its two ends. The remainder repeats them, and would leave the motion too few of the log's parts."""
    kept = []
    for run in runs:
        window = round(_REST / run.period)
        travel = maximum_filter1d(run.poses, window, axis=0) - minimum_filter1d(run.poses, window, axis=0)
        for rows in _spans((travel > _STIRS).any(axis=1)):
            if (rows.stop - rows.start) * run.period >= SHORTEST_RUN:
                kept.append(run._replace(poses=run.poses[rows], efforts=run.efforts[rows]))
    return kept


def _runs_in(source: Format, signals: Signals, hinges: Mask, hint: TimeHint) -> tuple[list[Run], list[str]]:
    n = len(signals.joints)
    poses = Derivation.of_states(signals.positions, (), source.parse)
    efforts = Derivation(signals.efforts, [[] if is_none(text) else source.parse(text) for text in signals.efforts])
    if poses.rates.any() or efforts.rates.any():
        raise TsodError("A position or an effort cannot hold rate().")
    recording = source.read(poses.leaves, efforts.leaves, hint)
    _refuse_blank(source.path, recording.states, poses.leaves)
    _refuse_blank(source.path, recording.commands, efforts.leaves)
    timeline = Timeline(recording)
    if not 0 < timeline.interval < _SLOWEST:
        raise TsodError(
            f"{source.path}: the positions come every {timeline.interval:.3g} s, and must come at 10 Hz or faster. "
            "If they do, give --time and --time-unit."
        )
    # Only a signal that is an angle as it stands can be known to wrap.
    wraps = (np.abs(poses.weights[hinges]) == 1).any(axis=0)
    runs, jumps = [], 0
    for stretch in timeline.stretches():
        period, leaves = _resampled(stretch, timeline.interval, wraps, len(efforts.leaves))
        glitches = _glitches(leaves[:, : len(wraps)])
        jumps += len(list(_spans(glitches)))
        whole = np.isfinite(leaves).all(axis=1) & ~glitches
        for rows in _spans(whole):
            if (rows.stop - rows.start) * period >= SHORTEST_RUN:
                at, pushed = np.hsplit(leaves[rows], [len(wraps)])
                values = np.hstack((at @ poses.weights.T + poses.offset, pushed @ efforts.weights.T + efforts.offset))
                edge = int(4 * _BLUR / period + 0.5)
                values = gaussian_filter1d(values, _BLUR / period, axis=0)[edge : len(values) - edge]
                runs.append(Run(period, values[:, :n], values[:, n:]))
    split = [f"The recording was split at {jumps} jumps of a position."] * bool(jumps)
    return runs, recording.warnings + timeline.warnings + split


def _refuse_blank(path: Path, streams: Sequence[Stream], names: Sequence[str]) -> None:
    blank = [
        names[place]
        for stream in streams
        for place, values in zip(stream.places, stream.values.T, strict=True)
        if not np.isfinite(values).any()
    ]
    if blank:
        raise UnusableDataError(
            f"{path} has only NaN or no value for {', '.join(blank)}. Many drivers publish NaN for what they do not "
            "measure. Record a signal that is measured, such as the motor's current."
        )


def _glitches(poses: Array) -> Mask:
    """Where a position jumps as no body can."""
    kinks = np.nan_to_num(np.abs(np.diff(poses, 2, axis=0, prepend=np.nan, append=np.nan)))
    return np.asarray((kinks > _JUMP * np.quantile(kinks, 0.99, axis=0) + _LEAST_JUMP).any(axis=1))


def _spans(whole: Mask) -> Iterator[slice]:
    edges = np.flatnonzero(np.diff(np.concatenate(([0], whole, [0]))))
    return map(slice, edges[::2], edges[1::2])


def _resampled(stretch: Stretch, interval: float, wraps: Mask, efforts: int) -> tuple[float, Array]:
    """The period, and the leaves of the positions and then of the efforts. They are NaN where the log has a hole."""
    lead = stretch.states[0].time
    count = max(round((lead[-1] - lead[0]) / interval), 1)
    period = float(lead[-1] - lead[0]) / count
    clock = period * np.arange(count + 2)
    leaves = np.full((count + 1, len(wraps) + efforts), np.nan)
    for place, time, values, known in _columns(stretch.states, lead[0], clock[:-1]):
        if wraps[place] and np.abs(values).max() <= 2.01 * np.pi:
            values = np.unwrap(values)
        leaves[known, place] = np.interp(clock[:-1], time, values)[known]
    for place, time, values, known in _columns(stretch.commands, lead[0], clock[:-1]):
        ends = np.append(time, max(time[-1], clock[-1]) + period)
        impulse = np.interp(clock, ends, np.append(0.0, np.cumsum(values * np.diff(ends))))
        leaves[known, len(wraps) + place] = np.diff(impulse)[known] / period
    return period, leaves


def _columns(group: list[Series], start: float, clock: Array) -> Iterator[tuple[int, Array, Array, Mask]]:
    """Each leaf's place, the times and values of its numbers, and where on the clock they are near enough."""
    for series in group:
        for place, values in zip(series.places, series.values.T, strict=True):
            sound = np.abs(values) < _GARBAGE
            if sound.sum() > 1:
                time = series.time[sound] - start
                steps = np.diff(time)
                hole = _LONGEST_HOLE * max(float(np.median(np.diff(series.time))), clock[1])
                before = np.searchsorted(time, clock + 1e-3 * clock[1]) - 1
                known = (before >= 0) & (np.append(steps, 0.0)[before] < hole) & (clock < time[-1] + clock[1] / 2)
                yield place, time, values[sound], known
