"""Run the controller in shadow mode over a robot's recording, and plot how it would have gone."""

import argparse
import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from tsod_lqr_ros.cli.arguments import add_signal_arguments, controller_parameters, new_folder, warn
from tsod_lqr_ros.files import write_atomically
from tsod_lqr_ros.identification.dataset import load_datasets, pool
from tsod_lqr_ros.recordings.paths import find_recordings
from tsod_lqr_ros.settings.controller import cycle_of, prior_of, request_of
from tsod_lqr_ros.settings.declaration import build
from tsod_lqr_ros.settings.parameter_file import read_parameters
from tsod_lqr_ros.settings.parameters import ControllerParameters
from tsod_lqr_ros.study.pages import format_table
from tsod_lqr_ros.study.replay import replay


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "paths", nargs="+", metavar="PATH", help="the robot's recording, or its tables of one topic each"
    )
    parser.add_argument("--offline", nargs="+", metavar="PATH", help="the data to seed from (default: of --params)")
    add_signal_arguments(parser)
    parser.add_argument("--out", metavar="DIR", help="where to write (default: a new tsod-replay folder)")


def run(options: argparse.Namespace) -> int:
    from tsod_lqr_ros.study import figures, plots

    parameters = controller_parameters(options, offline=options.offline, shadow=True, trigger="state")
    request = replace(request_of(parameters, offline=False), time=options.time or "", time_unit=options.time_unit or "")
    if options.params:  # the flags describe the robot's recording, and the file the offline data
        given = build(ControllerParameters, read_parameters([Path(options.params)], "tsod_controller"))
        parameters = replace(parameters, offline_time=given.offline_time, offline_time_unit=given.offline_time_unit)
    if not (options.period or options.params):
        request = replace(request, period=None)
    dataset = pool(load_datasets(find_recordings(options.paths), request))
    parameters = replace(parameters, rate=1 / dataset.period)
    prior = prior_of(parameters)
    for warning in prior.warnings + dataset.warnings:
        warn(warning)
    cycle = cycle_of(parameters, prior)
    result = replay(cycle, dataset.transitions)
    offline, learnt = (np.sqrt(np.mean(errors**2, axis=0)) for errors in (result.offline_errors, result.errors))
    a, b = np.split(result.models[-1], [cycle.learner.n], axis=1)
    summary = {"A": a, "B": b, "gain": result.gains[-1], "offline_error": offline, "learnt_error": learnt}
    counts = {"learnt": cycle.learner.counts.learnt, "outliers": cycle.learner.counts.outliers}
    out = new_folder(options.out, "tsod-replay")
    content = {key: value.tolist() for key, value in summary.items()} | counts | {"held_back": result.held_back}
    write_atomically(out / "replay.json", json.dumps(content, indent=1).encode())
    figures.save(plots.replay_figure(result, parameters.state), out / "replay.png")
    rows = [
        [name, f"{before:.3g}", f"{after:.3g}"]
        for name, before, after in zip(parameters.state, offline, learnt, strict=True)
    ]
    print(format_table([["RMS one-step error", "offline model", "while learning"], *rows]))
    print(
        f"\nLearnt from {counts['learnt']} transitions, left out {counts['outliers']} outliers. Plot: {out}/replay.png"
    )
    for reason, share in result.held_back.items():
        print(f"Learning was held back {share:.0%} of the time: {reason}.")
    return 0
