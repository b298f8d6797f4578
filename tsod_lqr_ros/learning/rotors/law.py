"""Tracking on the rotation group, with the attitude, its rates and the thrust taken from the path."""

import math
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.rotors.design import Gains
from tsod_lqr_ros.learning.rotors.model import (
    AXIAL_DRAG,
    DAMPING,
    DELAY,
    DRAG,
    FLAPPING,
    GRAVITY,
    LAG,
    LIFT,
    PLACE,
    RATES,
    STRENGTH,
    TORQUE,
    VELOCITY,
    YAW_DAMPING,
    Airframe,
    Motors,
    gyroscopic,
    lengths,
    needed_force,
)

STEEPEST = 1.05  # rad: no more tilt is asked for, whatever the error
_LIGHTEST = 0.2 * GRAVITY  # the least upward force, without which the attitude would be undefined
_CORRECTION = 0.6 * GRAVITY  # the most sideways force that answers an error
_STEP = 0.04  # seconds between the moments whose attitudes are differenced
_TAYLOR = np.array([[(k * _STEP) ** power / math.factorial(power) for power in range(5)] for k in (-1, 0, 1, 2)])


class Plan(NamedTuple):
    """The flat outputs at one moment, in the world's frame."""

    motion: Array  # (6, 3): the place and its first five derivatives
    heading: Array  # (3,): the yaw and its first two


def _attainable(force: Array, strongest: float) -> Array:
    """Of forces (k, 3). Staying up comes before going sideways."""
    upward = np.clip(force[:, 2:], _LIGHTEST, strongest)
    most = np.minimum(math.tan(STEEPEST) * upward, np.sqrt(np.maximum(strongest**2 - upward**2, 0.1 * upward**2)))
    return np.hstack((force[:, :2] * np.minimum(most / (lengths(force[:, :2]) + 1e-12), 1.0), upward))


def _heading_of(turn: Array) -> float:
    """What is left of an attitude after the shortest tilt. Holding it takes less yaw torque than Euler's."""
    return math.atan2(turn[1, 0] - turn[0, 1], turn[0, 0] + turn[1, 1])


class TrackingLaw:
    """wrench = the plan's, early by the motors' lag and delay, plus the `Gains` on the errors.

    The errors of place and speed add to the plan's force. The attitude's error is the shortest turn from the body's z
    to that force, and the heading's is apart from it.
    """

    def __init__(self, airframe: Airframe) -> None:
        self.airframe = airframe
        self._strongest = min(GRAVITY + airframe.room(0)[1], 1e3)

    def strongest(self, theta: Array) -> float:
        """The most thrust, in m/s²."""
        return max(float(theta[0]) * self._strongest, _LIGHTEST)

    def steady(self, theta: Array) -> Array:
        """The wrench to ask for in a hover."""
        force = needed_force(theta, np.zeros(3), np.zeros(3))
        return np.asarray(np.concatenate((force[2:], -theta[TORQUE])) / theta[STRENGTH])

    def planned_force(self, theta: Array, plan: Plan) -> Array:
        """(4, 3): a step ago, now, and one and two steps on."""
        force = needed_force(theta, _TAYLOR.dot(plan.motion[1:]), _TAYLOR[:, :4].dot(plan.motion[2:]))
        return _attainable(force, self.strongest(theta))

    def command(self, theta: Array, gains: Gains, plan: Plan, state: Array, turn: Array, motors: Motors) -> Array:
        """`turn` is the attitude of `state`."""
        lag, delay, strength = theta[LAG], theta[DELAY], theta[STRENGTH]
        own, rates = state[VELOCITY], state[RATES]
        force = self.planned_force(theta, plan)
        size = lengths(force)
        axes = (force / size).dot(turn)  # the planned z, in the body's frame
        planned_rates, planned, change = _turning(axes, plan.heading)
        damping = theta[[DAMPING, DAMPING, YAW_DAMPING]]
        change[1:] += damping * planned[1:]
        planned[1:] += damping * planned_rates
        planned[0], change[0] = size[1, 0], (size[2, 0] - size[0, 0]) / (2 * _STEP)
        planned[0] += (theta[AXIAL_DRAG] - theta[DRAG]) * own[2] - theta[LIFT] * own[:2].dot(own[:2])
        planned[1:] -= 2 * gyroscopic(rates) + theta[TORQUE] + theta[FLAPPING] * np.array([own[1], -own[0], 0.0])

        push = gains.place * (plan.motion[0] - state[PLACE]).dot(turn) + gains.speed * (plan.motion[1].dot(turn) - own)
        push[:2] *= min(_CORRECTION / (math.hypot(push[0], push[1]) + 1e-12), 1.0)
        push[2] /= 1 + gains.motor[0]
        wanted = _attainable(force[1:2] + turn.dot(push), self.strongest(theta))[0].dot(turn)
        aside = math.hypot(wanted[0], wanted[1]) + 1e-12
        tilt = math.atan2(aside, wanted[2]) / aside
        yaw = math.remainder(plan.heading[0] - _heading_of(turn), math.tau)
        angle_error = np.array([-tilt * wanted[1], tilt * wanted[0], yaw])

        # The gains are for the errors at the moment when this command begins to act.
        acting = motors.after_delay(lag)
        middle = (planned + delay / 2 * change) / strength
        gained = strength * (motors.impulse(lag, delay, middle) - lag * (acting - middle))
        rate_error = planned_rates - rates - gained[1:]
        angle_error += delay * (rate_error + gained[1:] / 2)
        feedback = gains.motor * (planned + delay * change - strength * acting)
        feedback[0] += (1 + gains.motor[0]) * (wanted[2] - size[1, 0])
        feedback[1:] += gains.angle * angle_error + gains.rate * rate_error
        return self.airframe.commands((planned + (lag + delay) * change + feedback) / strength)


def _turning(axes: Array, heading: Array) -> tuple[Array, Array, Array]:
    """The rates, the wrench and its rate of change that turn z through `axes`, (4, 3). The thrust is left at zero."""
    first = (axes[2] - axes[0]) / (2 * _STEP)
    second, later = (axes[2:] - 2 * axes[1:3] + axes[:2]) / _STEP**2
    third = (later - second) / _STEP
    rates = np.array([-first[1], first[0], heading[1]])
    return rates, np.array([0.0, -second[1], second[0], heading[2]]), np.array([0.0, -third[1], third[0], 0.0])
