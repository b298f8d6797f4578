"""NumPy's LAPACK loops, without the wrappers that cost more than the arithmetic on small matrices.

SciPy's bindings are as fast, but importing them would nearly double a node's start-up.
All take stacks of matrices, and give NaN where they fail; call them under `np.errstate`.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from tsod_lqr_ros.arrays import Array

_SQUARINGS = 13


def _direct(name: str, public: Callable[..., Any]) -> Callable[..., Array]:
    def lenient(*arrays: Array) -> Any:
        try:
            return public(*arrays)
        except np.linalg.LinAlgError:
            return arrays[-1] * np.nan

    # The module is private, though unchanged since NumPy 1.8.
    return getattr(getattr(np.linalg, "_umath_linalg", None), name, lenient)


solve = _direct("solve", np.linalg.solve)  # the right side must be a matrix
inverse = _direct("inv", np.linalg.inv)
cholesky = _direct("cholesky_lo", np.linalg.cholesky)
_eigenvalues = _direct("eigvals", np.linalg.eigvals)


def spectral_radius(matrix: Array) -> float:
    """The largest |eigenvalue|, or infinity if the matrix is not finite."""
    if not math.isfinite(np.vdot(matrix, matrix)):
        return math.inf
    return float(max(map(abs, _eigenvalues(matrix).ravel().tolist())))


def stable(stack: Array) -> list[bool]:
    """Whether each matrix has a spectral radius below 1. A high power of it with a norm below 1 proves that."""
    power = stack
    for _ in range(_SQUARINGS):
        power = power @ power
    proved = ((power * power).sum(axis=(1, 2)) < 1).tolist()
    return [sure or spectral_radius(matrix) < 1 for sure, matrix in zip(proved, stack, strict=True)]


def variances(loop: Array, noise: Array) -> Array:
    """Of x⁺ = loop x + noise, over 2¹⁴ steps, by doubling, which bears widely different scales."""
    for _ in range(14):
        noise, loop = noise + loop @ noise @ loop.T, loop @ loop
    return noise.diagonal()
