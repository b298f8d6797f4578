"""The posterior of θ, by the prediction-error method: Gauss-Newton steps on the errors of the twin's own filter.

    loss = trust · Σ_t w_t (ν + d) log(1 + e_tᵀ C⁻¹ e_t / ν) + θᵀ Σ⁻¹ θ

Least squares on measured states would be biased by sensor noise under feedback. This is not.
"""

from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.twin import priors
from tsod_lqr_ros.learning.twin.kernel import run_filters
from tsod_lqr_ros.learning.twin.model import Twin
from tsod_lqr_ros.learning.twin.priors import KINDS, TAILS
from tsod_lqr_ros.learning.twin.sensors import Sensors
from tsod_lqr_ros.learning.twin.terms import Terms
from tsod_lqr_ros.lqr.lapack import cholesky, inverse, solve

_SETTLED = 1.0  # of the loss
_LENGTHS = np.array([0, 1, 0.5, 0.2, 0.05])[:, None]  # of a step
_POSSIBLE = np.array([kind.usual * (name in priors.REPORTED) for name, kind in KINDS.items()])
_SIZES = [np.array(kind.sizes) for kind in KINDS.values()]


class Belief(NamedTuple):
    theta: Array
    root: Array  # of the posterior's covariance
    sizes: Array  # of each kind of difference, in the prior
    variance: Array  # (n,), of the prediction errors
    ticks: Array  # this and the next are the `Sensors`
    differenced: Array
    camp: int = 0
    coupling: int = 0
    worth: float = 1.0  # the share of its samples that the data counts as

    @classmethod
    def prior(cls, terms: Terms, camp: int = 0) -> "Belief":
        sizes = np.array([options[chances.argmax()] for options, chances in zip(_SIZES, terms.chances, strict=True)])
        root = cholesky(terms.covariance(sizes))
        return cls(
            np.zeros(terms.size),
            root,
            sizes,
            terms.camp.pooled.noise_std**2 + terms.first_errors,
            *Sensors.plain(terms.known.hidden),
            camp,
        )

    @property
    def sensors(self) -> Sensors:
        return Sensors(self.ticks, self.differenced)


class Fit(NamedTuple):
    belief: Belief
    misses: float  # −2 log likelihood
    penalty: float  # what the prior adds to it


def twin_of(terms: Terms, belief: Belief, flown: bool = True) -> Twin:
    stack = terms.twins(belief.theta[None], belief.coupling, terms.simulator)
    twin = stack.first()
    if flown:  # a trace of friction or of a dead zone would still leave a steady error
        least = priors.NEGLIGIBLE * np.array([1 + 0 * terms.effort, terms.effort])
        drive = np.array([[twin.lag, twin.delay], [twin.dead_zone, twin.friction]])
        (lag, delay), (dead_zone, friction) = drive * (drive > least[:, None])
        twin = twin._replace(lag=lag, delay=delay, dead_zone=dead_zone, friction=friction)
    gain = terms.gains(belief.theta[None], twin.body[:, : terms.n], belief.sensors, belief.variance)[0]
    return terms.with_filter(twin, gain, belief.sensors)


class _Round:
    """The errors around one belief, with their covariance C held."""

    def __init__(self, terms: Terms, belief: Belief, rows: Array, weights: Array) -> None:
        self._terms, self._belief, self._rows = terms, belief, rows
        self._twin, self._seen, self._used = twin_of(terms, belief, False), belief.sensors.seen, weights > 0
        weights = weights[self._used]
        errors = self._errors(self._twin)[0]
        total, size = weights.sum(), errors.shape[1]
        hidden = (priors.LEAST_ERROR * terms.stride) ** 2 + terms.first_errors / total + belief.ticks**2 / 12
        floor, robust = np.diag(hidden[self._seen]), weights
        first = priors.FIRST_WEIGHT * np.diag(terms.camp.pooled.noise_std[self._seen] ** 2)
        covariance = np.diag(np.median(errors**2, axis=0) * 2) + floor
        shared = total / (total + size * (size - 1))  # few samples cannot show correlations
        for _ in range(3):
            white = errors @ inverse(cholesky(covariance)).T
            robust = weights * (TAILS + size) / (TAILS + (white * white).sum(axis=1))
            covariance = ((errors.T * robust) @ errors + first) / (robust.sum() + priors.FIRST_WEIGHT)
            covariance = shared * covariance + (1 - shared) * np.diag(covariance.diagonal()) + floor
        self._whiten = inverse(cholesky(covariance)).T
        calm = unshoved(
            errors / np.sqrt(covariance.diagonal() + (priors.LEAST_SHOVE * terms.stride[self._seen]) ** 2), weights
        )
        self._weights, self._root = np.array([weights * calm, weights]).T, np.sqrt(robust * calm)[:, None]
        self._white = white = errors @ self._whiten * self._root
        self.variance = belief.variance.copy()
        self.variance[self._seen] = covariance.diagonal()
        hidden_stride = terms.stride[terms.known.hidden]  # what no sensor shows is taken to err as the rest does
        self.variance[terms.known.hidden] = (self.variance / terms.stride**2)[self._seen].max() * hidden_stride**2
        echo = ((white[1:] * white[:-1]).sum(axis=0) / np.maximum((white * white).sum(axis=0), total / 4)).max()
        self.worth = 1 / (1 + priors.MISFIT * max(max(echo, 0) ** 2 * total - 4, 0))
        self.spread = -2 * total * float(np.log(self._whiten.diagonal()).sum())

    def _errors(self, twins: Twin) -> Array:
        errors = run_filters(twins.packed(), self._rows)[0]
        errors = errors if self._used.all() else errors[:, self._used]
        return errors if self._seen.all() else errors[..., self._seen]

    def _errors_at(self, thetas: Array, noises_from: int) -> Array:
        """The filter's gain is that of the belief, but for the rows that change the noises."""
        terms, belief, twin = self._terms, self._belief, self._twin
        gains = np.tile(twin.gain, (len(thetas), 1, 1))
        gains[noises_from:] = terms.gains(
            thetas[noises_from:], twin.body[:, : terms.n], belief.sensors, belief.variance
        )
        return self._errors(terms.twins(thetas, belief.coupling, twin)._replace(gain=gains))

    def slopes(self) -> tuple[Array, Array]:
        """Half the loss's curvature and gradient, without the prior."""
        terms, theta = self._terms, self._belief.theta
        nudge = np.where(theta + terms.nudge > terms.most, -terms.nudge, terms.nudge)
        slopes = self._errors_at(theta + np.diag(nudge), terms.noises.start) @ self._whiten
        slopes *= self._root
        slopes -= self._white
        slopes = np.nan_to_num(slopes.reshape(terms.size, -1), copy=False, posinf=0, neginf=0)
        scale = self.worth**0.5 / nudge
        return slopes @ slopes.T * np.outer(scale, scale), slopes @ self._white.ravel() * scale * self.worth**0.5

    def surprises(self, thetas: Array) -> Array:
        """(2, thetas): without the rows that this belief takes for shoves, and with them, which is fair to a rival."""
        white = self._errors_at(thetas, 0) @ self._whiten
        surprise = (TAILS + white.shape[2]) * np.log1p((white * white).sum(axis=2) / TAILS) @ self._weights
        return np.asarray(np.nan_to_num(surprise.T, nan=np.inf))


def unshoved(white: Array, weights: Array) -> Array:
    """A weight for each row. A shove comes with the largest motions, so Student's t alone would leave it much say."""
    if len(white) < 10 * priors.SHOVE_STEPS:
        return np.ones(len(white))
    padded = np.cumsum(np.pad(white, ((priors.SHOVE_STEPS // 2 + 1, priors.SHOVE_STEPS // 2), (0, 0))), axis=0)
    lasting = ((padded[priors.SHOVE_STEPS :] - padded[: -priors.SHOVE_STEPS]) ** 2).sum(axis=1) / priors.SHOVE_STEPS
    order = lasting.argsort()
    usual = max(lasting[order[np.searchsorted(weights[order].cumsum(), 0.85 * weights.sum())]], white.shape[1])
    return np.asarray(np.maximum(1 / (1 + (lasting / (priors.SHOVE * usual)) ** 4), 0.01))


def fit(terms: Terms, belief: Belief, rows: Array, weights: Array, rounds: int) -> Fit:
    """From `belief` onwards. Raises `LinAlgError` if rounding defeats it."""
    told = terms.tells(rows, weights / weights.sum(), belief.coupling)
    belief = belief._replace(theta=belief.theta * told)
    around = _Round(terms, belief, rows, weights)
    if told[terms.at["delay"]].all() and (start := _better_start(terms, belief, around)) is not None:
        belief, around = start, _Round(terms, start, rows, weights)
    for done in range(rounds):
        around, theta = _Round(terms, belief, rows, weights) if done else around, belief.theta
        curvature, gradient = around.slopes()
        curvature, gradient = curvature * np.outer(told, told), gradient * told
        sizes = _likeliest_sizes(terms, belief, curvature, gradient)
        prior = _prior_precision(terms, sizes)
        precision = curvature + prior
        step = bounded_step(theta, precision, gradient + prior @ theta, *terms.bounds, terms.nudge)
        trials = np.clip(theta + _LENGTHS * step, *terms.bounds)
        (surprises, all_told), penalties = around.surprises(trials), (trials @ prior * trials).sum(axis=1)
        losses = around.worth * surprises + penalties
        best = int(losses.argmin())
        belief = belief._replace(theta=trials[best], sizes=sizes, variance=around.variance, worth=around.worth)
        if not losses[0] - losses[best] > _SETTLED:
            break
    # A flaw that the data does not call for is left out of a machine's twin, but is not thereby ruled out.
    precision = curvature + _prior_precision(terms, np.maximum(belief.sizes, _POSSIBLE * terms.placed.any()))
    scale = precision.diagonal() ** -0.5
    root = scale[:, None] * inverse(cholesky(precision * np.outer(scale, scale) + 1e-10 * np.eye(terms.size))).T
    if not np.isfinite(root.sum() + belief.theta.sum() + belief.variance.sum()):
        raise np.linalg.LinAlgError("The fit is not finite.")
    return Fit(belief._replace(root=root), float(all_told[best] + around.spread), float(penalties[best]))


def _prior_precision(terms: Terms, sizes: Array) -> Array:
    units = np.outer(terms.nudge, terms.nudge)
    precision = inverse(terms.covariance(sizes) / units) / units
    return np.asarray(precision + precision.T) / 2


def _better_start(terms: Terms, belief: Belief, around: _Round) -> Belief | None:
    """A long delay is beyond the reach of small steps: behind a quick oscillation, half of it fits worse than none."""
    thetas = np.vstack((belief.theta, np.zeros((len(priors.DRIVES), terms.size))))
    thetas[:, terms.noises] = belief.theta[terms.noises]
    thetas[1:, terms.at["lag"]], thetas[1:, terms.at["delay"]] = np.array(priors.DRIVES).T[..., None]
    surprises = around.surprises(thetas)[1]
    best = int((surprises + priors.LEAP * (np.arange(len(thetas)) > 0)).argmin())
    sizes = np.array([KINDS[name].sizes[-1] if name in ("lag", "delay") else 0 for name in KINDS])
    sizes = np.maximum(Belief.prior(terms).sizes, sizes)
    return belief._replace(theta=thetas[best], sizes=sizes) if best else None


def bounded_step(theta: Array, precision: Array, gradient: Array, least: Array, most: Array, units: Array) -> Array:
    """Newton's, with those parameters stopped at their bounds that would pass them."""
    step, free = np.zeros(len(theta)), np.ones(len(theta), dtype=bool)
    for _ in range(4):
        pull = (gradient + precision @ (step * ~free)) * units
        scaled = (precision * np.outer(units, units))[np.ix_(free, free)]
        step[free] = -solve(scaled, pull[free, None])[:, 0] * units[free]
        passing = free & ((theta + step < least) | (theta + step > most))
        if not passing.any():
            break
        step, free = np.clip(theta + step, least, most) - theta, free & ~passing
    return np.nan_to_num(step)


def _likeliest_sizes(terms: Terms, belief: Belief, curvature: Array, gradient: Array) -> Array:
    """Each kind's, by Laplace's evidence, with the other kinds' as they were."""
    free = np.where(gradient > 0, belief.theta > terms.least, belief.theta < terms.most)
    units, pick = np.outer(terms.nudge, terms.nudge), np.ix_(free, free)
    data, pull = (curvature * units)[pick], ((curvature @ belief.theta - gradient) * terms.nudge)[free]

    def evidence(sizes: Array) -> float:
        covariance = (terms.covariance(sizes) / units)[pick]
        widening = np.eye(len(pull)) + covariance @ data
        mean = solve(widening, covariance @ pull[:, None])[:, 0]
        return float(pull @ mean - np.linalg.slogdet(widening)[1]) / 2

    sizes = belief.sizes.copy()
    present = evidence(sizes)
    for index, (chances, options) in enumerate(zip(terms.chances, _SIZES, strict=True)):
        if len(options) > 1 and terms.shapes[index].any():
            trials = [np.where(np.arange(len(sizes)) == index, size, sizes) for size in options]
            scores = np.array([present if trial[index] == sizes[index] else evidence(trial) for trial in trials])
            best = int(np.nan_to_num(scores + np.log(chances), nan=-np.inf).argmax())
            sizes, present = trials[best], scores[best]
    return sizes
