"""Fit a model to recordings, and say whether they are good enough."""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

from tsod_lqr_ros.arrays import MAX_SOURCES
from tsod_lqr_ros.cli.arguments import (
    add_signal_arguments,
    as_json,
    check_page,
    controller_parameters,
    patient_progress,
    warn,
)
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.files import refuse_existing, write_atomically
from tsod_lqr_ros.identification.dataset import Dataset, load_datasets, pool
from tsod_lqr_ros.identification.hidden import with_hidden_states
from tsod_lqr_ros.identification.identify import identify
from tsod_lqr_ros.identification.prior import Prior, is_prior, save_prior
from tsod_lqr_ros.identification.result import Identification
from tsod_lqr_ros.recordings.paths import find_recordings
from tsod_lqr_ros.settings.controller import request_of
from tsod_lqr_ros.settings.parameter_file import as_file
from tsod_lqr_ros.settings.starter.from_log import NOTES, parameters_from
from tsod_lqr_ros.study.report import html_report, text_report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paths", nargs="*", metavar="PATH", help="bags or tables (default: `offline` of --params)")
    add_signal_arguments(parser)
    parser.add_argument("--add-hidden", action="store_true", help="add states that the log shows and nothing measures")
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.add_argument("--report", metavar="FILE", type=Path, help="write one HTML page with plots (default: none)")
    parser.add_argument(
        "--save", metavar="FILE", type=Path, help="write a prior that `offline` accepts (default: none)"
    )
    parser.add_argument(
        "--write-params", metavar="FILE", type=Path, help="write a first parameter file; must be new (default: none)"
    )


def run(options: argparse.Namespace) -> int:
    parameters = controller_parameters(options)
    paths = find_recordings(options.paths or parameters.offline)
    if not paths:
        raise TsodError("Give at least one recording.")
    if options.save and options.save.exists() and not is_prior(options.save):
        raise TsodError(f"{options.save} exists and is not a prior, so it is not overwritten.")
    if options.add_hidden and options.write_params and not options.save:
        raise TsodError("Hidden states exist only in a prior, so --write-params needs --save too.")
    check_page(options.report)
    if options.write_params:
        refuse_existing(options.write_params)
    request = request_of(parameters)
    if not (options.period or options.params):
        request = replace(request, period=None)
    progress = patient_progress()
    datasets = load_datasets(paths, request, progress)
    request = replace(request, period=datasets[0].period)
    result = identify(pool(datasets), request, progress)
    if options.add_hidden and not result.usable:
        result = with_hidden_states(result, progress)
    if options.report:
        write_atomically(options.report, html_report(result).encode())
    if options.save and result.usable:
        save_prior(options.save, _prior(result, datasets), result.request)
    if options.write_params and result.usable:
        values = parameters_from(
            result, [options.save] if options.save else paths, paths[0], options.write_params.parent
        )
        write_atomically(options.write_params, as_file(values, NOTES).encode())
        print(f"Wrote {options.write_params}: check its topics, limits and safe_command.", file=sys.stderr)
    for file in () if result.usable else filter(None, (options.save, options.write_params)):
        warn(f"{file} was not written, since the data is not usable.")
    print(as_json(result.as_json()) if options.json else text_report(result))
    return 0 if result.usable else 1


def _prior(pooled: Identification, datasets: list[Dataset]) -> Prior:
    """One source per recording, as the controller would have it, if each can stand alone."""
    several = 1 < len(datasets) <= MAX_SOURCES and not pooled.hidden
    results = [identify(dataset, pooled.request) for dataset in datasets] if several else []
    if not results or not all(result.usable for result in results):
        results = [pooled]
    sources = [result.source for result in results if result.source is not None]
    return Prior(sources, max(result.data.delay_steps for result in results), twin=pooled.twin)
