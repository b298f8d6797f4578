"""The discrete Riccati equation  P = Q + AᵀPA + AᵀPBK,  K = −(R + BᵀPB)⁻¹BᵀPA.

Structure-preserving doubling solves it: from A₀ = A, G₀ = BR⁻¹Bᵀ, H₀ = Q, with W = I + GH,

    A ← A W⁻¹ A,    G ← G + A W⁻¹ G Aᵀ,    H ← H + Aᵀ H W⁻¹ A.

H tends to P, and A to zero exactly when P is stabilising. An answer whose residual is not at
rounding level is handed over to SciPy.
"""

import warnings
from collections.abc import Generator
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from tsod_lqr_ros.control.arrays import Array, as_array, as_cost, as_matrix
from tsod_lqr_ros.control.lapack import inverse, solve, spectral_radius
from tsod_lqr_ros.errors import TsodError

Result = TypeVar("Result")
# Work that yields between short slices, so that a control loop can spread it over its ticks.
Job = Generator[None, None, Result]

_MAX_DOUBLINGS = 32
_EXPLODED = 1e60
_RESIDUAL = 1e-13


class LqrSolution(NamedTuple):
    gain: Array  # K, (m, n), for u = +K x
    cost_to_go: Array  # P, (n, n)


def finish(job: Job[Result]) -> Result:
    """Run a job to its end."""
    try:
        while True:
            next(job)
    except StopIteration as end:
        result: Result = end.value
        return result


class RiccatiSolver:
    """Solves for many models under one cost, in units where Q's diagonal is 1 and R is I."""

    def __init__(self, q: Array, r: Array) -> None:
        self.q, self.r = q, r
        scale = np.sqrt(np.diag(q))
        self._scale = scale
        self._a_units = np.outer(scale, 1 / scale)
        self._p_units = np.outer(scale, scale)
        self._unit_q = q / self._p_units
        self._whiten = np.linalg.inv(np.linalg.cholesky(r)).T
        self._first_check = 0
        self._state_eye, self._command_eye = np.eye(len(q)), np.eye(len(r))

    def solve(self, a: Array, b: Array, tolerance: float = _RESIDUAL) -> Job[LqrSolution | None]:
        """The stabilising solution, or None if there is none. `tolerance` is on the relative residual."""
        a = a * self._a_units
        b = self._scale[:, None] * b.dot(self._whiten)
        p = yield from self._double(a, b, tolerance / 10)
        if p is None:
            return None
        gain, residual = self._gain_and_residual(a, b, p)
        if not residual <= tolerance:
            yield
            theirs = self._solve_by_scipy(a, b)
            if theirs is not None:
                their_gain, their_residual = self._gain_and_residual(a, b, theirs)
                if not residual <= their_residual:
                    p, gain = theirs, their_gain
            if not spectral_radius(a + b.dot(gain)) < 1:
                return None
        return LqrSolution(self._whiten.dot(gain) * self._scale, p * self._p_units)

    def _double(self, a: Array, b: Array, vanished: float) -> Job[Array | None]:
        eye, h = self._state_eye, self._unit_q
        g = b.dot(b.T)
        for doubling in range(1, _MAX_DOUBLINGS + 1):
            w = inverse(g.dot(h) + eye)
            aw = a.dot(w)
            g = aw.dot(g).dot(a.T) + g
            h = a.T.dot(h.dot(w).dot(a)) + h
            a = aw.dot(a)
            if doubling >= self._first_check:
                size = np.vdot(a, a)
                if size < vanished:  # ‖A‖² bounds the relative error left in H
                    self._first_check = doubling - 1  # similar models need as many doublings
                    return (h + h.T) * 0.5
                if not size < _EXPLODED:
                    break
            yield
        self._first_check = 0
        return None

    def _gain_and_residual(self, a: Array, b: Array, p: Array) -> tuple[Array, float]:
        bp = b.T.dot(p)
        gain = -solve(self._command_eye + bp.dot(b), bp.dot(a))
        residual = a.T.dot(p).dot(a + b.dot(gain)) + self._unit_q - p
        return gain, float(np.vdot(residual, residual) / np.vdot(p, p)) ** 0.5

    def _solve_by_scipy(self, a: Array, b: Array) -> Array | None:
        return _scipy_solution(a, b, self._unit_q, self._command_eye)


def _scipy_solution(a: Array, b: Array, q: Array, r: Array) -> Array | None:
    from scipy.linalg import solve_discrete_are

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return np.asarray(solve_discrete_are(a, b, q, r))
    except (ValueError, np.linalg.LinAlgError):
        return None


def solve_lqr(a: ArrayLike, b: ArrayLike, q: ArrayLike, r: ArrayLike) -> LqrSolution:
    """The infinite-horizon LQR for x⁺ = A x + B u with stage cost xᵀQx + uᵀRu.

    Args:
        a: A, shape (n, n).
        b: B, shape (n, m).
        q: Q, positive definite: a matrix, its diagonal or one number.
        r: R, likewise.

    Returns:
        `gain`, K of shape (m, n) for u = +K x, and `cost_to_go`, P of shape (n, n).

    Raises:
        TsodError: if a shape is wrong, or no gain stabilises (A, B).
    """
    a = np.atleast_2d(as_array("A", a))
    n = len(a)
    b = as_array("B", b)
    m = b.shape[1] if b.ndim == 2 else 1
    a, b = as_matrix("A", a, n, n), as_matrix("B", b, n, m)
    q, r = as_cost("Q", q, n), as_cost("R", r, m)
    with np.errstate(all="ignore"):
        solution = finish(RiccatiSolver(q, r).solve(a, b))
        if solution is not None:
            return solution
        # Doubling can break down on a plant that is barely stabilisable.
        p = _scipy_solution(a, b, q, r)
        if p is not None:
            gain = -solve(r + b.T @ p @ b, b.T @ p @ a)
            if spectral_radius(a + b @ gain) < 1 - 1e-12:
                return LqrSolution(gain, p)
    raise TsodError("No gain stabilises (A, B): the commands cannot reach an unstable mode.")
