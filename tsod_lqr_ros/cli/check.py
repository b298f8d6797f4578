"""Fly a parameter file on simulated robots with real flaws, and say whether it holds them."""

import argparse
import json
from pathlib import Path

from tsod_lqr_ros.cli.arguments import check_page, file_values, patient_progress
from tsod_lqr_ros.files import write_atomically
from tsod_lqr_ros.recordings.paths import find_recordings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--params", metavar="FILE", required=True, help="the controller's parameter file")
    parser.add_argument(
        "--log",
        nargs="+",
        default=(),
        metavar="PATH",
        help="the robot's recording, whose twin is flown (default: none)",
    )
    parser.add_argument("--json", action="store_true", help="print JSON (default: text)")
    parser.add_argument("--report", metavar="FILE", type=Path, help="write one HTML page with plots (default: none)")


def run(options: argparse.Namespace) -> int:
    from tsod_lqr_ros.check.report import as_html, as_json, as_text
    from tsod_lqr_ros.check.verdict import check

    check_page(options.report)
    result = check(file_values(options.params), patient_progress(), find_recordings(options.log))
    print(json.dumps(as_json(result), indent=1) if options.json else as_text(result))
    if options.report:
        write_atomically(options.report, as_html(result, options.params).encode())
    return 0 if result.holds else 1
