"""The user's own model, to compare a robot's log with. The offline data is of perturbed copies of it."""

from collections.abc import Sequence
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.identification.bodies import WIDE
from tsod_lqr_ros.identification.request import Request
from tsod_lqr_ros.learning.offline import OfflineSource, typical_sizes
from tsod_lqr_ros.recordings.expressions import is_none
from tsod_lqr_ros.recordings.time_units import TimeHint
from tsod_lqr_ros.settings.observed import rounded
from tsod_lqr_ros.settings.parameters import ControllerParameters, SimulatorParameters
from tsod_lqr_ros.settings.plant import description_of, plant_of

if TYPE_CHECKING:
    from tsod_lqr_ros.calibration.calibrate import Calibration

_ANOTHER_PLANT = 5.0  # times the perturbation, by which B is off if the offline data is not of this simulator


def _is_at_hand(p: SimulatorParameters) -> bool:
    return p.plant != "mujoco" or bool(p.model and find_spec("mujoco") and Path(p.model).expanduser().exists())


def unperturbed(source: OfflineSource, p: SimulatorParameters, request: Request, period: float) -> OfflineSource:
    """`source` with the A, B and offset of the simulator as it is described, if it was recorded from a copy of that."""
    n, m = source.b.shape
    if not (p.perturbation_relative and _is_at_hand(p) and (len(p.state), len(p.command)) == (n, m)):
        return source
    plant = plant_of(replace(p, perturbation_relative=0.0, payload=0.0, rate=1 / period, mode="record"))
    a, b = plant.model()
    increment = typical_sizes([source])[1][:, None]
    if np.linalg.norm((source.b - b) / increment) > _ANOTHER_PLANT * p.perturbation_relative * np.linalg.norm(
        b / increment
    ):
        return source
    state, command = np.split(request.operating_point(), [n])
    return replace(source, theta=np.hstack((a, b)).T, offset=plant.flow(state, command) - state)


def calibrated_arm(
    p: ControllerParameters, simulator: SimulatorParameters, request: Request, log: Sequence[Path], period: float | None
) -> "tuple[Calibration, list[str]] | None":
    """With the log's warnings. None unless it is an arm that moves too widely for a linear twin."""
    n = len(request.command)
    if not (p.is_effort_arm and simulator.plant == "mujoco" and _is_at_hand(simulator)):
        return None
    if (len(simulator.state), len(request.state)) != (2 * n, 2 * n) or any(map(is_none, request.state[:n])):
        return None
    from tsod_lqr_ros.calibration.calibrate import Calibration
    from tsod_lqr_ros.calibration.logs import read_runs
    from tsod_lqr_ros.calibration.robot import Robot
    from tsod_lqr_ros.calibration.signals import Signals

    robot = Robot(description_of(simulator), p.driver_adds_gravity)
    signals = Signals(robot.joints, list(request.state[:n]), list(request.command))
    hint = TimeHint(period, request.time, request.time_unit)
    try:
        runs, warnings = read_runs(log, signals, ~robot.slides, hint, request.msg_paths)
    except TsodError:  # the twin's reader takes more logs, such as slow or long ones, and names what it cannot read
        return None
    if np.concatenate([run.poses for run in runs]).std(axis=0).max() <= WIDE:
        return None
    return Calibration(robot, runs), warnings


def arm_flaws(calibration: "Calibration") -> dict[str, Any]:
    """The simulator's parameters, which add to what the description has."""
    bodies, added = calibration.robot.bodies, (calibration.found - calibration.robot.described).clip(0)
    return {
        "dry_friction": rounded(added[bodies.dry], 3),
        "viscous_friction": rounded(added[bodies.viscous], 3),
        "rotor_inertia": rounded(added[bodies.rotor], 3),
        "motor_lag": 0.0,
        "command_delay": round(max(float(calibration.fit.mean[bodies.lateness]), 0.0), 5),
    }
