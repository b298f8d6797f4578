"""Takes out the error that the belief leaves."""

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask

_BAND, _LEAST_BAND = 0.75, 2e-5  # of a sensor's grain, and rad
_WIDER = 2.0


class Trim:
    """An integrator, t′ = rate · error, that is too small to wind up: |t| ≤ `most`. Each vector is (n,).

    At rest, backlash or friction would have it hunt. So each time that a joint crosses its goal, its dead band widens.
    """

    def __init__(self, most: Array, period: float) -> None:
        self._most = most
        self._period = period
        self.restart()

    def restart(self) -> None:
        self.value: Array = 0 * self._most
        self._side = 0 * self._most
        self._band = 0 * self._most

    @property
    def is_spent(self) -> Mask:
        return np.asarray(np.abs(self.value) >= self._most)

    def follow(self, error: Array, rate: Array) -> None:
        """While the reference moves."""
        self._side = self._band = 0 * error
        self._add(rate * error)

    def settle(self, error: Array, rate: Array, grain: Array) -> None:
        """While it rests."""
        band = np.maximum(self._band, _BAND * grain + _LEAST_BAND)
        side = np.sign(error) * (np.abs(error) > band)
        self._band = np.where(side * self._side < 0, np.minimum(_WIDER * band, self._most), self._band)
        self._side = np.where(side != 0, side, self._side)
        self._add(rate * error * (side != 0))

    def _add(self, speed: Array) -> None:
        self.value = np.minimum(np.maximum(self.value + self._period * speed, -self._most), self._most)
