"""The posterior of θ from whole logs, with deviations that allow for errors which last from row to row."""

from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask
from tsod_lqr_ros.calibration.physical import physical
from tsod_lqr_ros.calibration.prior import Prior
from tsod_lqr_ros.calibration.robot import Robot
from tsod_lqr_ros.calibration.rows import CUTOFF, Rows
from tsod_lqr_ros.learning.bodies.gaussian import Information, Posterior, posterior
from tsod_lqr_ros.learning.bodies.regression import MOST_LATENESS

_LEAST_NOISE = 1e-4  # of a joint's limit
BLOCKS, _FOLDS = 10, 5
_PASSES = 8
_TAILS = 4.0  # degrees of freedom of the errors' Student distribution, so that a shove says little
_LONGEST_ECHO = 3.0  # seconds
_RIVAL = 6.0  # in twice the log of the odds
_SEEN = 0.1  # of the prior's precision, that the rows must add to a parameter taken alone


class Explanation(NamedTuple):
    links: bool  # they differ from the description
    payload: bool


class Fit:
    """The rows are weighed by their own errors, and the lateness and the efforts' scales are found by Gauss-Newton.

    A payload and heavier links can look alike, so each `Explanation` is weighed by its evidence. `mean` is that of the
    likeliest, and `covariance` allows for the others, as `own_covariance` does not. `narrow_covariance` allows for
    them only as far as their evidence goes.
    All are of θ followed by the logarithms of the scales.
    """

    def __init__(self, robot: Robot, prior: Prior, rows: Rows, only_payload: bool = False) -> None:
        self._robot, self._prior, self._rows = robot, prior, rows
        self._stated = bool(rows.loaded.any())
        self._blocks = [slice(part[0], part[-1] + 1) for part in np.array_split(np.arange(len(rows.y)), BLOCKS)]
        payloads = [True] if self._stated or only_payload else [False, True][: 1 + prior.driven.all()]
        links = [True] if self._stated else [False, True]
        roots = {Explanation(off, held): prior.root(off, held) for off in links for held in payloads}
        self._parts = self._weighed(roots[Explanation(True, payloads[-1])])
        information = Information.total(self._parts)
        fits = {explanation: posterior(root, information) for explanation, root in roots.items()}
        mass = robot.bodies.payload.start
        if len(payloads) > 1:
            fits = {name: fit for name, fit in fits.items() if not name.payload or fit.shift[mass] > 0}
        self.explanation = Explanation(False, True) if only_payload else min(fits, key=lambda name: fits[name].surprise)
        self._root, chosen = roots[self.explanation], fits[self.explanation]
        self.mean = prior.mean + chosen.shift
        self.own_covariance = chosen.covariance
        self.covariance = self._widened(chosen, list(fits.values()))
        rival = fits.get(Explanation(False, True), chosen)
        self.rival_payload = float(rival.shift[mass]) * (
            rival is not chosen and rival.surprise < chosen.surprise + _RIVAL
        )
        self.narrow_covariance = self.covariance.copy()
        # The links may hide a payload. And one that explains all may still be the links, however its evidence wins.
        if (carrying := Explanation(any(self.explanation), True)) in roots:
            at, hidden = robot.bodies.payload, posterior(roots[carrying], information)
            gap = (hidden.shift - chosen.shift)[at]
            doubt = hidden.covariance[at, at] + np.outer(gap, gap)
            self.covariance[at, at] = doubt + np.diag((self.covariance[at, at] - doubt).diagonal().clip(0))
        self.widths = np.sqrt(prior.covariance.diagonal().clip(0))
        widest = self.widths.copy()
        widest[robot.place_of(robot.bodies.chain.hand_joint)] += self.explanation.payload * widest[robot.bodies.payload]
        self.seen: Mask = information.matrix.diagonal() * widest**2 > _SEEN
        self.theta = self._physical(chosen)

    def held_out(self) -> list[tuple[list[slice], Array]]:
        """For each fold, its rows and the θ that is fitted without them."""
        folds = []
        for fold in range(_FOLDS):
            others = [part for block, part in enumerate(self._parts) if block % _FOLDS != fold]
            folds.append((self._blocks[fold::_FOLDS], self._physical(posterior(self._root, Information.total(others)))))
        return folds

    def _physical(self, fit: Posterior) -> Array:
        kept = np.ones(len(fit.shift))
        kept[self._robot.bodies.payload] = not self._stated
        mean, covariance = (self._prior.mean + fit.shift) * kept, fit.covariance * np.outer(kept, kept)
        return physical(self._robot, mean, covariance, self.widths * kept, self.seen)

    def _widened(self, chosen: Posterior, fits: list[Posterior]) -> Array:
        """By the other explanations, and by the jackknife where parts of the log disagree beyond their noise."""
        surprises = np.array([fit.surprise for fit in fits])
        shares = np.exp((surprises.min() - surprises) / 2)
        moments = [fit.covariance + np.outer(fit.shift - chosen.shift, fit.shift - chosen.shift) for fit in fits]
        covariance = np.average(moments, axis=0, weights=shares)
        rests = (Information.total(self._parts[:block] + self._parts[block + 1 :]) for block in range(BLOCKS))
        jackknife = (BLOCKS - 1) * np.var([posterior(self._root, rest).shift for rest in rests], axis=0)
        return np.asarray(covariance + np.diag((jackknife - covariance.diagonal()).clip(0)))

    def _weighed(self, root: Array) -> list[Information]:
        """That of each block of rows."""
        bodies, rows, prior = self._robot.bodies, self._rows, self._prior
        mean, dry = prior.mean, bodies.dry
        friction = mean[dry] ** 2 + prior.covariance.diagonal()[dry]
        for _ in range(_PASSES):
            lateness, logs = float(np.clip(mean[bodies.lateness], -MOST_LATENESS, MOST_LATENESS)), mean[bodies.size :]
            efforts, slopes = (np.exp(logs) * part for part in rows.efforts(lateness))
            predicted = self._predicted(mean)
            noise = self._noise(efforts - predicted, friction)
            # A scale's column is the prediction. The efforts' own noise would pull every scale towards zero.
            errors = efforts + lateness * slopes - logs * predicted - self._predicted(prior.mean)
            parts = []
            for block in self._blocks:
                y = np.concatenate((rows.y[block], -predicted[block, :, None] * np.eye(bodies.n)), axis=2)
                y[..., bodies.lateness] = slopes[block]
                if self._stated:
                    y[~rows.loaded[block], :, bodies.payload] = 0
                parts.append(Information.of(y, errors[block], noise[block]))
            fit = posterior(root, Information.total(parts))
            mean = prior.mean + fit.shift
            friction = mean[dry] ** 2 + fit.covariance.diagonal()[dry]
        return parts

    def _predicted(self, mean: Array) -> Array:
        bodies, rows = self._robot.bodies, self._rows
        predicted = rows.predicted(mean[: bodies.size])
        if self._stated:
            predicted -= ~rows.loaded[:, None] * (rows.y[..., bodies.payload] @ mean[bodies.payload])
        return predicted

    def _noise(self, errors: Array, friction: Array) -> Array:
        """The deviation that each row would have if it were independent. A joint that sticks says little."""
        rows = self._rows
        moving = [
            column[still <= max(np.median(still), 0.01)]
            for column, still in zip(errors.T, rows.stillness.T, strict=True)
        ]
        usual = np.array([np.quantile(np.abs(column), 0.68) for column in moving]) + _LEAST_NOISE * self._prior.limit
        variance = usual**2 + rows.stillness * friction
        variance = (_TAILS * variance + errors**2) / (_TAILS + 1)
        return np.asarray(np.sqrt(variance * self._alike(errors / np.sqrt(variance))))

    def _alike(self, errors: Array) -> Array:
        """For each joint, the rows that count as one: the sum of the errors' autocorrelation over its first lobe."""
        seconds = self._rows.seconds
        lags = range(1, min(round(_LONGEST_ECHO / seconds), len(errors) // 4) + 1)
        echoes = np.array([(errors[lag:] * errors[:-lag]).sum(axis=0) for lag in lags]) / (
            (errors**2).sum(axis=0) + 1e-300
        )
        summed = 1 + 2 * (echoes * np.cumprod(echoes > 0, axis=0)).sum(axis=0)
        return np.asarray(np.maximum(summed, 16 / 3 / CUTOFF / seconds))  # as white noise has, after the low-passes
