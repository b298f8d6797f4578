"""The likeliest θ whose bodies could be built, and whose friction and rotors are not negative.

A body is possible if its pseudo-inertia J = ∫ [x; 1] [x; 1]ᵀ dm is positive definite. J is linear in θ, so the
problem is convex, and Newton's method solves it along a barrier of −log det J.
"""

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask
from tsod_lqr_ros.calibration.robot import Robot
from tsod_lqr_ros.learning.bodies.model import PER_BODY

_BODY_BARRIER, _GEAR_BARRIER = 0.05, 1e-3  # their weights at the end, against half a squared deviation
_THINNEST, _THIN = 1e-6, 1e-3  # of a body's second moment: where the search starts, and how far the barrier pushes
_HELD = 10.0  # times narrower than its prior is a parameter of which the log says nothing
_STEPS = 40


def pseudo_inertia(parameters: Array) -> Array:
    inertia = np.zeros((3, 3))
    inertia[np.triu_indices(3)] = parameters[4:]
    inertia += np.triu(inertia, 1).T
    pseudo = np.empty((4, 4))
    pseudo[:3, :3] = inertia.trace() / 2 * np.eye(3) - inertia
    pseudo[3] = pseudo[:, 3] = np.roll(parameters[:4], -1)
    return pseudo


_BASIS = np.array([pseudo_inertia(unit) for unit in np.eye(PER_BODY)])
_BALL = np.array([0, 0, 0, 0, 2, 0, 0, 2, 0, 2.0])  # adds 1 to the second moment along every axis


def _thickened(link: Array, share: float) -> Array:
    """No thinner in any direction than this share of its second moment."""
    pseudo = pseudo_inertia(link)
    thinnest = np.linalg.eigvalsh(pseudo[:3, :3] - np.outer(link[1:4], link[1:4]) / link[0])[0]
    return np.asarray(link + max(share * (pseudo[:3, :3].trace() + 1e-6 * link[0]) - thinnest, 0.0) * _BALL)


class _Barrier:
    """Of the change from the description. A body's term, tr(J₀⁻¹ J) − log det J, is least at the description's J₀."""

    def __init__(self, robot: Robot, carriers: list[int], gears: Mask) -> None:
        self._links = np.array([robot.described[robot.place_of(carrier)] for carrier in carriers]).reshape(-1, PER_BODY)
        self._pulls = np.linalg.inv(self._pseudo([_thickened(link, _THIN) for link in self._links]))
        self._room = (robot.described[robot.gears] - robot.least_gears)[gears]
        self._split = self._links.size

    @staticmethod
    def _pseudo(links: Array | list[Array]) -> Array:
        return np.asarray(np.tensordot(np.reshape(links, (-1, PER_BODY)), _BASIS, 1))

    def start(self, deviations: Array) -> Array:
        thicker = [_thickened(link, _THINNEST) - link for link in self._links]
        return np.concatenate((*thicker, deviations[self._split :]))

    def value(self, change: Array) -> float:
        pseudo, gears = self._pseudo(self._links.ravel() + change[: self._split]), self._room + change[self._split :]
        values = np.linalg.eigvalsh(pseudo)
        if (values <= 0).any() or (gears <= 0).any():
            return np.inf
        bodies = (self._pulls * pseudo).sum() - np.log(values).sum()
        return float(_BODY_BARRIER * bodies - _GEAR_BARRIER * np.log(gears).sum())

    def slopes(self, change: Array) -> tuple[Array, Array]:
        inverse = np.linalg.inv(self._pseudo(self._links.ravel() + change[: self._split]))
        gears = self._room + change[self._split :]
        gradient = np.append(
            _BODY_BARRIER * np.einsum("bij,kij->bk", self._pulls - inverse, _BASIS), -_GEAR_BARRIER / gears
        )
        hessian = np.diag(np.append(np.zeros(self._split), _GEAR_BARRIER / gears**2))
        for body, each in enumerate(inverse[:, None] @ _BASIS):
            at = Robot.place_of(body)
            hessian[at, at] = _BODY_BARRIER * np.einsum("kij,lji->kl", each, each)
        return gradient, hessian


def _minimum(barrier: _Barrier, aim: Array, precision: Array, start: Array) -> Array:
    change = start

    def cost(at: Array, trust: float) -> float:
        return float(trust * (at - aim) @ precision @ (at - aim) / 2 + barrier.value(at))

    first = 1 / (1 + max(float((start - aim) @ precision @ (start - aim)), 0.0))
    for trust in np.geomspace(first, 1.0, 2 + int(-np.log10(first))):
        for _ in range(_STEPS):
            gradient, hessian = barrier.slopes(change)
            gradient += trust * precision @ (change - aim)
            hessian += trust * precision
            scale = hessian.diagonal() ** -0.5
            step = -scale * np.linalg.solve(
                hessian * np.outer(scale, scale) + 1e-14 * np.eye(len(scale)), scale * gradient
            )
            if -gradient @ step < 0.01 * _GEAR_BARRIER:
                break
            before = cost(change, trust)
            shares = (
                share
                for share in 0.5 ** np.arange(40)
                if cost(change + share * step, trust) < before + share * gradient @ step / 4
            )
            if not (share := next(shares, 0.0)):
                break
            change = change + share * step
    return change


def physical(robot: Robot, mean: Array, covariance: Array, widths: Array, seen: Mask) -> Array:
    """From a posterior. The payload becomes a part of the hand, and there is no load or lateness.

    `widths` are the prior's deviations, and `seen` marks the parameters of which the log says anything. A link or a
    gear with none that is both seen and in doubt stays as it was described.
    """
    bodies = robot.bodies
    hand = robot.place_of(bodies.chain.hand_joint)
    merge = np.eye(bodies.size, len(mean))
    merge[hand, bodies.payload] = np.eye(PER_BODY)
    aim = merge @ mean - robot.described
    covariance = merge @ covariance @ merge.T
    seen = seen[: bodies.size] & (covariance.diagonal() > 0)
    carriers = [carrier for carrier in robot.carriers if seen[robot.place_of(carrier)].any()]
    places = np.arange(bodies.size)
    free = np.concatenate(
        [*(places[robot.place_of(carrier)] for carrier in carriers), places[robot.gears][seen[robot.gears]]]
    )
    theta = robot.described.copy()
    if not len(free):
        return theta
    told, covariance = seen[free], covariance[np.ix_(free, free)]
    deviations = np.where(told, np.sqrt(covariance.diagonal().clip(0)), (merge @ widths)[free] / _HELD)
    correlation = np.where(np.outer(told, told), covariance / np.outer(deviations, deviations), np.eye(len(free)))
    precision = np.linalg.inv(correlation + 1e-10 * np.eye(len(free))) / np.outer(deviations, deviations)
    barrier = _Barrier(robot, carriers, seen[robot.gears])
    theta[free] += _minimum(barrier, aim[free] * told, (precision + precision.T) / 2, barrier.start(deviations))
    # What the barrier alone keeps from zero is zero.
    spread = np.zeros(bodies.size)
    spread[free] = deviations
    nothing = theta[robot.gears] - robot.least_gears < 2 * _GEAR_BARRIER**0.5 * spread[robot.gears]
    theta[robot.gears] = np.where(nothing, robot.least_gears, theta[robot.gears])
    return theta
