"""The motion to record: a sum of sines for each joint that starts and ends at rest, chosen to tell the most.

What it tells is log det(I + Rᵀ YᵀY R), where R Rᵀ is the prior's covariance and Y is in units of the noise.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.calibration.robot import Robot
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.learning.bodies.gaussian import root_of
from tsod_lqr_ros.learning.bodies.model import CREEP
from tsod_lqr_ros.learning.bodies.prior import prior_of_bodies

SECONDS, POINT_PERIOD = 30.0, 0.1
_HERTZ = np.array([1, 2, 3, 5, 8, 13, 21]) / SECONDS
_FADE = 3.0  # seconds
_RANGE, _SPEED, _EFFORT = 0.9, 0.5, 0.7  # the shares of the limits that it may use
_USUAL_SPEED, _SLIDE_SCALE = 2.0, 0.25  # rad/s where none is described; and metres that count as a radian
_BRISK = 3.0  # 1/s: the largest acceleration, over the largest speed
_APPROACH, _PEAK = 10.0, 1.875  # seconds at least; and a quintic's largest speed over its mean
_NOISE = 0.01  # of a joint's limit
_TRIES, _SCORED = 400, 2  # motions, and every how many points


class Motion(NamedTuple):
    time: Array
    points: Array  # (times, 3, n): positions, velocities and accelerations


def _basis(time: Array) -> Array:
    """(times, 3, waves): faded sines and cosines, and their first two derivatives."""
    rise, share = Polynomial([0, 0, 0, 10, -15, 6]), np.minimum(np.minimum(time, SECONDS - time) / _FADE, 1.0)
    pace = np.sign(SECONDS / 2 - time) / _FADE
    fade = [(rise.deriv(order)(share) * pace**order)[:, None] for order in range(3)]
    rate = 2j * np.pi * _HERTZ
    waves = np.exp(rate * time[:, None])[:, None] * np.stack(
        (fade[0] + 0 * rate, fade[1] + fade[0] * rate, fade[2] + 2 * fade[1] * rate + fade[0] * rate**2), axis=1
    )
    return np.concatenate((waves.real, waves.imag), axis=2)


class _Search:
    def __init__(self, robot: Robot, pose: Array, reach: float) -> None:
        self._robot, self._pose, bodies = robot, pose, robot.bodies
        self.time = np.linspace(0, SECONDS, round(SECONDS / POINT_PERIOD) + 1)
        self._basis = _basis(self.time)
        self._between = _basis(np.linspace(0, SECONDS, 5 * len(self.time)))  # the limits hold between the points too
        unit = np.where(robot.slides, _SLIDE_SCALE, 1.0)
        self._room = np.minimum(_RANGE * np.abs(robot.ranges - pose[:, None]).T, reach * unit)
        speeds = robot.speeds
        self._speed = _SPEED * np.where(
            np.isfinite(speeds), np.minimum(speeds, 2 * _USUAL_SPEED * unit), _USUAL_SPEED * unit
        )
        limit = np.where(np.isfinite(robot.limit), robot.limit, 3 * robot.weights())
        self._noise = _NOISE * limit
        self._root = root_of(prior_of_bodies(bodies, limit, 0.0, 0).covariance)

    def points(self, weights: Array) -> Array:
        """As wide as the limits of position, speed and acceleration allow."""
        motion = self._between @ weights
        peaks = (-motion[:, 0].min(axis=0), motion[:, 0].max(axis=0), *np.abs(motion[:, 1:]).max(axis=0))
        used = np.max(np.array(peaks) / (*self._room, self._speed, _BRISK * self._speed), axis=0)
        return np.asarray(self._basis @ (weights / used) + np.outer([1, 0, 0], self._pose))

    def merit(self, points: Array) -> tuple[float, float]:
        """Keeping within the limits of effort comes first: minus the excess, and then what the motion tells."""
        robot = self._robot
        columns = robot.bodies.regressor(points)
        efforts = columns[..., :-1] @ robot.described + columns[..., -1]
        excess = (np.abs(efforts) / robot.limit / _EFFORT - 1).max()
        moves = np.abs(points[::_SCORED, 1]) > 3 * CREEP
        y = (columns[::_SCORED, :, :-1] / self._noise[:, None])[moves] @ self._root
        return -max(float(excess), 0.0), float(np.linalg.slogdet(np.eye(y.shape[1]) + y.T @ y)[1])


def approach(robot: Robot, pose: Array) -> float:
    """Whole seconds in which a trajectory controller can take the robot to `pose` from anywhere in its range."""
    farthest = np.nan_to_num(np.abs(robot.ranges - pose[:, None]).max(axis=1), posinf=2 * np.pi)
    return float(np.ceil(max(_APPROACH, (_PEAK * farthest / (_SPEED * robot.speeds)).max())))


def proposed_motion(robot: Robot, pose: Array, reach: float) -> Motion:
    """Around `pose`, and no farther from it than `reach` in radians."""
    for name, at, (low, high) in zip(robot.joints, pose, robot.ranges, strict=True):
        if not low < at < high:
            raise TsodError(f"The pose must have {name} inside ({low:g}, {high:g}).")
    search, rng = _Search(robot, pose, reach), np.random.default_rng(0)
    sizes = np.tile(_HERTZ**-0.5, 2)[:, None]
    weights = sizes * rng.standard_normal((len(sizes), len(pose)))
    best = search.merit(search.points(weights))
    for step in np.geomspace(1.0, 0.15, _TRIES):
        other = weights.copy()
        other[:, rng.integers(len(pose))] += step * sizes[:, 0] * rng.standard_normal(len(sizes))
        if (merit := search.merit(search.points(other))) > best:
            weights, best = other, merit
    if best[0] < 0:
        raise TsodError(
            f"Every motion that was tried needs more than {_EFFORT:.0%} of some joint's effort. "
            "Give a --pose that is easier to hold, or a smaller --reach."
        )
    return Motion(search.time, search.points(weights))
