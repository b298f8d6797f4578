"""Say how a robot differs from its simulator, and how the controller would have learnt from its recording."""

import argparse
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from tsod_lqr_ros.cli.arguments import (
    add_signal_arguments,
    as_json,
    controller_parameters,
    new_folder,
    patient_progress,
    warn,
)
from tsod_lqr_ros.errors import TsodError, UnusableDataError
from tsod_lqr_ros.files import write_atomically
from tsod_lqr_ros.identification.bodies import estimate
from tsod_lqr_ros.identification.dataset import Dataset, load_datasets, pool
from tsod_lqr_ros.identification.request import Request
from tsod_lqr_ros.identification.twin.need import posterior_of
from tsod_lqr_ros.learning.bodies.estimator import as_lines
from tsod_lqr_ros.learning.offline import OfflineSource
from tsod_lqr_ros.recordings.paths import find_recordings
from tsod_lqr_ros.settings import parameter_file
from tsod_lqr_ros.settings.controller import cycle_of, envelope_of, prior_of, request_of
from tsod_lqr_ros.settings.declaration import build
from tsod_lqr_ros.settings.described import arm_flaws, calibrated_arm, unperturbed
from tsod_lqr_ros.settings.motion import arm_of
from tsod_lqr_ros.settings.observed import simulator_parameters
from tsod_lqr_ros.settings.parameter_file import read_parameters
from tsod_lqr_ros.settings.parameters import ControllerParameters, SimulatorParameters
from tsod_lqr_ros.settings.plant import command_units
from tsod_lqr_ros.study.differences import Differences
from tsod_lqr_ros.study.replay import Replay, replay

if TYPE_CHECKING:
    from tsod_lqr_ros.calibration.calibrate import Calibration


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "paths", nargs="+", metavar="PATH", help="the robot's recording, or its tables of one topic each"
    )
    parser.add_argument("--offline", nargs="+", metavar="PATH", help="the data to seed from (default: of --params)")
    add_signal_arguments(parser)
    parser.add_argument("--out", metavar="DIR", help="where to write (default: a new tsod-replay folder)")
    parser.add_argument("--json", action="store_true", help="print JSON")


def _parameters(options: argparse.Namespace, given: ControllerParameters) -> tuple[ControllerParameters, Request]:
    """Also what to read from the robot's recording. The flags describe that, and the file the offline data."""
    parameters = controller_parameters(options, offline=options.offline, shadow=True, trigger="state")
    request = replace(request_of(parameters, offline=False), time=options.time or "", time_unit=options.time_unit or "")
    if options.params:
        parameters = replace(parameters, offline_time=given.offline_time, offline_time_unit=given.offline_time_unit)
    return parameters, request


def _signals(options: argparse.Namespace, given: ControllerParameters) -> tuple[ControllerParameters, Request]:
    """`--state` and `--command` replace the file's signals. If the offline data lacks them, they name the log's."""
    state, command = options.state or given.state, options.command or given.command
    if not (options.state or options.command) or (len(state), len(command)) != (len(given.state), len(given.command)):
        return _parameters(options, given)
    with suppress(TsodError):
        parameters, request = _parameters(options, given)
        prior_of(parameters)
        return parameters, request
    unnamed = argparse.Namespace(**vars(options) | dict.fromkeys(("state", "command", "angles")))
    parameters, request = _parameters(unnamed, given)
    angles = options.angles or [state[given.state.index(angle)] for angle in given.angles]
    return parameters, replace(request, state=state, command=command, angles=angles)


class _Shadow(NamedTuple):
    """The controller's run over the log, in which it commands nothing."""

    dataset: Dataset
    source: OfflineSource
    result: Replay
    content: dict[str, Any]  # its part of replay.json


def _shadow(parameters: ControllerParameters, dataset: Dataset, progress: Callable[[str], None]) -> _Shadow:
    parameters = replace(parameters, rate=1 / dataset.period)
    prior = prior_of(parameters)
    for warning in prior.warnings + dataset.warnings + dataset.losses():
        warn(warning)
    linear = replace(parameters, dynamics="", speed_limit=(), driver_adds_gravity=False, safe_action="constant")
    cycle = cycle_of(linear, prior)
    result = replay(cycle, dataset.transitions, progress)
    offline, learnt = (np.sqrt(np.mean(errors**2, axis=0)) for errors in (result.offline_errors, result.errors))
    a, b = np.split(result.models[-1], [cycle.learner.n], axis=1)
    summary = {"A": a, "B": b, "gain": result.gains[-1], "offline_error": offline, "learnt_error": learnt}
    content = {key: value.tolist() for key, value in summary.items()} | {
        "learnt": cycle.learner.counts.learnt,
        "outliers": cycle.learner.counts.outliers,
        "held_back": result.held_back,
        "left_out": dict(dataset.left_out),
    }
    return _Shadow(dataset, prior.sources[0], result, content)


def _learning_plot(shadow: _Shadow, parameters: ControllerParameters) -> bytes:
    from tsod_lqr_ros.study import figures, plots

    return figures.png(plots.replay_figure(shadow.result, parameters.state_names))


def _write(out: Path, content: dict[str, Any], plot: bytes, page: str) -> None:
    for name, data in (("json", as_json(content).encode()), ("png", plot), ("html", page.encode())):
        write_atomically(out / f"replay.{name}", data)


def _report_arm(
    options: argparse.Namespace, parameters: ControllerParameters, calibration: "Calibration", shadow: _Shadow | None
) -> None:
    from tsod_lqr_ros.study import calibration_report
    from tsod_lqr_ros.study.replay_report import PASTE

    found = calibration.findings()
    flaws = arm_flaws(calibration) if calibration.trusted else {}
    content = (shadow.content if shadow else {}) | {
        "twin": None,
        "body": found,
        "differences": None,
        "report": calibration_report.lines_of(calibration, found),
        "trusted": calibration.trusted,
        "simulator_parameters": flaws,
    }
    plot = _learning_plot(shadow, parameters) if shadow else calibration_report.effort_plot(calibration)
    out = new_folder(options.out, "tsod-replay")
    _write(out, content, plot, calibration_report.as_html(calibration, found))
    lines = [
        calibration_report.as_text(calibration, found),
        f"Plots: {out}/replay.html. `tsod-lqr calibrate` writes all this into the description.",
    ]
    if flaws:
        lines += ["", PASTE, *parameter_file.as_lines(flaws)]
    print(as_json(content) if options.json else "\n".join(lines))


def _report_twin(
    options: argparse.Namespace,
    parameters: ControllerParameters,
    simulator: SimulatorParameters,
    request: Request,
    shadow: _Shadow,
    progress: Callable[[str], None],
    refusal: str,
) -> None:
    """With a `refusal` of the log, nothing is fitted."""
    from tsod_lqr_ros.study.replay_report import Report, as_html, as_text

    dataset, result, content = shadow.dataset, shadow.result, shadow.content
    parameters = replace(parameters, rate=1 / dataset.period)
    envelope = envelope_of(parameters)
    arm = (
        arm_of(parameters, envelope, max(parameters.delay_steps, 0))
        if parameters.is_effort_arm and not refusal
        else None
    )
    body = arm and {"joints": arm.joints} | estimate(arm, dataset.transitions, envelope.wraps).findings()
    source = unperturbed(shadow.source, simulator, request, dataset.period)
    posterior = None if refusal else posterior_of(dataset, request, source, progress)
    units = command_units(simulator, len(request.command))
    differences = Differences(posterior, parameters.command, units) if posterior else None
    flaws = simulator_parameters(posterior, source.b, simulator.base) if posterior else {}
    rows = [
        [name, f"{before:.3g}", f"{after:.3g}" if last or not before else "left to the filter"]
        for name, before, after, last in zip(
            parameters.state_names, content["offline_error"], content["learnt_error"], result.errors[-1], strict=True
        )
    ]
    out = new_folder(options.out, "tsod-replay")
    notes = [
        f"Learnt from {content['learnt']} transitions, left out {content['outliers']} outliers. "
        f"Plots: {out}/replay.html"
    ]
    notes += [
        f"Learning was held back {share:.0%} of the time: {reason}." for reason, share in result.held_back.items()
    ]
    notes += [f"{name}: {text}" for name, text in as_lines(body).items()] if body else []
    errors = [["RMS one-step error", "offline model", "while learning"], *rows]
    report = Report(differences, flaws, errors, notes, refusal)
    content = content | {
        "twin": posterior and posterior.as_dict(),
        "body": body,
        "differences": differences and differences.as_json(),
        "report": report.lines,
        "trusted": not report.doubt,
        "simulator_parameters": {} if report.doubt else flaws,
    }
    plot = _learning_plot(shadow, parameters)
    page = as_html(report, dataset.paths[0].name, source, [*parameters.state_names, *request.command], plot)
    _write(out, content, plot, page)
    print(as_json(content) if options.json else as_text(report))


def run(options: argparse.Namespace) -> int:
    values = read_parameters([Path(options.params)], "tsod_controller") if options.params else {}
    parameters, request = _signals(options, build(ControllerParameters, values))
    if not (options.period or options.params):
        request = replace(request, period=None)
    simulator, log, progress = build(SimulatorParameters, values), find_recordings(options.paths), patient_progress()
    calibrated, refusal = None, ""
    try:
        calibrated = calibrated_arm(parameters, simulator, request, log, request.period)
    except UnusableDataError as error:
        refusal = str(error)
        warn(refusal)

    def shadow() -> _Shadow:
        return _shadow(parameters, pool(load_datasets(log, request, progress)), progress)

    if not calibrated:
        _report_twin(options, parameters, simulator, request, shadow(), progress, refusal)
        return 0
    calibration, warnings = calibrated
    for warning in warnings:
        warn(warning)
    try:
        learnt = shadow()
    except TsodError as error:  # the findings need neither the controller's rate nor its offline data
        warn(f"The controller cannot be run over this log, so there is no linear model. {error}")
        learnt = None
    _report_arm(options, parameters, calibration, learnt)
    return 0
