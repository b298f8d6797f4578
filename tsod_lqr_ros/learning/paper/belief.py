"""Algorithm 1 of the paper, with its extension to several sources.

    V_t = Σᵢ U_i + Σ z zᵀ
    θ̂_t = V_t⁻¹ (Σ z x⁺ᵀ + Σᵢ U_i θ̂_i)
    β_t = σ n √(2 log(det(V_t)^½ / (det(Σᵢ U_i)^½ δ₂))) + Σᵢ α_i + Σᵢ √λ_max(U_i) M_δ,i
    θ̃_t = θ̂_t + β_t V_t^(−½) η_t

σ is 1 in the paper.
"""

import math

import numpy as np

from tsod_lqr_ros.arrays import Array, Snapshot, as_matrix
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.learning.offline import OfflineSource, least_squares
from tsod_lqr_ros.learning.options import LearnerOptions


class PaperBelief:
    def __init__(self, sources: list[OfflineSource], options: LearnerOptions) -> None:
        if options.forgetting < 1 or options.measurement_std is not None:
            raise TsodError("forgetting and measurement_std need the method 'calibrated'.")
        self._offline_precision = np.sum([source.precision for source in sources], axis=0)
        self._offline_cross = np.sum([source.precision @ source.theta for source in sources], axis=0)
        self._offline_radius = sum(
            source.alpha + math.sqrt(np.linalg.eigvalsh(source.precision)[-1]) * (source.m_delta or 0)
            for source in sources
        )
        self._log_base = np.linalg.slogdet(self._offline_precision)[1] / 2 + math.log(options.delta2)
        self._noise_std = options.noise_std
        self._gram = np.zeros_like(self._offline_precision)
        self._cross = np.zeros_like(self._offline_cross)
        self.refresh(np.mean([source.noise_std**2 for source in sources], axis=0))

    def observe(self, regressor: Array, following: Array) -> None:
        self._gram += np.outer(regressor, regressor)
        self._cross += np.outer(regressor, following)

    def refresh(self, noise_variance: Array) -> None:
        precision = self.precision()
        self.model = least_squares(precision, self._offline_cross + self._cross).T
        values, vectors = np.linalg.eigh(precision)
        self._root = (vectors / np.sqrt(np.maximum(values, values[-1] * 1e-17))) @ vectors.T
        sigma = math.sqrt(noise_variance.mean()) if self._noise_std is None else self._noise_std
        log_ratio = max(np.linalg.slogdet(precision)[1] / 2 - self._log_base, 0.0)
        self.beta = sigma * len(self.model) * math.sqrt(2 * log_ratio) + self._offline_radius

    def sample(self, exploration: float, rng: np.random.Generator) -> Array:
        eta = rng.standard_normal((1, *self._cross.shape))
        return np.asarray((self.model + exploration * self.beta * (self._root @ eta).swapaxes(1, 2))[0])

    def precision(self) -> Array:
        return np.asarray(self._offline_precision + self._gram)

    def snapshot(self) -> Snapshot:
        return {"gram": self._gram.copy(), "cross": self._cross.copy()}

    def restore(self, snapshot: Snapshot) -> None:
        self._gram = as_matrix("gram", snapshot["gram"], *self._gram.shape)
        self._cross = as_matrix("cross", snapshot["cross"], *self._cross.shape)
