"""Damped Gauss-Newton steps on the errors of the twin's filter, and how sure their end is."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.identification.twin.log import Log
from tsod_lqr_ros.identification.twin.terms import LogTerms
from tsod_lqr_ros.learning.twin.fit import bounded_step, unshoved
from tsod_lqr_ros.learning.twin.kernel import run_filters
from tsod_lqr_ros.learning.twin.priors import TAILS

_SETTLED = 0.5  # of the loss
_LEAST_ERROR = 1e-3  # strides
_TRIALS = ((1.0, 0.0), (2.0, 0.0), (0.5, 0.0), (0.2, 0.0), (1.0, 0.01), (1.0, 0.3), (0.3, 1.0))  # length and damping
_BLOCKS = 24
_AROUND = 6  # rows
_ECHOES = 4  # earlier errors


class Fit(NamedTuple):
    terms: LogTerms
    theta: Array
    loss: float  # −2 log posterior


class Errors:
    """The filter's errors at one θ, less what their own past foretells. Each row's weight is then held.

    Shoves, backlash and coarse encoders make errors that last. Under feedback they would otherwise bias the model.
    """

    def __init__(self, terms: LogTerms, theta: Array, log: Log, tails: float = TAILS) -> None:
        self._terms, self._theta, self._log, self._tails = terms, theta, log, tails
        self.errors = raw = self._errors(theta[None])[0]
        before, after = log.steps()
        moving = (before != after)[:, terms.seen].any(axis=1) + 1e-3  # a robot at rest shows nothing of its noise
        self._floor = (_LEAST_ERROR * terms.stride[terms.seen]) ** 2
        self._root, self._past = np.ones((len(raw), 1)), _past_of(raw)
        for _ in range(4):
            self._echo = self._explain(self._past, raw)
            errors = raw - self._past @ self._echo
            covariance = (errors * self._root**2).T * moving @ errors / moving.sum() + np.diag(self._floor)
            self._whiten = np.linalg.inv(np.linalg.cholesky(covariance)).T
            white = errors @ self._whiten
            self._root = np.sqrt((tails + len(covariance)) / (tails + (white * white).sum(axis=1, keepdims=True)))
        self._calm = _calm(raw, moving) if tails == TAILS else np.ones(len(raw))
        self._root *= np.sqrt(self._calm)[:, None]
        self.left, self.white = errors, white * self._root
        spread = -2 * len(raw) * np.log(self._whiten.diagonal()).sum()
        self.loss = float(self._surprises(errors).sum() + spread + self._penalties(theta))

    def _errors(self, thetas: Array) -> Array:
        errors = run_filters(self._terms.twins(thetas).packed(), self._log.rows)[0]
        return np.asarray(errors.compress(self._log.used, axis=1).compress(self._terms.seen, axis=2))

    def _explain(self, past: Array, values: Array) -> Array:
        weighted = (past * self._root**2).T * self._terms.echoes
        return np.asarray(
            np.linalg.solve(weighted @ past + np.diag(np.tile(self._floor, _ECHOES)) * len(past), weighted @ values)
        )

    def _surprises(self, errors: Array) -> Array:
        white = errors @ self._whiten
        return np.asarray((self._tails + white.shape[-1]) * np.log1p((white * white).sum(axis=-1) / self._tails))

    def _penalties(self, thetas: Array) -> Array:
        away = thetas - self._terms.centre
        return np.asarray((away @ self._terms.precision * away).sum(axis=-1))

    def losses(self, thetas: Array) -> Array:
        losses = np.full(len(thetas), np.inf)
        for index, raw in enumerate(self._errors(thetas)):
            with suppress(np.linalg.LinAlgError):
                past = _past_of(raw)
                losses[index] = self._surprises(raw - past @ self._explain(past, raw)) @ self._calm
        return np.asarray(np.nan_to_num(losses + self._penalties(thetas), nan=np.inf))

    def slopes(self) -> Array:
        """Of `white`, (θ, rows × states), without what another echo could do as well."""
        _, _, most, nudge = self._terms.table
        nudge = np.where(self._theta + nudge > most, -nudge, nudge)
        moved = np.nan_to_num(self._errors(self._theta + np.diag(nudge)) - self.errors, copy=False)
        slopes = moved @ self._whiten
        for lag, echo in enumerate(np.split(self._echo @ self._whiten, _ECHOES), 1):
            slopes[:, lag:] -= moved[:, :-lag] @ echo
        slopes -= self._past @ self._explain(self._past, slopes)
        slopes *= self._root
        return np.asarray(slopes.reshape(len(nudge), -1) / nudge[:, None])


def _calm(errors: Array, weights: Array) -> Array:
    """A weight for each row, which is small in and around a shove."""
    spread = np.atleast_2d(np.cov(np.clip(errors, *np.quantile(errors, [0.02, 0.98], axis=0)).T))
    white = errors @ np.linalg.inv(np.linalg.cholesky(spread + np.diag(1e-6 * errors.var(axis=0) + 1e-300))).T
    padded = np.pad(unshoved(white, weights), _AROUND, mode="edge")
    return np.asarray(np.lib.stride_tricks.sliding_window_view(padded, 2 * _AROUND + 1).min(axis=1))


def _past_of(errors: Array) -> Array:
    padded = np.pad(errors, ((_ECHOES, 0), (0, 0)))
    return np.hstack([padded[_ECHOES - lag : -lag] for lag in range(1, _ECHOES + 1)])


def improve(terms: LogTerms, theta: Array, log: Log, rounds: int, tails: float = TAILS) -> Fit:
    """Raises `LinAlgError` if rounding defeats it."""
    least, most = terms.table[1:3]
    for _ in range(rounds):
        errors = Errors(terms, theta, log, tails)
        slopes = errors.slopes()
        curvature = slopes @ slopes.T + terms.precision
        gradient = slopes @ errors.white.ravel() + terms.precision @ (theta - terms.centre)
        units = curvature.diagonal() ** -0.5
        steps = {
            damping: bounded_step(theta, curvature + np.diag(damping / units**2), gradient, least, most, units)
            for damping in {damping for _, damping in _TRIALS}
        }
        trials = np.clip([theta, *(theta + length * steps[damping] for length, damping in _TRIALS)], least, most)
        losses = errors.losses(trials)
        theta = trials[losses.argmin()]
        if not losses[0] - losses.min() > _SETTLED:
            break
    return Fit(terms, theta, np.nan_to_num(Errors(terms, theta, log).loss, nan=np.inf))


def covariance_of(fit: Fit, log: Log) -> Array:
    """The posterior's, plus the scatter between blocks of time, which holds for errors that are not white."""
    errors = Errors(fit.terms, fit.theta, log)
    slopes, white = errors.slopes(), errors.white.ravel()
    curvature = slopes @ slopes.T + fit.terms.precision
    scale = np.outer(*2 * [curvature.diagonal() ** -0.5])
    covariance = np.linalg.inv(curvature * scale + 1e-12 * np.eye(len(scale))) * scale
    pulls = np.add.reduceat(slopes * white, np.linspace(0, len(white), _BLOCKS, endpoint=False).astype(int), axis=1)
    shifts = covariance @ (pulls - pulls.mean(axis=1, keepdims=True))
    return np.asarray(covariance + shifts @ shifts.T)
