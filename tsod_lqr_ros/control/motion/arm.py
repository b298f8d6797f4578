"""Follows a reference anywhere in the range of a robot whose joints are all driven.

    u = τ(r) + Y(r) c + M(r) M₀⁻¹ (v + w)

τ is what the rigid bodies need to move along the reference r. The learner gives v from the error x − r, and the
mass matrices make that error behave at every pose as it does in the offline data. The offset w integrates v.
While the robot moves, w is handed over to c, the corrections of each body's mass and each joint's friction.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask, Snapshot
from tsod_lqr_ros.control.envelope import Envelope
from tsod_lqr_ros.control.gate import AGREEING
from tsod_lqr_ros.control.motion.chain import Chain, Posture
from tsod_lqr_ros.control.motion.contact import Contact
from tsod_lqr_ros.control.motion.corrections import CREEP, Corrections
from tsod_lqr_ros.control.motion.follower import Follower
from tsod_lqr_ros.control.motion.hold import Hold
from tsod_lqr_ros.control.motion.reference import SLACK, Reference
from tsod_lqr_ros.control.motion.speedometer import Speedometer
from tsod_lqr_ros.control.safety.law import SafeLaw
from tsod_lqr_ros.learning.learner import AnyPolicy, Learner
from tsod_lqr_ros.lqr.lapack import inverse, solve
from tsod_lqr_ros.lqr.policy import Equilibrium

_FIRMER = 10.0  # times as much as a step in motion, that a long rest says of the weight
_MEMORY = 60.0  # seconds of motion
_SLOWER = 5.5  # times the feedback's time constant, at which the offset settles
# In rad or m, a step and a half of a 14-bit encoder. A smaller error at rest would only set motors against friction.
_THERE = 6e-4
_FOLLOWED = 0.3  # of its move, below which a joint has stuck
_LEASH = 0.05  # seconds at top speed by which a joint may fall behind before the reference waits
_RUBS = 0.1  # of a command's limit, which friction may take
_RETURN = 1.5  # over the bandwidth: the error that the feedback takes back at a unit speed
_OLDEST = 3  # periods of a state's age that are made up for
_UNSEEN = 0.7  # what a period is taken to leave of a velocity's error, while no state comes
_MOST = 0.25  # of a command's limit, beyond half of what the bodies ask for


class Care(NamedTuple):
    speed_limit: Array  # of each joint, or infinity
    holds: bool  # whether a fault leaves it held up
    gravity_added: bool = False  # by the driver
    patience: float = 2.0  # seconds for which a joint may press on an obstacle


def _first(joints: Mask) -> int | None:
    return int(joints.argmax()) if joints.any() else None


class ArmFollower(Follower):
    MIXES = True

    def __init__(
        self, learner: Learner, envelope: Envelope, period: float, reference: Reference, chain: Chain, care: Care
    ) -> None:
        super().__init__(learner, envelope, period, reference)
        self._reference, self._chain, self._period, m = reference, chain, period, learner.m
        self._felt = chain.damping / chain.bandwidth  # a damper acts like this much inertia
        self._mobility = np.linalg.inv(chain.inertia(chain.posture(chain.pose)) + self._felt)
        self._corrections = Corrections(chain, learner, envelope)
        self._limit, stiffness = self._corrections.limit, self._corrections.stiffness
        self._offset: Array = np.zeros(m)
        self._leaning: Array = np.zeros(m)  # of the offset: what another controller left pressing on known friction
        self._noise, self._rate = np.diag(self._corrections.noise), min(chain.bandwidth * period / _SLOWER, 0.1)
        self._retreat: object = None  # the last trajectory back from an obstacle, on which nothing is learnt
        self._rested, self._asked = 0, envelope.operating_command
        self._care = care
        self._contact = Contact(m, period, care.patience)
        self._hold = Hold(chain, period)
        # A light joint's friction can keep it far behind, and must not stop the others.
        self._short_leash = _RUBS * self._limit / stiffness
        self._leash = np.maximum(_LEASH * reference.pace.speed[:m], self._short_leash)
        self._unseen = 1.0  # what is left of the last velocity error
        self._speedometer, self._timed = Speedometer(m, period), False
        self._start()

    def begin(self, measured: Array, time: float) -> None:
        """From wherever the robot is, so that it does not jump."""
        self._start_at(self.envelope.deviation(measured, self._reference.now), time)

    def _start_at(self, state: Array, time: float) -> None:
        if self._contact.pressing.any():  # what it has learnt since would throw it at the obstacle
            self._offset, self._corrections.values = self._on_course
        self._reference.start_at(state, time)
        self._start()

    def shift(self, jump: Array, time: float) -> None:
        """The effort stays, although the model would have another at the new pose."""
        before = self._feed()
        self._start_at(self._reference.now + jump, time)
        self._offset = self._offset + self._to_learner.dot(before - self._feed())
        self._correct()
        self._on_course = self._offset, self._corrections.values
        self._hold.start_from(self._to_robot.dot(self._offset))

    def _feed(self) -> Array:
        return np.asarray(self._nominal + self._to_robot.dot(self._rest.command))

    @property
    def blocked(self) -> int | None:
        return _first(self._contact.blocked)

    @property
    def pressing(self) -> int | None:
        return _first(self._contact.pressing)

    def _start(self) -> None:
        self._contact.restart(self._reference.now[: self.learner.m])
        self._errors = deque[Array](maxlen=AGREEING)
        self._posture = self._chain.posture(self._absolute(self._reference.now)[0])
        self._speedometer.restart()
        self._feed_forward()
        self._set_off, self._on_course = self._place(), (self._offset, self._corrections.values)
        self._set_off[0] = self._set_off[1]

    def clear(self) -> None:
        self._reference.clear()

    def _absolute(self, state: Array) -> tuple[Array, Array]:
        return (state + self.envelope.operating_state)[: self.learner.m], state[self.learner.m :]

    def _feed_forward(self) -> None:
        chain = self._chain
        (_, speed), (pose, next_speed) = self._absolute(self._reference.now), self._absolute(self._reference.following)
        before, self._posture, mean = self._posture, chain.posture(pose), (speed + next_speed) / 2
        self._nominal, self._terms = self._corrections.step(
            (before, self._posture), (speed, next_speed), pose, self._period
        )
        self._nominal -= self._added(before)
        self._creeps = np.abs(mean) < CREEP
        self._present = before
        self._most = np.abs(self._terms[: len(chain.masses)]).sum(axis=0) / 2 + _MOST * self._limit
        self._inertia = chain.inertia(before) + self._felt
        self._to_robot = self._inertia.dot(self._mobility)
        self._to_learner = inverse(self._to_robot)
        self.learner.set_mix(self._to_learner, self._to_robot)
        self._correct()

    def _added(self, posture: Posture) -> Array | float:
        """What the driver adds to every command."""
        if not self._care.gravity_added:
            return 0.0
        still = np.zeros(self.learner.m)
        return np.asarray(self._chain.efforts(posture, posture, (still, still), 1.0).sum(axis=0))

    def _correct(self) -> None:
        correction = self._to_learner.dot(self._corrections.values.dot(self._terms)) + self._offset
        self._rest = Equilibrium(np.zeros(self.learner.n), correction)

    def state(self, measured: Array, fresh: bool, age: float | None) -> Array:
        m, wanted, self._timed = self.learner.m, self._reference.now, age is not None
        if not fresh:  # the reference has moved on, and so has the robot
            self._speedometer.skip()
            self._unseen *= _UNSEEN
            return self._steady_error() * np.repeat([1.0, self._unseen], m)
        self._unseen = 1.0
        error = self.envelope.deviation(measured, wanted) - wanted
        if age is not None and abs(age) < _OLDEST * self._period:
            error[:m] += wanted[m:] * age
        error[m:] = self._speedometer(error[:m].copy(), error[m:])
        self._errors.append(error)
        return error

    def _steady_error(self) -> Array:
        """The median of the last few, since one false reading must not be answered for long."""
        return np.asarray(np.median(self._errors, axis=0)) if self._errors else np.zeros(self.learner.n)

    def _unlearnt(self, error: Array) -> Array:
        """The effort that the offset and the feedback on this error of the positions add to the model's."""
        m = self.learner.m
        return np.asarray(self._to_robot.dot(self._offset + self.learner.policy.gain[:, :m].dot(error[:m])))

    def command(self, fallback: AnyPolicy | None) -> Array:
        feedback = self._to_robot.dot(self.learner.command(fallback, self._rest) - self._too_fast())
        self._asked = self._nominal + feedback
        return self.envelope.scaled(self._nominal, feedback)

    def halt(self, robot: Array, moved: Mask, time: float) -> None:
        """What it has learnt since it fell behind would throw it at the obstacle's place once that is gone."""
        super().halt(robot, moved, time)
        if np.abs(self.learner.state[: self.learner.m]).max() > SLACK:
            self._offset, self._corrections.values = self._on_course
            self._retreat = self._reference.trajectory
            self._correct()

    def carry(self, present: Array, command: Array) -> Array | None:
        """The offset keeps it, as if it had been holding the arm all along."""
        more = present - command
        backwards = (present * command < 0) & (np.abs(more) > _RUBS * self._limit)  # a driver's sign may be its own
        if backwards.any() or (np.abs(more) > self._most).any():
            return None
        self._offset, self._asked = self._offset + self._to_learner.dot(more), self._asked + more
        self._correct()
        self._set_off[2] += more
        friction = np.abs(self._corrections.values[-len(more) :])
        self._leaning = np.clip(more, -friction, friction)
        return 0 * more

    def _too_fast(self) -> Array | float:
        """The feedback on that part of the error which it would take back faster than the joints may move."""
        m, limit = self.learner.m, self._care.speed_limit
        error, speed, reach = self.learner.state[:m], self._reference.now[m:], _RETURN / self._chain.bandwidth
        beyond = error - np.minimum(np.maximum(error, reach * (speed - limit)), reach * (speed + limit))
        return self.learner.policy.gain[:, :m].dot(beyond) if beyond.any() else 0.0

    def safe_law(self, seen: Array) -> SafeLaw | None:
        if not self._care.holds:
            return None
        shares = 1 + self._corrections.values[: len(self._chain.masses)]
        unlearnt = self._unlearnt(self._steady_error())
        return self._hold.law(seen[: self.learner.m], self._present, shares, unlearnt, self._added(self._present))

    def effort(self, sent: Array) -> Array:
        return np.asarray(self._to_learner.dot(sent - self._nominal))

    def expects_motion(self) -> bool:
        """Friction and a wrong mass can each hold a joint still against some effort, but not at a speed."""
        reading = np.abs(self.learner.state + self._reference.now)[self.learner.m :]
        return bool((reading > 5 * CREEP).any() or (np.abs(self._asked - self._nominal) > 1.5 * self._most).any())

    def prepare(self, time: float, sent: Array, learn: bool) -> bool:
        learner, m = self.learner, self.learner.m
        if self._gives_up(time, sent):
            return False
        errors = np.abs(learner.state[:m])
        far, worst = errors > np.where(self._contact.blocked, self._short_leash, self._leash), errors.max()
        behind = -learner.state[:m] * far if far.any() else None
        retreats = self._retreat is not None and self._reference.trajectory is self._retreat
        if learn and self.blocked is None and not (worst < _THERE if self._rested else retreats):
            self._learn(self.effort(self._asked) - self._rest.command, sent, behind is not None)
        if self._rested:
            self._set_off = self._place()
        if self._reference.advance(time, learner.state + self._reference.now, behind, self._timed):
            if self._rested and learn and worst < SLACK:
                self._weigh()
            self._feed_forward()
            self._rested = 0
        else:
            self._rested += 1
            self._correct()
            if self._rested == 1 and learn:
                self._unwind()
        self.teaches = self._rested > 1
        learner.set_resting(self._rested > 0, there=worst < _THERE)
        return False

    def _gives_up(self, time: float, sent: Array) -> bool:
        """Keeps what holds the arm while nothing is in its way. Against an obstacle it eases off, and stays there."""
        m, error, wanted = self.learner.m, self.learner.state, self._reference.now
        unlearnt = self._unlearnt(error)
        if self._contact.gives_up(wanted[:m], error[:m], np.abs(unlearnt - self._hold.load) > _RUBS * self._limit):
            self._reference.stop(time)
            self._start_at((wanted + error) * np.repeat([1.0, 0.0], m), time)
            return True
        rests = self._rested > 0 and not self._contact.pressing.any()
        self._hold.note(rests, unlearnt, sent - self._feed() + self._to_robot.dot(self._offset))
        if rests or np.abs(error[:m]).max() < SLACK / 3:
            self._on_course = self._offset, self._corrections.values
        return False

    def _place(self) -> Array:
        """Where the joints are, where they should be, and the correction of each one's effort."""
        m, wanted = self.learner.m, self._reference.now
        return np.array([self.learner.state[:m] + wanted[:m], wanted[:m], self._to_robot.dot(self._rest.command)])

    def _unwind(self) -> None:
        """What has wound up against a joint that never followed its move would only heat the motor."""
        moved, asked, wound = self._place() - self._set_off
        followed = np.abs(moved) > np.maximum(_FOLLOWED * np.abs(asked), _THERE)
        self._offset = self._offset + self._to_learner.dot(self._spread(wound, followed) - wound)
        self._correct()

    def _spread(self, efforts: Array, free: Mask) -> Array:
        """The free joints keep theirs. The others get what keeps them from being loaded by those."""
        if free.all() or not free.any():
            return efforts * free
        return self._inertia[:, free].dot(solve(self._inertia[np.ix_(free, free)], efforts[free, None]))[:, 0]

    def _learn(self, feedback: Array, sent: Array, held: bool) -> None:
        correction, push = self._to_robot.dot(self._rest.command), self._to_robot.dot(feedback)
        # A robot that is held, switched off or at its limits must not wind the offset up.
        wound_up = (np.abs(correction) > self._most - held * _MOST * self._limit) & (push * correction > 0)
        if self._rested:  # a joint that is all but there carries a load, however heavy
            wound_up &= np.abs(self.learner.state[: self.learner.m]) > SLACK
        if wound_up.any() or (np.abs(sent - self._asked) > _MOST * self._limit).any():
            return
        # Against a joint that sticks the offset would wind up, and stay so. The learner frees such a joint itself.
        pull = self._spread(self._pull_of_each_joint(), ~(self.learner.stuck() & self._creeps))
        self._offset = self._offset + self._rate * self._to_learner.dot(pull)
        if self._rested or held:  # friction or an obstacle could be anything, so nothing is handed over
            return
        self._explain(self._rate, self._noise)

    def _weigh(self) -> None:
        """Before a move. What holds it up beyond any friction is weight, and would pass for friction in the move."""
        self._offset, self._leaning = self._offset - self._to_learner.dot(self._leaning), 0 * self._leaning
        if (np.abs(self._to_robot.dot(self._offset)) > np.sqrt(self._corrections.noise)).any():
            self._explain(1.0, self._noise / _FIRMER)

    def _explain(self, share: float, noise: Array) -> None:
        """Recursive least squares hands that share of the offset over, and leaves the present command as it is."""
        corrections = self._corrections
        shared = corrections.covariance.dot(self._terms)
        gain = share * solve(self._terms.T.dot(shared) + noise, shared.T)
        change = self._to_robot.dot(self._offset).dot(gain)
        corrections.values = corrections.values + change
        self._offset = self._offset - self._to_learner.dot(change.dot(self._terms))
        covariance = corrections.covariance - shared.dot(gain)
        forgotten = (corrections.prior - covariance) * (self._period / _MEMORY)
        corrections.covariance = (covariance + covariance.T) / 2 + forgotten

    def _pull_of_each_joint(self) -> Array:
        """On its own error alone, so that a joint that sticks does not push the others away.

        Its stiffness is what the feedback leaves it while the others give way. More would shake their lightest mode.
        """
        m = self.learner.m
        gain = self._to_robot.dot(self.learner.policy.gain[:, :m])
        stiffness = np.fmin(np.abs(gain.diagonal()), 1 / (np.abs(inverse(gain).diagonal()) + 1e-300))
        return np.asarray(-stiffness * self.learner.state[:m])

    def snapshot(self, learnt: Snapshot) -> Snapshot:
        return learnt | self._corrections.snapshot()

    def restore(self, snapshot: Snapshot) -> None:
        self._corrections.restore(snapshot)
