"""Draws a sample's gain towards the simulator's gain K₀, where the budget's price would understate its harm."""

import math

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.learning.methods.base import Method
from tsod_lqr_ros.lqr.lapack import spectral_radius
from tsod_lqr_ros.lqr.riccati import solve_lqr

_ENTRY_ERROR, _DRAWS = 0.05, 21  # about what is left of each entry's error on a real robot
_TOLERABLE = 0.125  # excess cost from such errors
_BRISK = 0.4  # a loop that takes back more of an error in a period rings if it acts a period late
_BENEFIT_OF_DOUBT = 0.03  # by so much a brisk gain may grow before any lag has shown


class Tempering:
    def __init__(self, gain: Array, model: Array, trust: float) -> None:
        """The simulator's `gain` and `model` [A B], and `trust_in_gains` of it."""
        self._gain, self._model, self._trust = gain, model, trust
        self._hedge = model, True

    def apply(self, gain: Array, method: Method, failed: bool) -> Array:
        """What may fly of `gain`. `failed` says that the robot has run away from K₀."""
        if method.flawed:
            gain = self.hedged(gain, method.model, failed)
        if self._trust < 1:
            gain = self._gain + self._trust * (gain - self._gain)
        if failed or not (method.flawed or method.untried):
            return gain
        if method.flawed:
            return self._restrained(gain, method.model, 1e-12)
        return self._restrained(gain, self._model, _BENEFIT_OF_DOUBT)

    def hedged(self, gain: Array, estimate: Array, failed: bool) -> Array:
        """For when either model may be the better one: half way between their gains costs a quarter of either's error.

        There is no compromise if it would not hold the `estimate` [A B], or if that explains why K₀ has failed.
        """
        half, n = (self._gain + gain) / 2, len(estimate)
        if self._hedge[0] is not estimate:  # its samples' gains lie close together
            loop = estimate[:, :n] + estimate[:, n:].dot(self._gain if failed else half)
            self._hedge = estimate, spectral_radius(loop) < 1
        return half if self._hedge[1] else gain

    def _restrained(self, gain: Array, model: Array, least_room: float) -> Array:
        """Each row of `gain`, drawn towards K₀ until it leaves room for a lag that the `model` [A B] lacks.

        −K B is the share of an error that a command takes back in one period. Growth is counted by the size of its
        terms, because on a real robot they do not cancel as they do in a model.
        """
        push = model[:, len(model) :].T
        terms = self._gain * push
        room = np.maximum(_BRISK / (np.abs(terms.sum(axis=1)) + 1e-12) - 1, least_room)
        growth = np.abs(gain * push).sum(axis=1) / (np.abs(terms).sum(axis=1) + 1e-300) - 1
        return np.asarray(self._gain + (room / np.maximum(growth, room))[:, None] * (gain - self._gain))


def trust_in_gains(model: Array, q: Array, r: Array) -> float:
    """The share of a learnt change of gain that is worth using on a robot like this `model` [A B].

    Some robots are steered through a small difference of large entries. Errors in single entries invent
    a control that no such robot has, and the gain that relies on it lets the robot fall.
    """
    n, rng = len(model), np.random.default_rng(0)
    best = solve_lqr(model[:, :n], model[:, n:], q, r).cost_to_go
    scale = np.sqrt(np.outer(best.diagonal(), best.diagonal())) + 1e-300
    per_cost = np.linalg.pinv(best / scale, 1e-10, hermitian=True) / scale  # a state may cost nothing

    def excess(wrong: Array) -> float:
        try:
            gain = solve_lqr(wrong[:, :n], wrong[:, n:], q, r).gain
        except TsodError:
            return math.inf
        loop = model[:, :n] + model[:, n:] @ gain
        if spectral_radius(loop) >= 1:
            return math.inf
        return float((per_cost * (solve_discrete_lyapunov(loop.T, q + gain.T @ r @ gain) - best)).sum() / n)

    errors = (model - np.eye(*model.shape)) * rng.normal(0, _ENTRY_ERROR, (_DRAWS, *model.shape))
    typical = sorted(excess(model + error) for error in errors)[_DRAWS // 2]
    return _TOLERABLE / max(typical, _TOLERABLE)
