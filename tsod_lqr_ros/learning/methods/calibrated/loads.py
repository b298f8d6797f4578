"""The constant offset in x⁺ = [A B] z + load: a payload, a slope, or a holding command that is off."""

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.methods.calibrated.moments import centred

_SURE = 6.0  # standard errors
_LEAST_STEPS = 5


class Loads:
    """Dry friction looks like a load for a while, so there is none until the evidence is strong."""

    def __init__(self, offset: Array, step_size: Array) -> None:
        self._offset, self._rounding = offset, (1e-6 * step_size) ** 2
        self._scatter, self._correlated = np.zeros_like(offset), 0.0
        self.expected = self.present = False
        self.set(offset)

    def set(self, load: Array | None) -> None:
        self.value = load if load is not None and load.any() else None

    def add(self, change: Array) -> None:
        self.set(change if self.value is None else self.value + change)

    def stands_out(self, error: Array, steps: float) -> bool:
        """Whether this mean error over so many steps is more than noise and friction explain."""
        doubt = self._scatter * (1 / steps + self._correlated) + self._rounding
        return self.expected or bool((error**2 > _SURE**2 * doubt).any())

    def estimate(self, terms: Array, mean: Array, count: float, correlated: float) -> None:
        """From the errors of the rows `mean`. However many there are, they count as at most 1 / `correlated`."""
        errors, recent = np.hstack((-mean, np.eye(len(mean)))), terms[0, 0]
        self._scatter = (errors.dot(centred(terms)[1:, 1:]) * errors).sum(axis=1) / max(count - 1, 1)
        self._correlated = correlated
        if recent >= _LEAST_STEPS:
            change = errors.dot(terms[0, 1:]) / recent
            self.present = self.stands_out(change, recent) or (self.value is not None and not correlated)
            self.set(self._offset + change * self.present)
