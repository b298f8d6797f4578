"""The posterior of θ: the paper's update with Y in the place of z, as a Kalman filter."""

from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.bodies.changes import NEGATIVE, Candidates, Change
from tsod_lqr_ros.learning.bodies.model import RigidBodies, inertial_parameters
from tsod_lqr_ros.learning.bodies.prior import BodyPrior
from tsod_lqr_ros.learning.bodies.regression import MOST_LATENESS, Row
from tsod_lqr_ros.lqr.lapack import inverse

_MEMORY = 3000.0  # seconds in which a robot may drift by the prior's width
_NOISE = 0.001, 0.005, 0.05  # of a joint's limit: a row's least noise, its first, and its most
_NOISE_MEMORY = 2.0  # seconds of motion; with much less, a new payload would pass for noise
_ALIKE = 3.0  # rows whose noise counts as one, since they come through a low-pass
_WANDER = 0.001, 0.003, 0.02  # of a joint's limit, by which its load drifts in a second: the least, the first, the most
_ECHO = 0.1  # the correlation of successive errors beyond which the load is too slow for them
_LOAD_MEMORY = 2.0  # seconds of motion
_SMEARED = 3  # rows over which the low-passes spread a change
_AT_REST = 0.9


class Belief(NamedTuple):
    """θ ~ N(mean, covariance). It is never changed in place, so an earlier one can be kept."""

    mean: Array  # (size,)
    covariance: Array
    noise: Array  # (n,): the variance of a row's efforts
    wander: Array  # (n,): how far each load drifts in a second
    surprise: Array  # (n,): the last row's errors, in deviations
    candidates: Candidates
    change: Change = Change.NONE  # the one that is coming through the low-passes
    changing: int = 0  # rows for which that goes on


class BeliefFilter:
    """Each joint's load drifts, which makes it the only integrator. The payload changes only in steps."""

    def __init__(self, bodies: RigidBodies, prior: BodyPrior, limit: Array) -> None:
        self._bodies = bodies
        self._prior = prior
        self._limit = limit
        self._least, first, self._most = np.outer(_NOISE, limit) ** 2
        self._lightest = -NEGATIVE * prior.payload[0, 0] ** 0.5
        self._drift = prior.covariance / _MEMORY
        self._loads = np.arange(bodies.load.start, bodies.load.stop)
        self.first = Belief(
            prior.mean,
            prior.covariance,
            first,
            _WANDER[1] * limit,
            0 * limit,
            Candidates.none(bodies, prior.payload, limit),
        )

    def updated(self, belief: Belief, row: Row) -> Belief:
        bodies = self._bodies
        kept = np.ones(bodies.size)
        kept[bodies.load] = 1 - row.seconds / _LOAD_MEMORY * (1 - row.stillness.min())
        mean = belief.mean * kept
        covariance = belief.covariance * kept * kept[:, None] + row.seconds * self._drift
        covariance[self._loads, self._loads] += row.seconds * belief.wander**2
        if belief.changing:
            covariance += belief.candidates.covariance_of(belief.change)
        error, noise = self._innovation(belief, row, mean)
        shared = covariance.dot(row.y.T)
        foreseen = row.y.dot(shared)
        precision = inverse(foreseen + np.diag(noise))
        gain = shared.dot(precision)
        mean = mean + gain.dot(error)
        covariance -= gain.dot(shared.T)
        change, changing, candidates = belief.change, belief.changing - 1, belief.candidates
        if changing < 0:
            candidates = candidates.updated(row.y, kept, error, precision, gain)
            change, mean, covariance, candidates = candidates.decided(mean, covariance)
            changing = _SMEARED * (change is not Change.NONE)
        if change in (Change.PAYLOAD, Change.LIGHT_PAYLOAD):
            self._make_a_lump(mean, covariance)
        mean[bodies.lateness] = min(max(mean[bodies.lateness], 0.0), MOST_LATENESS)
        unexplained = np.minimum(_ALIKE * error**2 * noise / (noise + foreseen.diagonal()), 9 * belief.noise)
        rate = row.seconds / _NOISE_MEMORY * (row.stillness < 0.01)
        variance = np.clip(belief.noise + rate * (unexplained - belief.noise), self._least, self._most)
        surprise = np.clip(error / np.sqrt(noise / _ALIKE + foreseen.diagonal()), -2, 2)
        wander = belief.wander * np.exp(2 * rate * (surprise * belief.surprise - _ECHO))
        wander = np.clip(wander, _WANDER[0] * self._limit, _WANDER[2] * self._limit)
        return Belief(mean, (covariance + covariance.T) / 2, variance, wander, surprise, candidates, change, changing)

    def _innovation(self, belief: Belief, row: Row, mean: Array) -> tuple[Array, Array]:
        """The row's error and its variance. Friction holds a joint that rests against any effort up to its size."""
        dry = self._bodies.dry
        friction = np.maximum(mean[dry], 0.0)
        error = row.effort - row.y.dot(mean)
        noise = belief.noise + row.stillness * (friction**2 + belief.covariance.diagonal()[dry])
        explained = (row.stillness > _AT_REST) & (np.abs(error) < friction)
        return error, np.where(explained, self._limit**2, noise)

    def _make_a_lump(self, mean: Array, covariance: Array) -> None:
        """A change shows in the weight first. The inertia of what was carried before must not outlast it."""
        start, usual = self._bodies.payload.start, self._prior.payload
        if mean[start] < self._lightest:  # the rest is then found to be a push
            mean += covariance[start] / covariance[start, start] * (self._lightest - mean[start])
        mass, moment, inertia = mean[start], mean[start + 1 : start + 4], slice(start + 4, self._bodies.payload.stop)
        doubt = covariance[start, start]
        centre = moment * max(mass, 0.0) / (mass**2 + doubt)
        mean[inertia] = inertial_parameters(max(mass, 0.0), centre, np.zeros((3, 3)))[4:]
        covariance[inertia] = covariance[:, inertia] = 0
        covariance[inertia, inertia] = usual[4:, 4:] * (mass**2 + doubt) / usual[0, 0]

    def with_payload(self, belief: Belief, payload: Array, covariance: Array) -> Belief:
        """As the user has stated it."""
        at = self._bodies.payload
        mean, whole = belief.mean.copy(), belief.covariance.copy()
        mean[at] = payload
        whole[at] = whole[:, at] = 0
        whole[at, at] = covariance
        return belief._replace(mean=mean, covariance=whole, candidates=self.first.candidates, changing=0)
