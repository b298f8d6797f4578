"""Flies policies on the twin, from where the robot is and under the disturbances that it really met."""

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.twin.design import TwinPolicy
from tsod_lqr_ros.learning.twin.kernel import part, rehearse
from tsod_lqr_ros.learning.twin.model import Twin

_LEAST_STEPS, _MOST_STEPS = 300, 1500
_FRICTION_SHARES, _DEAD_SHARES = (0.0, 0.5, 0.9), (0.0, 0.9)


class Rehearsal:
    def __init__(
        self, twin: Twin, policy: TwinPolicy, start: Array, aim: Array, errors: Array, rng: np.random.Generator
    ) -> None:
        self._twin, self._policy, self._start, self._aim = twin, policy, start, aim
        n = len(twin.body)
        more = max(_LEAST_STEPS - len(errors), 0)
        drawn = errors[rng.integers(len(errors), size=more)] * rng.choice([-1.0, 1.0], (more, 1))
        self._errors = np.concatenate((drawn, errors[-_MOST_STEPS:]))
        self._holding = policy.rests[n:] @ np.concatenate((aim[:n], twin.load - aim[n:]))

    def _cost(self, policy: TwinPolicy, load: Array) -> float:
        flown = policy.twin, policy.law, policy.gains[0]
        return rehearse(self._policy.twin, *flown, self._start, load, self._aim, self._holding, self._errors)

    def best_against(self, in_force: TwinPolicy) -> tuple[TwinPolicy, float, float]:
        """The new policy with the best shares of cancellation, its cost over the old one's, and that cost per step."""
        twin = self._twin
        choices = [
            self._policy.cancelling(friction, dead)
            for friction in _FRICTION_SHARES[: None if twin.friction.any() else 1]
            for dead in _DEAD_SHARES[: None if twin.dead_zone.any() else 1]
        ]
        costs = [self._cost(choice, twin.load) for choice in choices]
        old, new = self._cost(in_force, part(self._start, "load", len(twin.load))), min(costs)
        share = new / old if old > 0 and new < np.inf else 1.0 if new == 0 else np.inf
        return choices[costs.index(new)], share, old / len(self._errors)
