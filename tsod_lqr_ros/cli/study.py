"""Compare the learner with its baselines over many seeds."""

import argparse
import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from tsod_lqr_ros.cli.arguments import between, file_values, new_folder, warn
from tsod_lqr_ros.files import write_atomically
from tsod_lqr_ros.settings.controller import envelope_of, options_of, prior_of
from tsod_lqr_ros.settings.declaration import build
from tsod_lqr_ros.settings.parameters import ControllerParameters
from tsod_lqr_ros.study.comparison import HEADER, Comparison
from tsod_lqr_ros.study.methods import METHODS, check_method
from tsod_lqr_ros.study.own_data import own_scenarios
from tsod_lqr_ros.study.pages import format_table
from tsod_lqr_ros.study.rollout import run_methods
from tsod_lqr_ros.study.scenario import Scenario
from tsod_lqr_ros.study.suites import SUITES

_SEEDS = 50


def add_arguments(parser: argparse.ArgumentParser) -> None:
    what = parser.add_mutually_exclusive_group()
    what.add_argument("suite", nargs="?", choices=[*SUITES, "arms"], help="a built-in study (default: table)")
    what.add_argument(
        "--params", metavar="FILE", help="study the offline data of this parameter file instead (default: none)"
    )
    parser.add_argument(
        "--gap", type=between(0, 0.9), default=0.4, help="with --params: how far off the robot is (default: 0.4)"
    )
    parser.add_argument("--seeds", type=between(1, 100_000, int), metavar="N", help="default: 50, but 4 for arms")
    parser.add_argument("--seed", type=between(0, 2**31, int), default=0, help="the first seed (default: 0)")
    parser.add_argument("--steps", type=between(2, 1_000_000, int), metavar="T", help="default: the study's own")
    parser.add_argument(
        "--methods", nargs="+", metavar="NAME[@EXPLORATION]", help=f"of {', '.join(METHODS)} (default: the study's own)"
    )
    parser.add_argument("--jobs", type=between(1, 100_000, int), metavar="N", help="processes (default: all cores)")
    parser.add_argument(
        "--backend", choices=("loky", "dask", "ray"), default="loky", help="joblib's back end (default: loky)"
    )
    parser.add_argument("--out", metavar="DIR", help="where to write (default: a new tsod-study folder)")


def _scenarios(options: argparse.Namespace) -> list[Scenario]:
    if not options.params:
        return SUITES[options.suite or "table"]()
    p = build(ControllerParameters, file_values(options.params))
    prior = prior_of(p)
    for warning in prior.warnings:
        warn(warning)
    learner = options_of(
        p if p.method == "calibrated" else replace(p, exploration=-1.0, method="calibrated", noise_std=-1.0), prior
    )
    return own_scenarios(
        prior.sources, learner, envelope_of(p), options.gap, q=p.q or 1.0, r=p.r or 1.0, period=p.period
    )


@contextmanager
def _backend(name: str) -> Iterator[None]:
    """Dask and Ray find their cluster as they always do: DASK_SCHEDULER_ADDRESS, RAY_ADDRESS."""
    from joblib import parallel_config

    with ExitStack() as stack:
        if name == "dask":
            stack.enter_context(import_module("distributed").Client())
        elif name == "ray":
            import_module("ray.util.joblib").register_ray()
        stack.enter_context(parallel_config(backend=name))
        yield


def _cell(summary: dict[str, Any], key: str, scale: float = 1.0) -> str:
    measure = summary.get(key)
    if measure is None or measure["mean"] is None:
        return "-"
    return f"{measure['mean'] * scale:.4g} ± {measure['std'] * scale:.2g}"


def _against_fixed(summaries: list[dict[str, Any]]) -> list[list[str]]:
    """One row per robot, whatever its flaws, and one for all."""
    costs: dict[str, dict[str, list[float | None]]] = {}
    for together in (False, True):
        for summary in summaries:
            robot = costs.setdefault("all" if together else summary["scenario"].partition(",")[0], {})
            robot.setdefault(summary["method"], []).extend(summary["cost"]["by_seed"])
    rows = [[name, *Comparison.of(runs["calibrated"], runs["fixed"]).cells()] for name, runs in costs.items()]
    return [["cost over the fixed gain's", *HEADER], *rows]


def run(options: argparse.Namespace) -> int:
    if options.suite == "arms":
        from tsod_lqr_ros.cli import study_arms

        return study_arms.run(options)
    from tsod_lqr_ros.study import figures, plots
    from tsod_lqr_ros.study.monte_carlo import run_study

    for method in options.methods or ():
        check_method(method)
    scenarios = [
        replace(scenario, steps=options.steps or scenario.steps, methods=tuple(options.methods or scenario.methods))
        for scenario in _scenarios(options)
    ]
    out, name = new_folder(options.out, "tsod-study"), "own" if options.params else options.suite or "table"
    out.mkdir(parents=True, exist_ok=True)
    with _backend(options.backend):
        outcomes = run_study(
            scenarios, range(options.seed, options.seed + (options.seeds or _SEEDS)), options.jobs or -1
        )
    summaries = [outcome.as_json() for outcome in outcomes]
    content = {"study": name, "first_seed": options.seed, "results": summaries}
    write_atomically(out / f"{name}.json", json.dumps(content, indent=1).encode())
    for measure in ("cost",) if scenarios[0].nonlinear else ("excess", "regret"):
        figures.save(plots.study_figure(outcomes, measure), out / f"{name}-{measure}.png")
    for number, scenario in enumerate(scenarios, 1):
        if scenario.labels:
            figure = plots.runs_figure(run_methods(scenario, options.seed), scenario.labels, scenario.period)
            figures.save(figure, Path(out, f"{name}-run-{number}.png"))
    header = ["scenario", "method", "excess cost %", "regret", "cost per step", "diverged"]
    rows = [
        [s["scenario"], s["method"], _cell(s, "excess_cost", 100), _cell(s, "regret"), _cell(s, "cost")]
        + [f"{s['diverged']} of {s['runs']}"]
        for s in summaries
    ]
    print(format_table([header, *rows]))
    if scenarios[0].nonlinear and {"calibrated", "fixed"} <= set(scenarios[0].methods):
        print(f"\n{format_table(_against_fixed(summaries))}")
    print(f"\nMean ± standard deviation over the runs that did not diverge. Plots and JSON: {out}")
    return 0
