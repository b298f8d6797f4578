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
from tsod_lqr_ros.learning.methods.base import Method
from tsod_lqr_ros.learning.offline import OfflineSource, assumption_2, least_squares
from tsod_lqr_ros.learning.options import LearnerOptions
from tsod_lqr_ros.lqr.riccati import Job


class Paper(Method):
    EXPLORATION, LEARNS_FIRST, SCREENS = 1.0, True, False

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
        self._solve(np.mean([source.noise_std**2 for source in sources], axis=0))

    def observe(self, regressor: Array, last: Array, following: Array) -> None:
        self._gram += np.outer(regressor, regressor)
        self._cross += np.outer(regressor, following)

    def refresh(self, noise_variance: Array) -> Job[None]:
        self._solve(noise_variance)
        yield from ()

    def _solve(self, noise_variance: Array) -> None:
        precision = self.precision()
        self.model = least_squares(precision, self._offline_cross + self._cross).T
        values, vectors = np.linalg.eigh(precision)
        self._root = (vectors / np.sqrt(np.maximum(values, values[-1] * 1e-17))) @ vectors.T
        sigma = math.sqrt(noise_variance.mean()) if self._noise_std is None else self._noise_std
        log_ratio = max(np.linalg.slogdet(precision)[1] / 2 - self._log_base, 0.0)
        self._beta = sigma * len(self.model) * math.sqrt(2 * log_ratio) + self._offline_radius

    def sample(self, exploration: float, patience: float, rng: np.random.Generator, count: int) -> Array:
        eta = rng.standard_normal((count, *self._cross.shape))
        return np.asarray(self.model + exploration * self._beta * (self._root @ eta).swapaxes(1, 2))

    def beta(self, exploration: float) -> float:
        return float(self._beta)

    @staticmethod
    def remark(source: OfflineSource, period: float) -> str:
        check = assumption_2(source)
        met = check["long_enough"] and check["excited_enough"]
        return (
            f". Assumption 2 is {'met' if met else 'not met'}: it asks for S ≥ {check['transitions_needed']} and "
            f"λ_min ≥ {check['eigenvalue_needed']:g}. The bound needs S > T: {source.transitions * period:g} s"
        )

    def precision(self) -> Array:
        return np.asarray(self._offline_precision + self._gram)

    def snapshot(self) -> Snapshot:
        return {"gram": self._gram.copy(), "cross": self._cross.copy()}

    def restore(self, snapshot: Snapshot) -> None:
        self._gram = as_matrix("gram", snapshot["gram"], *self._gram.shape)
        self._cross = as_matrix("cross", snapshot["cross"], *self._cross.shape)
