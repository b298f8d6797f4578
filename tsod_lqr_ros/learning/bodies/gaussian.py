"""The paper's update for many rows at once."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from tsod_lqr_ros.arrays import Array


class Information(NamedTuple):
    """Of rows e = Y δ + noise, each in units of its noise, where δ is θ less the prior's mean."""

    matrix: Array  # YᵀY
    vector: Array  # Yᵀe

    @classmethod
    def of(cls, y: Array, errors: Array, noise: Array) -> "Information":
        """`y` is (rows, n, size), and the others (rows, n)."""
        scaled = (y / noise[..., None]).reshape(-1, y.shape[-1])
        return cls(scaled.T @ scaled, scaled.T @ (errors / noise).ravel())

    @classmethod
    def total(cls, parts: "list[Information]") -> "Information":
        return cls(np.sum([part.matrix for part in parts], axis=0), np.sum([part.vector for part in parts], axis=0))


class Posterior(NamedTuple):
    shift: Array  # δ
    covariance: Array
    surprise: float  # minus twice the log of the evidence, but for a term that only the rows decide


def root_of(covariance: Array) -> Array:
    """R with R Rᵀ = covariance, and no column for a direction that is fixed."""
    scale = np.sqrt(covariance.diagonal().clip(0))
    safe = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(safe, safe))
    free = values > 1e-10
    return np.asarray(scale[:, None] * vectors[:, free] * np.sqrt(values[free]))


def posterior(root: Array, information: Information) -> Posterior:
    precision = root.T @ information.matrix @ root
    # The second term keeps rounding from making the directions that the rows lack negative.
    factor = cho_factor(precision + (1 + 1e-14 * precision.trace()) * np.eye(len(precision)), check_finite=False)
    pull = root.T @ information.vector
    shift = cho_solve(factor, pull, check_finite=False)
    surprise = 2 * np.log(factor[0].diagonal()).sum() - shift @ pull
    return Posterior(root @ shift, root @ cho_solve(factor, root.T, check_finite=False), float(surprise))
