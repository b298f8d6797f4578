"""A multirotor at any place and heading. Its state is x, y, z, roll, pitch, yaw, and their rates in its own frame.

A linear model holds around one heading. So the learner is shown the way that the robot has come as the robot's own
frame saw it, and a reference that lies from there as the true one lies in that frame.
"""

import math

import numpy as np

from tsod_lqr_ros.arrays import Array, wrap_angle
from tsod_lqr_ros.control.envelope import Envelope
from tsod_lqr_ros.control.kinds.base import Kind, Reading
from tsod_lqr_ros.control.motion.reference import Reference
from tsod_lqr_ros.control.safety.average import Average
from tsod_lqr_ros.control.safety.descent import DESCENT
from tsod_lqr_ros.control.safety.law import SafeLaw
from tsod_lqr_ros.learning.learner import Learner
from tsod_lqr_ros.learning.rotors.model import GRAVITY, STATES, VELOCITY, rotation

_PLANE, _PLACES, _TILTS, _YAW, _FORWARD, _CLIMB = slice(0, 2), [0, 1, 2, 5], [3, 4], 5, slice(6, 8), 8
_LEVELLING, _DAMPING = 5.0, 2.0  # 1/s, of a tilt and of a climb or turn; slow enough for motors that lag by 0.1 s
_BRAKING = 0.8  # 1/s, of the sideways speed
_LONGEST = 2.4  # seconds of braking beyond the usual; a launch file allows a node five to end in
_HEIGHT = 2
_AVERAGING = 0.1, 1.5  # seconds over which the commands are averaged, at first and in the end


def _turned(vector: Array, angle: float) -> Array:
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array([[cos, -sin], [sin, cos]]).dot(vector)


def levelling(model: Array, period: float) -> Array:
    """The safe law's gain. It leans against a sideways speed, and is level without one."""
    accelerations = np.zeros((4, STATES))
    accelerations[:, _CLIMB:] = -np.diag([_DAMPING, 2 * _LEVELLING, 2 * _LEVELLING, _DAMPING])
    accelerations[[1, 2], _TILTS] = -(_LEVELLING**2)
    accelerations[[1, 2], [7, 6]] = np.array([1, -1]) * _LEVELLING**2 * _BRAKING / GRAVITY
    return np.asarray(np.linalg.pinv(model[_CLIMB:, STATES:]).dot(period * accelerations))


class Multirotor(Kind):
    def __init__(
        self, learner: Learner, envelope: Envelope, period: float, reference: Reference, descends: bool
    ) -> None:
        super().__init__(learner, envelope, period, reference)
        self._reference, self._descends = reference, descends
        self._true, self._shown = np.zeros((2, STATES))
        # In blind flight a fit's chance couplings would add up to a tumble, so the safe law has the simulator's B.
        moves = np.eye(STATES) + period * np.eye(STATES, k=STATES // 2)
        moves[[7, 6], _TILTS] = -period * GRAVITY, period * GRAVITY
        self._blind_model = np.hstack((moves, learner.model[:, STATES:]))
        self._levelling = levelling(self._blind_model, period)
        self._period = period
        self._flown = 0.0  # seconds
        self._average = Average(envelope.operating_command)

    def begin(self, measured: Array, time: float) -> None:
        self._true = self.envelope.deviation(measured, self._reference.now)
        present = self._true.copy()
        present[VELOCITY] = rotation(present[3], present[4], self._heading).dot(present[VELOCITY])
        present[_TILTS] = present[_CLIMB + 1 : -1] = 0
        self._reference.start_at(present, time)

    def shift(self, jump: Array, time: float) -> None:
        self._true[_PLACES] += jump[_PLACES]
        moved = self._reference.now.copy()
        moved[_PLACES] += jump[_PLACES]
        self._reference.start_at(moved, time)

    @property
    def slowing_time(self) -> float:
        """It leans back for as long as it brakes, and must not be left so."""
        speed = float(np.linalg.norm(self._true[VELOCITY]))
        return min(math.log(max(speed, 1.0)) / _BRAKING, _LONGEST)

    @property
    def _heading(self) -> float:
        return float(self._true[_YAW] + self.envelope.operating_state[_YAW])

    def state(self, reading: Reading) -> Array:
        true = self.envelope.deviation(reading.values, self._reference.now)
        step = true - self._true
        step[_YAW] = wrap_angle(step[_YAW])
        step[_PLANE] = _turned(step[_PLANE], -self._heading - step[_YAW] / 2)
        shown, self._true = true.copy(), true
        shown[_PLACES] = (self._shown + step)[_PLACES]
        self._shown = shown
        self._aim()
        return shown

    def _aim(self) -> None:
        now, heading = self._reference.now, self._heading
        aim, change, error = now.copy(), self._reference.following - now, now - self._true
        for part in (aim[_FORWARD], change[_PLANE], change[_FORWARD], error[_PLANE]):
            part[:] = _turned(part, -heading)
        aim[_PLACES] = (self._shown + error)[_PLACES]
        self.learner.set_reference(aim, change if np.count_nonzero(change) else None)

    def prepare(self, time: float, sent: Array) -> bool:
        self._flown += self._period
        self._average.add(sent, self._period / min(max(self._flown / 8, _AVERAGING[0]), _AVERAGING[1]))
        return self._reference.advance(time, self._true)

    def _needed_lift(self, lift: Array) -> float:
        load = self.learner.load
        return float(lift.dot(self.envelope.operating_command) - (0.0 if load is None else load[_CLIMB]))

    def safe_law(self, seen: Array) -> SafeLaw | None:
        if not self._descends:
            return None
        # With no state, the least error in the torques turns it over. They have been right on average.
        average = self._average.value
        lift = self.learner.policy.model[_CLIMB, STATES:]  # the load belongs to the model that is flown
        state = self.envelope.operating_state.copy()
        state[_CLIMB] = -DESCENT
        state[_PLACES] = seen[_PLACES]
        anywhere = np.isin(np.arange(STATES), _PLACES).astype(float)
        hover = average * self._needed_lift(lift) / lift.dot(average)
        return SafeLaw(hover, state, self._levelling, self._blind_model, anywhere, np.array([_HEIGHT, _CLIMB]))
