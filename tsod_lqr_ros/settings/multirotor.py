"""From the controller's parameters to a multirotor's learner and kind."""

from functools import partial

import numpy as np

from tsod_lqr_ros.arrays import Mask, as_vector
from tsod_lqr_ros.control.envelope import Envelope
from tsod_lqr_ros.control.kinds.flat_multirotor import FlatMultirotor, ability_of
from tsod_lqr_ros.control.motion.flight import FlightReference
from tsod_lqr_ros.control.motion.pace import Pace
from tsod_lqr_ros.identification.prior import Prior
from tsod_lqr_ros.learning.learner import Drive
from tsod_lqr_ros.learning.options import LearnerOptions
from tsod_lqr_ros.learning.rotors.design import is_multirotor
from tsod_lqr_ros.learning.rotors.learner import RotorLearner
from tsod_lqr_ros.learning.rotors.model import STATES
from tsod_lqr_ros.settings.parameters import ControllerParameters

_YAW, _COORDINATES = 5, 6


def rotor_learner(
    p: ControllerParameters, prior: Prior, options: LearnerOptions, envelope: Envelope
) -> RotorLearner | None:
    """None for any other robot, and for a file that asks for what only a linear model has."""
    if not p.multirotor or len(p.state) != STATES or p.method != "calibrated" or p.fallback_gain:
        return None
    if not all(is_multirotor(source.a, source.b, p.period) for source in prior.sources):
        return None
    learner = RotorLearner(prior.sources, p.q or 1.0, p.r or 1.0, options, envelope.operating_state[_YAW], prior.twin)
    ends = np.zeros(learner.m), envelope.command_min, envelope.command_max
    zero, low, high = (end - envelope.operating_command for end in ends)
    learner.set_drive(Drive(zero, low, high, p.period))  # the pace is chosen from its first gain
    return learner


def flat_multirotor(
    p: ControllerParameters, learner: RotorLearner, envelope: Envelope, pace: Pace, stays: Mask
) -> FlatMultirotor:
    speed, acceleration = pace.speed.copy(), pace.acceleration.copy()
    for name, limits in (("trajectory_speed", speed), ("trajectory_acceleration", acceleration)):
        if given := getattr(p, name):
            limits[:_COORDINATES] = as_vector(name, np.squeeze(given), _COORDINATES)
    swift, ability = pace._replace(speed=speed, acceleration=acceleration), partial(ability_of, learner, envelope)
    rests = ~learner.layout.places
    reference = FlightReference(pace, envelope, p.period, p.reference_timeout, rests, stays, swift, ability)
    return FlatMultirotor(learner, envelope, p.period, reference, p.safe_action == "descend")
