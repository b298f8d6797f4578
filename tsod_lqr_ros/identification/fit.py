"""Least squares that survives outliers, and finds the delay and any constant offset."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tsod_lqr_ros.arrays import Array, Mask
from tsod_lqr_ros.identification.align import Transitions
from tsod_lqr_ros.identification.history import Findings, History
from tsod_lqr_ros.learning.offline import independent_share

MAX_DELAY_SOUGHT = 5
_GATE = 6.0  # standard deviations
_SPIKE = 5.0  # times the width of the middle 90 % of a signal
_HEAVIEST_TAIL = 4.0
_MOST_ROUNDS = 8
_LEAST_INFORMATION_KEPT = 0.01
_CLEARLY_BETTER = 0.2  # fall in Σ log(residual variance) that a delay must bring
_SIGNIFICANT = 40.0  # and that times the number of transitions
_OFFSET_SIGNIFICANT = 5.0
_ROWS_TO_JUDGE_BY = 5000


@dataclass
class CleanData:
    transitions: Transitions  # delayed, without the outliers
    delay_steps: int
    outliers: int
    history: History | None = None  # of the transitions before they were delayed
    findings: Findings | None = None


def regressors_of(transitions: Transitions) -> Array:
    return np.hstack((transitions.state, transitions.command))


def _thinned(rows: NDArray[Any]) -> NDArray[Any]:
    return rows[:: max(len(rows) // _ROWS_TO_JUDGE_BY, 1)]


def _residuals(transitions: Transitions, kept: Mask) -> tuple[Array, float]:
    """Of a fit to the `kept` rows, with an offset; and the least independent share in those rows."""
    regressors, following = regressors_of(transitions), transitions.following
    weights = kept / kept.sum()
    regressors, following = regressors - weights @ regressors, following - weights @ following
    weighted = regressors.T * weights
    gram = weighted @ regressors
    scale = np.sqrt(np.diag(gram))[:, None]
    scale[scale == 0] = 1
    theta = np.linalg.lstsq(gram / (scale * scale.T), weighted @ following / scale, rcond=1e-13)[0] / scale
    return following - regressors @ theta, float(independent_share(gram).min())


def without_spikes(transitions: Transitions) -> Mask:
    """A first guess: one wild value has the leverage to hide itself from least squares."""
    values = np.hstack((regressors_of(transitions), transitions.following))
    low, high = np.quantile(_thinned(values), [0.05, 0.95], axis=0)
    reach = np.where(high > low, _SPIKE * (high - low), np.inf)
    return np.asarray(((values >= low - reach) & (values <= high + reach)).all(axis=1))


def _find_inliers(transitions: Transitions) -> tuple[Mask, Array]:
    kept = without_spikes(transitions)
    if not kept.any():
        kept = ~kept
    change = _thinned(transitions.following - transitions.state)[_thinned(kept)]
    # A robot at rest has no noise to speak of, which must not make all its motion an outlier.
    floor = 0.02 * np.sqrt((change**2).sum(axis=0) / max(len(change), 1)) + 1e-12 * np.abs(change).max(initial=0)
    residuals, information = _residuals(transitions, kept)
    for _ in range(_MOST_ROUNDS):
        sizes = np.abs(residuals)
        core, tail = np.quantile(_thinned(sizes), [0.8, 0.97], axis=0) / [[1.28], [2.17]]
        # Real errors have heavy tails, which widen the gate; a few wild values cannot widen it far.
        scale = np.maximum(np.clip(tail, core, _HEAVIEST_TAIL * core), floor)
        fits = (sizes <= _GATE * scale).all(axis=1)
        # The transition that starts from a glitch is as false as the one that led to it.
        fits[1:] &= fits[:-1] | ~transitions.follows[1:]
        if (fits == kept).all() or fits.sum() < len(fits) / 2:
            break
        refitted, left = _residuals(transitions, fits)
        if left < _LEAST_INFORMATION_KEPT * information:
            break  # these "outliers" are all the excitation that there is
        kept, residuals = fits, refitted
    return kept, residuals


def _best_delay(transitions: Transitions) -> int:
    """The delay that fits best, but none unless one clearly helps."""
    runs = transitions.run_lengths()
    size = transitions.state.shape[1] + transitions.command.shape[1]
    longest = max((d for d in range(MAX_DELAY_SOUGHT + 1) if (runs >= d).sum() > 10 * size), default=0)
    if longest == 0:
        return 0
    # Whole blocks, spread over the recording, keep the time bounded.
    blocks = np.arange(len(runs)) // 100 % max(len(runs) // _ROWS_TO_JUDGE_BY, 1) == 0
    rows = (runs >= longest) & blocks
    if rows.sum() <= 10 * size:
        return 0
    sampled, index = transitions.part(rows), np.flatnonzero(rows)
    fits = [_find_inliers(sampled._replace(command=transitions.command[index - d])) for d in range(longest + 1)]
    floor = 1e-12 * sampled.following.var(axis=0) + 1e-300
    best = 0
    for delay in range(1, longest + 1):
        either = fits[best][0] | fits[delay][0]
        old, new = (np.log((fits[d][1][either] ** 2).mean(axis=0) + floor).sum() for d in (best, delay))
        if old - new > max(_CLEARLY_BETTER, _SIGNIFICANT / either.sum()):
            best = delay
    return best


def _inliers_at(transitions: Transitions, delay: int) -> Mask:
    kept = np.ones(len(transitions.time), dtype=bool)
    kept[transitions.run_lengths() >= delay] = _find_inliers(transitions.delayed(delay) if delay else transitions)[0]
    return kept


def clean(transitions: Transitions, has_rates: bool = False) -> CleanData:
    if len(transitions.time) <= transitions.state.shape[1] + transitions.command.shape[1] + 1:
        return CleanData(transitions, 0, 0)
    delay = _best_delay(transitions)
    kept = _inliers_at(transitions, delay)
    history, findings = History.of(transitions.part(kept), has_rates), None
    if history is not None and delay < history.lags - 1:
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError, StopIteration):  # constant signals
            findings = history.findings(MAX_DELAY_SOUGHT)
    # Sensor noise and a missing state can each pass for a delay, or hide one.
    if findings is not None and (findings.missing.any() or findings.noisy.any() or findings.also is not None):
        found = 0 if findings.missing.any() else findings.delay
        delay, kept = found, kept if found == delay else _inliers_at(transitions, found)
    usable = transitions.run_lengths() >= delay
    delayed = transitions.delayed(delay) if delay else transitions
    return CleanData(
        delayed if kept.all() else delayed.part(kept[usable]), delay, int((~kept).sum()), history, findings
    )


def offset_is_significant(offset: Array, noise_std: Array, leverage: float, step_size: Array) -> bool:
    """`leverage` is the variance of the fitted offset per unit of noise variance."""
    return bool((np.abs(offset) > _OFFSET_SIGNIFICANT * noise_std * leverage**0.5 + 1e-9 * step_size).any())
