"""Which steps from one tick to the next the learner may learn from."""

import math
from collections.abc import Sequence
from functools import partial
from operator import sub

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.control.guards.base import Guard
from tsod_lqr_ros.control.kinds.base import Kind, Reading
from tsod_lqr_ros.control.sensing import StateMonitor
from tsod_lqr_ros.control.shadow import ObservedCommands
from tsod_lqr_ros.control.timing import Moment, Schedule, Timing


class Continuity:
    """A transition counts if its states are one period apart, and the command that acted between them is known."""

    def __init__(
        self, kind: Kind, state: StateMonitor, timing: Timing, guards: Sequence[Guard], largest: Array
    ) -> None:
        """An observed command beyond `largest` is garbage."""
        self._kind = kind
        self._state = state
        self._timing = timing
        self._guards = guards
        self._largest = largest
        self.skipped = 0  # those not learnt from
        self.unobserved = 0  # in shadow mode, those of them whose command was unknown
        self.interrupt()

    def interrupt(self) -> None:
        """Forget the last tick, so that no transition spans what comes next."""
        self._times: list[float] = []
        self._blind = 0  # ticks for which a command of unknown timing is still on its way
        self._last_arrival = -math.inf

    @property
    def under_way(self) -> bool:
        return bool(self._times)

    def step(self) -> tuple[bool, bool]:
        """To the newest state. Whether it is new, and whether it is one period after the last tick's."""
        last, self._times = self._times, self._state.times()
        return self._times != last, bool(last) and all(map(self._timing.is_one_period, map(sub, self._times, last)))

    def observe(self, observed: ObservedCommands, reading: Reading, state: Array, arrival: float) -> Array | None:
        """In shadow mode: the other controller's command since the last state, if it is known."""
        kind = self._kind
        command = observed.mean_between(self._last_arrival, arrival)
        self._last_arrival = arrival
        deviation = command - kind.envelope.operating_command
        known = command if (np.abs(deviation) < self._largest).all() else None
        if known is None:
            self.unobserved += 1
        else:
            self._state.reach.commands.append(command)
            kind.learner.commit(deviation)
        kind.look_on(reading, state, known)
        return known

    def counts(self, state: Array, sent: Array, now: Moment, schedule: Schedule, on_time: bool, follows: bool) -> bool:
        """Not after a repeated reading, a wrap of an angle, or a command that did not last one period."""
        kind, learner = self._kind, self._kind.learner
        counts = follows and self._blind == 0
        self._blind = max(self._blind - 1, 0)
        if not on_time:
            self._blind = learner.options.delay_steps
            # The driver held the last command through the gap.
            for _ in range(int(min(abs(schedule.elapsed) / self._timing.period - 0.5, self._blind))):
                learner.commit(kind.effort(sent))
        expects_motion = partial(self._expects_motion, sent)
        for guard in self._guards:
            counts = guard.vouches(now, expects_motion) and counts
        for index in kind.envelope.angle_places:
            counts = counts and abs(state[index] - learner.state[index]) <= np.pi
        self.skipped += not counts
        return counts

    def _expects_motion(self, sent: Array) -> bool:
        envelope = self._kind.envelope
        beyond_friction = np.abs(sent - envelope.operating_command) >= envelope.breakaway
        return bool(beyond_friction.any()) and self._kind.expects_motion()
