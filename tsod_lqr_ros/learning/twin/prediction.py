"""The loss of the prediction-error method, and its slopes."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask
from tsod_lqr_ros.learning.twin import priors
from tsod_lqr_ros.learning.twin.kernel import run_filters
from tsod_lqr_ros.learning.twin.model import Twin
from tsod_lqr_ros.learning.twin.parameters import Parameters
from tsod_lqr_ros.lqr.lapack import cholesky, inverse

_REWEIGHTINGS = 3
_USUAL = 0.85  # the quantile of the errors against which a shove is measured
_AT_REST = 1e-3  # the share that a row without motion has in the errors' covariance

TwinsOf = Callable[[Array], Twin]  # from a stack of θs


class Iterate(NamedTuple):
    """What each round of a fit improves."""

    theta: Array
    sizes: Array  # of each kind of difference, in the prior
    variance: Array  # (n,), of the prediction errors
    worth: float = 1.0  # the share of its samples that the data counts as


class ErrorModel(NamedTuple):
    """e_t = Σ_i e_(t−i) H_i + ε_t for i up to `order`, where ε is Student's t. The arrays are (n,)."""

    least: Array  # deviations that no model is trusted to beat
    unresolved: Array  # variances that the rows cannot show, such as those below an encoder's step
    expected: Array  # variances that are expected beforehand
    order: int = 0
    tails: float = priors.TAILS
    margin: int = 0  # rows before and after a shove that are left out with it
    misfit: float = 0.0  # as `priors.MISFIT`


class Problem(NamedTuple):
    """The data of one fit, and the models among which it chooses."""

    parameters: Parameters
    twins_near: Callable[[Iterate], TwinsOf]
    rows: Array  # as kernel.c reads them
    weights: Array  # (rows,)
    moving: Mask  # (rows,); a robot at rest shows nothing of its noise
    seen: Mask  # (n,), the states whose errors count
    error_model: ErrorModel


class PredictionErrors:
    """The errors of the twin's own Kalman filter at one iterate, and the loss near it:

        loss(θ) = worth · Σ_t w_t calm_t (ν + d) log(1 + ε_t(θ)ᵀ C⁻¹ ε_t(θ) / ν)

    ε, (used rows, d), is what earlier errors do not foretell of the d states' that are seen. Its covariance C, the
    weights `calm`, which are small in a shove, and `worth` are estimated at the iterate, and then held.
    Least squares on measured states would be biased by sensor noise under feedback. This is not.
    """

    def __init__(self, problem: Problem, iterate: Iterate) -> None:
        self.problem = problem
        self.iterate = iterate
        self._model = model = problem.error_model
        self._twins = problem.twins_near(iterate)
        self._used = problem.weights > 0
        self._weights = problem.weights[self._used]
        self._floor = (model.least**2 + model.unresolved)[problem.seen]
        self._errors = self._run(iterate.theta[None])[0]
        self._past = _delayed(self._errors, model.order)

        covariance = self._estimate_noise()
        self._calm = self._outside_shoves(covariance)
        self._root *= np.sqrt(self._calm)[:, None]
        self.white = self.residuals @ self._whiten * self._root
        self.variance = iterate.variance.copy()
        self.variance[problem.seen] = covariance.diagonal()
        self.worth = self._worth()
        self.log_determinant = -2 * self._weights.sum() * float(np.log(self._whiten.diagonal()).sum())

    @property
    def misses(self) -> float:
        """−2 log likelihood at the iterate, with the shoves."""
        return float(self._surprises(self.residuals) @ self._weights + self.log_determinant)

    def losses(self, thetas: Array) -> tuple[Array, Array]:
        """Of each θ, before `worth`: as above, and with the shoves, which is fair to a rival that sees none there."""
        errors = self._run(thetas)
        for each in errors if self._model.order else ():
            with suppress(np.linalg.LinAlgError):
                past = _delayed(each, self._model.order)
                each -= past @ self._regress(past, each)
        surprises = self._surprises(errors)
        calm, whole = (np.nan_to_num(surprises @ w, nan=np.inf) for w in (self._weights * self._calm, self._weights))
        return calm, whole

    def jacobian(self) -> Array:
        """Of `white`, (θ, rows × d), by finite differences, and without what another H could do as well."""
        parameters = self.problem.parameters
        theta = self.iterate.theta
        nudge = np.where(theta + parameters.nudge > parameters.most, -parameters.nudge, parameters.nudge)
        changes = self._run(theta + np.diag(nudge))
        changes -= self._errors
        np.nan_to_num(changes, copy=False, posinf=0, neginf=0)
        slopes = changes @ self._whiten
        if self._model.order:
            for lag, part in enumerate(np.split(self._autoregression @ self._whiten, self._model.order), 1):
                slopes[:, lag:] -= changes[:, :-lag] @ part
            slopes -= self._past @ self._regress(self._past, slopes)
        slopes *= self._root
        slopes /= nudge[:, None, None]
        return np.asarray(slopes.reshape(len(nudge), -1))

    def _run(self, thetas: Array) -> Array:
        """(θs, used rows, d)."""
        errors = run_filters(self._twins(thetas).packed(), self.problem.rows)[0]
        if not self._used.all():
            errors = errors.compress(self._used, axis=1)
        return errors if self.problem.seen.all() else errors.compress(self.problem.seen, axis=2)

    def _regress(self, past: Array, values: Array) -> Array:
        """H, by weighted least squares."""
        weighted = (past * self._root**2).T
        ridge = np.diag(np.tile(self._floor, self._model.order)) * len(past)
        return np.asarray(np.linalg.solve(weighted @ past + ridge, weighted @ values))

    def _surprises(self, residuals: Array) -> Array:
        white = residuals @ self._whiten
        tails = self._model.tails
        return np.asarray((tails + white.shape[-1]) * np.log1p((white * white).sum(axis=-1) / tails))

    def _estimate_noise(self) -> Array:
        """C, with H, ε and each row's weight under Student's t, by iteratively reweighted least squares."""
        model = self._model
        size = self._errors.shape[1]
        total = self._weights.sum()
        moving = self.problem.moving[self._used]
        floor = np.diag(self._floor)
        expected = priors.FIRST_WEIGHT * np.diag(model.expected[self.problem.seen])
        shared = total / (total + size * (size - 1))  # few samples cannot show correlations
        self._root = np.sqrt(self._weights)[:, None]
        self._take_residuals()
        covariance = np.diag(2 * np.median(self.residuals[moving | ~moving.any()] ** 2, axis=0)) + floor
        for _ in range(_REWEIGHTINGS):
            white = self.residuals @ inverse(cholesky(covariance)).T
            robust = self._weights * (model.tails + size) / (model.tails + (white * white).sum(axis=1))
            self._root = np.sqrt(robust)[:, None]
            self._take_residuals()
            shares = robust * np.maximum(moving, _AT_REST)
            scatter = (self.residuals.T * shares) @ self.residuals
            covariance = (scatter + expected) / (shares.sum() + priors.FIRST_WEIGHT)
            covariance = shared * covariance + (1 - shared) * np.diag(covariance.diagonal()) + floor
        self._whiten = inverse(cholesky(covariance)).T
        return np.asarray(covariance)

    def _take_residuals(self) -> None:
        self.residuals = self._errors
        if self._model.order:
            self._autoregression = self._regress(self._past, self._errors)
            self.residuals = self._errors - self._past @ self._autoregression

    def _outside_shoves(self, covariance: Array) -> Array:
        """A shove comes with the largest motions, so Student's t alone would leave it much say."""
        model = self._model
        steps = priors.SHOVE_STEPS
        if len(self._errors) < 10 * steps or model.tails > priors.TAILS:
            return np.ones(len(self._errors))
        least = priors.LEAST_SHOVE * model.least[self.problem.seen]
        scaled = self._errors / np.sqrt(covariance.diagonal() + least**2)
        sums = np.cumsum(np.pad(scaled, ((steps // 2 + 1, steps // 2), (0, 0))), axis=0)
        lasting = ((sums[steps:] - sums[:-steps]) ** 2).sum(axis=1) / steps
        order = lasting.argsort()
        shares = (self._weights * np.maximum(self.problem.moving[self._used], _AT_REST))[order].cumsum()
        usual = max(lasting[order[np.searchsorted(shares, _USUAL * shares[-1])]], scaled.shape[1])
        calm = np.maximum(1 / (1 + (lasting / (priors.SHOVE * usual)) ** 4), 0.01)
        padded = np.pad(calm, model.margin, mode="edge")
        return np.asarray(np.lib.stride_tricks.sliding_window_view(padded, 2 * model.margin + 1).min(axis=1))

    def _worth(self) -> float:
        """A right twin leaves white errors. The more they are correlated in time, the less the data counts."""
        white = self.white
        total = self._weights.sum()
        correlation = (white[1:] * white[:-1]).sum(axis=0) / np.maximum((white * white).sum(axis=0), total / 4)
        beyond_chance = max(max(correlation.max(), 0) ** 2 * total - 4, 0)
        return float(1 / (1 + self._model.misfit * beyond_chance))


def _delayed(errors: Array, order: int) -> Array:
    """(rows, order × d): each row's earlier errors, the newest first."""
    padded = np.vstack((np.zeros((order, errors.shape[1])), errors))
    return np.hstack([errors[:, :0], *(padded[order - lag : -lag] for lag in range(1, order + 1))])
