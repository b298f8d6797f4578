"""Gearboxes that twist under load."""

import math

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.plants.base import Plant

_RETARDATION = 0.001  # seconds: a spring's damping over its stiffness
_STEPS = 2e-5, 5e-4  # seconds: the shortest and the longest
OUTPUT_SHARE = 0.03  # of a rotor's inertia, that turns with the link


class ElasticJoints:
    """A spring stands between each link q and its rotor θ, which has the motor, the friction and the encoder.

    B θ″ + b θ′ + f sign θ′ = u − τ,    M(q) q″ + c(q, q′) + g(q) = τ,    τ = k (θ − q) + d (θ′ − q′)

    Each vector has a value for each joint.
    """

    def __init__(self, stiffness: Array, rotor: Array, viscous: Array, dry: Array, period: float) -> None:
        if not (stiffness > 0).all() or not (rotor > 0).all():
            raise TsodError("joint_stiffness needs a value above zero for every joint, and so does rotor_inertia.")
        swing = float((OUTPUT_SHARE * rotor / stiffness).min())  # 1/ω² of a link with no mass of its own
        self._step = min(_STEPS[1], swing**0.5, swing / _RETARDATION)
        if self._step < _STEPS[0]:
            raise TsodError("joint_stiffness is so high that the joints are as good as rigid. Leave it out.")
        self._stiffness = stiffness
        self._rotor = (1 - OUTPUT_SHARE) * rotor
        self._viscous = viscous
        self._dry = dry
        self._period = period
        self.angle: Array = np.zeros(len(rotor))
        self.speed: Array = np.zeros(len(rotor))

    def place(self, links: Plant, state: Array) -> None:
        """The springs bear the links' weight."""
        pose, self.speed = np.split(state, 2)
        self.angle = pose + links.holding_command(state) / self._stiffness

    def flow(self, links: Plant, state: Array, effort: Array, share: float) -> Array:
        """The links' state after `share` of a period."""
        steps = math.ceil(share * self._period / self._step - 1e-9)
        step = share * self._period / steps
        for _ in range(steps):
            pose, speed = np.split(state, 2)
            twist = self._stiffness * (self.angle - pose + _RETARDATION * (self.speed - speed))
            inertia = self._rotor + step * self._viscous
            free = (self._rotor * self.speed + step * (effort - twist)) / inertia
            self.speed = free - np.clip(free, -step * self._dry / inertia, step * self._dry / inertia)
            self.angle = self.angle + step * self.speed
            state = links.flow(state, twist, share / steps)
        return state
