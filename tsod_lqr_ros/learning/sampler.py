"""Draws models, solves for their gains, and says which may fly.

Between two updates of a posterior its samples are independent, so several are drawn and solved as one stack.
Each step still gets a sample of its own, but they share NumPy's cost per call, which is most of a small solve.
"""

import math

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.methods.base import Method
from tsod_lqr_ros.learning.options import LearnerOptions
from tsod_lqr_ros.lqr.lapack import stable
from tsod_lqr_ros.lqr.riccati import Job, LqrSolution, RiccatiSolver

_RESIDUAL = 1e-8  # a sampled model is far less accurate than this
_MOST_ENTRIES, _MOST_SAMPLES = 4000, 20  # of one stack


class Sampler:
    def __init__(self, method: Method, options: LearnerOptions, rng: np.random.Generator) -> None:
        self._method, self._options, self._rng = method, options, rng
        self._most = max(min(_MOST_ENTRIES // method.model.size, _MOST_SAMPLES), 1)
        self._ready: list[Array] = []
        self._near: Array | None = None  # a gain from which to start
        self._made_for: tuple[Array, RiccatiSolver, float] | None = None

    def ready(self, solver: RiccatiSolver, exploration: float) -> Array | None:
        """The gain of a sample that is already admitted, if the posterior and the cost are still the same."""
        made_for = self._made_for
        if self._ready and made_for and made_for[0] is self._method.model and made_for[1:] == (solver, exploration):
            return self._ready.pop()
        return None

    def draw(self, solver: RiccatiSolver, exploration: float, patience: float) -> Job[Array | None]:
        """A sample's gain, if it is admissible."""
        method, model, n = self._method, self._method.model, len(self._method.model)
        count = min(self._most, -(-method.steps_unchanged() // self._options.hold_steps)) if patience == 1 else 1
        samples = method.sample(exploration, patience, self._rng, count)
        solutions: list[LqrSolution | None] = [None] * count
        if not method.EXACT and self._near is not None:
            solutions = yield from solver.improve(samples, self._near)
        for index, sample in enumerate(samples):
            if solutions[index] is None:
                solutions[index] = yield from solver.solve(sample[:, :n], sample[:, n:], _RESIDUAL)
        first, *others = self._admit(solutions, model)
        if patience == 1:
            self._ready, self._made_for = [gain for gain in others if gain is not None], (model, solver, exploration)
        if first is not None:
            self._near = first
        return first

    def _admit(self, solutions: list[LqrSolution | None], model: Array) -> list[Array | None]:
        options, n = self._options, len(model)
        model = model if options.true_model is None else options.true_model
        gains = np.array([np.zeros(model[:, n:].T.shape) if s is None else s.gain for s in solutions])
        loops = (model[:, :n] + model[:, n:] @ gains) / options.max_radius
        admitted = (
            (np.linalg.norm(loops, 2, (1, 2)) < 1).tolist() if options.stability_test == "norm" else stable(loops)
        )
        most = options.max_cost
        return [
            s.gain if s is not None and fit and (most == math.inf or s.cost_to_go.trace() <= most) else None
            for s, fit in zip(solutions, admitted, strict=True)
        ]
