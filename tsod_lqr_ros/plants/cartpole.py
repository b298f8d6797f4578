"""A cart with a point mass on a massless pole. State: position, angle from upright, their rates."""

import math

import numpy as np
from numpy.typing import ArrayLike

from tsod_lqr_ros.arrays import Array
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
            state = state + h / 6 * (k1 + 2 * (k2 + k3) + k4)
        return state

    def linearised(self) -> LinearPlant:
        return LinearPlant(*self.model(), self.noise_std)
