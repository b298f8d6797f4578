"""Follows a plan by time-varying LQR, from the joints' positions alone."""

from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.swing.model import SwingModel
from tsod_lqr_ros.learning.swing.plan import Plan

_SETTLES = 3.0  # cycles for which the Riccati recursions run at an end of the plan
_LAG = 0.5  # radians of the slowest swing: a velocity costs as the distance that it covers in that time
_PUSHES = 0.03  # of each joint's effort or strength: the model's error in one period
_TICK = 2e-3  # of a joint's size: the encoder step that the filter expects
_QUICKEST = 0.05  # periods of lateness


class Tracking(NamedTuple):
    """u = ū + K x̂, where x = [q − q̄; v − v̄; the drive's effort − ū] obeys x⁺ = A x + B (u − ū).

    Each has an entry for each period of the plan. The last holds the robot upright. `filters` are Kalman gains.
    """

    motions: Array  # (steps, 3, n)
    efforts: Array  # (steps, m)
    a: Array  # (steps, 2n + m, 2n + m)
    b: Array  # (steps, 2n + m, m)
    gains: Array  # (steps, m, 2n + m)
    filters: Array  # (steps, 2n + m, n)


def exponentials(rates: Array) -> Array:
    """Of many matrices at once, by scaling and squaring."""
    halvings = max(int(np.log2(np.abs(rates).sum(axis=-1).max() + 1e-300)) + 4, 0)
    scaled, eye = rates / 2**halvings, np.eye(rates.shape[-1])
    result = eye + scaled / 6
    for order in range(5, 0, -1):
        result = eye + scaled @ result / order
    return np.asarray(np.linalg.matrix_power(result, 2**halvings))


def linearised(model: SwingModel, theta: Array, motions: Array) -> tuple[Array, Array]:
    """d[q; v]/dt by [q; v], (count, 2n, 2n), and by each joint's effort, (count, 2n, n).

    Raises `LinAlgError` if θ is that of no robot.
    """
    stiffness, damping, inertia = model.slopes(motions, theta)
    np.linalg.cholesky(inertia)
    mobility = np.linalg.inv(inertia)
    zero = 0 * mobility
    a = np.block([[zero, zero + np.eye(len(model.size))], [-mobility @ stiffness, -mobility @ damping]])
    return a, np.concatenate((zero, mobility), axis=1)


def tracking_of(model: SwingModel, theta: Array, plan: Plan) -> Tracking:
    period, driven = model.period, model.driven
    n, m = len(model.size), len(driven)
    times = period * np.arange(np.ceil(plan.seconds / period) + 2)
    motions = plan.motions(times)
    lateness = max(theta[model.bodies.lateness], _QUICKEST * period)
    by_state, by_effort = linearised(model, theta, motions)
    rates = np.zeros((len(times), 2 * n + 2 * m, 2 * n + 2 * m))
    rates[:, : 2 * n, : 2 * n + m] = np.concatenate((by_state, by_effort[..., driven]), axis=2)
    rates[:, 2 * n : -m, 2 * n :] = np.hstack((-np.eye(m), np.eye(m))) / lateness
    a, b = np.split(exponentials(period * rates)[:, :-m], [-m], axis=2)
    settles = round(_SETTLES * model.cycle / period)
    pushes = model.strength.copy()
    pushes[driven] = model.effort
    kicks = by_effort[:, n:] * (_PUSHES * pushes * period)
    kicks = np.concatenate((period / 2 * kicks, kicks, 0 * kicks[:, :m]), axis=1)
    efforts = model.efforts(plan.motions(times + period / 2 + lateness), theta)[:, driven]
    return Tracking(motions, efforts, a, b, _gains(model, a, b, settles), _filters(model, a, kicks, settles))


def _gains(model: SwingModel, a: Array, b: Array, settles: int) -> Array:
    weights = np.concatenate((1 / model.size, _LAG / model.frequency / model.size, 0 * model.effort))
    q, r = np.diag(weights**2), np.diag(model.effort**-2)
    gains = np.empty(b.swapaxes(1, 2).shape)
    cost = q
    for step in [-1] * settles + list(range(len(a)))[::-1]:
        weighed = b[step].T @ cost
        gains[step] = -np.linalg.solve(r + weighed @ b[step], weighed @ a[step])
        cost = q + a[step].T @ cost @ (a[step] + b[step] @ gains[step])
        cost = (cost + cost.T) / 2
    return gains


def _filters(model: SwingModel, a: Array, kicks: Array, settles: int) -> Array:
    n = len(model.size)
    noise = np.diag((_TICK * model.size) ** 2 / 12)
    shakes = kicks @ kicks.swapaxes(1, 2)
    filters = np.empty(kicks.shape)
    covariance = shakes[0]
    for step in [0] * (settles // 3) + list(range(len(a))):
        filters[step] = np.linalg.solve(covariance[:n, :n] + noise, covariance[:n]).T
        covariance = a[step] @ (covariance - filters[step] @ covariance[:n]) @ a[step].T + shakes[step]
        covariance = (covariance + covariance.T) / 2
    return filters


class Tracker:
    """A `Tracking` under way. `error` is x̂ at its `step`."""

    def __init__(self, tracking: Tracking, pose: Array, speed: Array) -> None:
        self._tracking = tracking
        self._sent = tracking.efforts[0]
        self._n = len(pose)
        self.step = 0
        self.error = np.concatenate((pose - tracking.motions[0, 0], speed, 0 * self._sent))

    @property
    def _at(self) -> int:
        return min(self.step, len(self._tracking.a) - 1)

    @property
    def planned(self) -> Array:
        """[q̄; v̄; ā]."""
        return np.asarray(self._tracking.motions[self._at])

    def advance(self, step: int, pose: Array | None) -> None:
        """To that step of the plan, however many ticks were missed. `pose` is None without a new reading."""
        tracking = self._tracking
        while self.step < step:
            at = self._at
            self.error = tracking.a[at].dot(self.error) + tracking.b[at].dot(self._sent - tracking.efforts[at])
            self.step += 1
        if pose is not None:
            self.error += tracking.filters[self._at].dot(pose - self.planned[0] - self.error[: self._n])

    def command(self) -> Array:
        return np.asarray(self._tracking.efforts[self._at] + self._tracking.gains[self._at].dot(self.error))

    def commit(self, sent: Array) -> None:
        self._sent = sent
