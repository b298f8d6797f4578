"""The mixture of Gaussian posteriors, one per hypothesis and row, from the moments.

For row i, with prior mean μ and precision Λ, regressors Φ, y = Δx_i and noise variance σ², factor

    ⎡ Λ + ΦᵀΦ/σ²        Λμ + Φᵀy/σ²     ⎤
    ⎣     ·         ν + μᵀΛμ + yᵀy/σ²   ⎦  =  L Lᵀ.

L's diagonal gives the marginal likelihood and its last row the mean. Φ's columns are z and last u − u.
"""

import math

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.methods.calibrated.hypotheses import Hypotheses
from tsod_lqr_ros.lqr.lapack import cholesky, inverse, solve

_NOISE_CONFIDENCE = 6.0  # ν: the noise level counts as known from this many samples
_ENTRIES_PER_SLICE = 7000  # larger plants take their rows in turn


class Posterior:
    def __init__(self, hypotheses: Hypotheses) -> None:
        n, count, d = hypotheses.centre.shape
        self._prior = np.zeros((n, count, d + 1, d + 1))
        self._jitter = 1 + 1e-13 * np.eye(d + 1)
        rows = max(1, _ENTRIES_PER_SLICE // self._prior[0].size)
        self.slices = [slice(start, start + rows) for start in range(0, n, rows)]
        self._places = np.array([[*range(d), d + row] for row in range(n)])
        self.evidence, self.means = np.zeros((n, count)), np.zeros((n, count, d))
        precision, centre = hypotheses.precision, hypotheses.centre
        pulled = np.einsum("rhij,rhj->rhi", precision, centre)
        self._prior[..., :-1, :-1] = precision
        self._prior[..., -1, :-1] = self._prior[..., :-1, -1] = pulled
        self._prior[..., -1, -1] = _NOISE_CONFIDENCE + (pulled * centre).sum(axis=-1)
        self._log_prior_root = np.linalg.slogdet(precision)[1] / 2

    def blocks(self, terms: Array) -> Array:
        """Each row's [Φ y]ᵀ[Φ y], from the sums of [Φ Δx]."""
        return np.asarray(terms[self._places[:, :, None], self._places[:, None, :]] * self._jitter)

    def condition(self, rows: slice, blocks: Array, samples: Array) -> None:
        """Update `rows` under every hypothesis. `blocks` are divided by σ², and worth `samples`."""
        factor = cholesky(self._prior[rows] + blocks[rows, None])
        if not math.isfinite(factor[..., -1, -1].sum()):
            raise np.linalg.LinAlgError("Rounding has defeated the factorisation.")
        logs = np.log(factor.diagonal(0, 2, 3))
        misses = (samples[rows, None] + _NOISE_CONFIDENCE) * logs[..., -1]
        self.evidence[rows] = self._log_prior_root[rows] - logs[..., :-1].sum(axis=2) - misses
        self.means[rows] = solve(factor[..., :-1, :-1].swapaxes(2, 3), factor[..., -1, :-1, None])[..., 0]

    def roots(self, blocks: Array, weights: Array) -> Array:
        """R with RᵀR the covariance of each row under its likeliest hypothesis."""
        prior = self._prior[np.arange(len(weights)), weights.argmax(axis=1)]
        return inverse(cholesky((prior + blocks)[:, :-1, :-1]))
