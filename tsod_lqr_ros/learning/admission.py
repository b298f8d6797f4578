"""The admissible set: which sampled gains may fly."""

import math

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.options import LearnerOptions
from tsod_lqr_ros.lqr.lapack import spectral_radius
from tsod_lqr_ros.lqr.riccati import LqrSolution

# A model that is nearly out of the commands' reach has a huge P and a violent gain. `calibrated`
# lets Tr P grow only so fast, and gives way if the data keeps insisting.
_LOG_COST_MARGIN = math.log(2.5)
_LOG_COST_YIELD = math.log(1.25)
_COST_RATE = 0.1


class Admission:
    def __init__(self, options: LearnerOptions) -> None:
        self._options = options
        self._usual_log_cost = math.inf

    def expect(self, solution: LqrSolution | None, q: Array) -> None:
        """Take this solution's cost as usual."""
        if solution is not None:
            self._usual_log_cost = _log_cost(solution, q)

    def give_way(self) -> None:
        self._usual_log_cost += _LOG_COST_YIELD

    def admits(self, solution: LqrSolution, model: Array, q: Array) -> bool:
        """`model` is the [A B] that the gain must stabilise."""
        options, n = self._options, len(model)
        if options.max_cost < math.inf and solution.cost_to_go.trace() > options.max_cost:
            return False
        growth = _log_cost(solution, q) - self._usual_log_cost
        if growth > _LOG_COST_MARGIN:
            return False
        if options.true_model is not None:
            model = options.true_model
        closed_loop = model[:, :n] + model[:, n:].dot(solution.gain)
        if options.stability_test == "norm":
            radius = float(np.linalg.norm(closed_loop, 2))
        else:
            radius = spectral_radius(closed_loop)
        if not radius < options.max_radius:
            return False
        if growth > -math.inf:
            self._usual_log_cost += _COST_RATE * growth
        return True


def _log_cost(solution: LqrSolution, q: Array) -> float:
    """Tr P in the units that Q sets."""
    return math.log(max(sum((solution.cost_to_go.diagonal() / q.diagonal()).tolist()), 1.0))
