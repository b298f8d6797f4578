"""The posterior of θ from the attempts so far."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.bodies.gaussian import Information, posterior, root_of
from tsod_lqr_ros.learning.bodies.prior import prior_of_bodies
from tsod_lqr_ros.learning.bodies.regression import MOST_LATENESS, BatchRegression
from tsod_lqr_ros.learning.swing.model import SwingModel

_PASSES = 6
_TAILS = 4.0  # degrees of freedom of the errors' Student distribution, so that a shove says little
_ALIKE = 4.0  # rows that count as one, since they share their low-passes
_LEAST_NOISE = 1e-3  # of a joint's strength
_CUTOFF = 8.0  # times the frequency of the slowest swing
_UNGEARED = 0.2  # of an arm's rotors and viscous friction, since a pendulum's motor has little gearing
_LIGHTEST = 0.2  # of the description's inertia
_USUAL_LATENESS = 1.0  # periods


class Belief(NamedTuple):
    """θ ~ N(mean, root rootᵀ)."""

    mean: Array
    root: Array


def prior_of(model: SwingModel) -> Belief:
    bodies = model.bodies
    scale = model.strength / 3
    scale[model.driven] = model.effort
    covariance = prior_of_bodies(bodies, scale, model.period, 0).covariance
    variances = np.einsum("ii->i", covariance)
    speeds = model.size * model.frequency
    variances[bodies.viscous] = (bodies.chain.damping.diagonal() + 0.03 * scale / speeds) ** 2
    variances[bodies.rotor] = (_UNGEARED * model.strength / speeds / model.frequency) ** 2
    variances[bodies.rotor][model.passive] = 0
    variances[bodies.load][model.passive] = 0
    variances[bodies.dry] += model.described[bodies.dry] ** 2
    mean = model.described.copy()
    mean[bodies.lateness] = _USUAL_LATENESS * model.period
    return Belief(mean, root_of(covariance))


def _heaviness(model: SwingModel) -> Array:
    """(n, size): the slopes by θ of each passive joint's inertia, as a share of the description's.

    Such a joint's effort is zero, which a link of no mass would fit best. So its errors count per unit of its inertia.
    """
    slopes = np.einsum("iij->ij", model.bodies.inertia_regressor(model.rest))
    shares = slopes[:, :-1] / (slopes @ np.append(model.described, 1.0))[:, None]
    shares[model.driven] = 0
    return np.asarray(shares)


def fitted(model: SwingModel, prior: Belief, runs: Sequence[Array]) -> Belief:
    """Each run has a row [q; u] for each period. The lateness L is found by Gauss-Newton on τ(t − L).

    The robot may have been changed. So the fit starts from the last run alone, and each run has a noise of its own.
    """
    bodies, n = model.bodies, model.bodies.n
    spread = np.eye(n)[model.driven]
    cutoff = _CUTOFF * model.frequency
    batches = [BatchRegression(bodies, model.period, run[:, :n], run[:, n:] @ spread, cutoff) for run in runs]
    if not (batches := [batch for batch in batches if len(batch.times)]):
        return prior
    y, known, stillness = (
        np.concatenate([getattr(batch, name) for batch in batches]) for name in ("y", "known", "stillness")
    )
    heaviness = _heaviness(model)
    mean = prior.mean
    covariance = prior.root @ prior.root.T
    starts = np.cumsum([len(batch.times) for batch in batches])[:-1]
    for first in [*starts[-1:]] * _PASSES + [0] * _PASSES:
        lateness = float(np.clip(mean[bodies.lateness], 0, MOST_LATENESS))
        efforts, slopes = map(np.concatenate, zip(*(batch.efforts(lateness) for batch in batches), strict=True))
        y[..., bodies.lateness] = slopes
        heavier = np.maximum(1 + heaviness @ (mean - prior.mean), _LIGHTEST)
        errors = (efforts + lateness * slopes - known - y @ mean) / heavier
        rows = (y + errors[..., None] * heaviness) / heavier[:, None]
        usual = np.concatenate(
            [0 * part + np.quantile(part, 0.68, axis=0) for part in np.split(np.abs(errors), starts)]
        )
        usual += _LEAST_NOISE * model.strength
        sticking = stillness * (mean**2 + covariance.diagonal())[bodies.dry]  # a joint that sticks says little
        noise = np.sqrt(_ALIKE * (_TAILS * (usual**2 + sticking) + errors**2) / (_TAILS + 1))
        errors += rows @ (mean - prior.mean)
        shift, covariance, _ = posterior(prior.root, Information.of(rows[first:], errors[first:], noise[first:]))
        mean = prior.mean + shift
    mean[bodies.dry] = mean[bodies.dry].clip(0)
    return Belief(mean, root_of(covariance))
