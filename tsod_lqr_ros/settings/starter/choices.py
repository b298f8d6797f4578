"""What a description leaves open: its base, its pose, and which joints are locked and driven."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.plants.models.description import GRIPPER, Description, Survey
from tsod_lqr_ros.plants.models.draft import ENDLESS, INTERFACES
from tsod_lqr_ros.plants.mujoco_plant import MujocoPlant, Servo

_PROPELLER = re.compile(r"prop|rotor|blade", re.IGNORECASE)
# The hardware plugins whose arms stand still at an effort of zero.
_ADD_GRAVITY = (
    "flexiv_hardware/FlexivHardwareInterface",
    "franka_gazebo_hardware/GazeboGravityCompensationSystem",
    "franka_hardware/FrankaHardwareInterface",
    "lbr_ros2_control::SystemInterface",
    "ur_robot_driver/URPositionHardwareInterface",
)
_CLEAR_OF_A_STOP = 0.1  # of a joint's range, and at most 0.3 rad or m


@dataclass(frozen=True)
class RecordOptions:
    """What the user has said on the command line of `record --model`."""

    model: Path
    actuated: Sequence[str] = ()
    pose: Mapping[str, float] = field(default_factory=dict)
    rate: float | None = None
    base: str | None = None
    lock: Sequence[str] = ()
    arguments: Sequence[str] = ()
    wheel_radius: float = 0.0
    command_interface: str | None = None
    servo_bandwidth: float = 0.0
    unmeasured: Sequence[str] = ()
    driver_adds_gravity: bool = False
    moveit_config: str = ""
    swing_up: bool = False


@dataclass
class Choices:
    """The robot as it will be recorded, with notes on what was assumed."""

    description: Description
    pose: list[float]
    locked: dict[str, float]
    actuated: list[str]
    notes: list[str]
    servo: Servo | None


def choose(options: RecordOptions) -> Choices:
    survey = Survey(options.model, options.arguments)
    notes = list(survey.draft.notes)
    survey.check_joints([*options.pose, *options.lock, *options.actuated, *options.unmeasured])
    mimics = survey.draft.mimics
    for name in (*options.pose, *options.actuated):
        if name in mimics:
            notes.append(f"{name} mimics {mimics[name].leader}, so it has no pose or command of its own.")
    pose = {
        name: options.pose.get(name, _default_position(survey, name)) for name in survey.joints if name not in mimics
    }
    rangeless = _rangeless(survey, options, pose, notes)
    pose |= {name: value for name, value in rangeless.items() if name not in options.pose}
    base = _base(survey, options, pose, rangeless, notes)
    axle = survey.axle(pose) if base == "wheeled" else None
    moving = list(pose) if base == "fixed" else [wheel.joint for wheel in axle.wheels] if axle else []
    driven = list(options.actuated) or [mimics[j].leader if j in mimics else j for j in survey.draft.driven] or moving
    massless = survey.weightless()
    idle = [name for name in pose if name not in moving or name in massless]
    locked = {name: pose.get(name, 0.0) for name in dict.fromkeys([*options.lock, *rangeless, *idle, *massless])}
    if unasked := [name for name in locked if name not in options.lock and name not in rangeless]:
        why = "move no mass" if base == "fixed" else "are not part of the base"
        notes.append(f"These joints {why}, and are locked: {', '.join(unasked)}.")
    gripping = {mimics[name].leader if name in mimics else name for name in survey.joints if GRIPPER.search(name)}
    if grippers := [name for name in pose if name in gripping and name not in driven and name not in locked]:
        notes.append(
            f"These joints are a gripper's and are not driven here, so they are locked: {', '.join(grippers)}."
        )
        locked |= {name: pose[name] for name in grippers}
    driving = [name for name in dict.fromkeys(driven) if name in moving and name not in locked]
    kind, others = _interface(survey, options, driving, notes)
    locked |= {name: pose[name] for name in others if base == "fixed"}
    free = [name for name in moving if name not in locked]
    order = driving if base == "fixed" and options.actuated and sorted(driving) == sorted(free) else []
    if base == "fixed" and len(free) > 1 and not (options.actuated or survey.draft.interfaces):
        passive = ", ".join(name for name in free if name not in driving)
        assumed = f"those with no effort are taken to be passive: {passive}" if passive else "all are taken to be"
        notes.append(
            f"The model does not say which joints are driven, so {assumed}. If that is wrong, give --actuated."
        )
    description = survey.assemble(base, locked, order, options.wheel_radius, options.driver_adds_gravity)
    servo = Servo.of(kind, options.servo_bandwidth)
    if servo is not None and not options.servo_bandwidth:
        notes.append(
            f"The commands are {kind} commands, for servos of about {servo.bandwidth:g} Hz. See --servo-bandwidth."
        )
    names = description.coordinates.names
    if base != "fixed":
        actuated, held = [*moving], _balanced_pose(description) if axle else [0.0] * 6
        return Choices(description, held, locked, actuated, notes, servo)
    # A robot whose joints are all driven takes its commands in their order, unless the user gave one.
    actuated = [
        name for name in dict.fromkeys(driven if options.actuated else names) if name in names and name in driven
    ]
    if not actuated:
        raise TsodError(f"No joint of {options.model} that moves is driven. Name some with --actuated.")
    if servo is None and len(actuated) == len(names) and not options.driver_adds_gravity:
        notes += [
            f"The driver {driver} adds the torque of gravity by itself. Give --driver-adds-gravity, "
            "or the arm's weight is compensated twice."
            for driver in dict.fromkeys(survey.draft.drivers)
            if driver in _ADD_GRAVITY
        ]
    return Choices(description, [pose[name] for name in names], locked, actuated, notes, servo)


def _rangeless(survey: Survey, options: RecordOptions, pose: Mapping[str, float], notes: list[str]) -> dict[str, float]:
    """Exporters write limits of zero for every joint, which means nothing. On only some joints it locks them."""
    draft = survey.draft
    found = {
        name: at
        for name, at in draft.rangeless.items()
        if name in pose and name not in (*options.actuated, *draft.interfaces)
    }
    if not found or len(draft.rangeless) == len(survey.joints):
        return {}
    notes.append(f"These joints have no range, and are locked: {', '.join(found)}.")
    return found


def _interface(survey: Survey, options: RecordOptions, driven: list[str], notes: list[str]) -> tuple[str, list[str]]:
    """The kind of command that most joints take, and the joints that do not take it."""
    takes = {name: survey.draft.interfaces.get(name) or INTERFACES for name in driven}
    kind = options.command_interface or max(INTERFACES, key=lambda kind: sum(kind in each for each in takes.values()))
    offered = [survey.draft.interfaces.get(name, []) for name in driven]
    rivals = [other for other in INTERFACES if other != kind and any({kind, other} <= {*each} for each in offered)]
    if rivals and not options.command_interface:
        notes.append(
            f"The joints also take {' and '.join(rivals)} commands, and {kind} commands were chosen. "
            f"For others, give --command-interface {' or '.join(rivals)}."
        )
    if not (others := [name for name, kinds in takes.items() if kind not in kinds]):
        return kind, []
    keeps = bool(options.command_interface or options.actuated)
    notes.append(f"These joints do not take {kind} commands{'' if keeps else ', and are locked'}: {', '.join(others)}.")
    return kind, others * (not keeps)


def _default_position(survey: Survey, name: str) -> float:
    """The model's own, unless that is on or beyond a stop."""
    joint = survey.model.joint(name)
    position = survey.draft.home.get(name, float(joint.qpos0[0]))
    low, high = joint.range.tolist() if joint.limited else (-math.inf, math.inf)
    clear = min(_CLEAR_OF_A_STOP * (high - low), 0.3)
    if high - low > ENDLESS / 2:  # with only one end, it has no middle
        return min(max(position, low + clear), high - clear)
    return position if low + clear <= position <= high - clear else round((low + high) / 2, 6)


def _base(
    survey: Survey, options: RecordOptions, pose: Mapping[str, float], rangeless: Mapping[str, float], notes: list[str]
) -> str:
    draft, looks = survey.draft, "fixed"
    if not draft.anchored:
        flies = draft.rotors or all(_PROPELLER.search(name) for name in pose if name not in rangeless)
        looks = "wheeled" if survey.axle(pose) else "free" if flies else "fixed"
    kind = {"wheeled": "a two-wheeled balancer", "free": "a multirotor"}.get(looks)
    if options.base is None and kind:
        notes.append(f"This looks like {kind}, so its base is '{looks}'. If it is not, give --base.")
    elif (options.base or looks) == "fixed":
        wheels = sum("wheel" in name.lower() for name in pose) > 1 or any(map(_PROPELLER.search, pose))
        if kind or draft.floats or wheels:
            notes.append(f"This looks like {kind or 'a robot that moves about'}, but its base is welded to the world.")
    return options.base or looks


def _balanced_pose(description: Description) -> list[float]:
    """The lean that puts the centre of mass above the axle."""
    plant = MujocoPlant(description)
    upright, level = (plant.statics(np.array([0, lean, 0.0]))[0][1] for lean in (0, np.pi / 2))
    return [0.0, round(math.atan(-upright / level), 6) + 0.0 if level else 0.0, 0.0]
