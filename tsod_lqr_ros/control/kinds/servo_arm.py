"""An arm whose joints all have servos. Its state is their positions, then their velocities."""

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.control.envelope import Envelope
from tsod_lqr_ros.control.kinds.arm import age_of, motion_of
from tsod_lqr_ros.control.kinds.base import Kind, Reading
from tsod_lqr_ros.control.motion.reference import Reference
from tsod_lqr_ros.learning.bodies.model import CREEP
from tsod_lqr_ros.learning.bodies.observer import Observer
from tsod_lqr_ros.learning.learner import AnyPolicy
from tsod_lqr_ros.learning.servos.learner import MOST_SAG, ServoLearner

_FREE_AFTER = 1.5  # seconds in which the reference has not had to wait
_RESTS = 1e-3  # rad/s or m/s of the reference
_HEADWAY = 0.2  # of the least leash


class ServoArm(Kind):
    """A pendant, a protective stop or an obstacle may hold it back. Its reference then waits, and nothing is learnt."""

    def __init__(self, learner: ServoLearner, envelope: Envelope, reference: Reference, patience: float) -> None:
        """Its goal is given up once it has been held at a standstill for `patience` seconds."""
        super().__init__(learner, envelope, learner.arm.period, reference)
        self._learner = learner
        self._reference = reference
        self._period = learner.arm.period
        self._patience = patience
        self._origin = envelope.operating_state[: learner.m]
        self._observer = Observer(learner.m, self._period)
        self._time = 0.0  # of the last reading, on the sensor's clock
        self._pose = self._origin
        self._timed = False
        self._behind: Array = np.zeros(learner.m)  # the direction in which each joint has been left behind, or 0
        self._left_at: Array = np.zeros(learner.m)  # the reference, when each joint was last near it
        self._furthest: tuple[Array, Array] | None = None  # for joints that lag: the direction, and the command's bound
        self._free_for = _FREE_AFTER
        self._stuck_at = self._origin
        self._stuck_for = 0.0
        self._blocked: int | None = None
        self._goals = 0  # when it gave up
        self._last_prepared = 0, 0.0  # the count of goals, and the time

    def begin(self, measured: Array, time: float) -> None:
        """From wherever the robot is, so that it does not jump. A goal that it was held on at the stop is dropped."""
        goals, since = self._last_prepared
        if self._behind.any() and time - since > _FREE_AFTER and goals == self._reference.new_goals:
            self._reference.stop(time)
        self._start_at(self.envelope.deviation(measured, self._reference.now), time)
        if not self._learner.obstructed:
            self._learner.estimator.expect_a_load()

    def shift(self, jump: Array, time: float) -> None:
        self._start_at(self._reference.now + jump, time)
        self._learner.estimator.restart()

    def _start_at(self, state: Array, time: float) -> None:
        self._reference.start_at(state, time)
        self._observer.restart(0 * self._behind, 0 * self._behind)
        self._behind = 0 * self._behind
        self._left_at = self._reference.now[: self.learner.m]
        self._furthest = None
        self._stuck_for = 0.0
        self._learner.trim.restart()
        self._aim()

    def _aim(self) -> None:
        learner, reference = self._learner, self._reference
        learner.set_reference(reference.now)
        learner.aim_at(motion_of(reference, self._origin, self._period), self._origin + reference.now[: learner.m])

    @property
    def blocked(self) -> int | None:
        return self._blocked if self._goals == self._reference.new_goals else None

    @property
    def waits_for(self) -> int | None:
        return int(np.abs(self._behind).argmax()) if self._behind.any() else None

    @property
    def tempo(self) -> float:
        return 0.0 if self._behind.any() else self._reference.tempo

    def state(self, reading: Reading) -> Array:
        learner, m, wanted = self._learner, self.learner.m, self._reference.now
        if not reading.fresh:
            self._time += self._period
            self._pose = self._origin + wanted[:m] + learner.off
            return np.concatenate((wanted[:m] + learner.off, learner.state[m:]))
        self._timed = reading.age is not None
        age = age_of(reading, self._period)
        self._time = reading.time + age
        state = self.envelope.deviation(reading.values, wanted)
        error = state[:m] - wanted[:m] + wanted[m:] * age
        doubted = self._observer.see(self._origin + state[:m], error)
        self._observer.advance()
        learner.off = error - doubted
        self._pose = self._origin + wanted[:m] + learner.off
        learner.estimator.regression.see(reading.time, self._origin + state[:m] - doubted)
        learner.payload.see(reading.time, self._origin + state[:m] - doubted)
        return state

    def note_efforts(self, efforts: Array) -> None:
        self._learner.payload.note(efforts)

    def command(self, fallback: AnyPolicy | None) -> Array:
        command = self._learner.command()
        if self._furthest is None:
            return command
        way, furthest = self._furthest
        return np.where((command - furthest) * way > 0, furthest, command)

    def effort(self, sent: Array) -> Array:
        return sent - self._learner.feed_forward

    def commanded(self, sent: Array, obeyed: bool) -> None:
        if obeyed:
            self._learner.estimator.act(self._time, self._pose, sent)
        else:
            self._learner.estimator.restart()

    def expects_motion(self) -> bool:
        """A paused arm repeats its readings, as a frozen sensor does. That is harmless only on positions, where the
        command stays near the last of them."""
        return self.pressing is not None

    @property
    def pressing(self) -> int | None:
        learner = self._learner
        if not learner.terms.takes_velocities or self._reference.scaling == 0:
            return None
        command = learner.command()
        urged = np.minimum(np.abs(command), np.abs(command - learner.holding)) / learner.terms.unit
        return int(urged.argmax()) if urged.max() > CREEP else None

    def prepare(self, time: float, sent: Array) -> bool:
        learner, reference = self._learner, self._reference
        self._last_prepared = reference.new_goals, time
        self._watch_for_a_hold()
        if self._gives_up():
            self._blocked, self._goals = self.waits_for, reference.new_goals
            reference.stop(time)
            self._start_at(learner.state * np.repeat([1.0, 0.0], learner.m), time)
            return False
        reference.advance(time, learner.state, self._behind if self._behind.any() else None, self._timed)
        self._aim()
        if learner.obstructed or not learner.learning:
            return False
        if np.abs(learner.motion[1]).max() > _RESTS:
            learner.trim.follow(-learner.off, learner.trim_rate)
        else:
            learner.settle(self._observer.grain)
        return False

    def _watch_for_a_hold(self) -> None:
        """A joint lags if the reference has run away from it. One that a load has moved away does not."""
        learner, reference, m = self._learner, self._reference, self.learner.m
        way, size = -np.sign(learner.off), np.abs(learner.off)
        wanted = reference.now[:m]
        self._left_at = np.where(size > learner.least_leash / 2, self._left_at, wanted)
        lags = ((wanted - self._left_at) * way > size / 2 - learner.least_leash / 4) | (self._behind == way)
        lags &= size > learner.least_leash / 2
        self._furthest = None
        if lags.any():
            needed, leash = learner.need(self._pose, learner.state[m:])
            held = lags & (size > np.where(learner.estimator.saturation.saturated, learner.least_leash, leash))
            self._furthest = way * (lags & ~held), needed + way * leash * learner.per_radian
            lags = held
        if (lags & (self._behind == 0)).any():
            reference.stop_dead()
        self._behind = way * lags
        self._free_for = 0.0 if lags.any() else self._free_for + self._period
        if lags.any() and not learner.obstructed:
            learner.roll_back()
            learner.trim.restart()
        learner.obstructed = self._free_for < _FREE_AFTER or reference.scaling == 0

    def _gives_up(self) -> bool:
        gained = (self._pose - self._stuck_at) * self._behind > _HEADWAY * self._learner.least_leash
        if gained.any() or not self._behind.any() or self._reference.scaling == 0:
            self._stuck_at, self._stuck_for = self._pose, 0.0
        self._stuck_for += self._period
        return self._stuck_for > self._patience

    def lead_at_rest(self, seen: Array) -> Array:
        """A servo that is sent its measured position sinks by its sag once more."""
        learner = self._learner
        terms = learner.terms.of_motion(np.outer([1.0, 0.0, 0.0], seen[: learner.m]))
        most = MOST_SAG * learner.terms.unit
        sag = np.clip((terms * learner.estimator.belief.mean).sum(axis=1), -most, most)
        believed = sag + learner.trim.value
        corrected = sag + learner.command() - learner.feed_forward  # less, if the belief drives a joint too far
        return np.asarray(np.clip(corrected, np.minimum(believed, 0.0), np.maximum(believed, 0.0)))

    def carry(self, present: Array, command: Array) -> Array | None:
        """What the other controller adds to hold the arm up is the servos' lead at rest."""
        learner, more = self._learner, present - command
        if (np.abs(more) > MOST_SAG * learner.terms.unit).any():
            return None
        if learner.terms.takes_velocities:
            return more
        learner.estimator.add_lead(more)
        self._aim()
        return 0 * more


class WatchedServoArm(Kind):
    """The same arm in shadow mode, while another controller moves it."""

    def __init__(self, learner: ServoLearner, envelope: Envelope, reference: Reference) -> None:
        super().__init__(learner, envelope, learner.arm.period, reference)
        self._learner = learner
        learner.watches = True
        self._last: tuple[float, Array] | None = None

    def state(self, reading: Reading) -> Array:
        return self.envelope.deviation(reading.values, None if self._last is None else self.learner.state)

    def note_efforts(self, efforts: Array) -> None:
        self._learner.payload.note(efforts)

    def look_on(self, reading: Reading, state: Array, command: Array | None) -> None:
        if not reading.fresh:
            return
        estimator, pose = self._learner.estimator, (self.envelope.operating_state + state)[: self.learner.m]
        if command is None or self._last is None:
            estimator.restart()
        else:
            estimator.act(*self._last, command)
        estimator.regression.see(reading.time, pose)
        self._learner.payload.see(reading.time, pose)
        self._last = reading.time, pose
