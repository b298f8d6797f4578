"""Simulates policies on the models that the robot may be, from where it is and under the disturbances that it met."""

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.twin.design import TwinPolicy
from tsod_lqr_ros.learning.twin.estimate import Candidate, Estimate
from tsod_lqr_ros.learning.twin.fit import Belief
from tsod_lqr_ros.learning.twin.kernel import rehearse
from tsod_lqr_ros.learning.twin.terms import Terms
from tsod_lqr_ros.lqr.lapack import inverse, solve

_LEAST_STEPS, _MOST_STEPS = 300, 1500
_PAIRS = 3  # of opposite samples
_TRUSTED_ROWS = 20


def cautious_parameters(terms: Terms, belief: Belief, rows: float) -> Array:
    """θ with the body that is nearest to the simulator's among those that the data clearly allows.

    No robot is exactly a twin, so a long record makes the posterior sure of its own bias. This is the mean of the
    tempered posterior  p(body | data, drive)^τ p(body)^(1−τ),  where τ lets the `rows` count as only a few.
    """
    temper = min(1.0, _TRUSTED_ROWS / (belief.worth * rows))
    body = slice(terms.at["lag"].start)
    units = terms.nudge[body]
    whiten = inverse(belief.root)[:, body] * units
    posterior = temper * whiten.T @ whiten
    prior = inverse(terms.covariance(Belief.prior(terms).sizes)[body, body] / np.outer(units, units))
    theta = belief.theta.copy()
    theta[body] = units * solve(posterior + (1 - temper) * prior, posterior @ (theta[body] / units)[:, None])[:, 0]
    return theta


class Rehearsal:
    """The mean of xᵀQx + uᵀRu when a policy controls a model that meets the twin's own prediction errors again.

    `models` are packed twins: the fitted one, the cautious one, and then samples of the posterior.
    """

    def __init__(
        self, terms: Terms, fitted: Candidate, errors: Array, start: Array, aim: Array, rng: np.random.Generator
    ) -> None:
        """`errors` is (rows, n), `start` the state of the loop's filter, and `aim` as in `Signals`."""
        n = terms.n
        self._start = start
        self._aim = aim
        more = max(_LEAST_STEPS - len(errors), 0)
        drawn = errors[rng.integers(len(errors), size=more)] * rng.choice([-1.0, 1.0], (more, 1))
        self._errors = np.concatenate((drawn, errors[-_MOST_STEPS:]))
        rest = fitted.policy.rests @ np.concatenate((aim[:n], fitted.estimate.twin.load - aim[n:]))
        self._holding = rest[n:]
        belief = fitted.estimate.belief
        draws = rng.standard_normal((_PAIRS, terms.size)) @ belief.root.T
        cautious = cautious_parameters(terms, belief, len(errors))
        thetas = np.clip(np.vstack((cautious, belief.theta + draws, belief.theta - draws)), *terms.bounds)
        self.models = np.vstack((fitted.policy.twin, _resting_alike(terms, fitted.estimate, thetas, rest)))

    def cost(self, policy: TwinPolicy, load: Array, model: int = 0, laps: int = 1) -> float:
        """Per step. The policy begins with its own `load`, and meets the errors `laps` times over."""
        errors = np.tile(self._errors, (laps, 1))
        law = policy.twin, policy.law, policy.gains[0]
        return rehearse(self.models[model], *law, self._start, load, self._aim, self._holding, errors) / len(errors)


def _resting_alike(terms: Terms, estimate: Estimate, thetas: Array, rest: Array) -> Array:
    """Packed twins, with the loads that give them the estimate's equilibrium [x̄; ū], which the data does show."""
    twin = estimate.twin
    others = terms.twins(thetas, estimate.belief.coupling, twin)
    return others._replace(load=twin.load + (twin.body - others.body) @ rest).packed()
