"""Record offline data from a simulated plant, or from a URDF or MJCF model."""

import argparse
from pathlib import Path
from typing import Any

from tsod_lqr_ros.arrays import MAX_SOURCES
from tsod_lqr_ros.cli.arguments import between, file_values
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.files import existing, refuse_existing, write_atomically
from tsod_lqr_ros.nodes.sandbox import Sandbox
from tsod_lqr_ros.share import config_file


def add_arguments(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--plant", choices=("cartpole", "paper"), help="a shipped plant (default: cartpole)")
    source.add_argument("--params", metavar="FILE", help="a parameter file that describes the simulator")
    source.add_argument("--model", metavar="FILE", help="a URDF or MJCF file; also writes a starting parameter file")
    parser.add_argument("--actuated", nargs="+", metavar="JOINT", help="with --model: driven joints (default: all)")
    parser.add_argument("--pose", nargs="+", metavar="JOINT=VALUE", help="with --model: the pose to hold (default: 0)")
    parser.add_argument("--rate", type=between(1, 10_000), metavar="HZ", help="with --model (default: 50)")
    parser.add_argument("--out", default="bags/simulated", metavar="DIR", help="must be new (default: bags/simulated)")
    parser.add_argument(
        "--models", type=between(1, MAX_SOURCES, int), metavar="N", help="perturbed models, one bag each"
    )
    parser.add_argument("--steps", type=between(1, 2e6, int), metavar="S", help="transitions in each bag")
    parser.add_argument("--seed", type=between(0, 2**31 - 1, int), help="seed of perturbation, excitation and noise")
    parser.add_argument("--storage", choices=("mcap", "sqlite3"), help="default: mcap")


def run(options: argparse.Namespace) -> int:
    out = Path(options.out).expanduser()
    refuse_existing(out)
    given = {name: getattr(options, name) for name in ("models", "steps", "seed", "storage")}
    overrides: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    if options.model:
        return _record_model(options, out, overrides)
    if options.actuated or options.pose or options.rate:
        raise TsodError("--actuated, --pose and --rate go with --model.")
    values = file_values(options.params or config_file(f"{options.plant or 'cartpole'}.yaml"), "tsod_simulator")
    _record(values | overrides, out)
    print(f"Recorded {out}")
    return 0


def _record(values: dict[str, Any], bag: Path) -> None:
    with Sandbox() as sandbox:
        sandbox.start("nodes.simulator", values | {"mode": "record", "bag": str(bag)}).finish()


def _record_model(options: argparse.Namespace, out: Path, overrides: dict[str, Any]) -> int:
    from tsod_lqr_ros.settings.starter import as_text, starting_parameters

    pose = {}
    for entry in options.pose or ():
        joint, _, value = entry.rpartition("=")
        try:
            pose[joint] = float(value)
        except ValueError:
            raise TsodError(f"'{entry}' in --pose must read JOINT=VALUE, as in elbow=0.5.") from None
    values = starting_parameters(
        existing(options.model), options.actuated or (), pose, options.rate or 50.0, out / "bags"
    )
    _record(values | overrides, out / "bags")
    write_atomically(out / "params.yaml", as_text(values | overrides).encode())
    print(f"Recorded {out / 'bags'}\nWrote {out / 'params.yaml'}: check its topics, limits and safe_command.")
    return 0
