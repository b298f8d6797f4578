"""`tsod-lqr study arms`."""

import argparse
import json

from tsod_lqr_ros.cli.arguments import new_folder, patient_progress
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.files import write_atomically
from tsod_lqr_ros.study.arms import run_arms, summary_of
from tsod_lqr_ros.study.pages import format_table

_SEEDS = 4
_ROWS = (
    ("error", "tool error from the third move on, mm", ".2f"),
    ("worst_move", "the worst of those moves, mm", ".2f"),
    ("first_moves", "the worst first or second move, mm", ".2f"),
    ("chatter", "chatter, of a joint's limit", ".1%"),
    ("payload_error", "median payload error, kg", ".2f"),
    ("worst_payload_error", "worst payload error, kg", ".2f"),
)


def run(options: argparse.Namespace) -> int:
    if options.steps or options.methods:
        raise TsodError("The study of arms has its own moves and controllers, so it takes no --steps or --methods.")
    out = new_folder(options.out, "tsod-study")
    out.mkdir(parents=True, exist_ok=True)
    gains, outcomes = run_arms(range(options.seed, options.seed + (options.seeds or _SEEDS)), patient_progress())
    results = {name: summary_of(runs) for name, runs in outcomes.items()}
    content = {"study": "arms", "first_seed": options.seed, "pid": gains._asdict(), "results": results}
    write_atomically(out / "arms.json", json.dumps(content, indent=1).encode())
    rows = [
        [label, *("-" if result[key] is None else format(result[key], style) for result in results.values())]
        for key, label, style in _ROWS
    ]
    print(format_table([["a geared six-joint arm", *results], *rows]))
    print(f"\nBoth PIDs are with computed torque, and the tuned one has {gains.bandwidth:g} rad/s.")
    print(f"Each move's RMS error: {out / 'arms.json'}")
    return 0
