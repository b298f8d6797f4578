"""Record offline data from a simulated plant, or from a robot's description."""

import argparse
import shlex
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from tsod_lqr_ros.arrays import MAX_SOURCES
from tsod_lqr_ros.cli.arguments import between, file_values, warn
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.files import existing, refuse_existing, write_atomically
from tsod_lqr_ros.nodes.sandbox import Sandbox
from tsod_lqr_ros.settings.plant import joint_values
from tsod_lqr_ros.share import config_file

_WITH_MODEL: tuple[str, ...] = ("base", "actuated", "lock", "pose", "arguments", "wheel_radius", "rate")
_WITH_MODEL += (
    "command_interface",
    "servo_bandwidth",
    "unmeasured",
    "driver_adds_gravity",
    "moveit_config",
    "swing_up",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--plant", choices=("cartpole", "paper"), help="a shipped plant (default: cartpole)")
    source.add_argument(
        "--params", metavar="FILE", help="a parameter file that describes the simulator (default: none)"
    )
    source.add_argument(
        "--model", metavar="FILE", help="URDF, xacro, SDF or MJCF; also writes a first parameter file (default: none)"
    )
    model = parser.add_argument_group("with --model")
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    model.add_argument("--base", choices=("fixed", "wheeled", "free"), help="default: as the model looks")
    model.add_argument("--actuated", metavar="JOINT", help="driven joints (default: the model's, or all)", **several)
    model.add_argument("--lock", metavar="JOINT", help="joints that stay at their pose (default: none)", **several)
    model.add_argument(
        "--pose", metavar="JOINT=VALUE", help="to hold (default: 0, or the middle of a range)", **several
    )
    model.add_argument("--arg", dest="arguments", metavar="NAME:=VALUE", help="for xacro (default: none)", **several)
    model.add_argument("--wheel-radius", type=between(1e-4, 100), metavar="M", help="default: the model's")
    model.add_argument("--rate", type=between(1, 10_000), metavar="HZ", help="default: chosen from the model")
    model.add_argument(
        "--command-interface", choices=("effort", "velocity", "position"), help="default: the model's, or effort"
    )
    model.add_argument(
        "--servo-bandwidth", type=between(0.1, 200), metavar="HZ", help="default: 4 for positions, 8 for velocities"
    )
    model.add_argument("--unmeasured", metavar="JOINT", help="joints with no sensor (default: the model's)", **several)
    model.add_argument("--driver-adds-gravity", action="store_true", help="the arm's driver carries its weight")
    model.add_argument("--swing-up", action="store_true", help="the robot hangs at first, and is to swing itself up")
    model.add_argument("--moveit-config", metavar="DIR", help="an arm's MoveIt files, to merge with (default: none)")
    parser.add_argument("--out", default="bags/simulated", metavar="DIR", help="must be new (default: bags/simulated)")
    parser.add_argument(
        "--models",
        type=between(1, MAX_SOURCES, int),
        metavar="N",
        help="perturbed models, one bag each (default: 1, or up to 3 with --model)",
    )
    parser.add_argument(
        "--steps", type=between(1, 2e6, int), metavar="S", help="transitions in each bag (default: 3000)"
    )
    parser.add_argument(
        "--seed", type=between(0, 2**31 - 1, int), help="of perturbation, excitation and noise (default: 0)"
    )
    parser.add_argument("--storage", choices=("mcap", "sqlite3"), help="default: mcap")


def run(options: argparse.Namespace) -> int:
    out = Path(options.out).expanduser()
    refuse_existing(out)
    given = {name: getattr(options, name) for name in ("models", "steps", "seed", "storage")}
    overrides: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    if options.model:
        return _record_model(options, out, overrides)
    for name in (name for name in _WITH_MODEL if getattr(options, name)):
        raise TsodError(f"--{name.replace('_', '-').removesuffix('uments')} goes with --model.")
    values = file_values(options.params or config_file(f"{options.plant or 'cartpole'}.yaml"), "tsod_simulator")
    _record(values | overrides, out)
    print(f"Recorded {out}")
    return 0


def _record(values: dict[str, Any], bag: Path) -> None:
    with Sandbox() as sandbox:
        sandbox.start("nodes.simulator", values | {"mode": "record", "bag": str(bag)}).finish()


def _record_model(options: argparse.Namespace, out: Path, overrides: dict[str, Any]) -> int:
    from tsod_lqr_ros.settings.starter.choices import RecordOptions
    from tsod_lqr_ros.settings.starter.parameters import as_text, starting_parameters

    given = {name: value for name in _WITH_MODEL if (value := getattr(options, name))}
    given["pose"] = joint_values("--pose", options.pose or ())

    values, files, notes = starting_parameters(RecordOptions(existing(options.model), **given))
    for note in notes:
        warn(note)
    files["params.yaml"] = as_text(values | overrides)
    with TemporaryDirectory() as draft:  # a recording that fails leaves no folder that looks finished
        for name, text in files.items():
            write_atomically(Path(draft, name), text.encode())
        _record(file_values(Path(draft, "params.yaml"), "tsod_simulator"), out / "bags")
    for name, text in files.items():
        write_atomically(out / name, text.encode())
    print(f"Recorded {out / 'bags'}\nWrote {out / 'params.yaml'}: check its topics, limits and safe_command.")
    print(f"Next: tsod-lqr check --params {shlex.quote(str(out / 'params.yaml'))}")
    return 0
