"""A cart with a point mass on a massless pole. State: position, angle from upright, their rates."""

import math
from copy import copy

import numpy as np
from numpy.typing import ArrayLike

from tsod_lqr_ros.arrays import Array, as_vector
from tsod_lqr_ros.plants.base import Plant
from tsod_lqr_ros.plants.linear import LinearPlant

GRAVITY = 9.81
_LONGEST_SUBSTEP = 0.005


class CartPole(Plant):
    def __init__(
        self,
        cart_mass: float = 1.0,
        pole_mass: float = 0.1,
        length: float = 0.5,
        *,
        friction: float = 0.0,
        period: float = 0.02,
        noise_std: ArrayLike = 0.002,
    ) -> None:
        """In kg, kg and m; `friction` is the cart's, viscous, in N s/m."""
        super().__init__(np.zeros(4), np.zeros(1), noise_std)
        self.cart_mass, self.pole_mass, self.length = cart_mass, pole_mass, length
        self.friction, self.period = friction, period
        self._dry: Array | None = None

    def with_friction(self, friction: ArrayLike) -> "CartPole":
        rough = copy(self)
        rough._dry = as_vector("dry_friction", friction, 2)
        return rough

    def _rub(self, before: Array, state: Array, dry: Array, seconds: float) -> Array:
        """Each joint's friction stops it if it can, and otherwise slows it."""
        coupling = self.pole_mass * self.length * math.cos(state[1])
        mobility = np.linalg.inv(
            [[self.cart_mass + self.pole_mass, coupling], [coupling, self.pole_mass * self.length**2]]
        )
        speeds = state[2:]
        for joint, most in enumerate(dry * seconds):
            speeds = speeds - mobility[joint] * min(max(speeds[joint] / mobility[joint, joint], -most), most)
        return np.concatenate((before[:2] + seconds * (before[2:] + speeds) / 2, speeds))

    def _rates(self, state: Array, force: float) -> Array:
        _, angle, speed, spin = state.tolist()
        sin, cos = math.sin(angle), math.cos(angle)
        swing = self.pole_mass * sin * (self.length * spin * spin - GRAVITY * cos)
        push = (force - self.friction * speed + swing) / (self.cart_mass + self.pole_mass * sin * sin)
        return np.array([speed, spin, push, (GRAVITY * sin - push * cos) / self.length])

    def flow(self, state: Array, command: Array, share: float = 1.0) -> Array:
        substeps = math.ceil(share * self.period / _LONGEST_SUBSTEP - 1e-9)
        h, force = share * self.period / substeps, float(command[0])
        for _ in range(substeps):
            k1 = self._rates(state, force)
            k2 = self._rates(state + h / 2 * k1, force)
            k3 = self._rates(state + h / 2 * k2, force)
            k4 = self._rates(state + h * k3, force)
            before, state = state, state + h / 6 * (k1 + 2 * (k2 + k3) + k4)
            if self._dry is not None:
                state = self._rub(before, state, self._dry, h)
        return state

    def linearised(self) -> LinearPlant:
        return LinearPlant(*self.model(), self.noise_std)
