"""The best twin of a log, from several starts, and the rivals that the log cannot rule out."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.identification.twin.fit import Errors, Fit, covariance_of, improve
from tsod_lqr_ros.identification.twin.log import Log
from tsod_lqr_ros.identification.twin.terms import LogTerms
from tsod_lqr_ros.learning.twin.structure import couplings

MOST_ENTRIES = 320  # of [A B], beside those of positions
_LARGE = 50  # entries, beyond which there is time for fewer starts
_MOST_ROWS, _MOST_SLOPES, _ROWS_TO_SEARCH = 30_000, 4e6, 2000
_DELAYS = (0.0, 1.0, 2.0, 3.0, 5.0, 7.0)
_SMOOTHING = 6  # rows over which a start averages a machine's sensor noise away
_GAUSSIAN = 1e4  # tails; a bad start must not take the informative rows for outliers
_CLEARLY = 25.0  # of the loss
_BY_CHANCE = 2.0  # deviations beyond the usual
_FALLS, _AGREE = 1.003, 0.05  # a pole; and a share of each command's effect
_UNEVEN = 0.03  # deviation of the steps' lengths

Progress = Callable[[str], None]


class Found(NamedTuple):
    fit: Fit
    covariance: Array
    narrow: Array  # the same, if the couplings that chance explains are truly absent
    log: Log  # the rows that were fitted, as they were timed
    rivals: list[Fit]


def search(terms: LogTerms, whole: Log, progress: Progress = lambda _: None) -> Found | None:
    """None if the model is too large, or if rounding defeats every start."""
    if terms.units.size > MOST_ENTRIES:
        return None
    log = whole.at_most(int(min(_MOST_ROWS, _MOST_SLOPES / len(terms.centre) / terms.n)))
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        progress("looking for the drive's delay")
        fits, log = _best_starts(terms, log)
        if fits:
            progress("fitting the twin")
            return _finish(fits, log)
    return None


def _starts(terms: LogTerms, log: Log) -> Iterator[Array]:
    """Least squares at each delay, or else the simulator."""
    n, at, width = terms.n, terms.at, _SMOOTHING if terms.is_machine else 1
    sums = np.cumsum((log.signals - terms.mean) / terms.size, axis=0) / width
    smooth = sums - np.roll(sums, width, axis=0)
    rows = np.flatnonzero(log.used & (np.arange(len(sums)) > width + _DELAYS[-1]))
    before, after = smooth[rows - 1, :n], smooth[rows, :n]
    change = ((after - before) * terms.size[:n] / terms.stride)[:, terms.moved]
    for delay in _DELAYS:
        theta = terms.centre.copy()
        if terms.simulator is None:
            states = (before + after) / 2 if terms.is_machine else before
            regressors = np.hstack((states, smooth[rows - int(delay), n:]))
            theta[at["entries"]] = np.linalg.lstsq(regressors, change, rcond=1e-9)[0].T.ravel()
        theta[at["lag"]], theta[at["delay"]] = 0.2 * terms.is_machine, delay
        yield theta


def _best_starts(terms: LogTerms, log: Log) -> tuple[list[Fit], Log]:
    short, fits, large = log.at_most(_ROWS_TO_SEARCH), [], terms.units.size > _LARGE
    for theta in list(_starts(terms, short))[:: 3 if large else 1]:
        with suppress(np.linalg.LinAlgError):
            fits.append(improve(terms, theta, short, 4, _GAUSSIAN))
    fits = sorted((fit for fit in fits if np.isfinite(fit.loss)), key=lambda fit: fit.loss)[: 1 if large else 3]
    if fits and log.lengths[log.used].std() > _UNEVEN:
        logs = short, short.evenly_timed()
        uneven, even = (improve(terms, fits[0].theta, each, 6, _GAUSSIAN).loss for each in logs)
        log, short = (log.evenly_timed(), logs[1]) if even < uneven else (log, short)
    fits = [
        improve(rubbing, fit.theta, short, 12)
        for i, fit in enumerate(fits)
        for rubbing in _rubbing(fit, i == 0 and not large)
    ]
    return sorted(fits, key=lambda fit: fit.loss), log


def _rubbing(fit: Fit, every: bool) -> list[LogTerms]:
    """With each joint that a command may drive."""
    terms = fit.terms
    if not terms.is_machine or terms.coupling.size:
        return [terms]
    b = terms.bodies(fit.theta[None])[0, :, terms.n : -1]
    ways = couplings(b, terms.joints, terms.stride, terms.effort)
    return [terms.with_(coupling=way) for way in ways[: 3 if every else 1]]


def _finish(fits: list[Fit], log: Log) -> Found:
    best = improve(fits[0].terms, fits[0].theta, log, 12)
    best = (
        _with_velocities(_plain_if_safe(best, log), log)
        if best.terms.is_machine
        else _plain_drive(_plain_if_safe(best, log), log)
    )
    covariance = narrow = covariance_of(best, log)
    if best.terms.is_machine and best.terms.simulator is None:
        best = _without_chance(best, covariance, log)
        narrow = covariance_of(best, log)
    return Found(best, covariance, narrow, log, [fit for fit in fits[1:] if fit.loss < fits[0].loss + _CLEARLY])


def _plain_if_safe(echoing: Fit, log: Log) -> Fit:
    """Echoes hide slow errors, and those show friction best. They are needed only against the bias of feedback.

    That bias shows in the commands' effect, or in the poles of a plant that falls.
    """
    terms, n = echoing.terms, echoing.terms.n
    body = terms.bodies(echoing.theta[None])[0]
    if np.abs(np.linalg.eigvals(body[:, :n])).max() > _FALLS:
        return echoing
    plain = improve(terms.with_(echoes=False), echoing.theta, log, 15)
    old, new = (each[:, n:-1] / terms.stride[:, None] for each in (body, terms.bodies(plain.theta[None])[0]))
    return plain if (np.linalg.norm(new - old, axis=0) < _AGREE * np.linalg.norm(old, axis=0)).all() else echoing


def _plain_drive(full: Fit, log: Log) -> Fit:
    """Without joints, a lag or a part of a period's delay is much like a slower plant. They must earn their place."""
    best, at = full, full.terms.at
    for name in ("lag", "delay"):
        absent = np.zeros(len(best.theta), dtype=bool) if best.terms.absent is None else best.terms.absent.copy()
        absent[at[name]] = name == "lag" or best.theta[at[name]] < 1
        plain = improve(best.terms.with_(absent=absent), best.theta * ~absent, log, 10)
        best = plain if plain.loss < best.loss + _CLEARLY else best
    return best


def _with_velocities(blind: Fit, log: Log) -> Fit:
    """A velocity that has been filtered is late, and so spoils the prediction of positions. It is then left out."""
    terms, seen = blind.terms, log.sensors(blind.terms.joints, blind.terms.hidden).seen
    if (seen == terms.seen).all():
        return blind
    sighted = improve(terms.with_(seen=seen), blind.theta, log, 15)
    old, new = (Errors(fit.terms, fit.theta, log).left for fit in (blind, sighted))
    old, new = (np.log(np.abs(errors).mean(axis=0)).sum() for errors in (old, new[:, terms.seen[seen]]))
    return sighted if 2 * log.used.sum() * (new - old) < _CLEARLY else blind


def _without_chance(fit: Fit, covariance: Array, log: Log) -> Fit:
    """A gain is very sensitive to a chance coupling. A position loses all its effects or none, as a cart's does."""
    terms, theta = fit.terms, fit.theta
    places, absent = np.arange(terms.units.size).reshape(terms.units.shape), np.zeros(len(theta), dtype=bool)
    groups = [*places.T[terms.joints.positions], *places[:, terms.moved].reshape(-1, 1)]
    while groups:
        pulls = [np.linalg.solve(covariance[np.ix_(group, group)], theta[group]) for group in groups]
        scores = [np.sqrt(abs(theta[g] @ pull)) - len(g) ** 0.5 for g, pull in zip(groups, pulls, strict=True)]
        if min(scores) > _BY_CHANCE:
            break
        group = groups.pop(int(np.argmin(scores)))
        share, absent[group] = np.linalg.solve(covariance[np.ix_(group, group)], covariance[group]).T, True
        theta, covariance = theta - share @ theta[group], covariance - share @ covariance[group]
    return improve(terms.with_(absent=absent), np.clip(theta, *terms.table[1:3]) * ~absent, log, 6)
