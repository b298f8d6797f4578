"""What the steps before a transition say about its error. That tells sensor noise, delay and a missing state apart.

The columns [1, x₋ₚ, u₋ₚ, …, x, u, x⁺] are in order of time, so the Cholesky factor of their Gram matrix holds each
one's coordinates in the innovations. The noise of x's sensors lies only along x's own innovation. A fit that leaves
those coordinates out is an instrumental-variable fit, and free of the bias of least squares, also under feedback.
"""

from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask
from tsod_lqr_ros.identification.align import Transitions

_MOST_LAGS, _MOST_COLUMNS, _ROWS_PER_COLUMN = 8, 200, 6
_MOST_PRODUCTS = 1e9
_BLOCKS = 20
_CLEAR = 15.0  # rise of the log-likelihood, doubled, that a longer delay must bring
_MATERIAL = 0.01**2  # of the squared change of state: smaller errors bias nothing
_NOISY = 0.05**2  # likewise; a simulator's slight nonlinearity stays below it
_SPREAD = 0.1  # share of the squared change that a second command must explain
_MISSING = 0.3  # share of it that only the earlier states explain


class Corrected(NamedTuple):
    theta: Array
    offset: Array
    precision: Array
    noise_std: Array
    deviations: Array  # (blocks, n+m+1, n), of [theta; offset]; their squares sum to its variance
    transitions: int


class Findings(NamedTuple):
    delay: int
    also: int | None  # another delay, at which a part of the command acts
    noisy: Mask
    missing: Mask  # states whose change depends on something that is not in the state


class History:
    def __init__(self, transitions: Transitions, rows: Mask, lags: int, has_rates: bool) -> None:
        """Use `of`."""
        now = np.hstack((transitions.state, transitions.command))
        n, k = self._n, self._k = transitions.state.shape[1], now.shape[1]
        self.lags, self._has_rates, size = lags, has_rates, 1 + (lags + 1) * k + n
        self._centre = now.mean(axis=0)
        now, following, index = now - self._centre, transitions.following - self._centre[:n], np.flatnonzero(rows)
        grams = []
        for block in np.array_split(index, _BLOCKS):
            block = block[: int(_MOST_PRODUCTS / size**2 / _BLOCKS)]
            past = now[block[:, None] - np.arange(lags, -1, -1)].reshape(len(block), -1)
            columns = np.hstack((np.ones((len(block), 1)), past, following[block]))
            grams.append(columns.T @ columns)
        self._grams, self._gram = np.array(grams), np.sum(grams, axis=0)
        self._count, self._factor = self._gram[0, 0], _factor(self._gram)
        self._state = 1 + lags * k + np.arange(n)
        self._taint(2 if has_rates else 1)

    def _taint(self, steps: int) -> None:
        """A differenced velocity also holds the sensor noise of the step before."""
        self._tainted = np.concatenate([self._state - self._k * back for back in range(steps)])
        self._clean = np.setdiff1d(np.arange(1, len(self._gram) - self._n), self._tainted)

    @classmethod
    def of(cls, transitions: Transitions, has_rates: bool) -> "History | None":
        """None if there are too few unbroken runs."""
        runs, k = transitions.run_lengths(), transitions.state.shape[1] + transitions.command.shape[1]
        for lags in range(min(_MOST_LAGS, _MOST_COLUMNS // k), 1, -1):
            if (runs >= lags).sum() >= max(_ROWS_PER_COLUMN * (lags + 2) * k, len(runs) / 2, 3 * _BLOCKS):
                return cls(transitions, runs >= lags, lags, has_rates)
        return None

    def _regressors(self, factor: Array, delay: int, also: int | None) -> Array:
        def command(steps_ago: int) -> Array:
            first = self._state[-1] + 1 - steps_ago * self._k
            return factor[first : first + self._k - self._n]

        lag = [] if also is None else [command(also) - command(delay)]
        return np.vstack((factor[self._state], command(delay), *lag))

    def _errors(self, delay: int, also: int | None = None, plain: bool = False) -> Array:
        """The coordinates of each state's error. Unless `plain`, the fit does not try to explain the tainted ones."""
        used = np.union1d(self._clean, self._tainted) if plain else self._clean
        regressors, target = self._regressors(self._factor, delay, also), self._factor[-self._n :]
        size = np.linalg.norm(regressors[:, used], axis=1) + 1e-300
        theta = np.linalg.lstsq(regressors[:, used].T / size, target[:, used].T, rcond=1e-9)[0] / size[:, None]
        return np.asarray(target - theta.T @ regressors)

    def _squares(self, delay: int, also: int | None = None, plain: bool = False) -> Array:
        errors = self._errors(delay, also, plain) ** 2
        return np.asarray(errors[:, 1:].sum(axis=1) - (0 if plain else errors[:, self._tainted].sum(axis=1)))

    def findings(self, most_delay: int) -> Findings:
        found = self._findings(most_delay)
        if found.missing.any():
            self._taint(2)
            if (deeper := self._findings(most_delay)).noisy.any() and not deeper.missing.any():
                return deeper
        return found

    def _findings(self, most_delay: int) -> Findings:
        n, count = self._n, self._count
        change = ((self._factor[-n:] - self._factor[self._state])[:, 1:] ** 2).sum(axis=1)
        floor = _MATERIAL * change + 1e-300
        scores = [count * np.log(self._squares(d) + floor).sum() for d in range(min(most_delay + 1, self.lags - 1))]
        delay = next(d for d, score in enumerate(scores) if score < min(scores) + _CLEAR)
        alone, also = self._squares(delay), None
        gains = {
            other: ((alone - self._squares(delay, other)) / change).max()
            for other in (delay - 1, delay + 1)
            if other >= 0
        }
        if self._has_rates or max(gains.values()) > max(_SPREAD, 4 * _CLEAR / count):
            also = max(gains, key=lambda other: gains[other])
            if self._has_rates:  # half of a rate's delay is the differencing
                delay, also = min(delay, also), max(delay, also)
        squares, plain = self._squares(delay, also), self._squares(delay, also, plain=True)
        least = (self._factor[-n:, -n:] ** 2).sum(axis=1) * count / (count - len(self._clean))
        missing = (squares - least > _MISSING * change) & (squares > 2 * least)
        chance = len(self._tainted) + 5 * (2 * len(self._tainted)) ** 0.5
        # Sensor noise comes back with the opposite sign in the next error.
        reverses = (
            self._errors(delay, also)[:, self._state].diagonal() * self.corrected(delay, also).theta.diagonal() < 0
        )
        noisy = reverses & (plain > _NOISY * change) & (count * np.log((plain + floor) / (squares + floor)) > chance)
        return Findings(delay, also, noisy, missing)

    def _fit(self, gram: Array, delay: int, also: int | None) -> tuple[Array, Array]:
        """[theta; offset] of all regressors, and their coordinates."""
        factor = _factor(gram)
        regressors, target = self._regressors(factor, delay, also), factor[-self._n :]
        weights = np.zeros(len(gram))
        # Each instrument also catches a little noise by chance, which is taken off again (Nagar's correction).
        weights[self._clean], weights[self._tainted] = 1, -(len(self._clean) - len(regressors)) / gram[0, 0]
        size = np.linalg.norm(regressors[:, 1:], axis=1)[:, None] + 1e-300
        weighted = regressors / size * weights
        theta = np.linalg.lstsq(weighted @ (regressors / size).T, weighted @ target.T, rcond=1e-14)[0] / size
        offset = (target[:, 0] - regressors[:, 0] @ theta) / factor[0, 0]
        return np.vstack(
            (theta[: self._k], offset + self._centre[: self._n] - self._centre @ theta[: self._k])
        ), regressors

    def corrected(self, delay: int, also: int | None, with_errors: bool = False) -> Corrected:
        """The errors are the jackknife's, over blocks of time, so they hold for errors that are not white."""
        fit, regressors = self._fit(self._gram, delay, also)
        without = np.array(
            [self._fit(self._gram - gram, delay, also)[0] for gram in self._grams] if with_errors else [fit]
        )
        deviations = (without - without.mean(axis=0)) * (1 - 1 / _BLOCKS) ** 0.5
        seen = regressors[: self._k, self._clean]
        noise = np.sqrt(self._squares(delay, also) / self._count)
        return Corrected(fit[:-1], fit[-1], seen @ seen.T, noise, deviations, int(self._count))


def _factor(gram: Array) -> Array:
    size = np.sqrt(gram.diagonal()) + 1e-150
    return np.asarray(np.linalg.cholesky(gram / size / size[:, None] + 1e-12 * np.eye(len(gram))) * size[:, None])
