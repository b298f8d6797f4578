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
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tsod_lqr_ros.arrays import Array, Snapshot, as_matrix
from tsod_lqr_ros.control.continuity import Continuity
from tsod_lqr_ros.control.envelope import Envelope
from tsod_lqr_ros.control.gate import Reach
from tsod_lqr_ros.control.guards import GUARDS
from tsod_lqr_ros.control.guards.base import Guard, Watched
from tsod_lqr_ros.control.kinds.base import Kind, Reading
from tsod_lqr_ros.control.motion.requests import Requests
from tsod_lqr_ros.control.safety import BRAKING
from tsod_lqr_ros.control.safety.stop import SafeStop
from tsod_lqr_ros.control.sensing import Jump, StateMonitor
from tsod_lqr_ros.control.shadow import ObservedCommands
from tsod_lqr_ros.control.status import MODES, Mode, Sends, Status
from tsod_lqr_ros.control.supervisor import Supervisor
from tsod_lqr_ros.control.take_over import TakeOver
from tsod_lqr_ros.control.timing import Moment, Schedule, Timing
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.learning.account import NO_EFFECT
from tsod_lqr_ros.learning.learner import AnyPolicy, Learner
from tsod_lqr_ros.lqr.riccati import Job

_GARBAGE = 1e9  # times a signal's size in the offline data
_SLACK = 3.0  # times the largest step in the offline data, by which a shove may change a state
_CONTROLLING, _SHADOW = Status(Mode.CONTROLLING), Status(Mode.SHADOW)
_UNANSWERED = Status(Mode.CONTROLLING, NO_EFFECT)


def _always() -> bool:
    return True


class _Trip(NamedTuple):
    guard: Guard
    status: Status
    moment: Moment


class ControlCycle:
    def __init__(
        self,
        learner: Learner,
        timing: Timing,
        envelope: Envelope | None = None,
        *,
        names: Sequence[str] | None = None,
        command_names: Sequence[str] | None = None,
        channels: dict[str, list[int]] | None = None,
        shadow: bool = False,
        fallback_gain: ArrayLike | None = None,
        kind: Kind | None = None,
    ) -> None:
        n, m = learner.n, learner.m
        self.learner, self.timing, self.shadow = learner, timing, shadow
        self.envelope = envelope or Envelope(n, m)
        self.kind = kind or Kind(learner, self.envelope, timing.period)
        held = self.kind.starts_in_place or bool(self.envelope.holds)
        slack = _SLACK * learner.largest_noise if learner.options.reject_outliers else np.full(n, np.inf)
        self.state = StateMonitor(
            names or [f"x[{i}]" for i in range(n)],
            channels or {"state": np.flatnonzero(~learner.layout.hidden).tolist()},
            timing,
            self.envelope,
            np.abs(self.envelope.operating_state) + _GARBAGE * learner.signal_size[:n],
            Reach(slack, learner.model[:, n:], learner.layout.places, self.envelope.angles, held),
        )
        self.requests = Requests(self.kind, self.state.names, _GARBAGE * learner.signal_size[:n])
        self.observed = ObservedCommands(m)
        self.schedule = Schedule(timing)
        users_gain = None if fallback_gain is None else as_matrix("fallback_gain", fallback_gain, m, n)
        self.supervisor = Supervisor(learner, users_gain)
        self.status = Status(Mode.INACTIVE)
        self.excitation: Array | None = None  # deviation of the Gaussian noise added to each command
        self.overruns = 0  # ticks that came before the last sample was finished
        self.sent: Array = self.envelope.safe_command
        self._unrounded = self.sent  # a rate limit below half an integer step must still add up
        self._watched = Watched(
            self.state, self.envelope, timing, self.kind, shadow, command_names or [f"u[{i}]" for i in range(m)]
        )
        self._guards = [guard(self._watched) for guard in GUARDS]
        self.transitions = Continuity(self.kind, self.state, timing, self._guards, _GARBAGE * learner.signal_size[n:])
        self._tripped: _Trip | None = None
        self._job: Job[None] | None = None
        self._ticked = self._commanded = False
        self.in_charge = False  # whether it has commanded since it was activated. Until then it sends nothing.
        self.obeyed = True  # false while the robot is known not to listen yet
        self.take_over: TakeOver | None = None
        self.safety = SafeStop(self.envelope, self.state, timing.period, self.kind.safe_law, self.kind.lead_at_rest)
        self._next_tick = 0.0
        self._interrupt()

    @property
    def active(self) -> bool:
        return self.status.mode is not Mode.INACTIVE

    @property
    def commands(self) -> bool:
        """Whether its ticks go to the robot."""
        return MODES[self.status.mode].sends in (Sends.COMMAND, Sends.FALLBACK, Sends.SWING)

    @property
    def follows_joints(self) -> bool:
        return bool(self.requests.joints) and self.kind.reference is not None and not self.shadow

    @property
    def learning(self) -> bool:
        return self.learner.learning

    @property
    def safe_command(self) -> Array:
        """What would be left on if control ended now."""
        return self.safety.parting(self.safety.handing())

    @property
    def _fallback(self) -> AnyPolicy | None:
        return self.supervisor.policy if self.supervisor.cause else None

    @property
    def gain(self) -> Array:
        """As it was flown at the last tick."""
        return (self._fallback or self.learner).gain

    @property
    def cost(self) -> float:
        """xᵀQx + uᵀRu at the last tick."""
        return self.learner.cost(self.kind.effort(self.sent))

    def activate(self, now: Moment) -> None:
        self.status = Status(Mode.WAITING)
        self.safety.end()
        self._forget_reference()
        for guard in self._guards:
            guard.reset()
        self.state.restart()
        self._interrupt()

    def deactivate(self, cause: str) -> Array | None:
        """Stop. Returns the safe command if this cycle was in charge of the robot."""
        self.status, self.sent = Status(Mode.INACTIVE, cause), self.safe_command
        in_charge, self.in_charge = self.in_charge, False
        self._forget_reference()
        return self.sent if in_charge else None

    def release(self) -> None:
        """Another controller has the robot."""
        self.in_charge = self.obeyed = False
        self.safety.end()
        self._forget_reference()
        self._interrupt()

    def _forget_reference(self) -> None:
        """A robot must not set off for an old reference, or for one that came while it was inactive."""
        self.kind.clear()
        self.supervisor.follow_reference()

    @property
    def braking_time(self) -> float:
        """Seconds for which it should `brake`, so that no moving robot is left with a constant effort."""
        return (BRAKING + self.kind.slowing_time) * (self.safety.handing() is not None)

    def brake(self, now: Moment, cause: str) -> Array | None:
        """In place of `advance`, before it is deactivated."""
        self.state.follow_clock(now)
        return self._stop(Status(Mode.STOPPED, cause), now)

    def reset(self) -> None:
        """Clear a trip and a fallback, and believe the newest readings."""
        trip = self._tripped
        if (topic := self.state.doubted_zeros()) and self.state.reach.held:
            raise TsodError(f"Not reset: {topic} brings only zeros.")
        if trip and self.status.mode is Mode.TRIPPED and (objection := trip.guard.bars_reset(trip.moment)):
            raise TsodError(f"Not reset: {objection.cause}.")
        if not self.commands:
            self.state.vouch()
        if trip and self.kind.starts_in_place:
            self._forget_reference()
        self._tripped = None
        for guard in self._guards:
            guard.reset()
        if self.supervisor.cause:
            self.supervisor.trust_present()

    def set_learning(self, learning: bool) -> None:
        """Frozen, it holds the estimate's own gain and does not explore."""
        self.learner.set_learning(learning)
        self._job = self._job if learning else None

    def set_cost(self, q: ArrayLike, r: ArrayLike) -> None:
        self.learner.set_cost(q, r)
        self._job = None

    def set_reference(self, reference: ArrayLike, time: float | None = None) -> None:
        """`time` is on the plant's clock, and by default that of the next tick."""
        self.requests.set_point(reference, self._next_tick if time is None else time)
        self.supervisor.follow_reference()

    def snapshot(self) -> Snapshot:
        """All that was learnt, and can be trusted."""
        return self.supervisor.trusted_snapshot()

    def restore(self, snapshot: Snapshot) -> None:
        self.learner.restore(snapshot)
        self.supervisor.trust_present()

    def wait(self, now: Moment) -> float:
        """Steady seconds after which `advance` is due, even if no message comes."""
        wait = min(self.schedule.wait(now), self.timing.period)
        if MODES[self.status.mode].sends is Sends.SAFE:
            return max(min(wait, self.safety.sent_at.steady + self.timing.period - now.steady), 1e-4)
        until_stale = self.state.deadline() - now.steady
        return max(min(wait, until_stale) if until_stale > 0 else wait, 0.0)

    def advance(self, now: Moment, blocked: str = "") -> Array | None:
        """The command to send now, if any. `blocked` is the caller's reason not to command."""
        if self.status.mode is Mode.INACTIVE:
            return None
        self._watched.blocked = blocked
        self._watched.in_charge = self.in_charge
        self.state.follow_clock(now)
        if self._tripped is not None:
            return self._stop(self._tripped.status, now)
        for guard in self._guards:
            if (objection := guard.objection(now)) is not None:
                return self._give_in(guard, objection, now)
        if not self.schedule.is_due(now, self.state.lead.time, self.state.lead.interval):
            if self.state.paused(now):
                self.status = Status(Mode.PAUSED, "the simulation clock stands still")
            return None
        with np.errstate(all="ignore"):
            return self._tick(now)

    def _give_in(self, guard: Guard, objection: Status, now: Moment) -> Array | None:
        if objection.mode is Mode.TRIPPED:
            self._tripped = _Trip(guard, objection, now)
        elif objection.mode is Mode.WAITING and self.in_charge:
            objection = Status(Mode.STOPPED, objection.cause)
        return self._stop(objection, now)

    def _stop(self, status: Status, now: Moment) -> Array | None:
        if status == self.status and not self.safety.is_due(now):
            return None
        self._interrupt()
        self.status, self.safety.sent_at = status, now
        if not self.in_charge:
            self.sent = self._unrounded = self.safe_command
            return None
        blind = any(guard.BLINDS and guard.objection(now) for guard in self._guards)
        self.sent = self._unrounded = self.safety.command(now, blind)
        self.state.reach.commands.append(self.sent)
        return self.sent

    def _interrupt(self) -> None:
        """Forget the last tick, so that no transition spans what comes next."""
        self.schedule.restart()
        self.transitions.interrupt()

    def _tick(self, now: Moment) -> Array | None:
        reading = self._measure(now)
        if self.shadow:
            self.status = _SHADOW
            return None
        if self.learner.learns_first:
            self.learn()  # Algorithm 1 samples from the updated belief before it commands
        command = self._command()
        if not math.isfinite(command.dot(command)):
            return self._stop(Status(Mode.STOPPED, "the computed command is not finite"), now)
        self._send(command, now, reading.fresh)
        self.status = self.kind.status(self._status_in_control(), self.state.names)
        return self.sent

    def _measure(self, now: Moment) -> Reading:
        """Hands the believed state to the learner."""
        lead, schedule, transitions = self.state.lead, self.schedule, self.transitions
        if (jump := self.state.take_jump()) is not None:
            self._follow_jump(jump, now)
        arrived = lead.arrived or now
        schedule.tick(now, lead.time, now.steady - arrived.steady)
        if not transitions.under_way:
            self.kind.begin(self.state.values, now.clock)
            self._next_tick = now.clock
        fresh, follows = transitions.step()
        age = None if self.timing.sim_time else self._next_tick - lead.sensed
        reading = Reading(self.state.values, fresh, lead.time, age)
        state = self.kind.state(reading)
        self._next_tick = now.clock + self.timing.period
        if self.shadow:
            observed = transitions.observe(self.observed, reading, state, arrived.clock)
            self.sent = self.sent if observed is None else observed
            on_time = follows = follows and observed is not None
        else:
            on_time, follows = schedule.on_time, follows and schedule.consecutive and self.obeyed
        self.learner.measure(state, transitions.counts(state, self.sent, now, schedule, on_time, follows))
        self._ticked = True
        return reading

    def _command(self) -> Array:
        command = self.kind.command(self._fallback)
        if self.take_over is not None:
            command = self.take_over(command)
        if self.excitation is not None and self.learning and not self.supervisor.cause:
            command += self.learner.dither(self.excitation)
        return command

    def _send(self, command: Array, now: Moment, fresh: bool) -> None:
        """Limits it, and tells all that need to know what the robot gets."""
        previous = self._unrounded if self.in_charge else self._present_command(now)
        self._unrounded = self.envelope.limit(command, previous, min(self.schedule.elapsed, self.timing.period))
        self.sent = sent = self.envelope.rounded(self._unrounded)
        self.in_charge = self._commanded = True
        self.safety.note_tick(now.clock, fresh, sent)
        self.state.reach.commands.append(sent)
        for guard in self._guards:
            guard.commanded(now, sent)
        self.learner.commit(self.kind.effort(sent))
        self.kind.commanded(sent, self.obeyed)

    def _status_in_control(self) -> Status:
        if self.supervisor.cause:
            return Status(Mode.FALLBACK, self.supervisor.cause)
        return _UNANSWERED if self.learning and self.learner.unanswered else _CONTROLLING

    def _follow_jump(self, jump: Jump, now: Moment) -> None:
        """The robot has not moved, so its reference jumps too, and goes on to its goal from there."""
        self.safety.end()
        if jump.from_the_first:
            self.in_charge = False
            self._interrupt()
        elif self.transitions.under_way and not self.shadow:
            self.kind.shift(jump.change, now.clock)
            self.supervisor.follow_reference()

    def _present_command(self, now: Moment) -> Array:
        """What the robot obeys as control is taken: another controller's command, or else the safe one."""
        heard = np.clip(self.observed.present(now.clock), self.envelope.command_min, self.envelope.command_max)
        return np.where(np.isfinite(heard), heard, self.safe_command)

    def learn(self, has_time: Callable[[], bool] = _always) -> None:
        """Update from the last tick, then sample and solve for as long as `has_time` says so.

        What is left over goes on at the next call, so that a slow solve delays no command.
        """
        with np.errstate(all="ignore"):
            if self._ticked:
                self._ticked = False
                self._update()
            if self._commanded:
                self._commanded = False
                if self.kind.prepare(self._next_tick, self.sent):
                    self.supervisor.follow_reference()
            while self._job is not None:
                if next(self._job, True):
                    self._job = None
                elif not has_time():
                    break

    def _update(self) -> None:
        learner = self.learner
        scored = learner.update()
        if not self.learning:
            return
        if scored and not self.shadow and not learner.unanswered:
            self.supervisor.review()
        if learner.sample_is_due(self.schedule.ticks - 1):
            if self._job is None:
                self._job = learner.resample()
            else:
                self.overruns += 1
