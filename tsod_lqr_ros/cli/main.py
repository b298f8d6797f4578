"""Parses the command line, and turns bad input into one message and exit status 2."""

import argparse
import codecs
import io
import signal
import sys
from collections.abc import Sequence
from typing import Any

from tsod_lqr_ros import __version__
from tsod_lqr_ros.cli import bench, calibrate, check, demo, identify, record, replay, study, topics
from tsod_lqr_ros.errors import TsodError, UnusableDataError
from tsod_lqr_ros.text import printable

_EXTRAS = {"rclpy": "ros", "matplotlib": "study", "joblib": "study", "tqdm": "study"}
_PLAIN = str.maketrans({"±": "+-", "−": "-", "π": "pi", "λ": "lambda", "µ": "u", "…": "...", "θ": "theta", "‖": "|"})
_STOPS = (signal.SIGINT, signal.SIGTERM)


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(prog="tsod-lqr", description="LQR that starts from simulator data and learns.")
    top.add_argument("--version", action="version", version=__version__)
    commands = top.add_subparsers(required=True, metavar="COMMAND")
    for module in (demo, calibrate, record, check, topics, identify, replay, study, bench):
        command = commands.add_parser(
            module.__name__.rpartition(".")[2], help=module.__doc__, description=module.__doc__
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return top


def _spell(error: Any) -> tuple[str, int]:
    """For a terminal that lacks a character."""
    lacking = error.object[error.start : error.end].translate(_PLAIN)
    return lacking.encode("ascii", "backslashreplace").decode(), error.end


def _interrupt(*_: object) -> None:
    """Only once, so that nothing cuts short the stopping of started nodes."""
    for number in _STOPS:
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


def main(arguments: Sequence[str] | None = None) -> int:
    codecs.register_error("spell", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="spell")
    options = parser().parse_args(arguments)
    previous = {number: signal.signal(number, _interrupt) for number in _STOPS}
    try:
        return int(options.run(options))
    except KeyboardInterrupt:
        previous = {}
        return 130
    except BrokenPipeError:
        return 141
    except (TsodError, OSError) as error:
        print(f"tsod-lqr: {printable(str(error))}", file=sys.stderr)
        return 1 if isinstance(error, UnusableDataError) else 2
    except ModuleNotFoundError as error:
        name = str(error.name).partition(".")[0]
        hint = f" It comes with this package's extra '{_EXTRAS[name]}'." if name in _EXTRAS else ""
        print(f"tsod-lqr: this needs {name}, which is not installed.{hint}", file=sys.stderr)
        return 2
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
