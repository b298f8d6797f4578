"""Record from a perturbed simulator, then control a heavier robot, on real ROS 2 nodes."""

import argparse
import re
import secrets
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tsod_lqr_ros.arrays import Array, wrap_angle
from tsod_lqr_ros.cli.arguments import between, file_values, new_folder
from tsod_lqr_ros.control.status import Mode
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.files import refuse_existing, write_atomically
from tsod_lqr_ros.identification.align import Transitions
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

_STAGE_ENDS_WITHIN = 60.0  # seconds
_UPRIGHT = 0.2  # rad
_CATCH = 1.5  # seconds from when the pole is upright until the swing is surely over
_SHOWN_STANDING = 2.0  # seconds at the end of the animation
_NEWS = {
    Mode.STILLING: "Stilling the pole",
    Mode.PROBING: "Waving the cart, to learn the robot",
    Mode.SWINGING: "Swinging it up",
    Mode.CONTROLLING: "Controlling and learning",
}
_STAGE = re.compile(rf"\]: ({'|'.join(mode.value for mode in (*_NEWS, Mode.TRIPPED))})\b(.*)")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--duration",
        type=between(1, 3600),
        default=20.0,
        metavar="S",
        help="of control, after any swing-up (default: 20)",
    )
    parser.add_argument("--out", metavar="DIR", help="for the bags and the plot (default: a new tsod-demo folder)")
    parser.add_argument("--plant", choices=("cartpole", "paper", "arm"), default="cartpole", help="default: cartpole")
    parser.add_argument("--method", choices=list(METHODS), help="default: calibrated, but paper on the paper's plant")
    parser.add_argument("--seed", type=between(0, 2**31 - 1, int), default=0, help="default: 0")


def run(options: argparse.Namespace) -> int:
    if options.plant == "arm":
        from tsod_lqr_ros.cli import demo_arm

        return demo_arm.run(options)
    from tsod_lqr_ros.study import animation, figures, plots

    out = new_folder(options.out, "tsod-demo").absolute()
    for name in ("simulated", "robot", "learnt.npz"):
        refuse_existing(out / name)
    config = config_file(f"{options.plant}.yaml")
    shared = file_values(config) | {"seed": options.seed}
    robot = shared | file_values(config_file(f"{options.plant}_robot.yaml"))
    robot |= {"bag": str(out / "robot")}
    controller = shared | {"offline": [str(out / "simulated")], "checkpoint": str(out / "learnt.npz")}
    controller |= {"trigger": "state", "require_watchdog": True} | (
        {"method": options.method} if options.method else {}
    )
    if swings := options.plant == "cartpole" and options.method != "paper":
        # A simulated robot stands still while its computer stalls. By the wall's clock, it would fall behind its plan.
        robot |= {"initial_state": [0.0, np.pi, 0.0, 0.0], "publish_clock": True}
        controller |= {"swing_up": str(config_file("cartpole_swing_up.json")), "use_sim_time": True}
    _run_nodes(config, shared | {"bag": str(out / "simulated")}, robot, controller, options.duration + _CATCH * swings)

    parameters = build(ControllerParameters, controller)
    truth = build(SimulatorParameters, robot)
    flown = load_dataset(Path(truth.bag), replace(request_of(parameters), angles=())).transitions
    start = max(len(flown.time) - round(options.duration * parameters.rate), 0)
    if swings:
        for states in (flown.state, flown.following):
            states[:, 1] = wrap_angle(states[:, 1])
        caught = np.flatnonzero(np.abs(flown.state[:, 1]) > _UPRIGHT)[-1] + round(_CATCH * parameters.rate)
        start = max(start, min(caught, len(flown.time) - 1))
        poses = flown.state[: start + round(_SHOWN_STANDING * parameters.rate), :2]
        write_atomically(out / "demo.gif", animation.cart_pole_gif(poses, parameters.period, truth.cartpole[2]))
    runs, errors, twin = _compare(parameters, truth, flown, start)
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
    print(f"\nPlot: {out / 'demo.png'}" + f"\nAnimation: {out / 'demo.gif'}" * swings)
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


def _run_nodes(
    config: Path, recorder: dict[str, Any], robot: dict[str, Any], controller: dict[str, Any], duration: float
) -> None:
    moved = moved_topics(config, f"/demo_{secrets.token_hex(4)}")
    with Sandbox() as sandbox:
        print("Recording from the perturbed simulator ...", flush=True)
        sandbox.start("nodes.simulator", recorder).finish()
        print("Starting the robot, the watchdog and the controller ...", flush=True)
        plant = sandbox.start("nodes.simulator", robot, moved)
        watchdog = sandbox.start("nodes.watchdog", controller, moved)
        ticks = str(round(duration * controller["rate"]))  # a stalled computer must not cut the run short
        waiting = sandbox.start("nodes.wait", {"use_sim_time": False}, arguments=[ticks])
        _follow([plant, watchdog, waiting], sandbox.start("nodes.controller", controller, moved), duration)
        plant.stop()  # while it is still controlled


def _follow(others: list[NodeProcess], controller: NodeProcess, duration: float) -> None:
    """Tells of each stage that the controller logs, until one of the `others` ends."""
    stage, since = Mode.WAITING, time.monotonic()
    while all(node.running() for node in (*others, controller)):
        said = _STAGE.findall(controller.output())
        mode, cause = (Mode(said[-1][0]), said[-1][1]) if said else (stage, "")
        if mode is Mode.TRIPPED:
            raise TsodError(f"The controller has tripped{cause}.")
        if mode is not stage:
            stage, since = mode, time.monotonic()
            print(_NEWS[mode] + cause, flush=True)
        if time.monotonic() - since > _STAGE_ENDS_WITHIN + 2 * duration:
            raise TsodError(f"The robot never finished. The controller said:\n{controller.output()}")
        time.sleep(0.05)


def _compare(
    p: ControllerParameters, robot: SimulatorParameters, flown: Transitions, start: int
) -> tuple[dict[str, Run], list[float], dict[str, Any] | None]:
    """The recording from the row `start` beside the baselines, the model's error before and after, and the twin."""
    plant, prior = plant_of(robot), prior_of(p)
    cycle, truth = cycle_of(p, prior), np.hstack(plant.model())
    models: list[Array] = [cycle.learner.model]
    resume(Path(p.checkpoint), cycle, made_for(cycle, list(p.command)))
    models.append(cycle.learner.model)
    flown = flown.part(np.arange(len(flown.time)) >= start)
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
        start=flown.state[0],
        skipped=start,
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
