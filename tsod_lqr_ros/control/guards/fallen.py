"""With `resume_after`, a balancer that has left its bounds waits until someone stands it up and holds it still."""

import math

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.control.guards.base import Guard
from tsod_lqr_ros.control.status import Mode, Status
from tsod_lqr_ros.control.timing import Moment

_UPRIGHT, _STILL = 0.15, 0.03  # of the way from the operating point to a state's nearer bound


class Fallen(Guard):
    BLINDS = False

    def reset(self) -> None:
        self._fell = np.zeros(len(self._watched.state.names), dtype=bool)  # the states that have been out of bounds
        self._anchor = np.zeros(len(self._fell))
        self._since = self._asked_at = -math.inf

    def objection(self, now: Moment) -> Status | None:
        watched, envelope = self._watched, self._watched.envelope
        if not envelope.resume_after or watched.shadow:
            return None
        if (index := envelope.out_of_bounds(watched.state.values)) is not None:
            self._fell[index] = True
        if not self._fell.any():
            return None
        if self._held_for(now) < envelope.resume_after:
            name = watched.state.names[self._fell.argmax()]
            return Status(Mode.STOPPED, f"{name} has left its bounds: stand the robot up, and hold it still")
        watched.kind.clear()  # it must not set off for the goal that it had when it fell
        self.reset()
        return None

    def _held_for(self, now: Moment) -> float:
        """Seconds for which it has been seen upright and still."""
        state, envelope = self._watched.state, self._watched.envelope
        room = np.abs([envelope.state_min, envelope.state_max] - envelope.operating_state).min(axis=0)
        away = envelope.deviation(state.values)
        moved = (np.abs(away - self._anchor) > _STILL * room)[state.reach.places].any()
        unseen = not 0 <= now.clock - self._asked_at < self._watched.timing.timeout
        if moved or unseen or (np.abs(away) > _UPRIGHT * room)[self._fell].any() or self._would_strain(away):
            self._anchor, self._since = away, now.clock
        self._asked_at = now.clock
        return now.clock - self._since

    def _would_strain(self, away: Array) -> bool:
        """Whether the gain would ask more than a motor has, as for a pole that has no bounds and hangs."""
        kind, envelope = self._watched.kind, self._watched.envelope
        stays = np.zeros(len(away), dtype=bool) if kind.reference is None else kind.reference.stays
        asked = envelope.operating_command + kind.learner.gain.dot(away * (self._watched.state.reach.places & ~stays))
        return bool(((asked < envelope.command_min) | (asked > envelope.command_max)).any())
