"""The default method: a weighted mixture of Gaussian posteriors, one per hypothesis and row.

For row i, with prior mean μ and precision Λ, data Z and y = Δx_i, and noise variance σ², factor

    ⎡ Λ + ZᵀZ/σ²        Λμ + Zᵀy/σ²     ⎤
    ⎣     ·         ν + μᵀΛμ + yᵀy/σ²   ⎦  =  L Lᵀ.

L's diagonal gives the marginal likelihood and its last row the mean. The constant regressor is
Z's last column, so the model without a change of load is the leading block, at no extra cost.
Recursive least squares updates the mixture at every step. Every few steps it is rebuilt from the
moments as above, which renews the weights and leaves no trace of an early error in σ.
"""

import math
from itertools import cycle

import numpy as np

from tsod_lqr_ros.arrays import Array, Snapshot
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.learning.methods.base import Method
from tsod_lqr_ros.learning.methods.calibrated.hypotheses import Hypotheses
from tsod_lqr_ros.learning.methods.calibrated.moments import Moments
from tsod_lqr_ros.learning.offline import OfflineSource, typical_sizes
from tsod_lqr_ros.learning.options import LearnerOptions
from tsod_lqr_ros.lqr.lapack import cholesky, inverse, solve
from tsod_lqr_ros.lqr.riccati import LqrSolution

_NOISE_CONFIDENCE = 6.0  # ν: the noise level counts as known from this many samples
_LOAD_SIZE = 2.0  # prior deviation of a change of load, in typical steps
_LOG_ODDS_OF_LOAD = -5.0
_SURE_OF_LOAD = 0.95
_ENTRIES_PER_REBUILD = 7000  # larger plants rebuild their rows in turn
_EAGER_STEPS = 64  # after a start or a change of load, every step rebuilds
_REBUILD_EVERY = 32  # steps, for each row, after that
_NOTHING_NEW = 1e-6  # of the noise variance
_MODEL_ERROR = 0.07  # of a typical step: however quiet the robot, a linear model fits it no better
_NOISE_FLOOR = 1e-10  # of Σy², to keep the factorisation clear of rounding


class Calibrated(Method):
    EXPLORATION, FILTERS = 0.3, True

    def __init__(self, sources: list[OfflineSource], options: LearnerOptions) -> None:
        if options.noise_std is not None:
            raise TsodError("noise_std needs the method 'paper'; 'calibrated' estimates the noise.")
        size, step = typical_sizes(sources)
        d, n = self._d, self._n = len(size), len(step)
        self._offline_precision = np.sum([source.precision for source in sources], axis=0)
        self._hypotheses = Hypotheses(sources)
        self._moments = Moments(size, np.mean([s.offset for s in sources], axis=0), options.forgetting)
        self._step_variance = step**2
        self._offline_variance = np.mean([source.noise_std**2 for source in sources], axis=0)
        self._size, count = size, self._hypotheses.centre.shape[1]
        self._prior, self._log_prior_root = np.zeros((n, count, d + 2, d + 2)), np.zeros((n, count))
        self._prior[..., d, d] = (_LOAD_SIZE * step[:, None]) ** -2
        self._log_load_root = -np.log(_LOAD_SIZE * step[:, None])
        self._prior_due = np.ones(n, dtype=bool)
        self._jitter = 1 + 1e-13 * np.eye(d + 2)
        rows = max(1, _ENTRIES_PER_REBUILD // self._prior[0].size)
        self._groups = [slice(start, start + rows) for start in range(0, n, rows)]
        self._turns = cycle(self._groups)
        self._evidence, self._load_chance = np.zeros((n, count)), np.zeros((n, count))
        self._means = np.zeros((n, count, d + 1))
        self._roots = np.zeros((n, d, d))
        self._noise = np.zeros((n, 1, 1))
        self._misfit = np.zeros(n)  # the stored data's own noise variance, if the robot has gone quiet since
        self._since_rebuild = np.zeros((n, d))
        self._rest, self._eager = 0, _EAGER_STEPS
        self._identity = np.eye(n, d)
        self.model: Array = self._identity
        self.load: Array | None = None
        self._load_changed = self._load_expected = False
        self._all_rows_due = True
        self.refresh(self._step_variance)

    def _build_prior(self, rows: slice) -> None:
        precision, centre = self._hypotheses.precision(rows, self._size), self._hypotheses.centre[rows]
        prior, d = self._prior[rows], self._d
        pulled = np.einsum("rhij,rhj->rhi", precision, centre)
        prior[..., :d, :d] = precision
        prior[..., -1, :d] = prior[..., :d, -1] = pulled
        prior[..., -1, -1] = _NOISE_CONFIDENCE + (pulled * centre).sum(axis=-1)
        self._log_prior_root[rows] = np.linalg.slogdet(precision)[1] / 2
        self._prior_due[rows] = False

    def widen(self, state_size: Array) -> None:
        """Spread the room for unknown effects over a wider range.

        A coupling that hardly showed in small motions would otherwise be extrapolated many times over.
        """
        self._size = np.concatenate((state_size, self._size[self._n :]))
        self._prior_due[:] = True
        self._rest, self._eager = 0, _EAGER_STEPS

    @property
    def gap(self) -> float:
        """The mean relative gap that the data supports."""
        return float(self._weights.dot(self._hypotheses.gap).mean())

    def report(self) -> dict[str, str]:
        weights = " ".join(f"{weight:.2f}" for weight in self._hypotheses.by_source(self._weights))
        return {"gap": f"{self.gap:.3f}", "source weights": weights}

    def usual_cost(self, solution: LqrSolution) -> LqrSolution:
        return solution

    def observe(self, regressor: Array, following: Array, error: Array, memory: Array | None) -> None:
        # A noiseless robot at rest would dilute the noise of the data that matters.
        if False not in (error * error < _NOTHING_NEW * self._noise.ravel()).tolist():
            return
        rows = self._moments.add(regressor, following - regressor[: self._n], error, memory)
        # Potter's square-root update, with Σ = RᵀR, carries each row until its next rebuild.
        seen = self._roots @ rows[:, : self._d, None]
        across = seen.swapaxes(1, 2)
        variance = across @ seen + self._noise
        gain = (across @ self._roots) / variance
        self._roots -= (seen / (1 + np.sqrt(self._noise / variance))) * gain
        step = gain[:, 0] * error[:, None]
        self._since_rebuild += step
        self.model = self.model + step

    def expect_load(self) -> None:
        """Estimate the constant offset without first waiting for evidence of one."""
        self._load_changed = self._load_expected = True

    def shift_load(self, change: Array) -> bool:
        load = change if self.load is None else self.load + change
        self._moments.start_segment(load)
        self.load = load if load.any() else None
        self._means[..., -1] = self._load_chance[:] = 0
        self._rest, self._eager = 0, _EAGER_STEPS
        self._load_changed = self._load_expected
        return True

    def refresh(self, noise_variance: Array) -> None:
        self._rest -= 1
        if self._rest > 0 and not self._all_rows_due:
            return
        self._eager -= 1
        self._rest = 0 if self._eager > 0 else _REBUILD_EVERY // len(self._groups)
        groups = self._groups if self._all_rows_due else [next(self._turns)]
        self._all_rows_due = False
        for rows in groups:
            factor = self._condition(rows, noise_variance[rows])
            weights = self._weights = self._hypotheses.weigh(self._evidence)
            likeliest = weights[rows].argmax(axis=1)
            self._roots[rows] = inverse(factor[np.arange(len(factor)), likeliest, : self._d, : self._d])
            self._since_rebuild[rows] = 0
        mean = (weights[:, None] @ self._means)[:, 0]
        self.model = mean[:, :-1] + self._since_rebuild + self._identity
        if not self._load_changed:
            self._load_changed = (weights * self._load_chance).sum(axis=1).max() > _SURE_OF_LOAD
        load = self._moments.load
        if self._load_changed:
            load = load + mean[:, -1]
        self.load = load if load.any() else None

    def _condition(self, rows: slice, noise_variance: Array) -> Array:
        """Update the evidence and means of `rows` under every hypothesis, and return L."""
        d = self._d
        if self._prior_due[rows.start]:
            self._build_prior(rows)
        blocks = self._moments.gram[rows]
        if self._hypotheses.disputed:
            noise_variance = np.minimum(noise_variance, self._best_sources_error(rows))
        floor = _NOISE_FLOOR * (blocks[:, -1, -1] + self._step_variance[rows])
        measured = np.maximum(noise_variance, self._misfit[rows]) + floor
        noise = np.maximum(measured, _MODEL_ERROR**2 * self._step_variance[rows])[:, None, None]
        factor = cholesky(self._prior[rows] + (blocks * self._jitter / noise)[:, None])
        if not math.isfinite(factor[..., -1, -1].sum()):
            raise np.linalg.LinAlgError("Rounding has defeated the factorisation.")
        self._noise[rows] = noise
        unexplained = factor[..., -1, -1].min(axis=1) ** 2 - _NOISE_CONFIDENCE - d
        self._misfit[rows] = noise.ravel() * unexplained / max(self._moments.count, 1)
        log_diagonal = np.log(factor.diagonal(0, 2, 3))
        last = factor[:, :, -1]
        # Errors below the model's own must not count as evidence by their number either.
        samples = self._moments.count * measured[:, None] / noise[:, 0] + _NOISE_CONFIDENCE
        log_misfit = np.log(np.hypot(last[..., d], last[..., -1]))
        log_odds = samples * (log_misfit - log_diagonal[..., -1]) - log_diagonal[..., d]
        log_odds += self._log_load_root[rows] + (0 if self._load_changed else _LOG_ODDS_OF_LOAD)
        either = np.logaddexp(0, log_odds)
        self._evidence[rows] = (
            self._log_prior_root[rows] - log_diagonal[..., :d].sum(axis=2) - samples * log_misfit
        ) + either
        chance = self._load_chance[rows] = np.exp(log_odds - either)
        last[..., d] *= chance
        upper = factor[..., :-1, :-1].swapaxes(2, 3)
        self._means[rows] = solve(upper, last[..., :-1, None])[..., 0]
        return factor

    def _best_sources_error(self, rows: slice) -> Array:
        """A bound on the noise. The learner's own errors overstate it while it follows the wrong source."""
        gram, centre, d = self._moments.gram[rows], self._hypotheses.centre[rows], self._d
        squares = gram[:, -1:, -1] + ((centre @ gram[:, :d, :d] - 2 * gram[:, -1:, :d]) * centre).sum(axis=2)
        offline = _NOISE_CONFIDENCE * self._offline_variance[rows]
        return np.asarray((squares.min(axis=1).clip(0) + offline) / (self._moments.count + _NOISE_CONFIDENCE))

    def sample(self, exploration: float, patience: float, rng: np.random.Generator) -> Array:
        eta = rng.normal(0, exploration * patience, (self._n, 1, self._d))
        return self.model + (eta @ self._roots)[:, 0]

    def covariance(self) -> Array:
        """Of each row of [A B] under its likeliest hypothesis, (n, n+m, n+m)."""
        return self._roots.swapaxes(1, 2) @ self._roots

    def precision(self) -> Array:
        return np.asarray(self._offline_precision + self._moments.gram[0, : self._d, : self._d])

    def snapshot(self) -> Snapshot:
        return self._moments.snapshot()

    def restore(self, snapshot: Snapshot) -> None:
        self._moments.restore(snapshot)
        self._misfit[:], self._load_changed, self._all_rows_due = 0, False, True
        self.refresh(1e-6 * self._step_variance)  # only to measure the misfit
        self._load_changed = self._load_expected
        self._all_rows_due = True
