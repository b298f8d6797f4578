"""`tsod-lqr demo --plant arm`: the shipped arm picks up loads that it is not told of, on real ROS 2 nodes."""

import argparse
import math
import secrets
import time
from pathlib import Path
from typing import Any

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.cli.arguments import file_values, new_folder
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.files import refuse_existing
from tsod_lqr_ros.nodes.conductor import Conductor, Notes
from tsod_lqr_ros.nodes.launching import moved_topics
from tsod_lqr_ros.nodes.sandbox import Sandbox
from tsod_lqr_ros.plants.flaws import GEARBOX
from tsod_lqr_ros.settings.declaration import build
from tsod_lqr_ros.settings.parameters import SimulatorParameters
from tsod_lqr_ros.settings.plant import plant_of
from tsod_lqr_ros.settings.starter.choices import RecordOptions
from tsod_lqr_ros.share import config_file
from tsod_lqr_ros.study import figures
from tsod_lqr_ros.study.generated import generate
from tsod_lqr_ros.study.pages import format_table
from tsod_lqr_ros.study.pick_and_place import GRIP, MOVE, ROUND, PickAndPlace, tool_errors

_POSE = {"shoulder": -0.5, "elbow": 1.0}
_LOADS = 0.5, 2.0  # kg
_LEAD = 1.0  # seconds from the first command to the task
_STARTS_WITHIN = 60.0  # seconds
_FLAWS = {"encoder_step": [2 * math.pi / 2**17], "velocity_filter": 1.0, "motor_lag": 0.003}
# On the robot's clock and at half speed, so that a busy computer does not delay the commands.
_CLOCK = {"publish_clock": True, "real_time_factor": 0.5}


def run(options: argparse.Namespace) -> int:
    if options.method:
        raise TsodError("An arm learns its rigid bodies, so --method has no say.")
    out = new_folder(options.out, "tsod-demo").absolute()
    refuse_existing(out / "arm")
    print("Writing the arm's parameter file ...", flush=True)
    file = generate(out / "arm", RecordOptions(config_file("arm.urdf"), pose=_POSE))
    values = file_values(file) | {"seed": options.seed}
    arm: Any = plant_of(build(SimulatorParameters, values))
    rounds = math.ceil(options.duration / ROUND)
    task = PickAndPlace.drawn(arm.operating_state[: arm.m], rounds, _LOADS, np.random.default_rng(options.seed))
    print(f"Picking and placing {rounds} times, at half speed ...", flush=True)
    notes = _run_nodes(file, values, task)
    times = notes.poses[:, 0]
    errors = 1000 * tool_errors(arm, notes.poses[:, 1:], task.motion(times)[0])
    print(f"\n{format_table(_table(task, notes, errors))}")
    _plot(task, notes, errors, out / "demo.png")
    print(f"\nPlot: {out / 'demo.png'}")
    return 0


def _run_nodes(file: Path, values: dict[str, Any], task: PickAndPlace) -> Notes:
    duration = _LEAD + ROUND * len(task.payloads)
    changes = np.column_stack((_LEAD + ROUND * np.arange(len(task.payloads)), task.payloads))
    robot = values | _FLAWS | _CLOCK | {"mode": "robot", "duration": duration, "perturbation_relative": 0.1}
    robot |= {name: [share * limit for limit in values["command_max"]] for name, share in GEARBOX.items()}
    robot |= {"payload_changes": changes.ravel().tolist()}
    moved = moved_topics(file, f"/demo_{secrets.token_hex(4)}")
    conductor = Conductor(task, build(SimulatorParameters, robot), _LEAD, dict(moved))
    deadline = time.monotonic() + _STARTS_WITHIN + 2 * duration / _CLOCK["real_time_factor"]
    with Sandbox() as sandbox:
        plant = sandbox.start("nodes.simulator", robot, moved)
        controller = sandbox.start("nodes.controller", values | {"use_sim_time": True, "trigger": "state"}, moved)
        notes = conductor.run(lambda: plant.running() and controller.running() and time.monotonic() < deadline)
        if plant.running() or not len(notes.payloads) or notes.poses[-1, 0] < duration - _LEAD - MOVE / 2:
            raise TsodError(f"The robot never finished. The controller said:\n{controller.output()}")
    return notes


def _table(task: PickAndPlace, notes: Notes, errors: Array) -> list[list[str]]:
    rows = [["move", "tool error, mm RMS", "payload, kg", "found by the move's end"]]
    for number, error in enumerate(task.by_move(notes.poses[:, 0], errors)):
        latest = np.searchsorted(notes.payloads[:, 0], number * ROUND + GRIP + MOVE) - 1
        _, mass, deviation = notes.payloads[latest]
        rows.append([str(number + 1), f"{error:.2f}", f"{task.payloads[number]:.2f}", f"{mass:.2f} ± {deviation:.2f}"])
    return rows


def _plot(task: PickAndPlace, notes: Notes, errors: Array, path: Path) -> None:
    figure, (above, below) = figures.grid(2, 1, width=9.0, height=2.6, sharex=True)
    above.semilogy(notes.poses[:, 0], np.maximum(errors, 0.01), lw=0.8)
    above.set_ylabel("tool error (mm)")
    times, mass, deviation = notes.payloads.T
    below.stairs(task.payloads, ROUND * np.arange(len(task.payloads) + 1), baseline=None, color="0.3", label="true")
    below.plot(times, mass, "C0", label="found")
    below.fill_between(times, mass - 2 * deviation, mass + 2 * deviation, color="C0", alpha=0.2, label="two deviations")
    below.set(xlabel="time (s)", ylabel="payload (kg)", ylim=(-0.3, _LOADS[1] + 0.8))
    below.legend(fontsize=8, frameon=False, ncol=3, loc="upper right")
    figures.save(figure, path)
