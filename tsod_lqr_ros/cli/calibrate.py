"""Correct a robot's description from a log of its positions and efforts."""

import argparse
import csv
import io
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import yaml

from tsod_lqr_ros.cli.arguments import add_time_arguments, as_json, between, patient_progress, warn
from tsod_lqr_ros.errors import TsodError, UnusableDataError
from tsod_lqr_ros.files import existing, refuse_existing, write_atomically
from tsod_lqr_ros.recordings.expressions import is_none
from tsod_lqr_ros.recordings.paths import find_recordings
from tsod_lqr_ros.recordings.time_units import TimeHint
from tsod_lqr_ros.settings.plant import joint_values
from tsod_lqr_ros.text import printable

if TYPE_CHECKING:
    from tsod_lqr_ros.calibration.logs import Run
    from tsod_lqr_ros.calibration.signals import Signals
    from tsod_lqr_ros.plants.models.description import Survey

_REACH = 0.8  # rad
_MOVES = 0.01  # rad or m


def add_arguments(parser: argparse.ArgumentParser) -> None:
    several: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    parser.add_argument("logs", nargs="*", metavar="LOG", help="bags or tables of the robot in motion")
    parser.add_argument("--model", required=True, metavar="FILE", help="URDF, xacro, SDF or MJCF")
    parser.add_argument("--out", required=True, metavar="FILE", help="must be new; a page is written beside it")
    parser.add_argument("--arg", dest="arguments", metavar="NAME:=VALUE", help="for xacro (default: none)", **several)
    parser.add_argument("--position", metavar="SIGNAL", help="of each joint (default: found)", **several)
    parser.add_argument("--effort", metavar="SIGNAL", help="of each joint, or none (default: found)", **several)
    parser.add_argument("--validate", metavar="LOG", help="to measure the error on (default: parts of LOG)", **several)
    parser.add_argument("--payload", action="store_true", help="change only what the last link carries")
    parser.add_argument("--trust-signals", action="store_true", help="look for no mistake of sign, unit or order")
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.add_argument(
        "--period", type=between(1e-5, 1), metavar="S", help="between rows that have no time (default: none)"
    )
    add_time_arguments(parser)
    efforts = parser.add_argument_group("what the efforts are")
    efforts.add_argument(
        "--effort-scale",
        type=between(-1e9, 1e9),
        metavar="K",
        help="N m for each unit, as of a current (default: 1)",
        **several,
    )
    efforts.add_argument(
        "--loaded", metavar="LOG", help="with a weighed payload, to fix that scale (default: none)", **several
    )
    efforts.add_argument("--loaded-mass", type=between(1e-4, 1e4), metavar="KG", help="of that payload (default: none)")
    efforts.add_argument("--torque-sensors", action="store_true", help="they are measured behind the gears")
    efforts.add_argument("--driver-adds-gravity", action="store_true", help="they leave out the described weight")
    motion = parser.add_argument_group("with no log")
    motion.add_argument("--propose", action="store_true", help="write the motion to record to --out, a .yaml or .csv")
    motion.add_argument("--pose", metavar="JOINT=VALUE", help="around which it moves (default: mid-range)", **several)
    motion.add_argument("--reach", type=between(0.05, 10), metavar="RAD", help=f"from that pose (default: {_REACH})")


def run(options: argparse.Namespace) -> int:
    from tsod_lqr_ros.plants.models.description import Survey

    out = Path(options.out).expanduser()
    refuse_existing(out)
    if bool(options.logs) == options.propose:
        raise TsodError("Give either a log, or --propose for a motion to record.")
    if not options.propose and (options.pose or options.reach):
        raise TsodError("--pose and --reach go with --propose.")
    if bool(options.loaded) != bool(options.loaded_mass) or (options.loaded and options.payload):
        raise TsodError("--loaded and --loaded-mass go together, and not with --payload.")
    survey = Survey(existing(options.model), options.arguments)
    for note in survey.draft.notes:
        warn(note)
    if survey.draft.floats:
        warn("The description's base is free. Here it is taken to stand still.")
    return _propose(options, survey, out) if options.propose else _calibrate(options, survey, out)


def _calibrate(options: argparse.Namespace, survey: "Survey", out: Path) -> int:
    from tsod_lqr_ros.calibration.calibrate import Calibration
    from tsod_lqr_ros.calibration.logs import read_runs
    from tsod_lqr_ros.calibration.robot import Robot, assembled, driven_joints, finger_joints, movable_joints
    from tsod_lqr_ros.calibration.signals import signals_of
    from tsod_lqr_ros.calibration.writers import write_corrected
    from tsod_lqr_ros.study.calibration_report import as_html, as_text

    page = out.with_name(f"{out.name}.html")
    refuse_existing(page)
    progress, joints, msg_paths = patient_progress(), movable_joints(survey), options.msg_path or ()
    logs = find_recordings(options.logs)
    signals = signals_of(
        logs, msg_paths, joints, driven_joints(survey), options.position, options.effort, finger_joints(survey)
    )
    if absent := [name for name in joints if name not in signals.joints]:
        warn(f"These joints are not logged with the others, so they are taken to be locked: {', '.join(absent)}.")
    robot = Robot(assembled(survey, signals.joints), options.driver_adds_gravity, options.torque_sensors)
    scale = _scale(options.effort_scale, signals.joints)
    hint = TimeHint(options.period, options.time or "", options.time_unit or "")

    def runs_in(names: Sequence[str], loaded: bool = False) -> list["Run"]:
        progress("reading the logs")
        runs, warnings = read_runs(find_recordings(names), signals, ~robot.slides, hint, msg_paths)
        for warning in warnings:
            warn(warning)
        return [run._replace(efforts=scale * run.efforts, loaded=loaded) for run in runs]

    runs, validation = runs_in(options.logs) + runs_in(options.loaded, loaded=True), runs_in(options.validate)
    _refuse_fitted(options.validate, validation, runs)
    motors = [name in driven_joints(survey) for name in signals.joints]
    _refuse_silent_motors(signals, motors, runs)
    progress("fitting")
    calibration = Calibration(
        robot, runs, validation, options.payload, options.loaded_mass or 0.0, options.trust_signals
    )
    found = calibration.findings(scale) | {"position": signals.positions, "effort": signals.efforts}
    write_corrected(robot, calibration.written, out, options.arguments)
    written = [out]
    if find_spec("matplotlib"):
        written.append(page)
        write_atomically(page, as_html(calibration, found).encode())
    else:
        warn("The page needs matplotlib, which comes with this package's extra 'study'.")
    print(as_json(found) if options.json else f"{as_text(calibration, found)}\nWrote {' and '.join(map(str, written))}")
    return 0


def _refuse_fitted(names: Sequence[str], validation: Sequence["Run"], runs: Sequence["Run"]) -> None:
    """By their numbers, so that a copy counts too."""
    if any(
        np.array_equal(held.poses, run.poses) and np.array_equal(held.efforts, run.efforts)
        for held in validation
        for run in runs
    ):
        raise TsodError(
            f"--validate {' '.join(names)} holds a log that is also fitted, so its error would not be of unseen data. "
            "Give another log, or leave out --validate."
        )


def _refuse_silent_motors(signals: "Signals", motors: Sequence[bool], runs: Sequence["Run"]) -> None:
    """Many drivers publish zeros for an effort that they do not measure. A fit would take the link's mass away."""
    moves = np.max([np.ptp(run.poses, axis=0) for run in runs], axis=0) > _MOVES
    silent = moves & motors & ~np.any([run.efforts.any(axis=0) for run in runs], axis=0)
    named = zip(signals.joints, signals.efforts, silent, strict=True)
    if names := [name for name, signal, zero in named if zero and not is_none(signal)]:
        raise UnusableDataError(
            f"The effort of {', '.join(names)} is always zero, although it moves and the description has a motor. "
            "If the joint was passive, give `none` in its place after --effort. If its driver measures no effort, "
            "record a log in which it stands still."
        )


def _scale(given: Sequence[float], joints: Sequence[str]) -> Any:
    if len(given) not in (0, 1, len(joints)) or 0 in given:
        raise TsodError(f"--effort-scale needs one number other than 0, or one for each of {', '.join(joints)}.")
    return np.ones(len(joints)) * (given or 1.0)


def _propose(options: argparse.Namespace, survey: "Survey", out: Path) -> int:
    from tsod_lqr_ros.calibration.excitation import SECONDS, approach, proposed_motion
    from tsod_lqr_ros.calibration.robot import Robot, arm_joints, assembled

    if out.suffix.lower() not in (".yaml", ".yml", ".csv"):
        raise TsodError("With --propose, --out must end in .yaml, for a JointTrajectory message, or in .csv.")
    robot, given = Robot(assembled(survey, arm_joints(survey))), joint_values("--pose", options.pose)
    survey.check_joints(list(given))
    middles = np.nan_to_num(robot.ranges, posinf=0.0, neginf=0.0).mean(axis=1)
    pose = np.array([given.get(name, middle) for name, middle in zip(robot.joints, middles, strict=True)])
    time, points = proposed_motion(robot, pose, options.reach or _REACH)
    points, text = points.round(5) + 0.0, io.StringIO()
    if out.suffix.lower() == ".csv":
        header = [f"{joint} {kind}" for kind in ("position", "velocity", "acceleration") for joint in robot.joints]
        csv.writer(text).writerows(
            [["time", *header], *np.column_stack((time.round(3), points.reshape(len(time), -1))).tolist()]
        )
    else:
        time = time + approach(robot, pose)
        stamps = [dict(zip(("sec", "nanosec"), divmod(round(1e9 * each), 10**9), strict=True)) for each in time]
        listed = [
            {"positions": q, "velocities": v, "accelerations": a, "time_from_start": stamp}
            for (q, v, a), stamp in zip(points.tolist(), stamps, strict=True)
        ]
        yaml.safe_dump(
            {"joint_names": robot.joints, "points": listed}, text, default_flow_style=None, sort_keys=False, width=200
        )
    write_atomically(out, text.getvalue().encode())
    warn("Nothing here knows of obstacles, or of the robot's own shape. Watch the motion in a simulator first.")
    start = ", ".join(f"{name}={at:.3g}" for name, at in zip(robot.joints, pose, strict=True))
    print(printable(f"Wrote {out}: {SECONDS:g} s of motion, from rest to rest at {start}."))
    return 0
