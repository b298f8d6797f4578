"""Record from a perturbed simulator, then control a heavier robot, on real ROS 2 nodes."""

import argparse
import secrets
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.cli.arguments import between, file_values, new_folder
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.files import refuse_existing
from tsod_lqr_ros.identification.checkpoint import made_for, resume
from tsod_lqr_ros.identification.dataset import load_dataset
from tsod_lqr_ros.learning.methods import METHODS
from tsod_lqr_ros.nodes.launching import moved_topics
from tsod_lqr_ros.nodes.sandbox import NodeProcess, Sandbox
from tsod_lqr_ros.settings.controller import cycle_of, prior_of, request_of
from tsod_lqr_ros.settings.declaration import build
from tsod_lqr_ros.settings.parameters import ControllerParameters, SimulatorParameters
from tsod_lqr_ros.settings.plant import flaws_of, plant_of
from tsod_lqr_ros.share import config_file
from tsod_lqr_ros.study.pages import format_table
from tsod_lqr_ros.study.rollout import Run, quadratic, run_methods
from tsod_lqr_ros.study.scenario import Scenario

_STARTS_WITHIN = 60.0  # seconds
_UPRIGHT = 0.2  # rad


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--duration", type=between(1, 3600), default=20.0, metavar="S", help="default: 20")
    parser.add_argument("--out", metavar="DIR", help="for the bags and the plot (default: a new tsod-demo folder)")
    parser.add_argument("--plant", choices=("cartpole", "paper", "arm"), default="cartpole", help="default: cartpole")
    parser.add_argument("--method", choices=list(METHODS), help="default: calibrated, but paper on the paper's plant")
    parser.add_argument("--seed", type=between(0, 2**31 - 1, int), default=0, help="default: 0")


def run(options: argparse.Namespace) -> int:
    if options.plant == "arm":
        from tsod_lqr_ros.cli import demo_arm

        return demo_arm.run(options)
    from tsod_lqr_ros.study import figures, plots

    out = new_folder(options.out, "tsod-demo").absolute()
    for name in ("simulated", "robot", "learnt.npz"):
        refuse_existing(out / name)
    config = config_file(f"{options.plant}.yaml")
    shared = file_values(config) | {"seed": options.seed}
    robot = shared | file_values(config_file(f"{options.plant}_robot.yaml"))
    robot |= {"duration": options.duration, "bag": str(out / "robot")}
    controller = shared | {"offline": [str(out / "simulated")], "checkpoint": str(out / "learnt.npz")}
    controller |= {"trigger": "state", "require_watchdog": True} | (
        {"method": options.method} if options.method else {}
    )
    _run_nodes(config, shared | {"bag": str(out / "simulated")}, robot, controller)

    parameters = build(ControllerParameters, controller)
    truth = build(SimulatorParameters, robot)
    runs, errors, twin = _compare(parameters, truth)
    figures.save(plots.runs_figure(runs, parameters.state, parameters.period), out / "demo.png")
    best = runs["fixed simulator gain"].cost.mean()
    costs = [
        [name, *(("falls", "") if run.diverged else (f"{run.cost.mean():.4g}", f"{run.cost.mean() / best:.2f}"))]
        for name, run in runs.items()
    ]
    print(f"\nModel error ‖θ̂ − θ‖_F: {errors[0]:.4f} before, {errors[1]:.4f} after\n")
    if twin is not None:
        print(format_table(_findings(twin, truth)), end="\n\n")
    print(format_table([["on the same noise", "cost per step", "over the fixed gain's"], *costs]))
    print(f"\nPlot: {out / 'demo.png'}")
    if options.plant != "cartpole":
        return 0
    angle = runs["TSOD-LQR"].states[-1, 1]
    print(f"The pole {'is up' if abs(angle) < _UPRIGHT else 'has fallen'}: {angle:+.3f} rad.")
    return 0 if abs(angle) < _UPRIGHT else 1


def _findings(twin: dict[str, Any], robot: SimulatorParameters) -> list[list[str]]:
    flaws, rows = flaws_of(robot), [["the robot's drive", "found", "true"]]
    for label, name, true, scale in (
        ("dry friction, N", "friction", flaws.dry_friction, 1),
        ("dead zone, N", "dead_zone", flaws.dead_zone, 1),
        ("motor lag, ms", "lag", flaws.motor_lag, 1000),
        ("delay, ms", "delay", flaws.command_delay, 1000),
    ):
        found = f"{scale * twin[name][0]:.2f} ± {scale * twin[name + '_std'][0]:.2f}"
        rows.append([label, found, f"{scale * np.ravel(true)[0]:.2f}"])
    return rows


def _run_nodes(config: Path, recorder: dict[str, Any], robot: dict[str, Any], controller: dict[str, Any]) -> None:
    moved = moved_topics(config, f"/demo_{secrets.token_hex(4)}")
    with Sandbox() as sandbox:
        print("Recording from the perturbed simulator ...", flush=True)
        sandbox.start("nodes.simulator", recorder).finish()
        print("Starting the robot, the watchdog and the controller ...", flush=True)
        plant = sandbox.start("nodes.simulator", robot, moved)
        watchdog = sandbox.start("nodes.watchdog", controller, moved)
        waiting = sandbox.start("nodes.wait", {"use_sim_time": False}, arguments=["in-control"])
        _follow(plant, watchdog, sandbox.start("nodes.controller", controller, moved), waiting, robot["duration"])


def _follow(
    robot: NodeProcess, watchdog: NodeProcess, controller: NodeProcess, waiting: NodeProcess, duration: float
) -> None:
    started, shown = time.monotonic(), -1
    while robot.running() and watchdog.running() and controller.running():
        if shown < 0 and not waiting.running():
            started, shown = time.monotonic(), 0
        elapsed = time.monotonic() - started
        if elapsed > _STARTS_WITHIN + 2 * duration:
            raise TsodError(f"The robot never finished. The controller said:\n{controller.output()}")
        if 0 <= shown <= min(5 * elapsed / duration, 4):
            print(f"Controlling and learning: {shown * duration / 5:g} of {duration:g} s", flush=True)
            shown += 1
        time.sleep(0.05)


def _compare(
    p: ControllerParameters, robot: SimulatorParameters
) -> tuple[dict[str, Run], list[float], dict[str, Any] | None]:
    """The recorded run beside the baselines, the model's error before and after, and what was found."""
    plant, prior = plant_of(robot), prior_of(p)
    cycle, truth = cycle_of(p, prior), np.hstack(plant.model())
    models: list[Array] = [cycle.learner.model]
    resume(Path(p.checkpoint), cycle, made_for(cycle, list(p.command)))
    models.append(cycle.learner.model)
    flown = load_dataset(Path(robot.bag), replace(request_of(p), angles=())).transitions
    envelope, solver = cycle.envelope, cycle.learner.solver

    def cost(states: Array, commands: Array) -> Array:
        return quadratic(states, solver.q) + quadratic(commands, solver.r)

    scenario = Scenario(
        "demo",
        lambda _: (plant, []),
        ("fixed", "optimal"),
        q=p.q or 1.0,
        r=p.r or 1.0,
        steps=len(flown.time),
        sources=tuple(prior.sources),
        flaws=flaws_of(robot),
        start=np.array(robot.initial_state or 0.0),
        reach=envelope.state_max,
        command_limits=(envelope.command_min, envelope.command_max),
        period=p.period,
    )
    baselines = run_methods(scenario, p.seed)
    for name, run in baselines.items():  # the recording holds only what the sensors saw
        baselines[name] = run._replace(states=run.seen, cost=cost(run.seen, run.commands))
    live = baselines["optimal"]._replace(
        states=flown.state, commands=flown.command, cost=cost(flown.state, flown.command)
    )
    runs = {"TSOD-LQR": live, "fixed simulator gain": baselines["fixed"], "true model's gain": baselines["optimal"]}
    return runs, [float(np.linalg.norm(model - truth)) for model in models], cycle.learner.twin()
