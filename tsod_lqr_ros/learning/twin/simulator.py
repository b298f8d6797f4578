"""The physical entries of the simulator's linear model, and which of them its data shows."""

from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.offline import OfflineSource, least_squares, typical_sizes
from tsod_lqr_ros.learning.structure import Joints, couplings, periods_of

_BY_CHANCE = 3.5  # standard errors


class Body:
    """[A − I, B] = lift · rates · middle + kinematics.

    `rates` has a row for each state that is no position, and acts on the positions at mid-period, so that its entries
    are the plant's physical ones. The positions follow from their velocities.
    """

    def __init__(self, source: OfflineSource, joints: Joints) -> None:
        (size, n), (positions, velocities) = source.theta.shape, joints
        change, eye = source.theta.T - np.eye(n, size), np.eye(size)
        self.moved = np.setdiff1d(np.arange(n), positions)
        self.periods = periods_of(source, joints)
        self.middle, self.lift = eye.copy(), np.eye(n)
        self.middle[positions, velocities] = self.lift[positions, velocities] = self.periods / 2
        self.lift, self._back = self.lift[:, self.moved], 2 * eye - self.middle
        self.covariance = least_squares(self.middle @ source.precision @ self.middle.T, eye)  # per unit of noise
        self.rates = self.rates_of(source.theta)
        for row, noise in zip(self.rates, source.noise_std[self.moved], strict=True):
            row[:] = _without_chance(row, noise**2 * self.covariance, n)
        self.kinematics = np.zeros((n, size))
        self.kinematics[positions, velocities] = self.periods
        left = change - self.lift @ change[self.moved] - self.kinematics
        covariance = least_squares(source.precision, eye)
        for row, noise in zip(positions, source.noise_std[positions], strict=True):
            doubt = noise**2 + (self.lift[row] ** 2).dot(source.noise_std[self.moved] ** 2)
            self.kinematics[row] += _without_chance(left[row], doubt * covariance, size)
        self._as_fitted = self.rates_of(source.theta), change - self.lift @ change[self.moved]

    def keep_chance(self, share: float) -> None:
        """Gives back this share of the small entries that were taken for chance."""
        self.rates = self.rates + share * (self._as_fitted[0] - self.rates)
        self.kinematics = self.kinematics + share * (self._as_fitted[1] - self.kinematics)

    def rates_of(self, theta: Array) -> Array:
        return np.asarray((theta.T - np.eye(*theta.T.shape))[self.moved] @ self._back)


class Entries(NamedTuple):
    """A source as a log's twin takes it: a machine's continuous motion per period, or else [A − I, B]."""

    joints: Joints
    periods: Array
    entries: Array  # a row for each state that is no position
    coupling: Array


def entries_of(source: OfflineSource, joints: Joints) -> Entries:
    size, increment = typical_sizes([source])
    body = Body(source, joints)
    n = len(increment)
    change, rates = body.lift @ body.rates @ body.middle + body.kinematics, body.rates
    if len(joints.positions):  # the logarithm's series, in the form that converges for any stable damping
        square = np.vstack((change, np.zeros((len(size) - n, len(size)))))
        ratio = np.linalg.solve(2 * np.eye(len(size)) + square, square)
        rates = 2 * sum(np.linalg.matrix_power(ratio, odd) / odd for odd in range(1, 12, 2))[body.moved]  # type: ignore[index]
    return Entries(joints, body.periods, rates, couplings(source.b, joints, increment, size[n:])[0])


def _without_chance(row: Array, covariance: Array, count: int) -> Array:
    """Conditioned on zero in those of its first `count` entries that chance explains, the likeliest first.

    A gain is very sensitive to a chance coupling, as from a cart's position.
    """
    left = list(range(count))
    while left:
        variance = covariance.diagonal()[left]
        scores = np.divide(row[left] ** 2, variance, out=np.full(len(left), np.inf), where=variance > 0)
        if scores.min() > _BY_CHANCE**2:
            break
        index = left.pop(int(scores.argmin()))
        share = covariance[index] / covariance[index, index]
        row, covariance = row - share * row[index], covariance - np.outer(share, covariance[index])
        row[index] = covariance[index] = covariance[:, index] = 0
    return row
