"""The posterior of each servo's lead: a small Kalman filter for each joint."""

from collections import deque
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.bodies.model import CREEP
from tsod_lqr_ros.learning.bodies.regression import Regression, Row
from tsod_lqr_ros.learning.servos.saturation import Saturation
from tsod_lqr_ros.learning.servos.terms import CONSTANT, FRICTION, PAYLOAD, SPEED, LeadTerms

_MEMORY = 3000.0  # seconds of motion in which a servo may drift by the prior's width
_LOAD_MEMORY = 100.0  # the same for its load
_NOISE = 3e-4, 2e-3, 0.02  # rad, or rad/s: a row's least noise, its first, and its most
_NOISE_MEMORY = 2.0  # seconds of motion
_CLEAR = 3.0  # deviations
_SETTLES = 0.4  # seconds in which a servo takes a new load
_RECALL = 3.0  # seconds
_MISLED = 0.1  # of the prior's variance, that returns when a joint outruns the belief
_AS_POSITION = 0.2  # seconds, which turn a velocity's lead into a position's
_AT_REST = 0.9
_STUCK = 0.1  # rad, or rad/s, of unexplained lead on a joint that does not move
_WIDTH = 0.5  # of the low-passes, since servos are slower than drives


class Leads(NamedTuple):
    """w ~ N(mean, covariance) for each joint. It is never changed in place, so an earlier one can be kept."""

    mean: Array  # (n, count)
    covariance: Array  # (n, count, count)
    noise: Array  # (n,): the variance of a row
    settling: float = 0.0  # seconds for which a new load is still coming through

    def deviation(self, terms: Array) -> Array:
        """Of φ · w, for each joint."""
        return np.asarray(np.sqrt(np.abs(np.einsum("ja,jab,jb->j", terms, self.covariance, terms))))


class LeadEstimator:
    """Keeps the belief up to date from positions and commands: in control, in shadow mode and over a log alike.

    Whatever slows or stops an arm from outside can only keep a joint short of its command. Only a load can move it
    away. So a joint that lags or rests teaches little, unless some joint has just been displaced.
    """

    def __init__(self, terms: LeadTerms, period: float) -> None:
        self.terms = terms
        self.regression = Regression(terms.bodies, period)
        self.regression.narrow(_WIDTH)
        self.saturation = Saturation(terms.unit, self.regression.seconds)
        prior = terms.deviations[:, None] ** 2 * np.eye(terms.count)
        self._load = prior * np.isin(np.arange(terms.count), np.r_[PAYLOAD])
        self._misled = _MISLED * prior
        self._drift = prior / _MEMORY + prior * ~terms.lasting / _LOAD_MEMORY
        self._least, noise, self._most = np.outer(_NOISE, terms.unit) ** 2
        self._held = False  # while it watches
        self.first = Leads(np.zeros(prior.shape[:2]), prior, noise, _SETTLES)
        self.start_from(self.first)

    def start_from(self, belief: Leads) -> None:
        """The rows under way are dropped."""
        self.belief = belief
        self._earlier = deque([belief], maxlen=round(_RECALL / self.regression.seconds))
        self.restart()

    def restart(self) -> None:
        """What comes next does not follow what came before."""
        self.regression.restart()
        self.saturation.restart()

    @property
    def earlier(self) -> Leads:
        return self._earlier[0]

    def trust(self) -> None:
        """Nothing has held the arm back so far."""
        self._earlier.clear()
        self._earlier.append(self.belief)

    def act(self, time: float, pose: Array, command: Array) -> None:
        """The command holds from `time`, when the arm was at `pose`, until the next."""
        self.regression.act(time, command if self.terms.takes_velocities else command - pose)

    def update(self, obstructed: bool = False) -> Row | None:
        """With the next row, if one is due. An arm that is `obstructed` can only show that it needs less lead."""
        if (row := self.regression.row(0.0)) is not None:
            terms, lead = self._sides_of(row)
            # A velocity's lead also grows as it ends its braking, which urges nothing.
            urge = _AS_POSITION * lead * (lead * row.effort > 0) if self.terms.takes_velocities else lead
            self.saturation.see(urge, terms[:, SPEED])
            belief = self._updated(self.belief, terms, lead, row, obstructed)
            if np.isfinite(belief.mean.sum() + belief.covariance.sum()):
                self.belief = belief
                self._earlier.append(belief)
        return row

    def watch(self) -> Row | None:
        """The same for an arm that another controller moves. One that is held back teaches no more until it rests."""
        if (row := self.update(self._held)) is None:
            return None
        terms, lead = self._sides_of(row)
        still = row.stillness > _AT_REST
        stuck = still & (np.abs(lead - (terms * self.earlier.mean).sum(axis=1)) > _STUCK * self.terms.unit)
        if (stuck | self.saturation.saturated).any():
            if not self._held:
                self.start_from(self.earlier._replace(settling=0.0))
            self._held = True
        elif still.all():
            self._held = False
            self.trust()
        return row

    def _sides_of(self, row: Row) -> tuple[Array, Array]:
        """φ and the lead."""
        terms = self.terms.of_regressor(row.y)
        return terms, row.effort - terms[:, SPEED] * self.terms.takes_velocities

    def _updated(self, belief: Leads, terms: Array, lead: Array, row: Row, obstructed: bool) -> Leads:
        moves = 1 - row.stillness
        error = lead - (terms * belief.mean).sum(axis=1)
        friction = belief.mean[:, FRICTION] ** 2 + belief.covariance[:, FRICTION, FRICTION]
        noise = belief.noise + row.stillness * friction
        foreseen = belief.deviation(terms) ** 2
        surprise = error**2 / (_CLEAR**2 * (noise + foreseen))
        ahead = np.sign(error) * terms[:, SPEED] < -CREEP / 4 * self.terms.unit
        displaced = ahead & (surprise > 1)
        covariance = belief.covariance + (row.seconds * moves)[:, None, None] * self._drift
        settling = max(belief.settling - row.seconds, 0.0)
        if displaced.any() and not settling:
            covariance = covariance + self._load
            settling = _SETTLES
        outruns = displaced & (moves > 0.9) & ((lead - error) * terms[:, SPEED] > 0)
        covariance = covariance + outruns[:, None, None] * self._misled
        shared = np.einsum("jab,jb->ja", covariance, terms)
        variance = (shared * terms).sum(axis=1) + noise
        weight = 1.0 if settling else (row.stillness < _AT_REST) / np.maximum(surprise, 1.0)
        weight = ahead if obstructed else weight
        gain = shared * (weight / variance)[:, None]
        rate = row.seconds / _NOISE_MEMORY * (row.stillness < 0.01) * (not obstructed)
        unexplained = np.minimum(_CLEAR * error**2 * noise / variance, _CLEAR**2 * belief.noise)
        return Leads(
            belief.mean + gain * error[:, None],
            covariance - gain[:, :, None] * shared[:, None],
            np.clip(belief.noise + rate * (unexplained - belief.noise), self._least, self._most),
            settling,
        )

    def expect_a_load(self) -> None:
        """The payload has changed, or may have."""
        self.start_from(self.belief._replace(covariance=self.belief.covariance + self._load, settling=_SETTLES))

    def add_lead(self, lead: Array) -> None:
        """At rest, each joint has turned out to need this much more."""
        mean = self.belief.mean.copy()
        mean[:, CONSTANT] += lead
        covariance = self.belief.covariance.copy()
        covariance[:, CONSTANT, CONSTANT] += lead**2
        self.start_from(self.belief._replace(mean=mean, covariance=covariance))
