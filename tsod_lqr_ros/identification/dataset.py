"""The one path from a recording to transitions, shared by the controller, identify and replay."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tsod_lqr_ros.arrays import wrap_angle
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.identification.align import Aligner, Transitions, join, looks_like_angle, regular_interval
from tsod_lqr_ros.identification.request import Request
from tsod_lqr_ros.identification.timeline import Stretch, Timeline, typical_interval
from tsod_lqr_ros.recordings.formats import open_recording
from tsod_lqr_ros.recordings.streams import Recording

_FASTEST = 0.75  # a period may be this much of the time between states


@dataclass
class Dataset:
    paths: list[Path]
    transitions: Transitions  # in the robot's own units
    period: float
    time_base: str
    warnings: list[str]


def load_dataset(path: Path, request: Request) -> Dataset:
    try:
        recording = open_recording(path, request.msg_paths).read(request.state, request.command, request.period)
    except OSError as error:
        raise TsodError(f"{error.filename or path} cannot be read: {error.strerror}.") from None
    timeline = Timeline(recording)
    if not timeline.interval:
        raise TsodError(f"{path}: time never advances on {recording.states[0].name}.")
    stretches = list(timeline.stretches())
    period = request.period or _own_period(timeline.interval, stretches)
    _check_rates(recording, timeline.interval, stretches, period)
    warnings = recording.warnings + timeline.warnings
    n, m = len(request.state), len(request.command)
    centres = _angle_centres(recording, request, warnings)
    aligner = Aligner(period, timeline.interval, n, m, request.command_timeout, _longest_hold(stretches), centres)
    transitions = join([aligner.align(stretch) for stretch in stretches], n, m)
    if aligner.not_finite:
        warnings.append(f"{aligner.not_finite} transitions hold NaN, infinity or no value, and were left out.")
    return Dataset([path], transitions, period, timeline.time_base, warnings)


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


def _angle_centres(recording: Recording, request: Request, warnings: list[str]) -> dict[int, float]:
    centres, point = {}, request.operating_point()
    for stream in recording.states:
        for values, place in zip(stream.values.T, stream.places, strict=True):
            name = request.state[place]
            if name not in request.angles:
                if not looks_like_angle(values):
                    continue
                warnings.append(f"{name} wraps like an angle and was unwrapped. List it under angles.")
            direction = np.angle(np.exp(1j * values[np.isfinite(values)]).sum())
            centres[place] = float(point[place] + wrap_angle(direction - point[place]))
    return centres
