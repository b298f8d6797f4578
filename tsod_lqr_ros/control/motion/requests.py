"""Checks what a user asks the robot to follow, and hands it to the reference. A refusal changes nothing."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from tsod_lqr_ros.arrays import Array, as_vector
from tsod_lqr_ros.control.kinds.base import Kind
from tsod_lqr_ros.control.motion.goals import Path
from tsod_lqr_ros.control.motion.reference import Reference
from tsod_lqr_ros.errors import TsodError, choices

MAX_POINTS = 5000
_ROUNDING = 1e-9  # by which a path along a bound may seem to pass it
Point = tuple[float, Sequence[float], Sequence[float], Sequence[float]]  # time, positions, velocities, accelerations


class JointsError(TsodError):
    """A trajectory names the wrong joints."""


class PastError(TsodError):
    """A trajectory is over before it comes."""


class Requests:
    def __init__(self, kind: Kind, names: list[str], largest: Array) -> None:
        self._kind, self._envelope, self._names, self._largest = kind, kind.envelope, names, largest
        self.joints = kind.learner.layout.joints

    def _deviation(self, state: Array) -> Array:
        """`state` may hold NaN for what is not asked."""
        envelope, asked = self._envelope, np.where(np.isnan(state), self._envelope.operating_state, state)
        if (index := envelope.out_of_bounds(asked)) is not None:
            raise TsodError(f"The reference for {self._names[index]} is out of bounds.")
        deviation = envelope.deviation(state)
        if (np.abs(deviation) > self._largest).any():
            raise TsodError("The reference is implausibly large.")
        if envelope.angles is None or self._kind.reference is None:
            return deviation
        # An angle that has no bounds goes the short way round.
        free = np.isinf(envelope.state_min) & np.isinf(envelope.state_max)
        return np.where(free, envelope.deviation(state, self._kind.reference.now), deviation)

    def _smoothed(self) -> Reference:
        if self._kind.reference is None:
            raise TsodError("This needs smooth_reference.")
        return self._kind.reference

    def set_point(self, state: ArrayLike, time: float) -> None:
        deviation = self._deviation(as_vector("The reference", state, len(self._names)))
        if self._kind.reference is None:
            self._kind.learner.set_reference(deviation)
        else:
            self._kind.reference.set_point(deviation, time)

    def set_some(self, places: Sequence[int], values: Sequence[float], time: float) -> None:
        state = np.full(len(self._names), np.nan)
        state[list(places)] = as_vector("The reference", values, len(places))
        self._smoothed().set_point(self._deviation(state), time)

    @property
    def positions(self) -> list[int]:
        """The states that are not the velocity of another."""
        velocities = self._smoothed().pace.velocities
        return [place for place in range(len(self._names)) if place not in velocities]

    def set_trajectory(self, joints: Sequence[str], points: Sequence[Point], start: float, now: float) -> None:
        """Joints that are not named hold still. One with no points stops the robot."""
        if points:
            self.follow(self.plan(self.places_of(joints), points), start, now)
        else:
            self._smoothed().stop(now)

    def places_of(self, joints: Sequence[str]) -> list[int]:
        for joint in joints:
            if joint not in self.joints:
                raise JointsError(f"The state has no joint '{joint}'. {choices(joint, self.joints)}")
        if not joints or len(set(joints)) < len(joints):
            raise JointsError("It must name its joints, each once.")
        return [self.joints[joint] for joint in joints]

    def plan(self, places: Sequence[int], points: Sequence[Point]) -> Path:
        """It changes nothing, so any thread may call it."""
        if not 0 < len(points) <= MAX_POINTS:
            raise TsodError(f"It has {len(points)} points, and must have from 1 to {MAX_POINTS}.")
        times, table = np.array([point[0] for point in points]), np.zeros((len(points), 3, len(self._names)))
        if not (times[0] >= 0 and (np.diff(times) > 0).all() and times[-1] < 1e10):
            raise TsodError("Its times must increase from point to point.")
        orders = [1 if not len(point[2]) else 2 if not len(point[3]) else 3 for point in points]
        for row, point, order in zip(table, points, orders, strict=True):
            if any(len(part) != len(places) for part in point[1 : 1 + order]):  # type: ignore[arg-type]
                raise TsodError(f"Each point must have {len(places)} positions, and as many velocities or none.")
            row[:order, places] = point[1 : 1 + order]
        if not (np.abs(table) < 1e9).all():
            raise TsodError("It holds NaN, or a number that is not finite.")
        named = np.isin(np.arange(len(self._names)), places)
        for end in (np.min, np.max):
            self._deviation(np.where(named, end(table[:, 0], axis=0), np.nan))
        path = self._smoothed().path(times, table, np.array(orders), named)
        for end, inward in zip(path.extent, (_ROUNDING, -_ROUNDING), strict=True):
            passed = np.where(named, end + inward, self._envelope.operating_state)
            if (index := self._envelope.out_of_bounds(passed)) is not None:
                raise TsodError(
                    f"Between its points, it takes {self._names[index]} out of bounds, to {end[index]:.4g}."
                )
        return path

    def follow(self, path: Path, start: float, now: float) -> None:
        if start + path.times[-1] < now:
            raise PastError("It ends in the past.")
        first = np.where(path.named, path.points[0, 0], np.nan)
        self._smoothed().follow(path, self._deviation(first) - first, start, now)
