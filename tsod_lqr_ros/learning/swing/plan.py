"""A motion from hanging to upright that needs no effort at the passive joints, and keeps within the limits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.swing.model import SwingModel, differenced, nudged

DEGREE = 5
HELD = 3  # points at each end, which give it no speed and no acceleration there
_SAMPLES = 3  # for each point
# Shares of each limit on effort, room and speed: those that a plan aims to keep to, and those that it must.
_AIMED, _ALLOWED = np.array([0.6, 0.55, 0.8]), np.array([0.9, 0.75, 1.0])
_PENALTY = 10.0
_FIRMNESS = (1.0, 10.0, 100.0)  # of the demand on the passive joints, which is raised in turn
_LOOSE = 0.03  # of a passive joint's strength: the effort that it may still lack
_STEPS, _CONVERGED = 40, 1e-3


class Plan(NamedTuple):
    """q(t), a B-spline of degree five with evenly spaced knots."""

    seconds: float
    points: Array  # (count, n)

    def motions(self, times: Array) -> Array:
        """(times, 3, n). It rests after its end."""
        return np.asarray(_bases(self.seconds, len(self.points), times.clip(0, self.seconds)) @ self.points)

    def samples(self) -> Array:
        return np.linspace(0, self.seconds, _SAMPLES * len(self.points))


def _bases(seconds: float, count: int, times: Array) -> Array:
    knots = np.pad(np.linspace(0, seconds, count - DEGREE + 1), DEGREE, mode="edge")
    spline = BSpline(knots, np.eye(count), DEGREE)
    return np.stack([spline(times, order) for order in range(3)], axis=1)


def _shares(model: SwingModel, motions: Array, efforts: Array) -> Array:
    """Of each joint's effort, room and speed: (count, 3, n)."""
    shares = np.zeros_like(motions)
    shares[:, 0, model.driven] = np.abs(efforts[:, model.driven]) / model.limits.effort
    shares[:, 1] = model.room_taken(motions[:, 0], motions[:, 1])
    shares[:, 2] = np.abs(motions[:, 1]) / model.limits.speed
    return shares


def _residuals(model: SwingModel, theta: Array, motions: Array, firmness: float) -> Array:
    efforts = model.smooth_efforts(motions, theta)
    weights = firmness / model.strength
    weights[model.driven] = 1 / model.effort
    excess = (_shares(model, motions, efforts) - _AIMED[:, None]).clip(0)
    return np.hstack((weights * efforts, _PENALTY * excess.reshape(len(motions), -1)))


def optimised(model: SwingModel, theta: Array, guess: Plan, rough: bool = False) -> Plan:
    """By Levenberg-Marquardt, with the ends of `guess` moved to where the robot is in equilibrium."""
    points = guess.points.copy()
    points[:HELD] = model.equilibrium(points[0], theta)
    points[-HELD:] = model.equilibrium(points[-1], theta)
    bases = _bases(guess.seconds, len(points), guess.samples())
    for firmness in _FIRMNESS[0 if rough else 1 :]:
        points = _minimum(model, theta, bases, points, firmness)
    return Plan(guess.seconds, points)


def _minimum(model: SwingModel, theta: Array, bases: Array, points: Array, firmness: float) -> Array:
    count, n = len(bases), points.shape[1]
    free = bases[:, :, HELD:-HELD]
    damping = 1e-3
    for _ in range(_STEPS):
        values = _residuals(model, theta, nudged(bases @ points), firmness)
        residuals = values[3 * n :: 3 * n + 1]
        cost = (residuals**2).sum()
        times, which = np.nonzero(residuals)
        slopes = differenced(values, n)[times, which].reshape(-1, 3, n) * model.size
        jacobian = (free[times].swapaxes(1, 2) @ slopes).reshape(len(times), -1)
        curvature, gradient = jacobian.T @ jacobian, residuals[times, which] @ jacobian
        while damping < 1e9:
            moved = points.copy()
            step = np.linalg.solve(curvature + damping * count * np.eye(len(gradient)), gradient)
            moved[HELD:-HELD] -= step.reshape(-1, n) * model.size
            if (gain := cost - (_residuals(model, theta, bases @ moved, firmness) ** 2).sum()) > 0:
                points, damping = moved, damping / 5
                break
            damping *= 5
        if not gain > _CONVERGED * cost:
            break
    return points


class Misfit(NamedTuple):
    """The limit that a plan strains most. It fits while `share` is at most one."""

    share: float
    limit: int  # 0 for effort, 1 for room, 2 for speed, and 3 for a motion that the passive joints cannot make
    joint: int

    def words(self, model: SwingModel, joints: Sequence[str]) -> str:
        name, limits = joints[self.joint], model.limits
        if self.limit == 0:
            return f"the effort limit of {name}, {limits.effort[model.driven == self.joint][0]:g}, is too low"
        if self.limit == 1:
            return f"the range of {name}, from {limits.low[self.joint]:g} to {limits.high[self.joint]:g}, is too short"
        if self.limit == 2:
            return f"the speed limit of {name}, {limits.speed[self.joint]:g}, is too low"
        return f"no motion of the driven joints was found that lifts {name}"


def misfit_of(model: SwingModel, theta: Array, plan: Plan) -> Misfit:
    motions = plan.motions(plan.samples())
    efforts = model.smooth_efforts(motions, theta)
    shares = _shares(model, motions, efforts).max(axis=0) / _ALLOWED[:, None]
    lacking = np.zeros((1, len(model.size)))
    lacking[0, model.passive] = (np.sqrt((efforts**2).mean(axis=0)) / model.strength / _LOOSE)[model.passive]
    if not shares.max() > 1:  # a limit that is passed is the better explanation
        shares = np.vstack((shares, lacking))
    limit, joint = np.unravel_index(shares.argmax(), shares.shape)
    return Misfit(float(np.nan_to_num(shares[limit, joint], nan=np.inf)), int(limit), int(joint))
