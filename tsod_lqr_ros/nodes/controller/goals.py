"""Between FollowJointTrajectory's messages and an errand."""

import math
from array import array
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.control.cycle import ControlCycle
from tsod_lqr_ros.control.errand import Errand, Tolerances
from tsod_lqr_ros.control.motion.goals import Path
from tsod_lqr_ros.control.motion.requests import Point
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.nodes.controller.references import point_of, seconds_of

_ERASED = -1.0


class Order(NamedTuple):
    path: Path
    tolerances: Tolerances
    stamp: float


def _resolved(given: float, default: float) -> float:
    if given == _ERASED:
        return math.inf
    if not given >= 0:
        raise TsodError(f"{given:g} is no tolerance")
    return given or default


def _used_up(points: list[Any]) -> Iterator[Point]:
    """Freed all at once, thousands of messages would keep the interpreter from the loop."""
    points.reverse()
    while points:
        yield point_of(points.pop())


class GoalReader:
    """It changes nothing in the cycle, so it may run beside the loop."""

    def __init__(self, cycle: ControlCycle, defaults: Tolerances, warn: Callable[[str], None]) -> None:
        self._requests, self._defaults, self._warn = cycle.requests, defaults, warn
        self._velocities = cycle.learner.layout.velocity_of

    def read(self, goal: Any) -> Order:
        trajectory = goal.trajectory
        if goal.multi_dof_trajectory.points:
            raise TsodError("A multi_dof_trajectory cannot be followed.")
        places = self._requests.places_of(trajectory.joint_names)
        path = self._requests.plan(places, list(_used_up(trajectory.points)))
        for place in places:
            if (
                place in self._velocities
                and abs(path.points[-1, 1, place]) > self._defaults.goal[self._velocities[place]]
            ):
                raise TsodError("Its last point is not at rest.")
        try:
            tolerances = self._tolerances(goal)
        except TsodError as error:
            self._warn(f"The goal's tolerances give way to the parameters', since {error}.")
            tolerances = self._defaults
        return Order(path, tolerances, seconds_of(trajectory.header.stamp))

    def _tolerances(self, goal: Any) -> Tolerances:
        defaults = self._defaults
        return defaults._replace(
            path=self._of_states(goal.path_tolerance, defaults.path),
            goal=self._of_states(goal.goal_tolerance, defaults.goal),
            lateness=_resolved(seconds_of(goal.goal_time_tolerance), defaults.lateness),
        )

    def _of_states(self, entries: list[Any], defaults: Array) -> Array:
        tolerances = defaults.copy()
        for entry in entries:
            if (place := self._requests.joints.get(entry.name)) is None:
                raise TsodError(f"there is no joint '{entry.name}'")
            tolerances[place] = _resolved(entry.position, defaults[place])
            if (velocity := self._velocities.get(place)) is not None:
                tolerances[velocity] = _resolved(entry.velocity, defaults[velocity])
        return tolerances


def doubles(values: Array) -> "array[float]":
    """As a message takes them with no check of each."""
    return array("d", np.asarray(values, float).tobytes())


class JointPoints:
    """Writes the joints' part of states (n,), which count from the operating point, into JointTrajectoryPoints."""

    def __init__(self, cycle: ControlCycle) -> None:
        joints, velocity_of = cycle.requests.joints, cycle.learner.layout.velocity_of
        self.names = list(joints)
        self._origin = cycle.envelope.operating_state
        self._positions = list(joints.values())
        has_all = velocity_of.keys() >= {*self._positions}
        self.velocities = [velocity_of[place] for place in self._positions] if has_all else []

    def write(self, points: tuple[Any, Any, Any], desired: Array, actual: Array) -> None:
        """The third point gets the error."""
        states = desired + self._origin, actual + self._origin, desired - actual
        for point, state in zip(points, states, strict=True):
            point.positions = doubles(state[self._positions])
            point.velocities = doubles(state[self.velocities])


class FeedbackWriter:
    def __init__(self, cycle: ControlCycle, message: Any) -> None:
        self._points = JointPoints(cycle)
        self._message = message
        message.joint_names = self._points.names

    def write(self, errand: Errand, nanoseconds: int) -> Any:
        message = self._message
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(nanoseconds, 10**9)
        points = message.desired, message.actual, message.error
        self._points.write(points, errand.desired, errand.actual)
        for point in points:
            point.time_from_start.sec, point.time_from_start.nanosec = divmod(round(errand.elapsed * 1e9), 10**9)
        return message
