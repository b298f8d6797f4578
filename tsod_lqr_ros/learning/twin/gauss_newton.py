"""The Gauss-Newton loop that fits a twin, in flight and to a log."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.twin.prediction import Iterate, PredictionErrors
from tsod_lqr_ros.lqr.lapack import cholesky, inverse, solve


class Search(NamedTuple):
    """The steps that each round tries: δ = −length · (H + damping · diag H)⁻¹ g."""

    trials: Sequence[tuple[float, float]]  # length and damping
    settled: float  # a round that lowers the loss by less is the last


QUICK = Search(((1, 0), (0.5, 0), (0.2, 0), (0.05, 0)), 1.0)  # from the last fit, with the robot waiting
THOROUGH = Search(((1, 0), (2, 0), (0.5, 0), (0.2, 0), (1, 0.01), (1, 0.3), (0.3, 1)), 0.5)  # from far away


class Solution(NamedTuple):
    """The minimum of loss(θ) + (θ − centre)ᵀ Σ⁻¹ (θ − centre), as far as the rounds came."""

    iterate: Iterate
    curvature: Array  # (θ, θ), half that of the loss, where the last round began
    misses: float  # −2 log likelihood
    penalty: float  # what the prior adds to it


def minimise(errors: PredictionErrors, rounds: int, search: Search, informed: Array | float = 1.0) -> Solution:
    """From the iterate of `errors`. Raises `LinAlgError` if rounding defeats it.

    `informed` is 0 for each parameter that is left to the prior.
    """
    parameters = errors.problem.parameters
    iterate = errors.iterate
    for done in range(rounds):
        if done:
            errors = PredictionErrors(errors.problem, iterate)
        theta = iterate.theta
        jacobian = errors.jacobian()
        curvature = errors.worth * (jacobian @ jacobian.T) * np.outer(informed, informed)
        gradient = errors.worth * (jacobian @ errors.white.ravel()) * informed

        sizes = parameters.likeliest_sizes(theta, iterate.sizes, curvature, gradient)
        prior = parameters.precision(sizes)
        gradient += prior @ (theta - parameters.centre)
        steps = {
            damping: _bounded_step(theta, curvature + prior, gradient, damping, *parameters.bounds)
            for damping in {damping for _, damping in search.trials}
        }
        trials = [theta + length * steps[damping] for length, damping in search.trials]
        thetas = np.clip([theta, *trials], *parameters.bounds)

        calm, whole = errors.losses(thetas)
        away = thetas - parameters.centre
        penalties = (away @ prior * away).sum(axis=1)
        losses = errors.worth * calm + penalties
        best = int(losses.argmin())
        iterate = Iterate(thetas[best], sizes, errors.variance, errors.worth)
        if not losses[0] - losses[best] > search.settled:
            break
    return Solution(iterate, curvature, float(whole[best] + errors.log_determinant), float(penalties[best]))


def covariance_root(precision: Array) -> Array:
    """R, such that R Rᵀ is the inverse of `precision`."""
    scale = precision.diagonal() ** -0.5
    scaled = precision * np.outer(scale, scale) + 1e-10 * np.eye(len(scale))
    return np.asarray(scale[:, None] * inverse(cholesky(scaled)).T)


def _bounded_step(theta: Array, precision: Array, gradient: Array, damping: float, least: Array, most: Array) -> Array:
    """Newton's, with those parameters stopped at their bounds that would pass them."""
    precision = precision + damping * np.diag(precision.diagonal())
    units = precision.diagonal() ** -0.5
    scaled = precision * np.outer(units, units)
    step = np.zeros(len(theta))
    free = np.ones(len(theta), dtype=bool)
    for _ in range(4):
        pull = (gradient + precision @ (step * ~free)) * units
        step[free] = -solve(scaled[np.ix_(free, free)], pull[free, None])[:, 0] * units[free]
        passing = free & ((theta + step < least) | (theta + step > most))
        if not passing.any():
            break
        step = np.clip(theta + step, least, most) - theta
        free &= ~passing
    return np.nan_to_num(step)
