"""The LQR of a hovering multirotor whose motors lag, as the gains of a cascade."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.rotors.model import (
    AXIAL_DRAG,
    DAMPING,
    DRAG,
    FLAPPING,
    GRAVITY,
    STATES,
    STRENGTH,
    YAW_DAMPING,
    Airframe,
)

_DRIVEN = slice(8, STATES)  # the states whose rates are the wrench


class Gains(NamedTuple):
    """force = −place e − speed ė, and torque = −angle e − rate ė. The wrench's own error adds −motor e to either."""

    place: Array  # (3,), along the body's axes
    speed: Array
    angle: Array  # (3,), about them
    rate: Array
    motor: Array  # (4,)

    @classmethod
    def of(cls, gain: Array) -> "Gains":
        """From K, (4, 16). To lean by the angle that K asks for a sideways error is to ask for a sideways force."""
        angle = -gain[[1, 2, 3], [3, 4, 5]]
        scale = np.array([-GRAVITY / angle[1], GRAVITY / angle[0], -1.0])
        place, speed = (scale * gain[[2, 1, 0], first + np.arange(3)] for first in (0, 6))
        return cls(place, speed, angle, -gain[[1, 2, 3], [9, 10, 11]], -gain[:, STATES:].diagonal())


def _hovering(size: int) -> Array:
    rates = np.zeros((size, size))
    rates[:6, 6:STATES] = np.eye(6)
    rates[6, 4], rates[7, 3] = GRAVITY, -GRAVITY
    return rates


def lagging_model(lag: float, period: float) -> tuple[Array, Array]:
    """A and B of the state and the wrench, (16, 16) and (16, 4), for the wrench that is asked."""
    rates = _hovering(STATES + 8)
    rates[_DRIVEN, STATES : STATES + 4] = np.eye(4)
    rates[STATES : STATES + 4, STATES:] = np.hstack((-np.eye(4), np.eye(4))) / lag
    step = expm(period * rates)[: STATES + 4]
    return step[:, : STATES + 4], step[:, STATES + 4 :]


def body_model(theta: Array, airframe: Airframe, period: float) -> Array:
    """[A B] in a hover, without the motors' lag."""
    rates = _hovering(STATES + airframe.effect.shape[1])
    rates[6:STATES, 6:STATES] = -np.diag(theta[[DRAG, DRAG, AXIAL_DRAG, DAMPING, DAMPING, YAW_DAMPING]])
    rates[9, 7], rates[10, 6] = theta[FLAPPING], -theta[FLAPPING]
    rates[_DRIVEN, STATES:] = theta[STRENGTH, None] * airframe.effect
    return np.asarray(expm(period * rates)[:STATES])


def is_multirotor(a: Array, b: Array, period: float) -> bool:
    """Whether the fit is of these equations: in metres and radians, with z up, and with all of the wrench at hand."""
    leans = np.array([a[6, 4], -a[7, 3]]) / period / GRAVITY
    return bool((np.abs(leans - 1) < 0.5).all() and np.linalg.matrix_rank(b[_DRIVEN]) == 4)
