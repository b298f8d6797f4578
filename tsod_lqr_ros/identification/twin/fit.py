"""The fit of a whole log, from one start, and how sure its end is."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.identification.twin.log import Log
from tsod_lqr_ros.identification.twin.terms import LogTerms
from tsod_lqr_ros.learning.twin import priors
from tsod_lqr_ros.learning.twin.gauss_newton import THOROUGH, covariance_root, minimise
from tsod_lqr_ros.learning.twin.prediction import ErrorModel, Iterate, PredictionErrors, Problem

_ORDER = 4  # shoves, backlash and coarse encoders make errors that last, and under feedback those bias the model
_MARGIN = 6  # rows
_BLOCKS = 24


class LogFit(NamedTuple):
    """One θ for a log, and how well it fits."""

    terms: LogTerms
    theta: Array
    loss: float = np.inf  # −2 log posterior

    def varied(self, **changes: Any) -> "LogFit":
        """As a start, with other fields of its `terms`."""
        return LogFit(replace(self.terms, **changes), self.theta)

    def errors(self, log: Log, tails: float = priors.TAILS) -> PredictionErrors:
        terms = self.terms
        none = np.zeros(terms.n)
        least = priors.LEAST_LOG_ERROR * terms.increment
        error_model = ErrorModel(least, none, none, _ORDER * terms.autoregressive, tails, _MARGIN)
        states = log.rows[:, : terms.n][:, terms.seen]
        moving = (states != np.roll(states, 1, axis=0)).any(axis=1)
        weights = log.used.astype(float)
        problem = Problem(terms, lambda _: terms.twins, log.rows, weights, moving, terms.seen, error_model)
        return PredictionErrors(problem, Iterate(self.theta, terms.sizes, none))

    def improved(self, log: Log, rounds: int, tails: float = priors.TAILS) -> "LogFit":
        """Raises `LinAlgError` if rounding defeats it."""
        solution = minimise(self.errors(log, tails), rounds, THOROUGH)
        fit = LogFit(self.terms, solution.iterate.theta)
        return fit._replace(loss=np.nan_to_num(fit.errors(log).misses + solution.penalty, nan=np.inf))

    def covariance(self, log: Log) -> Array:
        """The posterior's, plus the scatter between blocks of time, which holds for errors that are not white."""
        errors = self.errors(log)
        jacobian = errors.jacobian()
        white = errors.white.ravel()
        root = covariance_root(jacobian @ jacobian.T + self.terms.precision(self.terms.sizes))
        covariance = root @ root.T
        blocks = np.linspace(0, len(white), _BLOCKS, endpoint=False).astype(int)
        pulls = np.add.reduceat(jacobian * white, blocks, axis=1)
        shifts = covariance @ (pulls - pulls.mean(axis=1, keepdims=True))
        return np.asarray(covariance + shifts @ shifts.T)
