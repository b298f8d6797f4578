"""A robot with passive joints that hangs at first, and must be swung up before it can be balanced."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask
from tsod_lqr_ros.control.envelope import Envelope
from tsod_lqr_ros.control.kinds.base import Kind, Reading
from tsod_lqr_ros.control.motion.reference import Reference
from tsod_lqr_ros.control.status import Mode, Status
from tsod_lqr_ros.control.swings import Swings
from tsod_lqr_ros.learning.learner import AnyPolicy
from tsod_lqr_ros.learning.swing.attempt import Attempt, Record
from tsod_lqr_ros.learning.swing.joints import Joints
from tsod_lqr_ros.learning.swing.learner import SwingLearner
from tsod_lqr_ros.learning.swing.planner import FIT_SECONDS
from tsod_lqr_ros.learning.swing.response import Response
from tsod_lqr_ros.learning.swing.rest import NEAR, STIRS, RestWatch, unanswering
from tsod_lqr_ros.learning.swing.stilling import PROBE, Stilling

_LAST_ROOM = 0.88  # of the way to a joint's end, where a swing or a balance is given up
_STOOD, _GAP = (
    4.0,
    0.2,
)  # in small swings: a balance that counts as a success, and a gap in the readings that is bridged
_SLAMS, _WITHIN = 6, 2.0  # and seconds; fewer than the guard's, whose safe command would let the robot coast


def falling_states(envelope: Envelope, passive: Mask) -> Mask:
    """Those whose bounds say when the robot has fallen, and so count from the plan. Other bounds are absolute."""
    return np.tile(passive, 2) | (False if envelope.angles is None else envelope.angles)


class SwingUp(Kind):
    """stilling → probing, once → stilling → planning → swinging → controlling, and back after a miss or a fall."""

    learner: SwingLearner

    def __init__(self, learner: SwingLearner, envelope: Envelope, reference: Reference | None, attempts: int) -> None:
        model = self._model = learner.swing
        super().__init__(learner, envelope, model.period, reference)
        n = self._n = len(model.size)
        self._most_attempts = attempts
        passive = np.isin(np.arange(n), model.passive)
        self._falls = falling_states(envelope, passive)
        self._tolerance = self._tolerances(passive)
        self._joints = Joints(model, np.zeros(n, dtype=bool) if envelope.angles is None else envelope.angles[:n])
        self._stilling: Stilling | None = None  # it also moves the robot in a probe
        self._record: Record | None = None  # of a probe, or an `Attempt`
        self._swings = Swings(envelope)
        self._last_tick = -math.inf
        self._enter(Mode.WAITING)
        self.start_over()

    def _tolerances(self, passive: Mask) -> Array:
        """Of each state's error: its bounds. A passive joint with none has its size, and a lifted one half its way."""
        model, envelope, n = self._model, self.envelope, self._n
        bounds = np.abs([envelope.state_min, envelope.state_max] - envelope.operating_state).min(axis=0)
        tolerance = np.where(self._falls, bounds, np.inf)
        tolerance[:n] = np.where(passive & np.isinf(bounds[:n]), model.size, tolerance[:n])
        lift = np.abs(model.rest - model.bodies.chain.pose)
        tolerance[:n] = np.minimum(tolerance[:n], np.where(lift > 2 * model.size, lift / 2, np.inf))
        return tolerance

    def _enter(self, mode: Mode, cause: str = "") -> None:
        if isinstance(self._record, Attempt):
            self.learner.add_run(self._record.run())
        self._stage, self._record = Status(mode, cause), None
        self._ticks = 0  # in this stage
        self._slams: deque[int] = deque(maxlen=_SLAMS)  # those at which a command crossed its whole range
        self._watch = RestWatch(self._model, self._joints, self.learner.joints)

    def start_over(self) -> None:
        self.failure = self.learner.trouble = ""
        self.attempts = 0  # since it last stood
        self._response = Response(self._model)

    def status(self, usual: Status, names: Sequence[str]) -> Status:
        return usual if self.learner.balancing else self._stage

    def bounded(self, values: Array) -> Array:
        """A fall is no reason to trip."""
        return np.where(self._falls, self.envelope.operating_state, values)

    def begin(self, measured: Array, time: float) -> None:
        """Whatever was under way is over, unless the robot still stands."""
        state = self.envelope.deviation(measured)
        self._joints.place(state)
        stood = self._stage.mode is Mode.CONTROLLING
        is_slow = (np.abs(self._joints.speed) < NEAR * self._model.size * self._model.frequency).all()
        if self._lost(state) or not (is_slow or (stood and self._is_brief(time - self._last_tick))):
            self._still("it was interrupted" if self._record else "it is not upright")
        elif not stood:
            self._balance()
        super().begin(measured, time)

    def _is_brief(self, seconds: float) -> bool:
        return 0 <= seconds < _GAP * self._model.cycle + 2 * self._model.period

    def shift(self, jump: Array, time: float) -> None:
        self._joints.pose = self._joints.pose + jump[: self._n]
        if self.learner.balancing and not jump[self._falls].any():
            super().shift(jump, time)
        else:
            self._still(f"{self.learner.joints[np.abs(jump[: self._n]).argmax()]} has jumped")

    def state(self, reading: Reading) -> Array:
        state = super().state(reading)
        elapsed = self._joints.follow(state, reading.time)
        self._ticks += 1
        if self.learner.balancing:
            self._review_balance(state)
        elif self._record is None:
            self._review_stillness(reading)
        elif not self._is_brief(elapsed):
            self._still("the readings' clock has jumped")
        else:
            self._record.see(reading.time, self._joints.pose if reading.fresh else None)
            self._review_motion(self._record)
        return state

    def _lost(self, error: Array) -> str:
        """Why it must give up now, or nothing. `error` is from the plan, or else from the operating point."""
        model, names, swings = self._model, self.learner.joints, isinstance(self._record, Attempt)
        if (beyond := np.abs(error) > self._tolerance).any():
            return f"{names[beyond.argmax() % self._n]} has {'left the plan' if swings else 'fallen'}"
        asked = model.room_taken(model.bodies.chain.pose + self.aim[: self._n], np.zeros(self._n)) * (not swings)
        near = model.room_taken(self._joints.pose, self._joints.speed) > np.maximum(_LAST_ROOM, (1 + asked) / 2)
        return f"{names[near.argmax()]} came near its end" if near.any() else ""

    def _review_balance(self, state: Array) -> None:
        model = self._model
        has_stood = self._ticks * model.period >= _STOOD * model.cycle
        slams = len(self._slams) == _SLAMS and (self._slams[-1] - self._slams[0]) * model.period < _WITHIN
        if cause := self._lost(state) or "the commands slam between their limits, so raise r" * slams:
            self.learner.keeps_twin = has_stood
            self._still(cause)
        elif has_stood:
            self.attempts, self.learner.keeps_twin = 0, True
            self._response.proven[:] = True

    def _still(self, cause: str) -> None:
        if self._stage.mode is Mode.CONTROLLING:
            self.clear()  # it must not set off for the goal that it had when it fell
        self._enter(Mode.STILLING, cause)
        if self.learner.balancing:
            self.learner.stop_balancing()
        self._stilling = Stilling(self._model, self._joints.pose, self._joints.speed)

    def _review_stillness(self, reading: Reading) -> None:
        learner = self.learner
        learner.prepare_plan()
        if not (self._watch.is_still and learner.is_ready):
            self._stage = self._stage._replace(mode=Mode.PLANNING if self._watch.is_still else Mode.STILLING)
        elif learner.trouble:
            self.failure = f"no swing-up fits this robot: {learner.trouble}"
        elif self.attempts >= self._most_attempts:
            self.failure = f"no swing-up in {self.attempts} attempts: {self._stage.cause}"
        elif reading.fresh:
            self._set_off(reading.time)

    def _set_off(self, time: float) -> None:
        model, joints = self._model, self._joints
        joints.drop_turns()
        if self.learner.knows_nothing:
            self._enter(Mode.PROBING)
            self._stilling = Stilling(model, joints.pose, joints.speed)
            self._record = Record(model.period, time, joints.pose, round(PROBE * model.cycle / model.period))
        else:
            self.attempts += 1
            self._enter(Mode.SWINGING, f"attempt {self.attempts} of {self._most_attempts}")
            self._record = Attempt(self.learner.tracking, model.period, time, joints.pose, joints.speed)
            self._twin_asked = False

    def _review_motion(self, record: Record) -> None:
        left = (record.last - record.step) * self._model.period
        if not isinstance(record, Attempt):
            if left < 0:
                self.learner.add_run(record.run())
                self._enter(Mode.STILLING)
        elif cause := self._lost(record.tracker.error[: 2 * self._n]):
            self._still(cause)
        elif left <= FIT_SECONDS and not self._twin_asked:
            self._twin_asked = True
            self.learner.prepare_twin(record.run())
        elif left <= 0 and self.learner.is_ready:
            self._balance()

    def _balance(self) -> None:
        self._enter(Mode.CONTROLLING)
        self.learner.start_balancing()

    def command(self, fallback: AnyPolicy | None) -> Array:
        if self.learner.balancing:
            return super().command(fallback)
        if isinstance(self._record, Attempt):
            return self._record.tracker.command()
        assert self._stilling is not None
        joints, probed = self._joints, 0.0 if self._record is None else self._record.step * self._model.period
        return self._stilling.command(self.learner.theta, joints.pose, joints.speed, joints.rest, probed)

    def commanded(self, sent: Array, obeyed: bool) -> None:
        if self._record is not None:
            self._record.commit(sent)
        if self.learner.balancing:
            self._slams.extend(self._ticks for _ in self._swings.completed_by(sent))
        elif not isinstance(self._record, Attempt):
            self._watch.review(sent, obeyed)
            joint = self._response.unanswering(self._joints, sent) if obeyed else None
            self.failure = self.failure or (
                self._watch.failure if joint is None else unanswering(self.learner.joints[joint])
            )

    def expects_motion(self) -> bool:
        if self.learner.balancing:
            return super().expects_motion()
        assert self._stilling is not None
        wanted = self._record.tracker.planned if isinstance(self._record, Attempt) else self._stilling.reference
        return bool((np.abs(wanted[1]) > STIRS * self._model.size * self._model.frequency).any())

    def prepare(self, time: float, sent: Array) -> bool:
        """The first tick of a balance counts as a change of the reference."""
        self._last_tick = time - self._model.period
        return self.learner.balancing and (super().prepare(time, sent) or not self._ticks)
