"""An arm whose joints all take efforts, anywhere in its range. Its state is their positions, then their velocities."""

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask
from tsod_lqr_ros.control.envelope import Envelope
from tsod_lqr_ros.control.kinds.base import Kind, Reading
from tsod_lqr_ros.control.kinds.contact import RUBS, Contact
from tsod_lqr_ros.control.motion.reference import SLACK, Reference
from tsod_lqr_ros.control.safety.hold import Hold
from tsod_lqr_ros.control.safety.law import SafeLaw
from tsod_lqr_ros.learning.bodies.learner import BodyLearner
from tsod_lqr_ros.learning.bodies.model import CREEP
from tsod_lqr_ros.learning.learner import AnyPolicy

_LEASH = 0.025  # seconds at top speed by which a joint may fall behind before the reference waits
_TIGHTENS = 0.05  # seconds in which a leash may shorten by the factor e
_STANDS = 0.3  # rad/s or m/s; an arm that is faster is not held by the effort that it is sent
_OLDEST = 3  # periods of a state's age that are made up for
_UNLISTED = 0.25  # of a joint's limit, beyond half of its weight: what another controller may add to the model
_MOVES = 0.375  # of a joint's limit: feedback that no friction withstands


def motion_of(reference: Reference, origin: Array, period: float) -> Array:
    """The reference's pose, speed and acceleration over the coming period."""
    m, now, following = len(origin), reference.now, reference.following
    middle = (now + following) / 2
    return np.array([origin + middle[:m], middle[m:], (following[m:] - now[m:]) / period])


def age_of(reading: Reading, period: float) -> float:
    """As far as it can be made up for."""
    return reading.age if reading.age is not None and abs(reading.age) < _OLDEST * period else 0.0


class EffortArm(Kind):
    def __init__(
        self, learner: BodyLearner, envelope: Envelope, reference: Reference, holds: bool, patience: float
    ) -> None:
        """If it `holds`, a fault leaves it held up. A joint may press on an obstacle for `patience` seconds."""
        super().__init__(learner, envelope, learner.arm.period, reference)
        self._learner = learner
        self._reference = reference
        self._period = learner.arm.period
        self._origin = envelope.operating_state[: learner.m]
        self._hold = Hold(learner) if holds else None
        self._contact = Contact(learner.arm.limit, self._period, patience)
        self._time = 0.0  # of the last command, on the sensor's clock
        self._timed = False
        self._leash: Array = np.zeros(learner.m)
        self._patience = patience
        self._last_prepared = 0, 0.0  # the count of goals, and the time
        self._start_at(reference.now, None)

    def begin(self, measured: Array, time: float) -> None:
        """From wherever the robot is, so that it does not jump. A goal that it was blocked on for long is dropped."""
        goals, since = self._last_prepared
        if self._contact.pressing.any() and time - since > self._patience and goals == self._reference.new_goals:
            self._reference.stop(time)
        self._start_at(self.envelope.deviation(measured, self._reference.now), time)

    def _start_at(self, state: Array, time: float | None) -> None:
        learner, reference, m = self._learner, self._reference, self.learner.m
        if time is not None:
            reference.start_at(state, time)
        learner.law.restart(motion_of(reference, self._origin, self._period), (state - reference.now)[m:])
        self._forget_contact()
        self._contact.restart(reference.now[:m])

    def _forget_contact(self) -> None:
        """What it has learnt since it fell behind would throw it at the obstacle's place once that is gone."""
        learner, held = self._learner, self._contact.pressing.any() or self._contact.obstructed
        learner.go_back_to(learner.trusted if held else learner.estimator.belief)

    def shift(self, jump: Array, time: float) -> None:
        """The effort stays, although the model would have another at the new pose."""
        before = self._learner.law.feed_forward
        self._start_at(self._reference.now + jump, time)
        self._learner.add_load(before - self._learner.law.feed_forward)

    def clear(self) -> None:
        self._reference.clear()

    @property
    def blocked(self) -> int | None:
        return _first(self._contact.blocked)

    @property
    def pressing(self) -> int | None:
        return _first(self._contact.pressing)

    def state(self, reading: Reading) -> Array:
        learner, m, wanted = self._learner, self.learner.m, self._reference.now
        if not reading.fresh:
            self._time += self._period
            learner.law.coast()
            return np.concatenate((wanted[:m] + learner.law.observer.error, learner.state[m:]))
        self._timed = reading.age is not None
        age = age_of(reading, self._period)
        self._time = reading.time + age
        state = self.envelope.deviation(reading.values, wanted)
        pose = learner.law.see(self._origin + state[:m], state[:m] - wanted[:m] + wanted[m:] * age)
        learner.estimator.regression.see(reading.time, pose)
        return state

    def command(self, fallback: AnyPolicy | None) -> Array:
        return self._learner.command()

    def effort(self, sent: Array) -> Array:
        return sent - self._learner.law.feed_forward

    def commanded(self, sent: Array, obeyed: bool) -> None:
        regression = self._learner.estimator.regression
        if obeyed:
            regression.act(self._time, sent)
        else:
            regression.restart()

    def expects_motion(self) -> bool:
        """Friction and a wrong mass can each hold a joint still against some effort, but not at a speed."""
        learner = self._learner
        speeds, feedback = np.abs(learner.state[learner.m :]), np.abs(learner.law.feedback)
        presses = self._contact.obstructed and self._contact.pressing.any()
        return bool(presses or (speeds > 5 * CREEP).any() or (feedback > _MOVES * learner.arm.limit).any())

    def prepare(self, time: float, sent: Array) -> bool:
        learner, reference, contact, m = self._learner, self._reference, self._contact, self.learner.m
        self._last_prepared = reference.new_goals, time
        error = learner.state[:m] - reference.now[:m]
        if contact.gives_up(reference.now[:m], error, learner.strain, learner.law.observer.grain):
            reference.stop(time)
            self._start_at(learner.state * np.repeat([1.0, 0.0], m), time)
            return False
        self._keep_from_learning_an_obstacle()
        moves = reference.advance(time, learner.state, self._behind(error), self._timed)
        learner.set_reference(reference.now)
        learner.law.aim(motion_of(reference, self._origin, self._period))
        if self._hold is not None:
            stands = np.abs(learner.law.observer.rate).max() < _STANDS
            self._hold.note(stands and not moves and not contact.pressing.any(), sent)
        return False

    def _keep_from_learning_an_obstacle(self) -> None:
        learner, contact = self._learner, self._contact
        if contact.obstructed and not learner.obstructed:
            self._forget_contact()
        learner.obstructed = contact.obstructed
        learner.note_contact(not contact.free)

    def _behind(self, error: Array) -> Array | None:
        """A light joint's friction can keep it far behind, and must not stop the others."""
        if np.abs(error).max() < SLACK / 3:
            self._leash = 0 * error
            return None
        m = self.learner.m
        gentle = RUBS * self._learner.arm.limit / np.abs(self._learner.gain.diagonal())
        # The gain leaps when a rotor becomes sure, and must be given the time to act.
        self._leash = np.maximum(gentle, self._leash * (1 - self._period / _TIGHTENS))
        usual = np.maximum(_LEASH * self._reference.swift.speed[:m], self._leash)
        leash = np.where(self._contact.blocked, gentle, usual)
        catches_up = np.sign(error) * self._learner.law.observer.rate < -CREEP
        far = (np.abs(error) > leash) & ~catches_up
        return -error * far if far.any() else None

    def halt(self, robot: Array, moved: Mask, time: float) -> None:
        super().halt(robot, moved, time)
        self._forget_contact()

    def carry(self, present: Array, command: Array) -> Array | None:
        """The belief takes it in, as if it had been holding the arm all along."""
        learner, more = self._learner, present - command
        limit, before = learner.arm.limit, learner.law.feed_forward
        backwards = (present * command < 0) & (np.abs(more) > RUBS * limit)  # a driver's sign may be its own
        if backwards.any() or (np.abs(more) > np.abs(before) / 2 + _UNLISTED * limit).any():
            return None
        if learner.learning:
            learner.estimator.note_holding(learner.law.pose, present)
            learner.go_back_to(learner.estimator.belief)
        learner.add_load(before + more - learner.law.feed_forward)
        return 0 * more

    def safe_law(self, seen: Array) -> SafeLaw | None:
        return None if self._hold is None else self._hold.law(seen[: self.learner.m])


class WatchedArm(Kind):
    """The same arm in shadow mode, while another controller moves it."""

    def __init__(self, learner: BodyLearner, envelope: Envelope, reference: Reference) -> None:
        super().__init__(learner, envelope, learner.arm.period, reference)
        self._regression = learner.estimator.regression
        self._last: Reading | None = None

    def state(self, reading: Reading) -> Array:
        return self.envelope.deviation(reading.values, None if self._last is None else self.learner.state)

    def look_on(self, reading: Reading, state: Array, command: Array | None) -> None:
        if not reading.fresh:
            return
        if command is None or self._last is None:
            self._regression.restart()
        else:
            self._regression.act(self._last.time, command)
        self._regression.see(reading.time, (self.envelope.operating_state + state)[: self.learner.m])
        self._last = reading


def _first(joints: Mask) -> int | None:
    return int(joints.argmax()) if joints.any() else None
