"""The one path from a recording to transitions, shared by the controller, identify and replay."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from tsod_lqr_ros.arrays import wrap_angle
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.identification.align import Aligner, Transitions, join, looks_like_angle, regular_interval
from tsod_lqr_ros.identification.request import Request
from tsod_lqr_ros.identification.timeline import Series, Stretch, Timeline, typical_interval
from tsod_lqr_ros.recordings.derivation import Derivation, Share
from tsod_lqr_ros.recordings.formats import open_recordings
from tsod_lqr_ros.recordings.formats.base import Format
from tsod_lqr_ros.recordings.streams import Recording
from tsod_lqr_ros.recordings.time_units import TimeHint

_FASTEST = 0.75  # a period may be this much of the time between states


@dataclass
class Dataset:
    paths: list[Path]
    transitions: Transitions  # in the robot's own units
    period: float
    time_base: str
    warnings: list[str]
    has_rates: bool = False  # some states are differences of others


def load_dataset(path: Path, request: Request) -> Dataset:
    return load_datasets([path], request)[0]


def load_datasets(paths: Sequence[Path], request: Request) -> list[Dataset]:
    """One for each recording, all with the period of the first. Tables that are parts of one are joined."""
    datasets: list[Dataset] = []
    try:
        for source in open_recordings(paths, request.names, request.msg_paths):
            datasets.append(_dataset(source, request))
            request = replace(request, period=datasets[0].period)
    except OSError as error:
        raise TsodError(f"{error.filename or paths[0]} cannot be read: {error.strerror}.") from None
    return datasets


def _dataset(source: Format, request: Request) -> Dataset:
    path = source.path
    state = Derivation.of_states(request.state, request.angles, source.parse)
    command = Derivation.of_commands(request.command, source.parse)
    recording = source.read(state.leaves, command.leaves, TimeHint(request.period, request.time, request.time_unit))
    timeline = Timeline(recording)
    if not timeline.interval:
        raise TsodError(f"{path}: time never advances on {recording.states[0].name}.")
    stretches = list(timeline.stretches())
    period = request.period or _own_period(timeline.interval, stretches)
    _check_rates(recording, timeline.interval, stretches, period)
    shares = [[state.share(s.places) for s in recording.states], [command.share(s.places) for s in recording.commands]]
    stretches = [Stretch(*map(partial(_derived, period), (s.states, s.commands), shares)) for s in stretches]
    warnings = recording.warnings + timeline.warnings
    n, m = len(request.state), len(request.command)
    centres = _angle_centres(stretches, request, warnings)
    aligner = Aligner(period, timeline.interval, n, m, request.command_timeout, _longest_hold(stretches), centres)
    transitions = join([aligner.align(stretch) for stretch in stretches], n, m)
    if aligner.not_finite:
        warnings.append(f"{aligner.not_finite} transitions hold NaN, infinity or no value, and were left out.")
    return Dataset([path], transitions, period, timeline.time_base, warnings, bool(state.rates.any()))


def _derived(period: float, series: list[Series], shares: list[Share]) -> list[Series]:
    return [
        Series(*share.over_time(s.time, s.values, period), share.places)
        for s, share in zip(series, shares, strict=True)
    ]


def pool(datasets: list[Dataset]) -> Dataset:
    """All transitions side by side. None leads from one recording into the next."""
    first = datasets[0]
    if len(datasets) == 1:
        return first
    sizes = first.transitions.state.shape[1], first.transitions.command.shape[1]
    return Dataset(
        [path for dataset in datasets for path in dataset.paths],
        join([dataset.transitions for dataset in datasets], *sizes),
        first.period,
        "; ".join(dict.fromkeys(dataset.time_base for dataset in datasets)),
        [f"{dataset.paths[0].name}: {warning}" for dataset in datasets for warning in dataset.warnings],
        first.has_rates,
    )


def _own_period(interval: float, stretches: list[Stretch]) -> float:
    """The commands' interval if they are regular and slower than the states, else the states'."""
    longest = max(stretches, key=lambda stretch: len(stretch.commands[0].time), default=None)
    commanded = regular_interval(longest.commands[0].time) if longest else 0.0
    return float(f"{interval * max(round(commanded / interval), 1):.3g}")


def _check_rates(recording: Recording, lead_interval: float, stretches: list[Stretch], period: float) -> None:
    longest = max(stretches, key=lambda stretch: len(stretch.states[0].time), default=None)
    intervals = [lead_interval, *(typical_interval(s.time) for s in (longest.states[1:] if longest else []))]
    for stream, interval in zip(recording.states, intervals, strict=False):
        if period < _FASTEST * interval:
            raise TsodError(
                f"{recording.path}: {stream.name} comes every {interval:.4g} s, too slowly for a period "
                f"of {period:.4g} s. Record faster, or use a rate of at most {1 / interval:.4g} Hz."
            )


def _longest_hold(stretches: list[Stretch]) -> float:
    """Many drivers stop by themselves, so a last command is trusted no longer than any other held."""
    holds = [np.diff(c.time).max() for stretch in stretches for c in stretch.commands if len(c.time) > 1]
    return float(max(holds, default=np.inf))


def _angle_centres(stretches: list[Stretch], request: Request, warnings: list[str]) -> dict[int, float]:
    centres, point = {}, request.operating_point()
    for parts in zip(*(stretch.states for stretch in stretches), strict=True):
        for values, place in zip(np.concatenate([part.values for part in parts]).T, parts[0].places, strict=True):
            name = request.state[place]
            if name not in request.angles:
                if not looks_like_angle(values):
                    continue
                warnings.append(f"{name} wraps like an angle and was unwrapped. List it under angles.")
            direction = np.angle(np.exp(1j * values[np.isfinite(values)]).sum())
            centres[place] = float(point[place] + wrap_angle(direction - point[place]))
    return centres
