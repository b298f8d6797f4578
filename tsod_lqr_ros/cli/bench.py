"""Measure speed side by side with what a user would write instead, and print ratios."""

import argparse
from collections.abc import Iterator
from contextlib import closing
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

import numpy as np

from tsod_lqr_ros.cli.arguments import between
from tsod_lqr_ros.nodes.sandbox import Sandbox
from tsod_lqr_ros.study.pages import format_table

if TYPE_CHECKING:
    from tsod_lqr_ros.bench.loop import LoopBench

Rows = Iterator[list[str]]
_PARTS = ("step", "fitting", "seeding", "start-up", "latency", "rate", "goal", "arm")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--only", nargs="+", choices=_PARTS, default=_PARTS, help="default: all")
    parser.add_argument(
        "--duration", type=between(0.5, 3600), default=60.0, metavar="S", help="of each timed run (default: 60)"
    )


def run(options: argparse.Namespace) -> int:
    for part, measure in (("step", _step), ("fitting", _fitting), ("seeding", _seeding)):
        if part in options.only:
            _show(measure(options.duration))
    live = {"start-up": _start_up, "latency": _latency, "rate": _rate, "goal": _goal, "arm": _arm}
    if chosen := [part for part in live if part in options.only]:
        from tsod_lqr_ros.bench.loop import LoopBench

        with Sandbox() as sandbox, closing(LoopBench(sandbox)) as bench:
            for part in chosen:
                _show(live[part](bench, options.duration))
    return 0


def _show(rows: Rows) -> None:
    print(format_table(list(rows)), end="\n\n", flush=True)


def _step(duration: float) -> Rows:
    from tsod_lqr_ros.bench.step import SIZES, time_steps

    yield ["Step", "(n, m)", "mean µs", "99 % µs", "worst µs", "of one SciPy solve"]
    for n, m in SIZES:
        times = time_steps(n, m, round(duration * 200 / n))
        for name, seconds in times.items():
            ratio = seconds.mean() / times["scipy solve"].mean()
            yield [
                name,
                f"({n}, {m})",
                *(f"{t * 1e6:.0f}" for t in (seconds.mean(), *np.percentile(seconds, [99, 100]))),
                f"{ratio:.2f}",
            ]
    if "dlqr with slycot" not in times:
        yield ["dlqr with slycot", "needs the extra 'bench'", "", "", "", ""]


def _fitting(duration: float) -> Rows:
    from tsod_lqr_ros.bench.fitting import PERIOD, SIZE, time_fitting

    yield ["Fitting", "until s", "share of a core", "peak memory MB"]
    for end, core, memory in time_fitting(10 * duration):
        yield [f"{SIZE} at {1 / PERIOD:g} Hz", f"{end:g}", f"{core:.2f}", f"{memory:.1f}"]


def _seeding(duration: float) -> Rows:
    from tsod_lqr_ros.bench.seeding import time_seeding

    yield ["Seeding", "messages", "seeding s", "bare decoding s", "ratio", "µs per message"]
    most = max(round(duration / 60 * 1_000_000), 20_000)
    with TemporaryDirectory() as folder:
        for storage in ("mcap", "sqlite3"):
            for messages in sorted({6000, most // 10, most}):
                ours, bare = time_seeding(Path(folder), messages, storage, 3 if messages > 1e5 else 7)
                yield [
                    storage,
                    str(messages),
                    f"{ours:.3f}",
                    f"{bare:.3f}",
                    f"{ours / bare:.2f}",
                    f"{ours / messages * 1e6:.1f}",
                ]


def _start_up(bench: "LoopBench", duration: float) -> Rows:
    times = bench.start_up(max(round(duration / 2), 1))
    yield ["Start-up from a saved prior", "controller s", "bare node s", "ratio"]
    # DDS discovery adds up to seconds to either node at random, which can sway even the median.
    for name, percent in (("fastest", 0), ("lower quartile", 25), ("median", 50)):
        ours, bare = (np.percentile(seconds, percent) for seconds in times.values())
        yield [name, f"{ours:.3f}", f"{bare:.3f}", f"{ours / bare:.2f}"]


def _latency(bench: "LoopBench", duration: float) -> Rows:
    times = bench.latency(duration)
    yield ["State to command", "controller µs", "bare node µs", "ratio"]
    for name, percent in (("median", 50), ("99th percentile", 99)):
        ours, bare = (np.percentile(seconds, percent) * 1e6 for seconds in times.values())
        yield [name, f"{ours:.0f}", f"{bare:.0f}", f"{ours / bare:.2f}"]


def _rate(bench: "LoopBench", duration: float) -> Rows:
    yield [
        "Missed ticks",
        "busy loops",
        "priority",
        "controller % (10, 90)",
        "bare node % (10, 90)",
        "difference",
        "new sample %",
        "stolen %",
    ]
    for size, rate, loops, priority in (
        ((4, 1), 1000.0, 0, 0),
        ((4, 1), 1000.0, 2, 0),
        ((4, 1), 1000.0, 2, 50),
        ((12, 4), 500.0, 2, 0),
    ):
        case = [f"{size} at {rate:g} Hz", str(loops), str(priority)]
        if (found := bench.missed_ticks(size, rate, duration / 2, loops, priority)) is None:
            yield [*case, "not allowed here", "", "", "", ""]
            continue
        ours, bare = (100 * np.array(turns) for turns in found.missed.values())
        spreads = [
            "{:.2f} ({:.2f}, {:.2f})".format(turns.mean(), *np.percentile(turns, [10, 90])) for turns in (ours, bare)
        ]
        yield [
            *case,
            *spreads,
            f"{ours.mean() - bare.mean():+.2f}",
            f"{found.sampled * 100:.0f}",
            f"{found.stolen * 100:.1f}",
        ]


def _goal(bench: "LoopBench", duration: float) -> Rows:
    from tsod_lqr_ros.bench.loop import WITH_A_GOAL

    yield ["While a goal runs", "by the action", "by the topic", "at rest"]
    if find_spec("control_msgs") is None:
        yield ["needs control_msgs", "", "", ""]
        return
    times = bench.latency(duration, WITH_A_GOAL[:2]).values()
    for percent in (50, 99):
        yield [
            f"latency in µs, percentile {percent}",
            *(f"{np.percentile(each, percent) * 1e6:.0f}" for each in times),
            "",
        ]
    for rate, loops in ((200.0, 0), (200.0, 2), (1000.0, 0), (1000.0, 2)):
        if found := bench.missed_ticks((4, 1), rate, duration / 6, loops, 0, WITH_A_GOAL):
            shares = (f"{100 * np.mean(turns):.2f}" for turns in found.missed.values())
            yield [f"% of ticks missed at {rate:g} Hz beside {loops} busy loops", *shares]


def _arm(bench: "LoopBench", duration: float) -> Rows:
    from tsod_lqr_ros.bench.loop import ARM_SIZE, OF_AN_ARM

    yield ["Missed by a seven-joint arm", "in motion", "at rest"]
    for rate in (200.0, 1000.0):
        if found := bench.missed_ticks(ARM_SIZE, rate, duration / 6, 0, 0, OF_AN_ARM):
            yield [f"% of ticks at {rate:g} Hz", *(f"{100 * np.mean(turns):.2f}" for turns in found.missed.values())]
