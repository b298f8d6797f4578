"""Watches a robot that is being stilled: whether it hangs at rest, or never will."""

from collections.abc import Sequence

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.swing.joints import Joints
from tsod_lqr_ros.learning.swing.model import SwingModel

# Of each joint's size: how far it may hang from its rest, a motion that is not yet rest, and one that is none at all.
NEAR, STIRS, _HELD = 0.3, 0.08, 0.01
# In small swings: how long it must be still, how long that may take, and for how long a motor may strain.
_STILL, _PATIENCE, _STRAINS = 0.6, 25.0, 1.0
_TURNS = 0.3  # small swings for which a joint may seem held, as it turns round
_STRAIN = 0.9  # of a motor's effort


def unanswering(joint: str) -> str:
    return f"{joint} does not follow its motor: it is blocked, or its motor or encoder is off or reversed"


class RestWatch:
    """`failure` says why it should not go on."""

    def __init__(self, model: SwingModel, joints: Joints, names: Sequence[str]) -> None:
        self._model, self._joints, self._names = model, joints, names
        self._anchor = self._swung_at = joints.pose
        self._waited = self._still_for = self._held_for = self._strained_for = 0.0  # in small swings
        self.failure = ""

    @property
    def is_still(self) -> bool:
        return self._still_for >= _STILL

    def review(self, sent: Array, obeyed: bool) -> None:
        """Once in each period. A robot that does not listen yet must not be swung."""
        model, pose, rest = self._model, self._joints.pose, self._joints.rest
        elapsed = obeyed * model.period / model.cycle
        away = np.abs(pose - rest) / model.size
        # A draught or backlash may never let it be quite still, and a swing bears some error at its start.
        stirs = STIRS + (NEAR - STIRS) * min(self._waited / _PATIENCE, 1.0)
        self._waited += elapsed
        self._still_for += elapsed
        self._held_for += elapsed
        if (np.abs(pose - self._anchor) > stirs * model.size).any() or away.max() > NEAR:
            self._anchor, self._still_for = pose, 0.0
        if (np.abs(pose - self._swung_at) > _HELD * model.size)[model.passive].any():
            self._swung_at, self._held_for = pose, 0.0
        strains = np.abs(sent) >= _STRAIN * model.effort
        self._strained_for = (self._strained_for + elapsed) * strains.any()
        if self._strained_for > _STRAINS:
            self.failure = unanswering(self._names[model.driven[strains.argmax()]])
        elif self._held_for > _TURNS and (away - np.abs(self._swung_at - rest) / model.size).max() > NEAR:
            # A steady effort passes for a swing's, and the driven joints would lift the robot to yield to it.
            self.failure = f"{self._names[model.passive[0]]} does not swing: it is held, or its encoder is off"
        elif self._waited > _PATIENCE and not self._still_for:
            self.failure = (
                f"{self._names[int(away.argmax())]} does not come to hang at rest: check its zero and its sign"
            )
