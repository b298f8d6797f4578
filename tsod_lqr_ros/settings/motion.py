"""From the controller's parameters to what follows its reference."""

import math

import numpy as np

from tsod_lqr_ros.arrays import as_vector
from tsod_lqr_ros.control.cycle import ControlCycle
from tsod_lqr_ros.control.envelope import Envelope
from tsod_lqr_ros.control.errand import Tolerances
from tsod_lqr_ros.control.motion.arm import ArmFollower, Care
from tsod_lqr_ros.control.motion.chain import Chain
from tsod_lqr_ros.control.motion.follower import Follower
from tsod_lqr_ros.control.motion.multirotor import STATES, MultirotorFollower
from tsod_lqr_ros.control.motion.onlooker import ArmOnlooker
from tsod_lqr_ros.control.motion.pace import pace_of
from tsod_lqr_ros.control.motion.reference import Reference
from tsod_lqr_ros.errors import TsodError, choices
from tsod_lqr_ros.files import existing
from tsod_lqr_ros.identification.dynamics import load_dynamics
from tsod_lqr_ros.learning.learner import Learner
from tsod_lqr_ros.settings.meanings import is_place, is_speed, joints_in
from tsod_lqr_ros.settings.parameters import ControllerParameters

PLANNED = 0.8  # of a speed limit; the rest is left to the feedback


def reference_signals(p: ControllerParameters) -> dict[int, str]:
    if p.reference and len(p.reference) != len(p.state):
        raise TsodError(
            f"reference has {len(p.reference)} entries, but state has {len(p.state)}. Write none for the rest."
        )
    return {place: text for place, text in enumerate(p.reference) if text.lower() != "none"}


def chain_for(p: ControllerParameters) -> Chain | None:
    """None in shadow mode, where there is no reference to be relative to."""
    if not p.dynamics or p.shadow:
        return None
    chain, joints = load_dynamics(existing(p.dynamics))
    if not _has_signals_for(p, joints):
        raise TsodError(_needs(p, joints))
    _check_order(p, joints)
    return chain


def _has_signals_for(p: ControllerParameters, joints: list[str]) -> bool:
    return (len(p.state), len(p.command)) == (2 * len(joints), len(joints))


def _needs(p: ControllerParameters, joints: list[str]) -> str:
    return (
        f"{p.dynamics} needs the positions of {', '.join(joints)} as the state, then their velocities, "
        "and one effort for each as the command."
    )


def _check_order(p: ControllerParameters, joints: list[str]) -> None:
    """A signal that names none of the joints, such as an array's entry, is taken to be in its right place."""
    for name in ("state", "offline_state", "command", "offline_command", "observed_command"):
        for place, text in enumerate(getattr(p, name)):
            named, due = joints_in(text) & set(joints), joints[place % len(joints)]
            is_other_kind = is_speed if place < len(joints) else is_place
            if named and (due not in named or (name.endswith("state") and is_other_kind(text))):
                raise TsodError(f"'{text}' is out of order in {name}. {_needs(p, joints)}")


def follower_of(p: ControllerParameters, learner: Learner, envelope: Envelope, chain: Chain | None) -> Follower:
    _check_kind(p)
    if not p.smooth_reference:
        if chain or reference_signals(p) or p.reference_timeout or p.hold_at_start or p.multirotor:
            raise TsodError(
                "dynamics, multirotor, hold_at_start, reference and reference_timeout need smooth_reference."
            )
        return Follower(learner, envelope, p.period)
    speed = as_vector("reference_speed", np.squeeze(p.reference_speed or 0.0), learner.n)
    acceleration = as_vector("reference_acceleration", np.squeeze(p.reference_acceleration or 0.0), learner.n)
    pace = pace_of(learner, envelope, p.period, (speed, acceleration))
    stays = np.array([name in p.hold_at_start and not p.shadow for name in p.state])
    reference = Reference(pace, envelope, p.period, p.reference_timeout, ~learner.layout.places, stays)
    if chain:
        limit = as_vector("speed_limit", np.squeeze(p.speed_limit or np.inf), learner.m, infinite=True)
        pace.speed[: learner.m] = np.minimum(pace.speed[: learner.m], PLANNED * limit)
        return ArmFollower(
            learner,
            envelope,
            p.period,
            reference,
            chain,
            Care(limit, p.safe_action == "hold", p.driver_adds_gravity, p.blocked_timeout),
        )
    if p.shadow and p.dynamics:
        bodies, joints = load_dynamics(existing(p.dynamics))
        if _has_signals_for(p, joints):  # shadow mode may also look at a part of the arm, with a linear model
            _check_order(p, joints)
            return ArmOnlooker(learner, envelope, p.period, reference, bodies, p.driver_adds_gravity)
    if p.multirotor and not p.shadow:
        return MultirotorFollower(learner, envelope, p.period, reference, p.safe_action == "descend")
    return Follower(learner, envelope, p.period, reference)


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
    if p.safe_action == "descend" and not p.multirotor:
        raise TsodError("safe_action: descend needs multirotor.")
    if p.multirotor and (len(p.state) != STATES or p.dynamics):
        raise TsodError("multirotor needs x, y, z, roll, pitch, yaw and their rates as the state, and no dynamics.")
