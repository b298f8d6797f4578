"""A multirotor whose attitude and thrust follow from its path, by differential flatness."""

import math
from functools import partial

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.control.envelope import Envelope
from tsod_lqr_ros.control.kinds.base import Reading
from tsod_lqr_ros.control.kinds.multirotor import Multirotor, levelling
from tsod_lqr_ros.control.motion.flight import Ability, FlightReference
from tsod_lqr_ros.control.safety.law import SafeLaw
from tsod_lqr_ros.learning.rotors.law import Plan
from tsod_lqr_ros.learning.rotors.learner import RotorLearner
from tsod_lqr_ros.learning.rotors.model import (
    FORCE,
    GRAVITY,
    PLACE,
    RATES,
    STATES,
    STRENGTH,
    VELOCITY,
    needed_force,
    rotation,
)

PLANNED_TILT = 0.9  # rad, and the share of a tighter bound
_THRUST, _TORQUE = 0.85, 0.5  # the shares that a plan may take; the rest is left to the feedback
_LEAST_THRUST = 1.05 * GRAVITY  # or a vehicle that can barely hover could plan nothing
_TILTS, _YAW = slice(3, 5), 5


def ability_of(learner: RotorLearner, envelope: Envelope) -> Ability:
    """By the present belief, in still air."""
    theta, law = learner.belief.theta.copy(), learner.law
    theta[FORCE] = 0
    bounds = np.abs(np.array([envelope.state_min, envelope.state_max]) - envelope.operating_state)[:, _TILTS]
    torque = min(np.abs(law.airframe.room(axis)).min() * theta[STRENGTH][axis] for axis in (1, 2))
    thrust = max(_THRUST * law.strongest(theta), _LEAST_THRUST)
    return Ability(partial(needed_force, theta), thrust, PLANNED_TILT * min(bounds.min(), 1.0), _TORQUE * torque)


class FlatMultirotor(Multirotor):
    """The learner is shown the state as it is, and a plan in the world's frame."""

    def __init__(
        self, learner: RotorLearner, envelope: Envelope, period: float, reference: FlightReference, descends: bool
    ) -> None:
        super().__init__(learner, envelope, period, reference, descends)
        self._learner, self._flight = learner, reference
        self._accelerations = np.zeros((4, 3))
        self._coming = np.zeros(STATES)

    def begin(self, measured: Array, time: float) -> None:
        super().begin(measured, time)
        self._learner.restart()
        self._accelerations = np.zeros((4, 3))

    def state(self, reading: Reading) -> Array:
        now, following = self._flight.now, self._flight.following
        self._true = self.envelope.deviation(reading.values, now)
        if reading.fresh:
            self._coming[RATES] = self._learner.coming_rates
        turning = (following[-1] - now[-1]) / self._period
        heading = np.array([now[_YAW] + self.envelope.operating_state[_YAW], now[-1], turning])
        self._learner.plan = Plan(np.vstack((now[PLACE], now[VELOCITY], self._accelerations)), heading)
        aim = now.copy()
        aim[VELOCITY] = now[VELOCITY].dot(self._learner.turn)
        self._learner.set_reference(aim)
        return self._true.copy()

    def prepare(self, time: float, sent: Array) -> bool:
        """The safe law gets the average of what would hover, since a manoeuvre's own torques take long to cancel."""
        changed = super().prepare(time, self.envelope.operating_command + self._learner.hovering)
        self._accelerations = self._flight.accelerations()
        return changed

    def bounded(self, values: Array) -> Array:
        """Roll and pitch count from anywhere between level and the plan's."""
        theta, plan = self._learner.belief.theta, self._learner.plan
        force = needed_force(theta, plan.motion[1], plan.motion[2])
        if self._flight.trajectory is None or force[2] <= 0:
            return values
        x, y, z = force.dot(rotation(0.0, 0.0, values[_YAW])).tolist()
        planned = np.array([math.atan2(-y, math.hypot(x, z)), math.atan2(x, z)])
        values = values.copy()
        values[_TILTS] -= np.clip(values[_TILTS], np.minimum(planned, 0), np.maximum(planned, 0))
        return values

    def _needed_lift(self, lift: Array) -> float:
        return float(lift.dot(self.envelope.operating_command + self._learner.hovering))

    def safe_law(self, seen: Array) -> SafeLaw | None:
        """This belief has no chance couplings. Without its damping, a blind vehicle would come back to its tilt."""
        if self._blind_model is not (model := self._learner.model):
            self._blind_model, self._levelling = model, levelling(model, self._period)
        law = super().safe_law(seen)
        return law and law._replace(coming=self._coming.copy())
