"""The one path from a recording to transitions, shared by the controller, identify and replay."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from tsod_lqr_ros.arrays import wrap_angle
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.identification.align import (
    MISTIMED,
    UNKNOWN,
    Aligner,
    Transitions,
    join,
    looks_like_angle,
    regular_interval,
)
from tsod_lqr_ros.identification.request import Request
from tsod_lqr_ros.identification.timeline import Series, Stretch, Timeline, steady_interval, typical_interval
from tsod_lqr_ros.recordings.derivation import Derivation, Share
from tsod_lqr_ros.recordings.formats import open_recordings, runs_of
from tsod_lqr_ros.recordings.formats.base import Format
from tsod_lqr_ros.recordings.streams import Recording
from tsod_lqr_ros.recordings.time_units import TimeHint

_FASTEST = 0.75  # a period may be this much of the time between states
_MOST_PARTS = 4  # of a period, for the twin's fit; more would put real delays beyond its reach
_DOWN = "have an angle out of its bounds"
_NOTABLE = 0.02  # share of the steps
_MISTIMED, _UNEVEN = 0.25, 0.05  # share of the steps; and share by which the rest are off the period


@dataclass
class Dataset:
    paths: list[Path]
    transitions: Transitions  # in the robot's own units
    period: float
    time_base: str
    warnings: list[str]
    has_rates: bool  # some states are differences of others
    left_out: Counter[str]  # steps, by their fault
    own_period: float  # shorter than `period` if the commands change within that
    steps: Callable[[float], Transitions]  # at about a given period, each as long as it really was

    def losses(self, left_out: Counter[str] | None = None) -> list[str]:
        """A few steps are always lost at a recording's ends, and go without saying."""
        return [
            f"{count} transitions {fault}, and were left out."
            for fault, count in (self.left_out if left_out is None else left_out).items()
            if fault not in (MISTIMED, UNKNOWN) or count > _NOTABLE * len(self.transitions.time)
        ]

    @property
    def is_uneven(self) -> bool:
        transitions = self.transitions
        lengths = np.diff(transitions.time)[transitions.follows[1:]] / self.period
        off = len(lengths) > 0 and abs(lengths.mean() - 1) > _UNEVEN
        return bool(off or self.left_out[MISTIMED] > _MISTIMED * len(transitions.time))


def load_dataset(path: Path, request: Request) -> Dataset:
    return load_datasets([path], request)[0]


def load_datasets(
    paths: Sequence[Path], request: Request, progress: Callable[[str], None] = lambda _: None
) -> list[Dataset]:
    """One for each recording, all with the period of the first. Tables that are parts of one are joined."""
    datasets: list[Dataset] = []
    try:
        for source in open_recordings(paths, request.names, request.msg_paths):
            runs = []
            for run in runs_of(source, request.names):
                runs.append(_dataset(run, request, progress))
                request = replace(request, period=runs[0].period)
            datasets.append(pool(runs))
    except OSError as error:
        raise TsodError(f"{error.filename or paths[0]} cannot be read: {error.strerror}.") from None
    return datasets


def _dataset(source: Format, request: Request, progress: Callable[[str], None]) -> Dataset:
    path = source.path
    progress(f"reading {path.name}")
    state = Derivation.of_states(request.state, request.angles, source.parse)
    command = Derivation.of_commands(request.command, source.parse)
    recording = source.read(state.leaves, command.leaves, TimeHint(request.period, request.time, request.time_unit))
    progress(f"aligning the samples of {path.name}")
    timeline = Timeline(recording)
    if not timeline.interval:
        raise TsodError(f"{path}: time never advances on {recording.states[0].name}.")
    stretches = list(timeline.stretches())
    interval = _interval(timeline, request.period)
    period = request.period or _own_period(interval, stretches)
    _check_rates(recording, interval, stretches, period)
    shares = [[state.share(s.places) for s in recording.states], [command.share(s.places) for s in recording.commands]]
    stretches = [Stretch(*map(partial(_derived, period), (s.states, s.commands), shares)) for s in stretches]
    warnings = recording.warnings + timeline.warnings
    n, m = len(request.state), len(request.command)
    centres = _angle_centres(stretches, request, warnings)
    aligner = Aligner(period, interval, n, m, request.command_timeout, _longest_hold(stretches), centres)
    whole = join([aligner.align(stretch) for stretch in stretches], n, m)
    transitions = _standing(whole, request)
    left_out = aligner.left_out + Counter(
        {MISTIMED: len(stretches) - 1, _DOWN: len(whole.time) - len(transitions.time)}
    )

    def steps(period: float) -> Transitions:
        uneven = replace(aligner, period=period, uneven=True, left_out=Counter())
        return _standing(join([uneven.align(stretch) for stretch in stretches], n, m), request)

    own = _finer(period, interval, stretches)
    return Dataset(
        [path], transitions, period, timeline.time_base, warnings, bool(state.rates.any()), left_out, own, steps
    )


def _standing(transitions: Transitions, request: Request) -> Transitions:
    """A swing or a fall is far from where a linear model holds."""
    if not np.isfinite(request.fallen).any():
        return transitions
    away = np.abs(
        np.array([transitions.state, transitions.following]) - request.operating_point()[: len(request.state)]
    )
    return transitions.part(np.asarray((away <= request.fallen).all(axis=(0, 2))))


def _interval(timeline: Timeline, period: float | None) -> float:
    """Between states. Regular losses look like a coarse timer, so a period that is given decides."""
    options = [interval for interval in (timeline.steady_interval, timeline.interval) if interval]
    return min(options, key=lambda each: abs(round(period / each) * each / period - 1)) if period else options[0]


def _commanded(stretches: list[Stretch]) -> float:
    """The commands' interval, or 0 if they have none."""
    longest = max(stretches, key=lambda stretch: len(stretch.commands[0].time), default=None)
    return (steady_interval(time := longest.commands[0].time) or regular_interval(time)) if longest else 0.0


def _finer(period: float, interval: float, stretches: list[Stretch]) -> float:
    own = _own_period(interval, stretches)
    if not _commanded(stretches) or period < 1.3 * own:
        return period
    whole = round(period / own)
    if abs(period / own / whole - 1) > 0.03:
        return own * math.ceil(period / own / _MOST_PARTS)
    return period / next((parts for parts in range(_MOST_PARTS, 1, -1) if whole % parts == 0), min(whole, 7))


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
        sum((dataset.left_out for dataset in datasets), Counter()),
        first.own_period,
        lambda period: join([dataset.steps(period) for dataset in datasets], *sizes),
    )


def _own_period(interval: float, stretches: list[Stretch]) -> float:
    """The commands' interval if they are regular and slower than the states, else the states'."""
    return float(f"{interval * max(round(_commanded(stretches) / interval), 1):.3g}")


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
            stands = len(request.fallen) and np.isfinite(request.fallen[place])
            centres[place] = float(point[place] + (0.0 if stands else wrap_angle(direction - point[place])))
    return centres
