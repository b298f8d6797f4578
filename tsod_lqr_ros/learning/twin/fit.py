"""The fit in flight: a few Gauss-Newton rounds on the history, from the last belief."""

from functools import partial
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.twin import priors
from tsod_lqr_ros.learning.twin.gauss_newton import QUICK, covariance_root, minimise
from tsod_lqr_ros.learning.twin.model import Twin
from tsod_lqr_ros.learning.twin.prediction import ErrorModel, Iterate, PredictionErrors, Problem, TwinsOf
from tsod_lqr_ros.learning.twin.sensors import Sensors
from tsod_lqr_ros.learning.twin.terms import Terms
from tsod_lqr_ros.lqr.lapack import cholesky


class Belief(NamedTuple):
    """The posterior θ ~ N(theta, root rootᵀ), with the choices that it rests on. Checkpoints store these names."""

    theta: Array
    root: Array  # (θ, θ)
    sizes: Array  # this, `variance` and `worth` are as in `Iterate`
    variance: Array
    ticks: Array  # this and the next are the `Sensors`
    differenced: Array
    camp: int = 0  # which simulator, where the offline sources disagree
    coupling: int = 0  # which of `Terms.couplings`
    worth: float = 1.0

    @classmethod
    def prior(cls, terms: Terms, simulator: int = 0) -> "Belief":
        sizes = terms.usual_sizes()
        root = cholesky(terms.covariance(sizes))
        variance = terms.source.noise_std**2 + terms.first_errors
        return cls(terms.centre.copy(), root, sizes, variance, *Sensors.plain(terms.known.hidden), simulator)

    @property
    def sensors(self) -> Sensors:
        return Sensors(self.ticks, self.differenced)


class Fit(NamedTuple):
    """A belief, and the two parts of its −2 log posterior."""

    belief: Belief
    misses: float  # −2 log likelihood
    penalty: float  # what the prior adds to it


def fit(terms: Terms, belief: Belief, rows: Array, weights: Array, rounds: int) -> Fit:
    """From `belief` onwards. Raises `LinAlgError` if rounding defeats it."""
    error_model = ErrorModel(
        least=priors.LEAST_ERROR * terms.increment,
        unresolved=terms.first_errors / weights.sum() + belief.ticks**2 / 12,
        expected=terms.source.noise_std**2,
        misfit=priors.MISFIT,
    )
    twins_near = partial(_twins_near, terms, belief)
    problem = Problem(terms, twins_near, rows, weights, weights > 0, belief.sensors.seen, error_model)
    informed = terms.informed(rows, weights / weights.sum(), belief.coupling)
    errors = PredictionErrors(problem, Iterate(belief.theta * informed, belief.sizes, belief.variance))
    if informed[terms.at["delay"]].all():
        errors = _best_start(errors)
    solution = minimise(errors, rounds, QUICK, informed)

    sizes = solution.iterate.sizes
    root = covariance_root(solution.curvature + terms.precision(terms.open_sizes(sizes) if terms.has_joints else sizes))
    belief = _at(terms, belief, solution.iterate)._replace(root=root)
    if not np.isfinite(root.sum() + belief.theta.sum() + belief.variance.sum()):
        raise np.linalg.LinAlgError("The fit is not finite.")
    return Fit(belief, solution.misses, solution.penalty)


def twin_of(terms: Terms, belief: Belief) -> Twin:
    """The belief's mean, to be flown. A trace of friction or of a dead zone would leave a steady error, so it goes."""
    twin = _mean(terms, belief)
    units = np.ones(terms.m), np.ones(terms.m), terms.effort, terms.effort
    drive = {name: getattr(twin, name) for name in priors.DRIVE}
    for name, unit in zip(priors.DRIVE, units, strict=True):
        drive[name] = drive[name] * (drive[name] > priors.NEGLIGIBLE * unit)
    return twin._replace(**drive, band=belief.sensors.band(belief.variance))


def _mean(terms: Terms, belief: Belief) -> Twin:
    twin = terms.twins(belief.theta[None], belief.coupling, terms.simulator).first()
    gain = terms.gains(belief.theta[None], twin.body[:, : terms.n], belief.sensors, belief.variance)[0]
    return terms.with_filter(twin, gain, belief.sensors)


def _at(terms: Terms, belief: Belief, iterate: Iterate) -> Belief:
    """A state that nothing measures is taken to err as much as the worst of the others."""
    scale = terms.increment**2
    worst = (iterate.variance / scale)[belief.sensors.seen].max()
    variance = np.where(terms.known.hidden, worst * scale, iterate.variance)
    return belief._replace(theta=iterate.theta, sizes=iterate.sizes, variance=variance, worth=iterate.worth)


def _twins_near(terms: Terms, belief: Belief, iterate: Iterate) -> TwinsOf:
    """Their filters are designed for the iterate's body, which spares most of the Riccati equations."""
    belief = _at(terms, belief, iterate)
    mean = _mean(terms, belief)

    def twins(thetas: Array) -> Twin:
        gains = np.tile(mean.gain, (len(thetas), 1, 1))
        other = (thetas != belief.theta)[:, terms.noises].any(axis=1)
        if other.any():
            gains[other] = terms.gains(thetas[other], mean.body[:, : terms.n], belief.sensors, belief.variance)
        return terms.twins(thetas, belief.coupling, mean)._replace(gain=gains)

    return twins


def _best_start(errors: PredictionErrors) -> PredictionErrors:
    """A long delay is beyond the reach of small steps: behind a quick oscillation, half of it fits worse than none."""
    parameters = errors.problem.parameters
    theta = errors.iterate.theta
    starts = np.zeros((len(priors.DRIVES), parameters.size))
    starts[:, parameters.noises] = theta[parameters.noises]
    starts[:, parameters.at["lag"]], starts[:, parameters.at["delay"]] = np.array(priors.DRIVES).T[..., None]
    _, losses = errors.losses(np.vstack((theta, starts)))
    if not losses[1:].min() + priors.LEAP < losses[0]:
        return errors
    start = errors.iterate._replace(theta=starts[losses[1:].argmin()], sizes=parameters.usual_sizes(slow_drive=True))
    return PredictionErrors(errors.problem, start)
