"""From the controller's parameters to what follows its reference."""

import math

import numpy as np

from tsod_lqr_ros.arrays import as_vector
from tsod_lqr_ros.control.cycle import ControlCycle
from tsod_lqr_ros.control.envelope import Envelope
from tsod_lqr_ros.control.errand import Tolerances
from tsod_lqr_ros.control.kinds.arm import EffortArm, WatchedArm
from tsod_lqr_ros.control.kinds.base import Kind
from tsod_lqr_ros.control.kinds.multirotor import Multirotor
from tsod_lqr_ros.control.kinds.servo_arm import ServoArm, WatchedServoArm
from tsod_lqr_ros.control.kinds.swing_up import SwingUp
from tsod_lqr_ros.control.motion.pace import Pace, pace_of
from tsod_lqr_ros.control.motion.reference import Reference
from tsod_lqr_ros.errors import TsodError, choices
from tsod_lqr_ros.files import existing
from tsod_lqr_ros.identification.dynamics import load_dynamics
from tsod_lqr_ros.learning.arm import Arm, ArmLearner
from tsod_lqr_ros.learning.bodies.learner import BodyLearner
from tsod_lqr_ros.learning.bodies.model import RigidBodies
from tsod_lqr_ros.learning.bodies.prior import prior_of_bodies
from tsod_lqr_ros.learning.learner import Learner
from tsod_lqr_ros.learning.rotors.learner import RotorLearner
from tsod_lqr_ros.learning.rotors.model import STATES
from tsod_lqr_ros.learning.servos.learner import ServoLearner
from tsod_lqr_ros.learning.swing.learner import SwingLearner
from tsod_lqr_ros.settings.meanings import out_of_order
from tsod_lqr_ros.settings.multirotor import flat_multirotor
from tsod_lqr_ros.settings.parameters import ControllerParameters

PLANNED = 0.8  # of a speed limit; the rest is left to the feedback


def reference_signals(p: ControllerParameters) -> dict[int, str]:
    if p.reference and len(p.reference) != len(p.state):
        raise TsodError(
            f"reference has {len(p.reference)} entries, but state has {len(p.state)}. Write none for the rest."
        )
    return {place: text for place, text in enumerate(p.reference) if text.lower() != "none"}


def arm_of(p: ControllerParameters, envelope: Envelope, delay_steps: int) -> Arm | None:
    """None without `dynamics`. Shadow mode may also look at a part of the arm, and then has a linear model."""
    if not p.dynamics:
        return None
    chain, joints = load_dynamics(existing(p.dynamics))
    if p.shadow and not (_is_whole(p, joints) and p.smooth_reference):
        return None
    if misfit := _misfit(p, joints):
        raise TsodError(misfit)
    bodies = RigidBodies(chain, p.driver_adds_gravity)
    # Without a limit, the effort for an error of a tenth of a radian stands in.
    stand_in = 0.1 * chain.bandwidth**2 * bodies.inertia(chain.pose, bodies.described).diagonal()
    limit = np.maximum(envelope.command_max, -envelope.command_min) if p.is_effort_arm else chain.effort_limit
    limit = np.where(np.isfinite(limit) & (limit > 0), limit, stand_in)
    speed_limit = as_vector("speed_limit", np.squeeze(p.speed_limit or np.inf), len(joints), infinite=True)
    return Arm(bodies, prior_of_bodies(bodies, limit, p.period, delay_steps), joints, limit, speed_limit, p.period)


def _is_whole(p: ControllerParameters, joints: list[str]) -> bool:
    return (len(p.state), len(p.command)) == (2 * len(joints), len(joints))


def _misfit(p: ControllerParameters, joints: list[str]) -> str:
    """Why the signals are not the arm's, or nothing. One that names no joint is taken to be in its right place."""
    needs = (
        f"{p.dynamics} needs the positions of {', '.join(joints)} as the state, then their velocities, "
        f"and one {p.command_interface} for each as the command."
    )
    if not _is_whole(p, joints):
        return needs
    for name in ("state", "offline_state", "command", "offline_command", "observed_command", "measured_effort"):
        if text := out_of_order(getattr(p, name), joints, name.endswith("state")):
            return f"'{text}' is out of order in {name}. {needs}"
    return ""


def kind_of(p: ControllerParameters, learner: Learner, envelope: Envelope) -> Kind:
    _check_kind(p)
    if not p.smooth_reference:
        if (
            (p.dynamics and not p.shadow)
            or reference_signals(p)
            or p.reference_timeout
            or p.hold_at_start
            or p.multirotor
        ):
            raise TsodError(
                "dynamics, multirotor, hold_at_start, reference and reference_timeout need smooth_reference."
            )
        return _near_one_point(p, learner, envelope, None)
    speed = as_vector("reference_speed", np.squeeze(p.reference_speed or 0.0), learner.n)
    acceleration = as_vector("reference_acceleration", np.squeeze(p.reference_acceleration or 0.0), learner.n)
    pace = pace_of(learner, envelope, p.period, (speed, acceleration))
    stays = np.array([name in p.hold_at_start and not p.shadow for name in p.state])
    if isinstance(learner, RotorLearner) and not p.shadow:
        return flat_multirotor(p, learner, envelope, pace, stays)
    swift = _paced_arm(p, pace, learner.arm) if isinstance(learner, ArmLearner) else pace
    reference = Reference(pace, envelope, p.period, p.reference_timeout, ~learner.layout.places, stays, swift)
    if isinstance(learner, BodyLearner):
        if p.shadow:
            return WatchedArm(learner, envelope, reference)
        return EffortArm(learner, envelope, reference, p.safe_action == "hold", p.blocked_timeout)
    if isinstance(learner, ServoLearner):
        if p.shadow:
            return WatchedServoArm(learner, envelope, reference)
        return ServoArm(learner, envelope, reference, p.pause_timeout)
    if p.multirotor and not p.shadow:
        return Multirotor(learner, envelope, p.period, reference, p.safe_action == "descend")
    return _near_one_point(p, learner, envelope, reference)


def _near_one_point(p: ControllerParameters, learner: Learner, envelope: Envelope, reference: Reference | None) -> Kind:
    if isinstance(learner, SwingLearner):
        return SwingUp(learner, envelope, reference, p.swing_attempts)
    return Kind(learner, envelope, p.period, reference)


def _paced_arm(p: ControllerParameters, pace: Pace, arm: Arm) -> Pace:
    """Keeps `pace` within the speed limits, and returns that of trajectories."""
    joints = len(arm.joints)
    pace.speed[:joints] = np.minimum(pace.speed[:joints], PLANNED * arm.speed_limit)
    speed, acceleration = pace.speed.copy(), pace.acceleration.copy()
    if p.trajectory_speed:
        speed[:joints] = np.minimum(
            as_vector("trajectory_speed", np.squeeze(p.trajectory_speed), joints), arm.speed_limit
        )
    if p.trajectory_acceleration:
        acceleration[:joints] = as_vector("trajectory_acceleration", np.squeeze(p.trajectory_acceleration), joints)
    return pace._replace(speed=speed, acceleration=acceleration, emergency=np.maximum(pace.braking / acceleration, 1.0))


def tolerances_of(p: ControllerParameters, cycle: ControlCycle) -> Tolerances:
    """Those of a goal that gives none."""
    places, velocities = list(cycle.requests.joints.values()), cycle.learner.layout.velocity_of
    path, goal = np.zeros((2, len(p.state)))
    for name, values in (("path_tolerance", path), ("goal_tolerance", goal)):
        values[places] = as_vector(name, np.squeeze(getattr(p, name) or 0.0), len(places), infinite=True)
    goal[[velocities[place] for place in places if place in velocities]] = p.stopped_velocity_tolerance
    path, goal = (np.where(values > 0, values, np.inf) for values in (path, goal))
    return Tolerances(path, goal, p.goal_time_tolerance or math.inf, p.blocked_timeout)


def _check_kind(p: ControllerParameters) -> None:
    for name in p.hold_at_start:
        if name not in p.state:
            raise TsodError(f"'{name}' in hold_at_start is not a state. {choices(name, p.state)}")
    if (p.safe_action == "hold" or p.speed_limit or p.driver_adds_gravity) and not p.dynamics:
        raise TsodError("driver_adds_gravity, speed_limit and safe_action: hold need dynamics.")
    if p.safe_action == "hold" and not p.is_effort_arm:
        raise TsodError("safe_action: hold is for an arm that takes efforts. Servos hold an arm by themselves.")
    if p.dynamics and p.command_interface == "position" and not (p.shadow or p.safe_hold):
        raise TsodError("An arm that takes positions needs safe_hold, or a fault would send it to safe_command.")
    if p.resume_after and (p.dynamics or p.multirotor):
        raise TsodError("resume_after is for a balancer, and cannot go with dynamics or multirotor.")
    if p.safe_action == "descend" and not p.multirotor:
        raise TsodError("safe_action: descend needs multirotor.")
    if p.multirotor and (len(p.state) != STATES or p.dynamics):
        raise TsodError("multirotor needs x, y, z, roll, pitch, yaw and their rates as the state, and no dynamics.")
