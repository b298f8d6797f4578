"""How fast a reference may move."""

from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array, Indices
from tsod_lqr_ros.control.envelope import Envelope
from tsod_lqr_ros.learning.learner import Learner
from tsod_lqr_ros.lqr.lapack import spectral_radius
from tsod_lqr_ros.lqr.policy import Policy

_SHARE = 0.25  # of the room up to a limit or a bound that the feed-forward may use
_BRAKING_SHARE = 0.75  # likewise, in an emergency
_FAMILIAR = 10.0  # times a signal's size in the offline data
_QUICKEST, _SLOWEST = 40.0, 2.0  # 1/s
_HARDEST = 6.0  # times the acceleration, with which it brakes at most
_LEANING = 3.0  # over the calm rate: the time that a robot takes to lean back and slow down
_RAMP = 2.0  # seconds of full acceleration to the top speed, at most


class Pace(NamedTuple):
    positions: Indices  # the states that have a velocity among the others
    velocities: Indices
    speed: Array  # of each state
    acceleration: Array
    quickness: float  # 1/s, at which the speed approaches what is asked
    calm: float  # the same, on the way to a goal that stands still
    emergency: Array | float = 1.0  # times the acceleration, with which the robot can brake
    reaction: float = 0.0  # seconds for which the robot goes on after its reference has begun to brake

    @property
    def braking(self) -> Array:
        return self.acceleration * self.emergency


def pace_of(learner: Learner, envelope: Envelope, period: float, given: tuple[Array, Array]) -> Pace:
    """As fast as the model's feed-forward stays well within the limits and bounds, and near what the data has seen.

    `given` holds the user's speeds and accelerations, which are 0 where there are none.
    """
    n = learner.n
    positions = learner.layout.positions
    velocities = learner.layout.velocities
    point = np.concatenate((envelope.operating_state, envelope.operating_command))
    low, high = (
        np.concatenate(ends)
        for ends in ((envelope.state_min, envelope.command_min), (envelope.state_max, envelope.command_max))
    )
    # A limit that the operating point rests on leaves room only the other way.
    sides = np.abs([low - point, high - point])
    bounded = _SHARE * np.where(sides.min(axis=0) > 0, sides.min(axis=0), sides.max(axis=0))
    room = np.minimum(bounded, _FAMILIAR * learner.signal_size)
    room[velocities] = 2 * bounded[velocities]
    rests = Policy(learner.policy.gain, learner.policy.model).rest_map(learner.solver.q, learner.solver.r)
    per_speed, per_acceleration = -period * rests[:, n:], np.zeros((len(point), n))
    per_acceleration[:, positions] = per_speed[:, velocities]
    per_speed[:, positions] += rests[:, velocities]
    with np.errstate(all="ignore"):
        speed, acceleration = (1 / (np.abs(per) / room[:, None]).max(axis=0) for per in (per_speed, per_acceleration))
    speed[positions] = np.minimum(speed, _RAMP * acceleration)[positions]
    speed = np.minimum(speed, 1e12)
    acceleration = np.minimum(acceleration, speed / period)
    hardest = _BRAKING_SHARE / _SHARE * acceleration
    speed, acceleration = np.where(np.array(given) > 0, given, (speed, acceleration))
    emergency: Array | float = np.clip(hardest / acceleration, 1.0, _HARDEST)
    quickness = calm = min(_QUICKEST, 0.5 / period)
    reaction = 0.0
    if len(positions) > learner.m:
        # It must lean before it can speed up, so it overshoots a reference that is quicker than its closed loop.
        model = learner.policy.model
        slowest = spectral_radius(model[:, :n] + model[:, n:].dot(learner.policy.gain))
        calm = min(quickness, max(4 * (1 - slowest) / period, _SLOWEST))
        emergency = 1.0  # and a harder stop would topple it
        reaction = _LEANING / calm
    return Pace(positions, velocities, speed, acceleration, quickness, calm, emergency, reaction)
