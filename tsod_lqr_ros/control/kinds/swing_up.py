"""A robot with passive joints that hangs at first, and must be swung up before it can be balanced."""

import math
from collections.abc import Sequence

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask, wrap_angle
from tsod_lqr_ros.control.envelope import Envelope
from tsod_lqr_ros.control.kinds.base import Kind, Reading
from tsod_lqr_ros.control.motion.reference import Reference
from tsod_lqr_ros.control.status import Mode, Status
from tsod_lqr_ros.learning.learner import AnyPolicy
from tsod_lqr_ros.learning.swing.attempt import Attempt
from tsod_lqr_ros.learning.swing.learner import SwingLearner
from tsod_lqr_ros.learning.swing.planner import FIT_SECONDS
from tsod_lqr_ros.learning.swing.stilling import Stilling

_LAST_ROOM = 0.88  # of the way to a joint's end, where a swing or a balance is given up
_FALLEN = 1.0  # of its size, for a passive joint that has no bounds
_AT_REST = 0.3  # of each joint's size, and of its usual speed
_STRAIN = 0.9  # of a motor's effort
_STIRS = 0.08  # of each joint's size
# In small swings: how long it must be still, how long that may take, and after how long it has stood.
_STILL, _PATIENCE, _STOOD = 0.6, 25.0, 4.0
_GAP, _STRAINS = 0.2, 1.0  # likewise: a gap that it can bridge, and for how long a motor may strain in vain
_CUTOFF = 25.0, 1.2  # of the speeds: at most that many times the swing's frequency, and over the period


def falling_states(envelope: Envelope, passive: Mask) -> Mask:
    """Those whose bounds say when the robot has fallen, and so count from the plan. Other bounds are absolute."""
    return np.tile(passive, 2) | (False if envelope.angles is None else envelope.angles)


class SwingUp(Kind):
    """stilling → planning → swinging → controlling, and back to stilling after a miss or a fall.

    `pose` and `speed` are (n,), in the description's coordinates. An angle's whole turns are dropped between stages.
    """

    learner: SwingLearner

    def __init__(self, learner: SwingLearner, envelope: Envelope, reference: Reference | None, attempts: int) -> None:
        model = self._model = learner.swing
        super().__init__(learner, envelope, model.period, reference)
        n = self._n = len(model.size)
        self._upright = model.bodies.chain.pose
        self._most_attempts = attempts
        self._wraps = np.zeros(n, dtype=bool) if envelope.angles is None else envelope.angles[:n]
        passive = np.isin(np.arange(n), model.passive)
        self._falls = falling_states(envelope, passive)
        bounds = np.abs([envelope.state_min, envelope.state_max] - envelope.operating_state).min(axis=0)
        bounds[:n] = np.where(passive & np.isinf(bounds[:n]), _FALLEN * model.size, bounds[:n])
        lift = np.abs(model.rest - self._upright)
        self._tolerance = np.where(self._falls, bounds, np.inf)
        self._tolerance[:n] = np.minimum(self._tolerance[:n], np.where(lift > 2 * model.size, lift / 2, np.inf))
        self._cutoff = min(_CUTOFF[0] * model.frequency, _CUTOFF[1] / model.period)
        self._pose, self._speed = self._upright.copy(), np.zeros(n)
        self._time = -math.inf  # of the last reading
        self._last_tick = -math.inf
        self._attempt: Attempt | None = None
        self._stilling: Stilling | None = None
        self._stage = Status(Mode.WAITING)
        self._ticks = 0  # in this stage
        self.start_over()

    def start_over(self) -> None:
        self.failure = self.learner.trouble = ""
        self._strained_for = 0.0
        self.attempts = 0  # since it last stood
        self._ticks = 0

    def status(self, usual: Status, names: Sequence[str]) -> Status:
        return usual if self.learner.balancing else self._stage

    def bounded(self, values: Array) -> Array:
        """A fall is no reason to trip."""
        return np.where(self._falls, self.envelope.operating_state, values)

    def begin(self, measured: Array, time: float) -> None:
        """Whatever was under way is over, unless the robot still stands."""
        state = self.envelope.deviation(measured)
        self._pose, self._speed, self._time = self._upright + state[: self._n], state[self._n :], -math.inf
        stood = self._stage.mode is Mode.CONTROLLING
        is_slow = (np.abs(self._speed) < _AT_REST * self._model.size * self._model.frequency).all()
        if self._lost(state) or not (is_slow or (stood and self._is_brief(time - self._last_tick))):
            self._still("the swing was interrupted" if self._attempt else "it is not upright")
        elif not stood:
            self._balance()
        super().begin(measured, time)

    def _is_brief(self, seconds: float) -> bool:
        return 0 <= seconds < _GAP * self._model.cycle + 2 * self._model.period

    def shift(self, jump: Array, time: float) -> None:
        self._pose = self._pose + jump[: self._n]
        if self.learner.balancing and not jump[self._falls].any():
            super().shift(jump, time)
        else:
            self._still(f"{self.learner.joints[np.abs(jump[: self._n]).argmax()]} has jumped")

    def state(self, reading: Reading) -> Array:
        state = super().state(reading)
        self._ticks += 1
        elapsed = self._follow(state, reading)
        if self._attempt is not None and not self._is_brief(elapsed):
            self._still("the readings' clock has jumped")
        elif self._attempt is not None:
            self._attempt.see(reading.time, self._pose if reading.fresh else None)
            self._review_swing(self._attempt)
        elif self._stilling is not None:
            self._review_stillness(reading)
        elif cause := self._lost(state):
            self.learner.keeps_twin = self._cycles >= _STOOD
            self._still(cause)
        elif self._cycles >= _STOOD:
            self.attempts, self.learner.keeps_twin = 0, True
        return state

    @property
    def _cycles(self) -> float:
        return self._ticks * self._model.period / self._model.cycle

    def _follow(self, state: Array, reading: Reading) -> float:
        """The speeds come from the positions, since a driver's may be late. Returns the seconds since the last."""
        step = self._upright + state[: self._n] - self._pose
        step = np.where(self._wraps, wrap_angle(step), step)
        self._pose = self._pose + step
        elapsed, self._time = reading.time - self._time, reading.time
        if 0 < elapsed < math.inf:
            self._speed = self._speed - math.expm1(-self._cutoff * elapsed) * (step / elapsed - self._speed)
        return elapsed

    def _beside(self, pose: Array) -> Array:
        """That pose, with as many whole turns as the robot has made."""
        return np.asarray(pose + 2 * np.pi * np.round((self._pose - pose) / (2 * np.pi)) * self._wraps)

    def _lost(self, error: Array, aim: Array | None = None) -> str:
        """Why it must give up now, or nothing. `error` is from `aim`, or else from the operating point."""
        model, joints = self._model, self.learner.joints
        if (beyond := np.abs(error) > self._tolerance).any():
            return f"{joints[beyond.argmax() % self._n]} has {'fallen' if aim is None else 'left the plan'}"
        asked = model.room_taken(self._upright + self.aim[: self._n], 0 * self._speed) * (aim is None)
        near = model.room_taken(self._pose, self._speed) > np.maximum(_LAST_ROOM, (1 + asked) / 2)
        return f"{joints[near.argmax()]} came near its end" if near.any() else ""

    def _enter(self, mode: Mode, cause: str = "") -> None:
        if self._attempt is not None:
            self.learner.add_run(self._attempt.run())
        self._stage, self._ticks = Status(mode, cause), 0
        self._attempt = self._stilling = None

    def _still(self, cause: str) -> None:
        if self._stage.mode is Mode.CONTROLLING:
            self.clear()  # it must not set off for the goal that it had when it fell
        self._enter(Mode.STILLING, cause)
        if self.learner.balancing:
            self.learner.stop_balancing()
        self._stilling = Stilling(self._model, self._pose, self._speed)
        self._anchor, self._still_for, self._strained_for = self._pose, 0.0, 0.0

    def _review_stillness(self, reading: Reading) -> None:
        model, learner = self._model, self.learner
        learner.prepare_plan()
        # A draught or backlash may never let it be quite still, and the swing bears some error at its start.
        stirs = _STIRS + (_AT_REST - _STIRS) * self._cycles / _PATIENCE
        away = np.abs(self._pose - self._beside(model.rest)) / model.size
        self._still_for += model.period
        if (np.abs(self._pose - self._anchor) > stirs * model.size).any() or away.max() > _AT_REST:
            self._anchor, self._still_for = self._pose, 0.0
        if self._strained_for > _STRAINS * model.cycle:
            name = learner.joints[model.driven[away[model.driven].argmax()]]
            self.failure = f"{name} does not follow its motor, which may be blocked, switched off or reversed"
        elif self._still_for < _STILL * model.cycle:
            self._stage = self._stage._replace(mode=Mode.STILLING)
            if self._cycles > _PATIENCE:
                self.failure = (
                    f"{learner.joints[away.argmax()]} does not come to hang at rest: check its zero and its sign"
                )
        elif not learner.is_ready:
            self._stage = self._stage._replace(mode=Mode.PLANNING)
        elif learner.trouble:
            self.failure = f"no swing-up fits this robot: {learner.trouble}"
        elif self.attempts >= self._most_attempts:
            self.failure = f"no swing-up in {self.attempts} attempts: {self._stage.cause}"
        elif reading.fresh:
            self._swing(reading.time)

    def _swing(self, time: float) -> None:
        self.attempts += 1
        self._enter(Mode.SWINGING, f"attempt {self.attempts} of {self._most_attempts}")
        self._pose = self._pose - self._beside(self._model.rest) + self._model.rest
        self._attempt = Attempt(self.learner.tracking, self._model.period, time, self._pose, self._speed)
        self._twin_asked = False

    def _review_swing(self, attempt: Attempt) -> None:
        tracker = attempt.tracker
        left = tracker.steps_left * self._model.period
        if cause := self._lost(tracker.error[: 2 * self._n], tracker.planned):
            self._still(cause)
        elif left <= FIT_SECONDS and not self._twin_asked:
            self._twin_asked = True
            self.learner.prepare_twin(attempt.run())
        elif left <= 0 and self.learner.is_ready:
            self._balance()

    def _balance(self) -> None:
        self._enter(Mode.CONTROLLING)
        self.learner.start_balancing()

    def command(self, fallback: AnyPolicy | None) -> Array:
        if self._attempt is not None:
            return self._attempt.tracker.command()
        if self._stilling is not None:
            return self._stilling.command(self.learner.theta, self._pose, self._speed, self._beside(self._model.rest))
        return super().command(fallback)

    def commanded(self, sent: Array, obeyed: bool) -> None:
        if self._attempt is not None:
            self._attempt.commit(sent)
        elif self._stilling is not None:
            strains = obeyed and (np.abs(sent) >= _STRAIN * self._model.effort).any()
            self._strained_for = (self._strained_for + self._model.period) * strains
            self._still_for *= obeyed  # a robot that does not listen yet must not be swung

    def expects_motion(self) -> bool:
        if self._attempt is not None:
            wanted = self._attempt.tracker.planned[1]
        elif self._stilling is not None:
            wanted = self._stilling.reference[1]
        else:
            return super().expects_motion()
        return bool((np.abs(wanted) > _STIRS * self._model.size * self._model.frequency).any())

    def prepare(self, time: float, sent: Array) -> bool:
        """The first tick of a balance counts as a change of the reference."""
        self._last_tick = time - self._model.period
        return self.learner.balancing and (super().prepare(time, sent) or not self._ticks)
