"""Watches the one-step prediction errors: their size, outliers, and a drift that means a load."""

from collections.abc import Callable
from enum import Enum, auto
from functools import cache

import numpy as np

from tsod_lqr_ros.arrays import Array, Snapshot, as_vector, check_range

_GATE = 6.0  # standard deviations
_MODEL_SLACK = 0.5  # an error within this share of the model's terms may be the model's fault
_WARM_UP = 10  # transitions before the noise estimate is trusted
_WARM_UP_GATE = 10.0  # of the largest plausible noise
_WARM_UP_SLACK = 3.0
_WARM_UP_PATIENCE = 3
_YOUNG = 20  # transitions during which each one changes the model a lot
_EARLY_MODEL_ERROR = 0.3
_LEAST_NOISE_SHARE = 0.1
_FIRST_ERRORS = 5
_RUN_KEPT = 8
_STEADY_SHARE = 0.9
_SLOWEST_NOISE_RATE = 1 / 500
_DRIFT_CHECK_EVERY = 4
_DRIFT_RATE = 1 / 50
# mean² / mean square of recent errors. White noise gives 0.01, so this is 5.5 standard deviations.
_DRIFT_SHARE = 0.3


@cache
def _running_weights(count: int) -> Array:
    return np.array([1.0, *[_DRIFT_RATE] * count]) * (1 - _DRIFT_RATE) ** np.arange(count, -1, -1)


class Verdict(Enum):
    LEARN = auto()
    OUTLIER = auto()
    SHIFT = auto()  # the error has persisted: the load has moved by `Innovations.shift`


class Innovations:
    def __init__(self, variance: Array, step_size: Array, largest_noise: Array, patience: int, gated: bool) -> None:
        """`patience` is the longest run of outliers that still counts as a shove."""
        self.variance = variance
        self.shift = np.zeros_like(variance)
        self._recent_square = np.zeros_like(variance)
        self._recent_mean = np.zeros_like(variance)
        self._recent_weight = 0.0
        self._largest_variance = largest_noise**2
        self._floor = 1e-12 * step_size**2
        self._patience, self._gated = patience, gated
        self._age = 0
        self._suspicion = 0.0
        self._shove_gate: Array | None = None
        self._pending: list[Array] = []
        self._run: list[Array] = []
        self._first: list[Array] = []
        self._first_variance = self._first_terms = variance

    @property
    def young(self) -> bool:
        return self._age < _YOUNG

    def judge(self, error: Array, get_terms: Callable[[], Array]) -> Verdict:
        """`get_terms` gives Σ|term| of each state's predicted change, which is seldom needed."""
        square = error * error
        usual = (
            not self.young and self._shove_gate is None and False not in (square <= _GATE**2 * self.variance).tolist()
        )
        terms = square if usual else get_terms()
        if usual:
            self._suspicion = max(self._suspicion - 0.25, 0.0)
        elif self._gated and (verdict := self._screen(error, square, terms)):
            return verdict
        self._age += 1
        if self._age <= _FIRST_ERRORS and (verdict := self._judge_first_errors(error, terms)):
            return verdict
        noise = square
        if self.young:
            # Where the model's terms are large, so is its share of the error.
            doubt = (_EARLY_MODEL_ERROR * terms) ** 2 / self._age + self._floor
            noise = square * np.maximum(self.variance / (self.variance + doubt), _LEAST_NOISE_SHARE)
            noise = np.maximum(noise, np.minimum(square, self.variance))
        # Recent errors weigh more, since early ones are mostly the model's.
        change = (noise - self.variance) * max(2 / (self._age + 3), _SLOWEST_NOISE_RATE)
        if self.young:  # a few small errors by chance must not make the learner overconfident
            change = np.maximum(change, change * self._age / _YOUNG)
        self.variance = self.variance + change
        self._pending += (error, square)
        self._recent_weight += (1 - self._recent_weight) * _DRIFT_RATE
        if self._age > _WARM_UP and self._age % _DRIFT_CHECK_EVERY == 0:
            self._catch_up()
            excess = self._recent_mean**2 - _DRIFT_SHARE * self._recent_square - self._floor
            if excess.max() > 0:
                mean, mean_square = self._recent_mean / self._recent_weight, self._recent_square / self._recent_weight
                self.variance = np.clip(mean_square - mean**2, self.variance / 2, self.variance)  # it was not noise
                return self._shifted(mean)
        return Verdict.LEARN

    def _catch_up(self) -> None:
        """Several steps of the running means in one product, which is faster."""
        count, n = len(self._pending) // 2, len(self.variance)
        rows = np.concatenate((self._recent_mean, self._recent_square, *self._pending)).reshape(count + 1, 2 * n)
        means, self._pending = _running_weights(count).dot(rows), []
        self._recent_mean, self._recent_square = means[:n], means[n:]

    def _judge_first_errors(self, error: Array, terms: Array) -> Verdict | None:
        """A load that is there from the start would otherwise pass for noise, and then for a wrong model."""
        if self._age == 1:
            self._first, self._first_variance, self._first_terms = [], self.variance, terms
        self._first.append(error)
        if self._age < _FIRST_ERRORS:
            return None
        mean, mean_square = np.mean(self._first, axis=0), np.mean(np.square(self._first), axis=0)
        unexpected = mean**2 > 9 * self._first_variance + self._first_terms**2 + self._floor
        if not (unexpected & (mean**2 > _STEADY_SHARE * mean_square)).any():
            return None
        self.variance = np.maximum(self._first_variance, mean_square - mean**2)
        return self._shifted(np.where(mean**2 > mean_square / 2, mean, 0.0))

    def _screen(self, error: Array, square: Array, terms: Array) -> Verdict | None:
        warming_up = self._age < _WARM_UP
        if self._shove_gate is not None:
            gate = self._shove_gate
        elif warming_up:
            gate = _WARM_UP_GATE**2 * (self._largest_variance + self.variance)
            gate += (_WARM_UP_SLACK * terms) ** 2
        else:
            gate = _GATE**2 * (1 + _WARM_UP / self._age) * self.variance + self._floor
            gate += (_MODEL_SLACK * terms) ** 2
        if False not in (square <= gate).tolist():
            self._suspicion = max(self._suspicion - 0.25, 0.0)
            if self._shove_gate is None:
                return None
            self._shove_gate = None
            return Verdict.OUTLIER  # it starts from a state that may have been a glitch
        # A shove makes the terms grow, so its gate stays as it was until the error has collapsed.
        self._run = [error] if self._shove_gate is None else [*self._run[1 - _RUN_KEPT :], error]
        self._shove_gate = np.maximum(gate, square / 16)
        self._suspicion += 1
        if self._suspicion <= (_WARM_UP_PATIENCE if warming_up else self._patience):
            return Verdict.OUTLIER
        # The errors are here to stay: what is steady in them is a load, the rest is noise.
        mean, mean_square = np.mean(self._run, axis=0), np.mean(np.square(self._run), axis=0)
        steady = (mean**2 > _STEADY_SHARE * mean_square) & (len(self._run) > 1)
        shift = np.where(steady, mean, 0.0)
        self.variance = np.maximum(self.variance, mean_square - shift**2)
        self._age, self._suspicion, self._shove_gate = 0, 0.0, None
        return self._shifted(shift)

    def _shifted(self, shift: Array) -> Verdict:
        self.shift = shift
        self._recent_mean = np.zeros_like(shift)
        self._recent_square = np.zeros_like(shift)
        self._recent_weight, self._pending = 0.0, []
        return Verdict.SHIFT

    def snapshot(self) -> Snapshot:
        return {"variance": self.variance.copy(), "age": self._age}

    def restore(self, snapshot: Snapshot) -> None:
        variance = as_vector("variance", snapshot["variance"], len(self.variance))
        check_range("variance", variance.min(), 0, np.inf)
        check_range("age", snapshot["age"], 0, 1e300)
        self.variance, self._age = variance, int(snapshot["age"])
        self._suspicion, self._shove_gate = 0.0, None
        self._shifted(np.zeros_like(variance))
