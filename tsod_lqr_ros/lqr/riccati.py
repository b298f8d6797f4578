"""The discrete Riccati equation  P = Q + AᵀPA + AᵀPBK,  K = −(R + BᵀPB)⁻¹BᵀPA.

Structure-preserving doubling solves it: from A₀ = A, G₀ = BR⁻¹Bᵀ, H₀ = Q, with W = I + GH,

    A ← A W⁻¹ A,    G ← G + A W⁻¹ G Aᵀ,    H ← H + Aᵀ H W⁻¹ A.

H tends to P, and A to zero exactly when P is stabilising. An answer whose residual is not at
rounding level is handed over to SciPy.
"""

import math
import warnings
from collections.abc import Generator
from contextlib import suppress
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from tsod_lqr_ros.arrays import Array, Mask, as_array, as_cost, as_matrix
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.lqr.lapack import inverse, solve, spectral_radius

Result = TypeVar("Result")
# Work that yields between short slices, so that a control loop can spread it over its ticks.
Job = Generator[None, None, Result]

_MAX_DOUBLINGS = 32
_STACK_DOUBLINGS, _VANISHED = 22, 1e-9
_EXPLODED = 1e60
_RESIDUAL = 1e-13
_UNSEEN = 1e-8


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
        weights = np.diag(q)
        scale = np.sqrt(np.where(weights > 0, weights, weights[weights > 0].min()))
        self._scale = scale
        self._a_units = np.outer(scale, 1 / scale)
        self._p_units = np.outer(scale, scale)
        self._unit_q = q / self._p_units
        self._whiten = np.linalg.inv(np.linalg.cholesky(r)).T
        self._first_check = 0
        self._state_eye = np.eye(len(q))

    def solve(self, a: Array, b: Array, tolerance: float = _RESIDUAL) -> Job[LqrSolution | None]:
        """The stabilising solution, or None if there is none. `tolerance` is on the relative residual."""
        unit_b = self._scale[:, None] * b.dot(self._whiten)
        p = yield from self._double(a * self._a_units, unit_b, tolerance / 10)
        if p is None:
            return None
        solution, residual = self._complete(a, b, p * self._p_units)
        if residual <= tolerance:
            return solution
        yield
        return self.hand_over(a, b, solution, residual)

    def check_detectable(self, a: Array) -> None:
        """Hautus's test. A mode that costs nothing would be left to drift."""
        if np.linalg.eigvalsh(self._unit_q)[0] > _UNSEEN:
            return
        unit_a = a * self._a_units
        for mode in np.linalg.eigvals(unit_a):
            if abs(mode) > 1 - _UNSEEN:
                _, sizes, directions = np.linalg.svd(np.vstack((unit_a - mode * self._state_eye, self._unit_q)))
                if sizes[-1] < _UNSEEN * sizes[0]:
                    raise TsodError(
                        f"(A, Q) is not detectable: Q does not weigh the mode with |λ| = {abs(mode):.4g}, which "
                        f"does not decay. Give the state x[{np.abs(directions[-1]).argmax()}] some weight."
                    )

    def hand_over(
        self, a: Array, b: Array, ours: LqrSolution | None = None, residual: float = math.inf
    ) -> LqrSolution | None:
        """SciPy's solution, unless ours has the smaller residual; and only if it stabilises."""
        from scipy.linalg import solve_discrete_are

        with suppress(ValueError, np.linalg.LinAlgError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            theirs, their_residual = self._complete(a, b, solve_discrete_are(a, b, self.q, self.r))
            if not residual <= their_residual:
                ours = theirs
        return ours if ours is not None and spectral_radius(a + b.dot(ours.gain)) < 1 - 1e-12 else None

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

    def _complete(self, a: Array, b: Array, p: Array) -> tuple[LqrSolution, float]:
        """P with its gain, and its relative residual."""
        bp = b.T.dot(p)
        gain = -solve(self.r + bp.dot(b), bp.dot(a))
        residual = a.T.dot(p).dot(a + b.dot(gain)) + self.q - p
        return LqrSolution(gain, p), float(np.vdot(residual, residual) / np.vdot(p, p)) ** 0.5


def solve_lqr(a: ArrayLike, b: ArrayLike, q: ArrayLike, r: ArrayLike) -> LqrSolution:
    """The infinite-horizon LQR for x⁺ = A x + B u with stage cost xᵀQx + uᵀRu.

    Args:
        a: A, shape (n, n).
        b: B, shape (n, m).
        q: Q: a matrix, its diagonal or one number. It may be semi-definite, if (A, Q) is detectable.
        r: R, likewise, but positive definite.

    Returns:
        `gain`, K of shape (m, n) for u = +K x, and `cost_to_go`, P of shape (n, n).

    Raises:
        TsodError: if a shape is wrong, Q misses a mode that does not decay, or no gain stabilises (A, B).
    """
    a = np.atleast_2d(as_array("A", a))
    n = len(a)
    b = as_array("B", b)
    m = b.shape[1] if b.ndim == 2 else 1
    a, b = as_matrix("A", a, n, n), as_matrix("B", b, n, m)
    solver = RiccatiSolver(as_cost("Q", q, n, semi=True), as_cost("R", r, m))
    solver.check_detectable(a)
    with np.errstate(all="ignore"):
        # Doubling can break down on a plant that is barely stabilisable.
        solution = finish(solver.solve(a, b)) or solver.hand_over(a, b)
    if solution is None:
        raise TsodError("No gain stabilises (A, B): the commands cannot reach an unstable mode.")
    return solution


def double_stack(a: Array, g: Array, h: Array) -> tuple[Array, Mask]:
    """P for stacks of A, G and H in units of like size, to about six digits, and whether each is stabilising."""
    eye = np.eye(a.shape[-1])
    for doubling in range(_STACK_DOUBLINGS):
        wa = (w := inverse(g @ h + eye)) @ a
        transposed = a.swapaxes(1, 2)
        g, h, a = g + a @ w @ g @ transposed, h + transposed @ h @ wa, a @ wa
        if doubling % 2 and not ((sizes := (a * a).sum(axis=(1, 2))) > _VANISHED).any():
            break
    return h, sizes <= _VANISHED
