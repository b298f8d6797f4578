"""Whether least squares can be trusted with a dataset, and the twin's fit where it cannot."""

from dataclasses import replace

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.identification.align import Transitions
from tsod_lqr_ros.identification.dataset import Dataset
from tsod_lqr_ros.identification.fit import CleanData, regressors_of, without_spikes
from tsod_lqr_ros.identification.request import Request
from tsod_lqr_ros.identification.twin.log import Log
from tsod_lqr_ros.identification.twin.posterior import Posterior
from tsod_lqr_ros.identification.twin.search import MOST_ENTRIES, Progress, search
from tsod_lqr_ros.identification.twin.terms import LogTerms
from tsod_lqr_ros.learning.layout import Layout
from tsod_lqr_ros.learning.offline import OfflineSource, typical_sizes
from tsod_lqr_ros.learning.twin.simulator import entries_of

_LAGS = 2
_ROWS = 4000
_EXACT = 0.02  # increments of error
_MATERIAL = 0.04  # increments of its part that a flaw explains
_BY_CHANCE = 6.0  # deviations
_STEPS_LOST = 0.3  # of the commands' changes, in energy
_LEAST_ROWS = 60
_MOST_PRODUCTS = 500


def misleads(dataset: Dataset, data: CleanData, source: OfflineSource) -> bool:
    """Least squares is right if its errors are new at each step. A flaw leaves them partly foreseeable."""
    if dataset.is_uneven or dataset.own_period < dataset.period or _lost_its_steps(dataset.transitions, data):
        return True
    transitions = data.transitions
    increment = typical_sizes([source])[1]
    rows = np.flatnonzero(transitions.run_lengths() >= _LAGS)
    rows = rows[:: max(len(rows) // _ROWS, 1)]
    if (source.noise_std < _EXACT * increment).all() or len(rows) < _LEAST_ROWS:
        return False
    now, *earlier = (regressors_of(transitions)[rows - lag] for lag in range(_LAGS + 1))
    centred = now - now.mean(axis=0)
    flaws = np.hstack((np.sign(now), *(past - now for past in earlier)))

    def foreseeable(*terms: Array) -> bool:
        given = np.column_stack((np.ones(len(rows)), *terms))
        following = transitions.following[rows]
        plain, left = (_unexplained(each, following) for each in (given, np.hstack((given, flaws))))
        added = flaws.shape[1]
        chance = left * (added + _BY_CHANCE * (2 * added) ** 0.5) / max(len(rows) - given.shape[1] - added, 1)
        return bool((plain - left > np.maximum(chance, (_MATERIAL * increment) ** 2)).any())

    # A simulator's own curvature is foreseeable too, and no twin would do better on it.
    one, other = np.triu_indices(now.shape[1])
    few = len(one) < min(_MOST_PRODUCTS, len(rows) / 4)
    return foreseeable(centred) and (not few or foreseeable(centred, centred[:, one] * centred[:, other]))


def _unexplained(terms: Array, values: Array) -> Array:
    terms = terms / (np.abs(terms).max(axis=0) + 1e-300)
    return np.asarray(
        ((values - terms @ np.linalg.lstsq(terms.T @ terms, terms.T @ values, rcond=1e-13)[0]) ** 2).mean(axis=0)
    )


def _lost_its_steps(given: Transitions, data: CleanData) -> bool:
    """Beyond a dead zone, the few rows that show the commands' effect pass for outliers."""
    if not data.outliers:
        return False
    sane = given.part(without_spikes(given))
    changes = (np.diff(sane.command, axis=0) * sane.follows[1:, None]) ** 2
    lost = ~np.isin(sane.time[1:], data.transitions.time)
    return bool((lost @ changes > _STEPS_LOST * changes.sum(axis=0)).any())


def posterior_of(
    dataset: Dataset, request: Request, simulator: OfflineSource | None = None, progress: Progress = lambda _: None
) -> Posterior | None:
    """It is fitted at the log's own pace, since feedback within a longer period would bias it.

    None if the log is too short, the model too large, or the fit fails.
    """
    point = request.operating_point()
    n = len(request.state)
    for period in dict.fromkeys((dataset.own_period, dataset.period)):
        steps = dataset.steps(period).relative_to(point)
        if len(steps.time) < _LEAST_ROWS:
            return None
        log = Log.of(steps.part(without_spikes(steps)), period, point[n:])
        if log.used.sum() < _LEAST_ROWS:
            return None
        ratio = dataset.period / period
        known = simulator and entries_of(simulator, Layout.of_data([simulator]).integrators)
        joints, periods = (known.joints, known.periods / ratio) if known else log.at_most(20 * _ROWS).joints()
        if len(periods) or (abs(ratio - round(ratio)) < 0.01 and not (known and ratio > 1)):
            break
    if (n - len(periods)) * len(point) > MOST_ENTRIES:
        return None
    terms = LogTerms.of(log, joints, periods)
    if known and simulator:
        hidden = request.hidden
        signal, increment = typical_sizes([simulator])
        terms = replace(
            terms,
            simulator=known.entries / ratio,
            coupling=known.coupling,
            hidden=hidden,
            signal=np.append(np.where(hidden, signal[:n], terms.signal[:n]), terms.effort),
            increment=np.where(hidden, increment / ratio, terms.increment),
            seen=terms.seen & ~hidden,
        )
    found = search(terms, log, progress)
    return found and Posterior(found, dataset.period)
