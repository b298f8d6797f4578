"""Mistakes in how a log was read, which a fit would hide in wrong masses.

Each is undone in turn, on a few instants of the log. One is named if the efforts are then far likelier.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.ndimage import gaussian_filter1d

from tsod_lqr_ros.arrays import Array, Indices
from tsod_lqr_ros.calibration.logs import Run
from tsod_lqr_ros.calibration.prior import Prior
from tsod_lqr_ros.calibration.robot import Robot
from tsod_lqr_ros.learning.bodies.gaussian import Information, posterior
from tsod_lqr_ros.learning.bodies.model import CREEP, RigidBodies

_INSTANTS = 80
_BLUR, _BLUR_OF_SWING = 0.03, 0.01  # seconds; a robot that is left to swing whips round faster than any is driven
_ROUGH = 2.0  # times wider than the prior, since a poor description is no mistake of the log's
# Of a joint's RMS effort, and of its limit. A sensor's ripple is that large, and a wrong reading may fit it by chance.
_LEAST_NOISE, _RIPPLE = 0.02, 0.01
_DECISIVE = 40.0  # in twice the log of the odds
OTHER_UNITS = 3.0  # times more or less than the description's efforts
UNEXPLAINED = 0.5  # of the efforts' usual size
UNRELATED = (
    "The efforts do not follow from the motion: no rigid body explains them. Check that they are this robot's efforts "
    "in this run, and not noise or commands of position or speed. Then check their units and the time's, the zero of "
    "each position, and that the base stands as described."
)
_ZEROS = (np.pi / 2, -np.pi / 2, np.pi)  # rad, by which conventions differ
_MOST_SWAPPED = 8  # joints, beyond which only neighbours are tried


@dataclass(frozen=True, eq=False)
class _Reading:
    """Joint j has the position in column `poses[j]` times its factor and less its zero, and likewise the effort."""

    poses: Indices
    pose_factors: Array
    efforts: Indices
    effort_factors: Array
    gravity_added: bool
    zeros: Array

    def of(self, motions: Array) -> Array:
        return np.asarray(motions[..., self.poses] * self.pose_factors - np.outer([1, 0, 0], self.zeros))


def _instants(runs: Sequence[Run]) -> tuple[Array, Array]:
    """Motions (instants, 3, n) and efforts (instants, n), spread evenly over the time in which something moves."""
    motions, efforts = [], []
    for run in runs:
        blur = _BLUR if run.efforts.any() else _BLUR_OF_SWING
        stride = max(int(blur / 3 / run.period), 1)
        step = stride * run.period
        pose, effort = (
            gaussian_filter1d(part, blur / run.period, axis=0)[::stride] for part in (run.poses, run.efforts)
        )
        speed = np.gradient(pose, step, axis=0)
        inner = slice(edge := 2 + int(4 * blur / step), -edge)
        motions.append(np.stack((pose, speed, np.gradient(speed, step, axis=0)), axis=1)[inner])
        efforts.append(effort[inner])
    motion, effort = np.concatenate(motions), np.concatenate(efforts)
    moving = np.flatnonzero(np.abs(motion[:, 1]).max(axis=1) > CREEP)
    chosen = moving[np.unique(np.linspace(0, len(moving) - 1, _INSTANTS).astype(int))] if len(moving) else moving
    return motion[chosen], effort[chosen]


class _Judge:
    def __init__(self, robot: Robot, prior: Prior, motions: Array, efforts: Array) -> None:
        self._robot, self._prior, self._motions, self._efforts = robot, prior, motions, efforts
        self._bodies = {added: RigidBodies(robot.bodies.chain, added) for added in (False, True)}
        self._root = _ROUGH * prior.root(payload=bool(prior.driven.all()))[: robot.bodies.size]

    def surprise(self, reading: _Reading) -> float:
        """Minus twice the log of the evidence."""
        return self._fit(reading)[0]

    def explains(self, reading: _Reading) -> bool:
        """Most of how some joint's effort varies, if any is driven."""
        efforts, driven = self._efforts[:, reading.efforts] * reading.effort_factors, self._prior.driven
        left, size = np.quantile(np.abs([self._fit(reading)[1], efforts - np.median(efforts, axis=0)]), 0.68, axis=1)
        return bool((left < UNEXPLAINED * size)[driven].any() or not driven.any())

    def _fit(self, reading: _Reading) -> tuple[float, Array]:
        """The surprise, and what is left of the efforts."""
        bodies, described = self._bodies[reading.gravity_added], self._robot.described
        motions = reading.of(self._motions)
        efforts = self._efforts[:, reading.efforts] * reading.effort_factors
        columns = bodies.regressor(motions)
        y = columns[..., :-1]
        errors = efforts - y @ described - columns[..., -1]
        driven, swing = self._prior.driven, motions[:, 2] * bodies.inertia(bodies.chain.pose, described).diagonal()
        size = np.sqrt(np.mean(np.where(driven, efforts, swing) ** 2, axis=0))
        ripple = _RIPPLE * np.minimum(self._prior.limit, self._robot.limit) * np.where(driven, 1.0, _RIPPLE)
        least = np.maximum(_LEAST_NOISE * size, ripple)
        sticking = np.exp(-((motions[:, 1] / (3 * CREEP)) ** 2)) * self._prior.covariance.diagonal()[bodies.dry]
        left = errors
        for _ in range(3):
            noise = np.sqrt(np.quantile(np.abs(left), 0.68, axis=0) ** 2 + least**2 + sticking)
            noise = np.sqrt((4 * noise**2 + left**2) / 5)
            fit = posterior(self._root, Information.of(y, errors, noise))
            left = errors - y @ fit.shift
        # Friction takes energy. The prior alone would let a joint whose effort is reversed have negative friction.
        power = np.zeros((bodies.n, bodies.size))
        for part in (bodies.viscous, bodies.dry):
            power[:, part] = np.einsum("ti,tik->ik", motions[:, 1], y[..., part])
        taken = power @ (described + fit.shift) + power[:, bodies.viscous] @ bodies.chain.damping.diagonal()
        impossible = taken.clip(max=0) ** 2 / ((power @ fit.covariance * power).sum(axis=1) + 1e-300)
        # In the log's own units. What it shows of a passive joint is the motion, and one that is shrunk always fits.
        factors = np.where(driven, reading.effort_factors, reading.pose_factors)
        spread = 2 * np.log(noise / np.abs(factors)).sum()
        return float(((errors / noise) ** 2).sum() + spread + fit.surprise + impossible.sum()), left

    def shortfall(self, reading: _Reading) -> float:
        """How many times larger the description's efforts are than the log's."""
        columns = self._bodies[reading.gravity_added].regressor(reading.of(self._motions))
        needed = (columns[..., :-1] @ self._robot.described + columns[..., -1])[:, self._prior.driven]
        return float(
            (np.linalg.norm(needed) + 1e-12) / (np.linalg.norm(self._efforts * reading.effort_factors) + 1e-12)
        )


def _others(reading: _Reading, robot: Robot, driven: Indices, shortfall: float) -> Iterator[_Reading]:
    """Those that differ by one mistake."""
    n = len(robot.joints)
    if len(driven):
        yield replace(reading, gravity_added=not reading.gravity_added)
    if len(driven) and not 1 / OTHER_UNITS < shortfall < OTHER_UNITS:
        yield replace(reading, effort_factors=reading.effort_factors * shortfall)
    for units in (np.where(robot.slides, 1.0, np.pi / 180), np.where(robot.slides, 1e-3, 1.0)):
        if (units != 1).any() and (np.abs(reading.pose_factors)[units != 1] == 1).all():
            yield replace(reading, pose_factors=reading.pose_factors * units)
    for signs in (*(1 - 2 * np.eye(n)), -np.ones(n)):
        yield replace(reading, effort_factors=reading.effort_factors * signs)
        yield replace(reading, pose_factors=reading.pose_factors * signs, effort_factors=reading.effort_factors * signs)
        yield replace(reading, pose_factors=reading.pose_factors * signs)
    orders = [np.argsort(np.argsort(robot.joints)), np.arange(n)[::-1], *(np.roll(np.arange(n), by) for by in (1, -1))]
    for one, other in combinations(range(n), 2):
        if n <= _MOST_SWAPPED or other == one + 1:
            orders.append(np.arange(n))
            orders[-1][[one, other]] = other, one
    for order in orders:
        yield replace(reading, poses=reading.poses[order])
        if set(order[driven]) == set(driven):
            yield replace(reading, poses=reading.poses[order], efforts=reading.efforts[order])
            yield replace(reading, efforts=reading.efforts[order])
    for hinge in np.eye(n)[~robot.slides]:
        for zero in _ZEROS:
            yield replace(reading, zeros=reading.zeros + zero * hinge)


def other_units(factor: float) -> str:
    return (
        f"The efforts are about {factor:.2g} times what the description needs. If they are currents, or in other "
        "units than N m and N, give --effort-scale. If not, correct its masses roughly first."
    )


def _said(reading: _Reading, robot: Robot, driven: Indices) -> Iterator[str]:
    names = np.array(robot.joints)
    small = np.abs(reading.pose_factors) != 1
    if (small & ~robot.slides).any():
        yield "The angles seem to be in degrees. Give each in radians, as in --position 'pi / 180 * q1'."
    if (small & robot.slides).any():
        yield "The lengths seem to be in millimetres. Give each in metres, as in --position '0.001 * x'."
    if not 1 / OTHER_UNITS < (factor := abs(reading.effort_factors[0])) < OTHER_UNITS:
        yield other_units(1 / factor)
    for kind, order, signs in (
        ("position", reading.poses, reading.pose_factors),
        ("effort", reading.efforts, np.where(np.isin(range(len(names)), driven), reading.effort_factors, 1)),
    ):
        if (order != np.arange(len(order))).any():
            yield f"The {kind}s seem to be in the order {', '.join(names[np.argsort(order)])}. Reorder --{kind}."
        if (signs < 0).any():
            yield f"The {kind} of {', '.join(names[signs < 0])} seems to have a flipped sign. Give it as '-1 * SIGNAL'."
    for name, zero in zip(names, np.angle(np.exp(1j * reading.zeros)), strict=True):
        if abs(zero) > 1e-9:
            yield (
                f"The position of {name} seems to be about {zero:.2f} rad where the description's is zero. "
                "Check that joint's zero, and how the base is mounted."
            )
    if reading.gravity_added and not robot.bodies.gravity_added:
        yield "The efforts seem to leave gravity out. If the driver adds it, give --driver-adds-gravity."
    elif robot.bodies.gravity_added and not reading.gravity_added:
        yield "The efforts seem to include gravity. Leave out --driver-adds-gravity."


def mistakes(robot: Robot, runs: Sequence[Run]) -> list[str]:
    motions, efforts = _instants(runs)
    if len(motions) < _INSTANTS / 4:
        return []
    prior, n = Prior(robot, runs), len(robot.joints)
    judge, driven = _Judge(robot, prior, motions, efforts), np.flatnonzero(prior.driven)
    reading = _Reading(np.arange(n), np.ones(n), np.arange(n), np.ones(n), robot.bodies.gravity_added, np.zeros(n))
    surprise = judge.surprise(reading)
    for _ in range(n + 2):
        others = list(_others(reading, robot, driven, judge.shortfall(reading)))
        surprises = np.array([judge.surprise(other) for other in others])
        if surprises.min() > surprise - _DECISIVE:
            break
        best = int(np.argmax(surprises < surprises.min() + _DECISIVE / 10))  # the first of equals is the plainest
        reading, surprise = others[best], surprises[best]
    said = list(_said(reading, robot, driven))
    # The least bad reading of efforts that none explains is no diagnosis.
    return [UNRELATED] if said and not judge.explains(reading) else said
