"""One swing on the plan's own clock, and the record that is learnt from."""

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.swing.tracker import Tracker, Tracking


class Record:
    """Poses and efforts by `step`, up to the `last`. The readings' times count the steps, so none is missed."""

    def __init__(self, period: float, time: float, pose: Array, last: int) -> None:
        self._period = period
        self._began = time
        self._poses = {0: pose}
        self._efforts: dict[int, Array] = {}
        self.step = 0
        self.last = last

    def see(self, time: float, pose: Array | None) -> None:
        """At each tick after the first. `pose` is None without a new reading."""
        self.step = self.step + 1 if pose is None else max(round((time - self._began) / self._period), self.step)
        if pose is not None and self.step <= self.last:
            self._poses[self.step] = pose

    def commit(self, sent: Array) -> None:
        if self.step <= self.last:
            self._efforts[self.step] = sent

    def run(self) -> Array | None:
        """A row [q; u] for each period, or None before the first command."""
        if not self._efforts:
            return None
        steps = np.arange(max(self._poses) + 1)
        poses = [np.interp(steps, list(self._poses), joint) for joint in np.transpose(list(self._poses.values()))]
        latest = np.searchsorted(list(self._efforts), steps, side="right") - 1
        return np.column_stack((*poses, np.array(list(self._efforts.values()))[latest.clip(0)]))


class Attempt(Record):
    def __init__(self, tracking: Tracking, period: float, time: float, pose: Array, speed: Array) -> None:
        super().__init__(period, time, pose, len(tracking.a) - 1)
        self.tracker = Tracker(tracking, pose, speed)

    def see(self, time: float, pose: Array | None) -> None:
        super().see(time, pose)
        self.tracker.advance(self.step, pose)

    def commit(self, sent: Array) -> None:
        super().commit(sent)
        self.tracker.commit(sent)
