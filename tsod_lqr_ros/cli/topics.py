"""List what a recording holds, as signals ready to paste."""

import argparse
import json
import shlex
from dataclasses import asdict

from tsod_lqr_ros.cli.arguments import add_msg_path, warn
from tsod_lqr_ros.recordings.formats import open_recording
from tsod_lqr_ros.recordings.paths import find_recordings
from tsod_lqr_ros.text import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", metavar="PATH", help="a bag, a CSV, .npz or .mat file, or a folder of CSV files")
    parser.add_argument("--json", action="store_true", help="print JSON")
    add_msg_path(parser)


def run(options: argparse.Namespace) -> int:
    first, *others = find_recordings([options.path])
    summaries, warnings = open_recording(first, options.msg_path or ()).contents()
    if others:
        warnings.append(f"{options.path} holds {len(others) + 1} recordings; this is {first}.")
    if options.json:
        print(json.dumps([asdict(summary) for summary in summaries], indent=1))
    for summary in [] if options.json else summaries:
        print(printable(f"{summary.topic}  ({summary.type}, {summary.messages} messages)"))
        for name in summary.signals:
            print(f"    {shlex.quote(printable(name))}")
    for warning in warnings:
        warn(warning)
    return 0
