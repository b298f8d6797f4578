"""Finds out, on the first small motions, whether each driven joint answers its motor."""

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.swing.joints import Joints
from tsod_lqr_ros.learning.swing.model import SwingModel

_CUTOFF = 4.0  # times the swing's frequency
_TELLING = 0.15  # of a motor's effort, which tells its sign within one time constant of that low-pass
_MUTE = 12.0  # times that evidence, after which a joint that has not answered never will
_LEAST = 0.25  # of the described response


class Response:
    """The least-squares factor k in  M q̈ + c + g = k u  at each driven joint, with both sides low-passed.

    It is about 1 for a sound joint, −1 for a reversed motor or encoder, and 0 for one that is dead or blocked.
    """

    def __init__(self, model: SwingModel) -> None:
        self._model = model
        self._rate = min(_CUTOFF * model.frequency * model.period, 1.0)
        self._sides, self._sums = np.zeros((2, 2, len(model.driven)))
        self.proven = np.zeros(len(model.driven), dtype=bool)

    def unanswering(self, joints: Joints, sent: Array) -> int | None:
        """Once in each period. Returns the joint that has failed, if any."""
        if self.proven.all():
            return None
        model = self._model
        motion = np.array([joints.pose, joints.speed, joints.acceleration])
        needed = model.smooth_efforts(motion[None], model.described)[0, model.driven]
        self._sides += self._rate * (np.array([sent, needed]) / model.effort - self._sides)
        self._sums += self._rate * self._sides * self._sides[0] / _TELLING**2
        evidence, answer = self._sums
        self.proven |= (evidence > 1) & (answer > _LEAST * evidence)
        failed = ~self.proven & (((evidence > 1) & (answer < -_LEAST * evidence)) | (evidence > _MUTE))
        return int(model.driven[failed.argmax()]) if failed.any() else None
