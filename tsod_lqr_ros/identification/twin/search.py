"""The best twin of a log, from several starts, and the rivals that the log cannot rule out."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.identification.twin.fit import LogFit
from tsod_lqr_ros.identification.twin.log import Log
from tsod_lqr_ros.identification.twin.terms import LogTerms
from tsod_lqr_ros.learning.structure import couplings
from tsod_lqr_ros.lqr.lapack import spectral_radius

MOST_ENTRIES = 320  # of [A B], beside those of positions
_LARGE = 50  # entries, beyond which there is time for fewer starts
_MOST_ROWS = 30_000
_MOST_SLOPES = 4e6
_ROWS_TO_SEARCH = 2000
_DELAYS = (0.0, 1.0, 2.0, 3.0, 5.0, 7.0)
_SMOOTHING = 6  # rows over which a start averages the encoders' noise away
_GAUSSIAN = 1e4  # tails; a bad start must not take the informative rows for outliers
_CLEARLY = 25.0  # of the loss
_BY_CHANCE = 2.0  # deviations beyond the usual
_FALLS = 1.003  # a pole
_AGREE = 0.05  # a share of each entry
_SAME = 4.0  # deviations
_UNEVEN = 0.03  # deviation of the steps' lengths

Progress = Callable[[str], None]


class Found(NamedTuple):
    """The best fit, with θ's covariance, and the fits from other starts that are nearly as good."""

    fit: LogFit
    covariance: Array
    narrow: Array  # the same, if the couplings that chance explains are truly absent
    log: Log  # the rows that were fitted, as they were timed
    rivals: list[LogFit]


def search(terms: LogTerms, whole: Log, progress: Progress = lambda _: None) -> Found | None:
    """None if rounding defeats every start."""
    log = whole.at_most(int(min(_MOST_ROWS, _MOST_SLOPES / terms.size / terms.n)))
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        progress("looking for the drive's delay")
        fits, log = _best_starts(terms, log)
        if fits:
            progress("fitting the twin")
            return _finish(fits, log)
    return None


def _starts(terms: LogTerms, log: Log) -> Iterator[LogFit]:
    """Least squares at each delay, or else the simulator."""
    n = terms.n
    width = _SMOOTHING if terms.has_joints else 1
    sums = np.cumsum((log.signals - terms.mean) / terms.signal, axis=0) / width
    smooth = sums - np.roll(sums, width, axis=0)
    rows = np.flatnonzero(log.used & (np.arange(len(sums)) > width + _DELAYS[-1]))
    before = smooth[rows - 1, :n]
    after = smooth[rows, :n]
    change = ((after - before) * terms.signal[:n] / terms.increment)[:, terms.moved]
    for delay in _DELAYS:
        theta = terms.centre.copy()
        if terms.simulator is None:
            states = (before + after) / 2 if terms.has_joints else before
            regressors = np.hstack((states, smooth[rows - int(delay), n:]))
            theta[terms.at["entries"]] = np.linalg.lstsq(regressors, change, rcond=1e-9)[0].T.ravel()
        theta[terms.at["lag"]] = 0.2 * terms.has_joints
        theta[terms.at["delay"]] = delay
        yield LogFit(terms, theta)


def _best_starts(terms: LogTerms, log: Log) -> tuple[list[LogFit], Log]:
    """The best first, and the log as it is best timed."""
    short = log.at_most(_ROWS_TO_SEARCH)
    large = terms.units.size > _LARGE
    fits = []
    for start in list(_starts(terms, short))[:: 3 if large else 1]:
        with suppress(np.linalg.LinAlgError):
            fits.append(start.improved(short, 4, _GAUSSIAN))
    fits = sorted((fit for fit in fits if np.isfinite(fit.loss)), key=lambda fit: fit.loss)[: 1 if large else 3]
    if fits and log.lengths[log.used].std() > _UNEVEN:
        uneven, even = (fits[0].improved(each, 6, _GAUSSIAN).loss for each in (short, short.evenly_timed()))
        if even < uneven:
            log = log.evenly_timed()
            short = short.evenly_timed()
    fits = [
        start.improved(short, 12)
        for rank, fit in enumerate(fits)
        for start in _with_friction(fit, 3 if rank == 0 and not large else 1)
    ]
    return sorted(fits, key=lambda fit: fit.loss), log


def _with_friction(fit: LogFit, count: int) -> list[LogFit]:
    """For so many of the ways in which the commands may drive the joints."""
    terms = fit.terms
    if not terms.has_joints or terms.simulator is not None:
        return [fit]
    b = terms.bodies(fit.theta[None])[0, :, terms.n : -1]
    return [fit.varied(coupling=way) for way in couplings(b, terms.joints, terms.increment, terms.effort)[:count]]


def _finish(fits: list[LogFit], log: Log) -> Found:
    best = _without_autoregression(_with_passive_friction(fits[0].improved(log, 12), log), log)
    best = _with_velocities(best, log) if best.terms.has_joints else _with_plain_drive(best, log)
    covariance = narrow = best.covariance(log)
    # A start that ended where the best did is no rival: the covariance speaks for it.
    rivals = [fit for fit in fits[1:] if fit.loss < fits[0].loss + _CLEARLY and not _agree(fit, fits[0], covariance)]
    if best.terms.has_joints and best.terms.simulator is None:
        best = _without_chance(best, covariance, log)
        narrow = best.covariance(log)
    return Found(best, covariance, narrow, log, rivals)


def _agree(one: LogFit, other: LogFit, covariance: Array) -> bool:
    """Whether each entry of the two bodies differs by no more than a small share of itself, and chance."""
    allowed = _AGREE * np.abs(other.theta) + _SAME * np.sqrt(covariance.diagonal())
    return bool((np.abs(one.theta - other.theta) <= allowed)[one.terms.at["entries"]].all())


def _with_passive_friction(smooth: LogFit, log: Log) -> LogFit:
    """Where that is clearly better. What it does follows from the body, which it changes, so the two take turns."""
    fit = smooth
    for _ in range(2 if len(smooth.terms.passive.joint) else 0):
        body = fit.theta if fit.terms.simulator is None else fit.terms.centre
        fit = fit.varied(passive=fit.terms.passive_joints(body)).improved(log, 6)
        if not fit.loss < smooth.loss - _CLEARLY:
            return smooth
    return fit


def _without_autoregression(fit: LogFit, log: Log) -> LogFit:
    """It hides slow errors, and those show friction best. It is needed only against the bias of feedback.

    That bias shows in the poles of a plant that falls, or in the commands' effect. Chance may widen what passes for
    the same effect, but only so far: a vague fit cannot vouch for a sharp one.
    """
    terms = fit.terms
    if spectral_radius(terms.bodies(fit.theta[None])[0, :, : terms.n]) > _FALLS:
        return fit
    plain = fit.varied(autoregressive=False).improved(log, 15)
    effect, change, chance = (
        np.linalg.norm(values[terms.at["entries"]].reshape(terms.units.shape)[:, terms.n :], axis=0)
        for values in (fit.theta, plain.theta - fit.theta, _SAME * np.sqrt(fit.covariance(log).diagonal()))
    )
    return plain if (change < _AGREE * effect + np.minimum(chance, _AGREE * effect)).all() else fit


def _with_plain_drive(best: LogFit, log: Log) -> LogFit:
    """Without joints, a lag or a part of a period's delay is much like a slower plant. They must earn their place."""
    at = best.terms.at
    for name in ("lag", "delay"):
        absent = np.zeros(len(best.theta), dtype=bool) if best.terms.absent is None else best.terms.absent.copy()
        absent[at[name]] = name == "lag" or best.theta[at[name]] < 1
        plain = best.varied(absent=absent)._replace(theta=best.theta * ~absent).improved(log, 10)
        best = plain if plain.loss < best.loss + _CLEARLY else best
    return best


def _with_velocities(blind: LogFit, log: Log) -> LogFit:
    """The velocities are left out if they were filtered, since the fit would take the filter for a part of the body.

    One that is late spoils the prediction of the positions. One that was smoothed afterwards knows the future, and
    even helps it. Either way, the body is no longer the one that the positions alone give.
    """
    terms = blind.terms
    seen = log.sensors(terms.joints, terms.hidden).seen
    if (seen == terms.seen).all():
        return blind
    sighted = blind.varied(seen=seen).improved(log, 15)
    old, new = (fit.errors(log).residuals for fit in (blind, sighted))
    old, new = (np.log(np.abs(errors).mean(axis=0)).sum() for errors in (old, new[:, terms.seen[seen]]))
    spoils = 2 * log.used.sum() * (new - old) > _CLEARLY
    return sighted if not spoils and _agree(sighted, blind, blind.covariance(log)) else blind


def _without_chance(fit: LogFit, covariance: Array, log: Log) -> LogFit:
    """A gain is very sensitive to a chance coupling. A position loses all its effects or none, as a cart's does."""
    terms = fit.terms
    theta = fit.theta
    absent = np.zeros(terms.size, dtype=bool)
    places = np.arange(terms.units.size).reshape(terms.units.shape)
    groups = [*places.T[terms.joints.positions], *places[:, terms.moved].reshape(-1, 1)]
    while groups:
        pulls = [np.linalg.solve(covariance[np.ix_(group, group)], theta[group]) for group in groups]
        scores = [np.sqrt(abs(theta[g] @ pull)) - len(g) ** 0.5 for g, pull in zip(groups, pulls, strict=True)]
        if min(scores) > _BY_CHANCE:
            break
        group = groups.pop(int(np.argmin(scores)))
        absent[group] = True
        share = np.linalg.solve(covariance[np.ix_(group, group)], covariance[group]).T
        theta = theta - share @ theta[group]
        covariance = covariance - share @ covariance[group]
    return fit.varied(absent=absent)._replace(theta=np.clip(theta, *terms.bounds) * ~absent).improved(log, 6)
