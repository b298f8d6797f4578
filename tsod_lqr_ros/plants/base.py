"""What every simulated plant offers."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from tsod_lqr_ros.arrays import Array, Indices, as_vector, check_range
from tsod_lqr_ros.errors import TsodError


class Plant(ABC):
    """States and commands are in the plant's own units; `model` is around the operating point."""

    continuous = True  # whether it can advance by a part of a period
    is_effort_arm = False  # whether its commands are the efforts of all its joints, in their order

    def __init__(self, operating_state: Array, operating_command: Array, noise_std: ArrayLike) -> None:
        self.operating_state, self.operating_command = operating_state, operating_command
        self.n, self.m = len(operating_state), len(operating_command)
        self.noise_std = as_vector("process_noise", noise_std, self.n)
        check_range("process_noise", self.noise_std.min(), 0, np.inf)

    @abstractmethod
    def flow(self, state: Array, command: Array, share: float = 1.0) -> Array:
        """The noiseless state after `share` of a period with `command` held."""

    def step(self, state: Array, command: Array, rng: np.random.Generator, share: float = 1.0) -> Array:
        return np.asarray(self.flow(state, command, share) + self.noise(rng, share))

    def noise(self, rng: np.random.Generator, share: float = 1.0) -> Array:
        return np.asarray(self.noise_std * share**0.5 * rng.standard_normal(self.n))

    def encoders(self) -> tuple[Indices, Indices]:
        """The places in the state of the positions that encoders count, and of their velocities."""
        half = 0 if self.n % 2 else self.n // 2
        return np.arange(half), half + np.arange(half)

    def velocities_from(self, state: Array, rates: Array) -> Array:
        """As its sensors give them in that true `state`, from the differenced positions."""
        return rates

    def with_friction(self, friction: ArrayLike) -> "Plant":
        """The same plant, with this dry friction in each joint."""
        raise TsodError("dry_friction needs a plant with joints.")

    def with_gears(self, rotor_inertia: ArrayLike, viscous_friction: ArrayLike) -> "Plant":
        """The same plant, with these added to each joint."""
        raise TsodError("rotor_inertia and viscous_friction need a MuJoCo robot with joints.")

    def with_payload(self, mass: float) -> "Plant":
        """The same plant, carrying `mass` kilograms in place of its payload."""
        raise TsodError("payload_changes needs a MuJoCo robot.")

    def roughen(self, friction: Array, ripple: Array) -> None:
        """Of a plant `with_friction`: each joint's friction and a force on it, both as shares of that friction."""
        raise TsodError("Stiction and cogging need a MuJoCo robot with dry friction.")

    def holding_command(self, state: Array) -> Array:
        """The command that keeps the plant at rest in `state`."""
        return self.operating_command

    def resting_command(self, state: Array) -> Array:
        """What its motors do while a hand holds it in `state`."""
        return self.operating_command

    def model(self) -> tuple[Array, Array]:
        """A and B over one period, by central differences."""
        point, nudge = np.concatenate((self.operating_state, self.operating_command)), 1e-6
        ends = [
            [self.flow(z[: self.n], z[self.n :]) for z in (point + change, point - change)]
            for change in nudge * np.eye(len(point))
        ]
        jacobian = np.column_stack([up - down for up, down in ends]) / (2 * nudge)
        return jacobian[:, : self.n], jacobian[:, self.n :]
