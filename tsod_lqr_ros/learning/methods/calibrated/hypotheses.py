"""The priors that `calibrated` chooses among: every source, at every size of gap.

Under a hypothesis, row i of D = [A − I, B] is Gaussian around the source's fit D̂, with covariance

    σ_i² U_S⁻¹ + diag(gap·D̂_i)² + diag(room·step_i / size)².

The second term scales what the simulator has. The third leaves room for what it lacks, in units
of the offline data's typical step, and of the size of the signals that the robot works with.
The row's term in (last u − u) is Gaussian around zero, and as large as B.
The cautious hypotheses also hold that a state which affects nothing in the offline data affects nothing on the robot.
"""

import numpy as np

from tsod_lqr_ros.arrays import Array, Indices
from tsod_lqr_ros.learning.budget import Simulator
from tsod_lqr_ros.learning.offline import OfflineSource, idle_states, least_squares, typical_sizes

# (gap, room, prior probability)
_LEVELS = np.array([(0.02, 0.0, 0.35), (0.3, 0.0, 0.5), (0.8, 0.0, 0.1), (0.3, 0.2, 0.1)])
# These can absorb any flaw, so they are only for robots that a linear model fits. The others have a term for lag.
_BOLD = np.array([False, False, True, True])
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
        self._step, unit = step, step[:, None] / size
        self.precision = np.concatenate([_precisions(source, unit) for source in sources], axis=1)
        count, levels = len(sources), len(_LEVELS)
        centres = np.stack([_change(source) for source in sources], axis=1)
        lag = np.zeros((len(step), count, len(size) - len(step)))
        self.centre = np.repeat(np.concatenate((centres, lag), axis=2), levels, axis=1)
        self._bold = np.tile(_BOLD, count)
        self._decouple(np.flatnonzero(idle_states(sources)), unit)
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

    def _decouple(self, idle: Indices, unit: Array) -> None:
        """Condition on zeros in the `idle` columns. The gain is very sensitive to them, and friction biases them."""
        if not 0 < len(idle) <= unit.shape[1] - len(unit):  # with more of them than commands, none could be steered
            return
        precision, centre = self.precision[:, ~self._bold], self.centre[:, ~self._bold, :, None]
        certain = np.zeros_like(precision)
        certain[..., idle, idle] = (_LEAST_ROOM * unit[:, None, idle]) ** -2
        self.precision[:, ~self._bold] = precision + certain
        self.centre[:, ~self._bold] = (centre - np.linalg.solve(precision + certain, certain @ centre))[..., 0]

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

    def simulator(self, estimate: Array) -> Simulator:
        """The mean of the sources that push as the estimate does. Weights cannot say: a wide gap may flip B's sign."""
        if not self.disputed:
            return self._camps[0]
        own, *camps = _directions([estimate, *(camp.model for camp in self._camps)], self._step)
        return self._camps[int(np.argmax([(own * camp).sum() for camp in camps]))]

    @staticmethod
    def by_source(weights: Array) -> Array:
        return np.asarray(weights.mean(axis=0).reshape(-1, len(_LEVELS)).sum(axis=1))


def _change(source: OfflineSource) -> Array:
    return source.theta.T - np.eye(*source.theta.T.shape)


def _precisions(source: OfflineSource, unit: Array) -> Array:
    """Λ of every row at every level."""
    gap, room = _LEVELS[:, 0, None, None], _LEVELS[:, 1, None, None]
    spread = (gap * _change(source)) ** 2 + (room * unit) ** 2
    if source.m_delta is not None:
        total = spread.sum(axis=(1, 2), keepdims=True)
        spread *= np.minimum(1, source.m_delta**2 / np.maximum(total, 1e-300))
    spread = (spread + (_LEAST_ROOM * unit) ** 2).swapaxes(0, 1)
    eye = np.eye(len(source.precision))
    fit = source.noise_std[:, None, None, None] ** 2 * least_squares(source.precision, eye)
    units = unit[:, None, :, None] * unit[:, None, None, :]
    precision = np.linalg.inv((fit + spread[..., None] * eye) / units) / units
    n, k = unit.shape
    with_lag = np.zeros((*precision.shape[:2], 2 * k - n, 2 * k - n))
    with_lag[..., :k, :k] = (precision + precision.swapaxes(-1, -2)) / 2
    lag = np.arange(k, 2 * k - n)
    with_lag[..., lag, lag] = 1 / ((source.b[:, None] * ~_BOLD[:, None]) ** 2 + (_LEAST_ROOM * unit[:, None, n:]) ** 2)
    return with_lag


def _directions(models: list[Array], step: Array) -> Array:
    """Each model's columns of B, as unit vectors."""
    pushes = np.stack(models)[..., len(step) :] / step[:, None]
    return np.asarray(pushes / (np.linalg.norm(pushes, axis=1, keepdims=True) + 1e-300))


def _agreement(sources: list[OfflineSource], step: Array) -> Array:
    """1 where two sources push the same way with every command, else 0."""
    pushes = _directions([source.theta.T for source in sources], step)
    cosines = np.einsum("aij,bij->abj", pushes, pushes).min(axis=2)
    return np.asarray(np.maximum(cosines > _SAME_DIRECTION, np.eye(len(sources))))
