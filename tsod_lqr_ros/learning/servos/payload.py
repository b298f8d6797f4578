"""Weighs a servo arm's payload by the efforts that its driver reports."""

from typing import Any

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.arm import Arm
from tsod_lqr_ros.learning.bodies.estimator import BodyEstimator

_PLAUSIBLE = 0.6, 3.0  # times the described efforts; a motor's current, or a flipped sign, lies outside
_ENOUGH = 0.05  # of the joints' limits, as the norm of the described efforts that were compared


class PayloadEstimator:
    """The effort arm's own estimator, beside a test that the efforts are in N m or N."""

    def __init__(self, arm: Arm) -> None:
        self.estimator = BodyEstimator(arm.bodies, arm.prior, arm.limit, arm.period)
        self._arm = arm
        self._efforts: Array | None = None
        self._agreement = self._energy = 0.0

    def note(self, efforts: Array) -> None:
        """Many drivers fill what they do not measure with zeros."""
        self._efforts = efforts if np.isfinite(efforts).all() and efforts.any() else None

    def see(self, time: float, pose: Array) -> None:
        """An effort counts once, with the next position."""
        efforts, self._efforts = self._efforts, None
        if efforts is not None:
            self.estimator.regression.see(time, pose)
            self.estimator.regression.act(time, efforts)

    def update(self) -> None:
        if (row := self.estimator.update()) is not None:
            described = row.y.dot(self._arm.bodies.described)
            self._agreement += described.dot(row.effort)
            self._energy += described.dot(described)

    @property
    def doubt(self) -> str:
        """Why the efforts are of no use, if they are not."""
        if not self._has_compared or _PLAUSIBLE[0] < self._agreement / self._energy < _PLAUSIBLE[1]:
            return ""
        return f"no payload is weighed, since the efforts are {self._agreement / self._energy:.2g} times the model's"

    @property
    def _has_compared(self) -> bool:
        return bool(self._energy > _ENOUGH**2 * self._arm.limit.dot(self._arm.limit))

    def findings(self) -> dict[str, Any] | None:
        if self.doubt or not self._has_compared:
            return None
        return {"joints": list(self._arm.joints)} | self.estimator.findings()
