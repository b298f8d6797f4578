"""Notices that a payload or a push has come or gone, by the generalised likelihood ratio of Willsky and Jones."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.bodies.model import PER_BODY, RigidBodies

_AGES = 1, 4, 16, 48  # rows after which each pair of candidates is begun anew, in turn
_CLEAR = 16.0  # twice the log of the odds from which a change is taken to have happened
_PUSH = 0.1  # of a joint's limit
_RATHER = 0.7  # of what a push explains: a payload that explains as much is likelier, since a push explains anything
_CANCELS = 0.6  # of a push
NEGATIVE = 0.15  # of a usual payload's mass, by which one may come out below zero


class Change(Enum):
    NONE = auto()
    PAYLOAD = auto()
    LIGHT_PAYLOAD = auto()
    PUSH = auto()


# Each one's entries of ν, and their deviation. Among heavy payloads a light one is so rare that it would be found late.
_PARTS = {
    Change.PAYLOAD: (slice(PER_BODY), 1.0),
    Change.LIGHT_PAYLOAD: (slice(PER_BODY), 0.15),
    Change.PUSH: (slice(PER_BODY, None), 1.0),
}


class Candidates(NamedTuple):
    """Each supposes that θ stepped by D ν at some recent row, with ν ~ N(0, I).

    The first ten entries of ν change the payload, and the others each joint's load, as a hand or an obstacle does.
    A step leaves the trace G ν in the filter's errors e, whose covariance is S.
    """

    bodies: RigidBodies
    directions: Array  # D, (size, k)
    missed: Array  # (candidates, size, k): the part of the step that the filter has not yet taken in
    information: Array  # (candidates, k, k): Σ Gᵀ S⁻¹ G
    evidence: Array  # (candidates, k): Σ Gᵀ S⁻¹ e
    rows: int = 0

    @classmethod
    def none(cls, bodies: RigidBodies, payload: Array, limit: Array) -> "Candidates":
        values, vectors = np.linalg.eigh(payload)
        directions = np.zeros((bodies.size, PER_BODY + bodies.n))
        directions[np.r_[bodies.payload, bodies.load]] = block_diag(
            vectors * values.clip(0) ** 0.5, np.diag(_PUSH * limit)
        )
        return cls(bodies, directions, *np.zeros((3, 0)))._anew()

    def _anew(self) -> "Candidates":
        count, k = 2 * len(_AGES), self.directions.shape[1]
        missed = np.tile(self.directions, (count, 1, 1))
        return Candidates(self.bodies, self.directions, missed, np.zeros((count, k, k)), np.zeros((count, k)))

    def covariance_of(self, change: Change) -> Array:
        part, size = _PARTS[change]
        directions = size * self.directions[:, part]
        return np.asarray(directions.dot(directions.T))

    def updated(self, y: Array, kept: Array, error: Array, precision: Array, gain: Array) -> "Candidates":
        """With one step of the filter, which first scales θ by `kept`."""
        missed, information, evidence = self.missed * kept[:, None], self.information.copy(), self.evidence.copy()
        due = [2 * pair + self.rows // age % 2 for pair, age in enumerate(_AGES) if self.rows % age == 0]
        missed[due], information[due], evidence[due] = self.directions, 0, 0
        traces = y @ missed
        weighed = traces.swapaxes(1, 2) @ precision
        information += weighed @ traces
        evidence += weighed @ error
        return self._replace(
            missed=missed - gain @ traces, information=information, evidence=evidence, rows=self.rows + 1
        )

    def decided(self, mean: Array, covariance: Array) -> tuple[Change, Array, Array, "Candidates"]:
        """The filter's mean and covariance as they would be had it known of the likeliest change, if that is clear."""
        found = []
        for change, (part, size) in _PARTS.items():
            evidence = size * self.evidence[:, part]
            precision = size**2 * self.information[:, part, part] + np.eye(evidence.shape[1])
            steps = np.linalg.solve(precision, evidence[..., None])[..., 0]
            odds = (steps * evidence).sum(axis=1) - np.linalg.slogdet(precision)[1]
            best = int(odds.argmax())
            if odds[best] > _CLEAR:
                rank = odds[best] * (_RATHER if change is Change.PUSH else 1.0)
                found.append((rank, change, size * self.missed[best, :, part], steps[best], precision[best]))
        for _, change, missed, step, precision in sorted(found, key=lambda each: -each[0]):
            moved, widened = mean + missed.dot(step), covariance + missed.dot(np.linalg.solve(precision, missed.T))
            if change is Change.PUSH or self._is_a_payload(mean, moved):
                return change, moved, widened, self._anew()
        return Change.NONE, mean, covariance, self

    def _is_a_payload(self, before: Array, after: Array) -> bool:
        """It has a mass, and leaves no large load that cancels its weight."""
        mass, load = self.bodies.payload.start, self.bodies.load
        push = self.directions[load, PER_BODY:].diagonal()
        left, had = (np.abs(theta[load] / push).max() for theta in (after, before))
        return bool(left < max(_CANCELS, had / 2) and after[mass] > -NEGATIVE * np.linalg.norm(self.directions[mass]))
