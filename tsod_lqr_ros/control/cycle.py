"""The guarded control cycle: given time and measurements, it says what to send.

The node, the replay and the studies all drive it alike:

    cycle.activate(now)
    loop:
        cycle.state.receive(topic, values, stamp, now)     # whatever has arrived
        command = cycle.advance(now)                       # send it, unless it is None
        cycle.learn()                                      # after the command is out
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from tsod_lqr_ros.control.arrays import Array, Snapshot, as_matrix, as_vector
from tsod_lqr_ros.control.envelope import Envelope
from tsod_lqr_ros.control.learner import Learner
from tsod_lqr_ros.control.policy import Policy
from tsod_lqr_ros.control.riccati import Job
from tsod_lqr_ros.control.sensing import StateMonitor
from tsod_lqr_ros.control.shadow import ObservedCommands
from tsod_lqr_ros.control.status import Mode, Status
from tsod_lqr_ros.control.supervisor import Supervisor
from tsod_lqr_ros.control.timing import Moment, Schedule, Timing
from tsod_lqr_ros.errors import TsodError

_GARBAGE = 1e9  # times a signal's size in the offline data
_NOTICEABLE = 0.25  # of a typical offline step
_FIRST_STATE_GRACE = 2.0  # seconds that discovery may take before the safe command goes out
_CONTROLLING, _SHADOW = Status(Mode.CONTROLLING), Status(Mode.SHADOW)


def _always() -> bool:
    return True


class ControlCycle:
    def __init__(
        self,
        learner: Learner,
        timing: Timing,
        envelope: Envelope | None = None,
        *,
        names: Sequence[str] | None = None,
        channels: dict[str, list[int]] | None = None,
        shadow: bool = False,
        fallback_gain: ArrayLike | None = None,
    ) -> None:
        n, m = learner.n, learner.m
        self.learner, self.timing, self.shadow = learner, timing, shadow
        self.envelope = envelope or Envelope(n, m)
        learner.set_holding_command(self.envelope.operating_command)
        self.state = StateMonitor(
            names or [f"x[{i}]" for i in range(n)],
            channels or {"state": list(range(n))},
            timing,
            np.abs(self.envelope.operating_state) + _GARBAGE * learner.signal_size[:n],
        )
        self.observed = ObservedCommands(m)
        self.schedule = Schedule(timing)
        users_gain = None if fallback_gain is None else as_matrix("fallback_gain", fallback_gain, m, n)
        self.supervisor = Supervisor(learner, users_gain)
        self.status = Status(Mode.INACTIVE)
        self.learning = True
        self.excitation: Array | None = None  # deviation of the Gaussian noise added to each command
        self.skipped = 0  # transitions not learnt from because of their timing
        self.overruns = 0  # ticks that came before the last sample was finished
        self.sent: Array = self.envelope.safe_command
        self._tripped = ""
        self._job: Job[None] | None = None
        self._ticked = False
        self._activated = self._safe_sent = -math.inf
        self._values: list[float] = []  # at the last tick
        self._stuck_since: float | None = None
        self._interrupt()

    @property
    def active(self) -> bool:
        return self.status.mode is not Mode.INACTIVE

    @property
    def policy(self) -> Policy:
        return self.supervisor.policy if self.supervisor.cause else self.learner.policy

    @property
    def cost(self) -> float:
        """xᵀQx + uᵀRu at the last tick."""
        effort = self.sent - self.envelope.operating_command
        return self.learner.state_cost() + float(self.learner.solver.r.dot(effort).dot(effort))

    def activate(self, now: Moment) -> None:
        self.status, self._activated = Status(Mode.WAITING), now.steady
        self._values, self._stuck_since = [], None
        self.state.restart()
        self._interrupt()

    def deactivate(self, cause: str) -> Array | None:
        """Stop. Returns the safe command if this cycle was in charge of the robot."""
        in_charge = self.active and not self.shadow
        self.status, self.sent = Status(Mode.INACTIVE, cause), self.envelope.safe_command
        self._aim(None)  # a robot must not set off for an old reference when it is activated again
        return self.sent if in_charge else None

    def reset(self) -> None:
        """Clear a bounds trip and a fallback."""
        if self.status.mode is Mode.TRIPPED and (cause := self._bounds_problem()):
            raise TsodError(f"Not reset: {cause}.")
        self._tripped, self._stuck_since = "", None
        if self.supervisor.cause:
            self.supervisor.trust_present()

    def set_learning(self, learning: bool) -> None:
        """Frozen, it holds the estimate's own gain and does not explore."""
        if not learning:
            self.learner.policy, self._job = self.learner.mean_policy(), None
        self.learning = learning

    def set_cost(self, q: ArrayLike, r: ArrayLike) -> None:
        self.learner.set_cost(q, r)
        self._job = None

    def set_reference(self, reference: ArrayLike) -> None:
        target = as_vector("The reference", reference, self.learner.n)
        deviation = self.envelope.deviation(target)
        if (index := self.envelope.out_of_bounds(target)) is not None:
            raise TsodError(f"The reference for {self.state.names[index]} is out of bounds.")
        if (np.abs(deviation) > _GARBAGE * self.learner.signal_size[: len(target)]).any():
            raise TsodError("The reference is implausibly large.")
        self._aim(deviation)

    def _aim(self, reference: Array | None) -> None:
        self.learner.set_reference(reference)
        if self.supervisor.cause:
            self.supervisor.aim()

    def restore(self, snapshot: Snapshot) -> None:
        self.learner.restore(snapshot)
        self.supervisor.trust_present()

    def wait(self, now: Moment) -> float:
        """Steady seconds after which `advance` is due, even if no message comes."""
        wait = min(self.schedule.wait(now), self.timing.period)
        if self.status.mode in (Mode.STOPPED, Mode.TRIPPED):
            return max(min(wait, self._safe_sent + self.timing.period - now.steady), 1e-4)
        until_stale = self.state.deadline() - now.steady
        return max(min(wait, until_stale) if until_stale > 0 else wait, 0.0)

    def advance(self, now: Moment, blocked: str = "", has_time: Callable[[], bool] = _always) -> Array | None:
        """The command to send now, if any. `blocked` is the caller's reason not to start.

        `has_time` bounds the learning that precedes the command in the first ticks.
        """
        if self.status.mode is Mode.INACTIVE:
            return None
        if self._tripped:
            return self._stop(Status(Mode.TRIPPED, self._tripped), now)
        if cause := self.state.problem(now) or self._frozen_problem(now):
            return self._stop(Status(Mode.STOPPED, cause), now)
        arrived = self.state.lead.arrived
        if (missing := self.state.missing()) or blocked or arrived is None:
            waiting = Status(Mode.WAITING, blocked or f"no state yet on {missing}")
            if now.steady - self._activated > _FIRST_STATE_GRACE:
                return self._stop(waiting, now)
            self.status = waiting
            return None
        if cause := self._bounds_problem():
            self._tripped = "" if self.shadow else cause
            return self._stop(Status(Mode.STOPPED if self.shadow else Mode.TRIPPED, cause), now)
        if not self.schedule.is_due(now, self.state.lead.time, self.state.lead.interval):
            if self.state.paused(now):
                self.status = Status(Mode.PAUSED, "the simulation clock stands still")
            return None
        with np.errstate(all="ignore"):
            return self._tick(now, arrived, has_time)

    def _bounds_problem(self) -> str:
        index = self.envelope.out_of_bounds(self.state.values)
        if index is None:
            return ""
        low, high = self.envelope.state_min[index], self.envelope.state_max[index]
        return f"the state {self.state.names[index]} is out of bounds [{low:g}, {high:g}]"

    def _frozen_problem(self, now: Moment) -> str:
        if self._stuck_since is None or self.shadow:
            return ""
        if self.state.values.tolist() != self._values:
            self._stuck_since = None
        elif 0 < self.timing.frozen_timeout < now.clock - self._stuck_since:
            return "the state is frozen: its values do not answer the commands"
        return ""

    def _stop(self, status: Status, now: Moment) -> Array | None:
        if status == self.status and now.steady - self._safe_sent < self.timing.period:
            return None
        self._interrupt()
        self.status, self._safe_sent = status, now.steady
        self.sent = self.envelope.safe_command
        return None if self.shadow else self.sent

    def _interrupt(self) -> None:
        """Forget the last tick, so that no transition spans what comes next."""
        self.schedule.restart()
        self._times: list[float] = []
        self._blind = 0
        self._last_arrival = -math.inf

    def _tick(self, now: Moment, arrived: Moment, has_time: Callable[[], bool]) -> Array | None:
        learner, envelope, schedule = self.learner, self.envelope, self.schedule
        last_times, self._times = self._times, self.state.times()
        schedule.tick(now, self.state.lead.time, now.steady - arrived.steady)
        state = envelope.deviation(self.state.values, learner.reference)
        follows = all(
            self.timing.is_one_period(time - last)
            for time, last in zip(self._times, last_times or self._times, strict=True)
        )
        if self.shadow:
            follows = self._commit_observed(arrived.clock) and follows
            on_time = follows
        else:
            follows, on_time = follows and schedule.consecutive, schedule.on_time
        follows = self._is_genuine(state, now, on_time) and follows
        self.skipped += not follows
        learner.measure(state, follows)
        self._ticked = True
        if self.shadow:
            self.status = _SHADOW
            return None
        if learner.options.method == "paper":
            self.learn()  # Algorithm 1 samples from the updated belief before it commands
        elif learner.innovations.young and self.learning:
            self.learn(has_time)  # early on, one transition more is worth the wait
        command = self.policy.command(learner.state, learner.on_their_way) + envelope.operating_command
        if self.excitation is not None and self.learning and not self.supervisor.cause:
            command += self.excitation * learner.rng.standard_normal(learner.m)
        if not math.isfinite(command.dot(command)):
            return self._stop(Status(Mode.STOPPED, "the computed command is not finite"), now)
        self.sent = envelope.limit(command, self.sent, min(schedule.elapsed, self.timing.period))
        learner.commit(self.sent - envelope.operating_command)
        cause = self.supervisor.cause
        self.status = Status(Mode.FALLBACK, cause) if cause else _CONTROLLING
        return self.sent

    def _commit_observed(self, arrival: float) -> bool:
        command = self.observed.mean_between(self._last_arrival, arrival)
        self._last_arrival = arrival
        deviation = command - self.envelope.operating_command
        known = bool((np.abs(deviation) < _GARBAGE * self.learner.signal_size[self.learner.n :]).all())
        if known:
            self.sent = command
            self.learner.commit(deviation)
        return known

    def _is_genuine(self, state: Array, now: Moment, on_time: bool) -> bool:
        """False for a repeated reading, a wrap of an angle, or a command of unknown timing."""
        learner, angles = self.learner, self.envelope.angles
        last_values, self._values = self._values, self.state.values.tolist()
        genuine = self._blind == 0
        self._blind = max(self._blind - 1, 0)
        if not on_time:
            self._blind = len(learner.on_their_way)
            # The driver held the last command through the gap.
            missed = min(abs(self.schedule.elapsed) / self.timing.period - 0.5, self._blind)
            for _ in range(int(missed)):
                learner.commit(self.sent - self.envelope.operating_command)
        if self._values == last_values and (np.abs(learner.expected_change()) > _NOTICEABLE * learner.step_size).any():
            genuine = False
            self._stuck_since = now.clock if self._stuck_since is None else self._stuck_since
        else:
            self._stuck_since = None
        if angles is not None and (np.abs(state - learner.state)[angles] > np.pi).any():
            genuine = False
        return genuine

    def learn(self, has_time: Callable[[], bool] = _always) -> None:
        """Update from the last tick, then sample and solve for as long as `has_time` says so.

        What is left over goes on at the next call, so that a slow solve delays no command.
        """
        with np.errstate(all="ignore"):
            if self._ticked:
                self._ticked = False
                self._update()
            while self._job is not None:
                if next(self._job, True):
                    self._job = None
                elif not has_time():
                    break

    def _update(self) -> None:
        learner = self.learner
        scored = learner.update(self.learning)
        if not self.learning:
            return
        if scored and not self.shadow:
            self.supervisor.review()
        if (self.schedule.ticks - 1) % learner.options.hold_steps == 0:
            if self._job is None:
                self._job = learner.resample()
            else:
                self.overruns += 1
