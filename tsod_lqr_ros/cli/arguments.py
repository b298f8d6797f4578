"""Arguments that several commands take."""

import argparse
import itertools
import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.recordings.time_units import UNITS
from tsod_lqr_ros.settings.declaration import build
from tsod_lqr_ros.settings.parameter_file import read_parameters
from tsod_lqr_ros.settings.parameters import ControllerParameters, check_names
from tsod_lqr_ros.text import printable

_PATIENCE = 2.0  # seconds


def between(low: float, high: float, kind: Callable[[str], Any] = float) -> Callable[[str], Any]:
    def number(text: str) -> Any:
        if not low <= (value := kind(text)) <= high:
            raise argparse.ArgumentTypeError(f"must be between {low:g} and {high:g}")
        return value

    return number


def add_msg_path(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--msg-path", action="append", metavar="DIR", help="folder of .msg files for custom types (default: none)"
    )


def add_signal_arguments(parser: argparse.ArgumentParser) -> None:
    several: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "SIGNAL"}
    parser.add_argument(
        "--params", metavar="FILE", help="a parameter file; the other options override it (default: none)"
    )
    parser.add_argument(
        "--state", help="TOPIC:FIELD, a table's column, rate(…) or a weighted sum (default: of --params)", **several
    )
    parser.add_argument("--command", help="likewise (default: of --params)", **several)
    parser.add_argument("--angles", help="the states that wrap at 2π (default: found)", **several)
    parser.add_argument("--period", type=between(1e-4, 100), metavar="S", help="control period (default: the data's)")
    parser.add_argument(
        "--command-timeout",
        type=between(0, 1e6),
        metavar="S",
        help="a command counts as zero after this long (default: never)",
    )
    add_time_arguments(parser)


def add_time_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--time", metavar="SIGNAL", help="the column or field of the time, or none (default: found)")
    parser.add_argument("--time-unit", choices=list(UNITS), help="of that time (default: found, or asked for)")
    add_msg_path(parser)


def file_values(name: str | Path, node: str = "tsod_controller") -> dict[str, Any]:
    values = read_parameters([Path(name)], node)
    for warning in check_names(values):
        warn(warning)
    return values


def controller_parameters(options: argparse.Namespace, **overrides: Any) -> ControllerParameters:
    """From `add_signal_arguments`."""
    given = {
        "state": options.state,
        "command": options.command,
        "angles": options.angles,
        "rate": options.period and 1 / options.period,
        "offline_command_timeout": options.command_timeout,
        "offline_time": options.time,
        "offline_time_unit": options.time_unit,
        "msg_paths": options.msg_path,
        **overrides,
    }
    values = file_values(options.params) if options.params else {}
    for name in ("state", "command"):
        if given[name]:
            values.pop(f"offline_{name}", None)
    parameters = build(ControllerParameters, values | {key: value for key, value in given.items() if value is not None})
    if not (parameters.state and parameters.command):
        raise TsodError("Give --state and --command, or --params. `tsod-lqr topics PATH` lists the signals.")
    return parameters


def new_folder(given: str | None, stem: str) -> Path:
    """The folder given, or the first of stem, stem-2, ... that does not exist."""
    if given:
        return Path(given).expanduser()
    names = (Path(stem if number == 1 else f"{stem}-{number}") for number in itertools.count(1))
    return next(name for name in names if not name.exists())


def check_page(path: Path | None) -> None:
    if path and path.exists() and path.suffix.lower() not in (".html", ".htm"):
        raise TsodError(f"{path} exists and is not a page, so it is not overwritten.")


def warn(message: str) -> None:
    print(f"Warning: {printable(message)}", file=sys.stderr)


def patient_progress() -> Callable[[str], None]:
    """Says what is being done, once that has taken a while, and at most once a second."""
    due = time.monotonic() + _PATIENCE

    def say(step: str) -> None:
        nonlocal due
        if time.monotonic() > due:
            due = time.monotonic() + 1
            print(f"{printable(step[0].upper() + step[1:])} ...", file=sys.stderr)

    return say


def as_json(content: object) -> str:
    """With null for infinity and NaN, which JSON lacks."""
    return json.dumps(json.loads(json.dumps(content), parse_constant=lambda _: None), indent=1)
