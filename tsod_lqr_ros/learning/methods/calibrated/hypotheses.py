"""The priors that `calibrated` chooses among: every source, at every size of gap.

Under a hypothesis, row i of D = [A − I, B] is Gaussian around the source's fit D̂, with covariance

    σ_i² U_S⁻¹ + diag(gap·D̂_i)² + diag(room·step_i / size)².

The second term scales what the simulator has. The third leaves room for what it lacks, in units
of the offline data's typical step, and of the size of the signals that the robot works with.
The row's term in (last u − u) is Gaussian around zero, and as large as B.
"""

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.budget import Simulator
from tsod_lqr_ros.learning.offline import OfflineSource, least_squares, typical_sizes

# (gap, room, prior probability)
_LEVELS = np.array([(0.02, 0.0, 0.35), (0.3, 0.0, 0.5), (0.8, 0.0, 0.1), (0.3, 0.2, 0.1), (1.5, 1.5, 0.01)])
# These can absorb any flaw, so they are only for robots that a linear model fits. The others have a term for lag.
_BOLD = np.array([False, False, True, True, True])
_FEAR_OF_MISFIT = 1000.0  # log odds against a bold level, per unit of misfit and row
_LEAST_ROOM = 1e-4  # keeps a noiseless simulator's prior invertible
_ROW_FREEDOM = 0.2  # chance that one row's level differs from the plant's
_TIE_BREAK = 1e-5  # sources that the data cannot yet tell apart are tried in the order given
_TRUST_IN_FIRST = 2.0  # prior odds on the first source, where sources contradict each other
_SAME_DIRECTION = 0.3  # least cosine between two sources' columns of B for them to be averaged


class Hypotheses:
    """Arrays are indexed [row, hypothesis, ...], with a source's hypotheses side by side."""

    def __init__(self, sources: list[OfflineSource]) -> None:
        size, step = typical_sizes(sources)
        self._sources, self._step = sources, step
        self._fit_covariances = [least_squares(source.precision, np.eye(len(size))) for source in sources]
        count, levels = len(sources), len(_LEVELS)
        centres = np.stack([_change(source) for source in sources], axis=1)
        lag = np.zeros((len(step), count, len(size) - len(step)))
        self.centre = np.repeat(np.concatenate((centres, lag), axis=2), levels, axis=1)
        self._bold = np.tile(_BOLD, count)
        self.gap = np.tile(_LEVELS[:, 0], count)
        chance = _LEVELS[:, 2]
        self._log_chance = np.log(np.tile(chance, count)) - _TIE_BREAK * np.arange(count * levels)
        self._row_given_plant = np.kron(np.eye(count), (1 - _ROW_FREEDOM) * np.eye(levels) + _ROW_FREEDOM * chance)
        agree = _agreement(sources, step)
        self.disputed = not agree.all()  # the sources push different ways
        models = np.array([np.column_stack((source.theta.T, source.offset)) for source in sources])
        means = np.tensordot(agree / agree.sum(axis=1, keepdims=True), models, 1)
        self._camps = [Simulator(mean[:, :-1].copy(), mean[:, -1].copy()) for mean in means]
        self._agree = np.kron(agree, np.ones((levels, levels)))
        if self.disputed:
            self._log_chance[:levels] += np.log(_TRUST_IN_FIRST)

    def precision(self, size: Array) -> Array:
        """Λ of every row under every hypothesis, for signals of this size."""
        unit, fits = self._step[:, None] / size, zip(self._sources, self._fit_covariances, strict=True)
        return np.concatenate([_precisions(source, fit, unit) for source, fit in fits], axis=1)

    def weigh(self, evidence: Array, misfit: float) -> Array:
        """Posterior weights, (rows, hypotheses), from log marginal likelihoods of that shape."""
        evidence = evidence - _FEAR_OF_MISFIT * misfit * self._bold
        likelihood = np.exp(evidence - evidence.max(axis=1, keepdims=True)) + 1e-100
        by_plant = likelihood.dot(self._row_given_plant.T)
        log_plant = np.log(by_plant).sum(axis=0) + self._log_chance
        plant = np.exp(log_plant - log_plant.max())
        if self.disputed:
            # The mean of B and −B is a plant with no actuator: follow the stronger camp instead.
            plant *= self._agree[self._agree.dot(plant).argmax()]
        weights: Array = likelihood * (plant / (by_plant * plant.sum())).dot(self._row_given_plant)
        return weights

    def simulator(self, weights: Array) -> Simulator:
        """The mean of the sources that agree with the likeliest one."""
        return self._camps[int(self.by_source(weights).argmax()) if self.disputed else 0]

    @staticmethod
    def by_source(weights: Array) -> Array:
        return np.asarray(weights.mean(axis=0).reshape(-1, len(_LEVELS)).sum(axis=1))


def _change(source: OfflineSource) -> Array:
    return source.theta.T - np.eye(*source.theta.T.shape)


def _precisions(source: OfflineSource, fit_covariance: Array, unit: Array) -> Array:
    gap, room = _LEVELS[:, 0, None, None], _LEVELS[:, 1, None, None]
    spread = (gap * _change(source)) ** 2 + (room * unit) ** 2
    if source.m_delta is not None:
        total = spread.sum(axis=(1, 2), keepdims=True)
        spread *= np.minimum(1, source.m_delta**2 / np.maximum(total, 1e-300))
    spread = (spread + (_LEAST_ROOM * unit) ** 2).swapaxes(0, 1)
    eye = np.eye(len(fit_covariance))
    fit = source.noise_std[:, None, None, None] ** 2 * fit_covariance
    units = unit[:, None, :, None] * unit[:, None, None, :]
    precision = np.linalg.inv((fit + spread[..., None] * eye) / units) / units
    n, k = unit.shape
    with_lag = np.zeros((*precision.shape[:2], 2 * k - n, 2 * k - n))
    with_lag[..., :k, :k] = (precision + precision.swapaxes(-1, -2)) / 2
    lag = np.arange(k, 2 * k - n)
    with_lag[..., lag, lag] = 1 / ((source.b[:, None] * ~_BOLD[:, None]) ** 2 + (_LEAST_ROOM * unit[:, None, n:]) ** 2)
    return with_lag


def _agreement(sources: list[OfflineSource], step: Array) -> Array:
    """1 where two sources push the same way with every command, else 0."""
    pushes = np.stack([source.b / step[:, None] for source in sources])
    pushes /= np.linalg.norm(pushes, axis=1, keepdims=True) + 1e-300
    cosines = np.einsum("aij,bij->abj", pushes, pushes).min(axis=2)
    return np.asarray(np.maximum(cosines > _SAME_DIRECTION, np.eye(len(sources))))
