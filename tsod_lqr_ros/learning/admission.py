"""The admissible set: which sampled gains may fly."""

import math

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.options import LearnerOptions
from tsod_lqr_ros.lqr.lapack import spectral_radius
from tsod_lqr_ros.lqr.riccati import LqrSolution


def admits(options: LearnerOptions, solution: LqrSolution, model: Array) -> bool:
    """`model` is the [A B] that the gain must stabilise."""
    if options.max_cost < math.inf and solution.cost_to_go.trace() > options.max_cost:
        return False
    if options.true_model is not None:
        model = options.true_model
    closed_loop = model[:, : len(model)] + model[:, len(model) :].dot(solution.gain)
    if options.stability_test == "norm":
        return bool(np.linalg.norm(closed_loop, 2) < options.max_radius)
    return spectral_radius(closed_loop) < options.max_radius
