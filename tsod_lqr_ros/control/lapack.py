"""Direct LAPACK calls. On small matrices NumPy's wrappers cost more than the arithmetic."""

import math

import numpy as np
from scipy.linalg.lapack import dgeev, dgesv

from tsod_lqr_ros.control.arrays import Array


def solve(matrix: Array, right: Array) -> Array:
    """matrix⁻¹ right, or NaN if the matrix is singular."""
    solution: Array
    _, _, solution, failed = dgesv(matrix, right)
    return solution * np.nan if failed else solution


def spectral_radius(matrix: Array) -> float:
    """The largest |eigenvalue|, or infinity if the matrix is not finite."""
    if not math.isfinite(np.vdot(matrix, matrix)):
        return math.inf
    real, imaginary, _, _, failed = dgeev(matrix, compute_vl=0, compute_vr=0)
    return math.inf if failed else max(map(math.hypot, real.tolist(), imaginary.tolist()))
