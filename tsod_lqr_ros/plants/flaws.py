"""A plant as real hardware presents it: through encoders and a motor, and late."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tsod_lqr_ros.arrays import Array, as_vector
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.plants.base import Plant
from tsod_lqr_ros.plants.elastic import OUTPUT_SHARE, ElasticJoints

# Shares of a joint's effort limit, as measured on a UR10e: at any speed, for each rad/s, and for each rad/s².
GEARBOX = {"dry_friction": 0.04, "viscous_friction": 0.05, "rotor_inertia": 0.01}
_JITTER = 0.3  # of the delay, either way
_RIPPLE = 20  # encoder steps per radian of the cogging's phase
_PIECES = 3  # of a period, over each of which a lagging motor's effort counts as constant


@dataclass(frozen=True, eq=False)
class Flaws:
    encoder_step: ArrayLike = 0.0  # of each joint; 0 for exact positions
    velocity_filter: float = 0.0  # 0 for exact velocities; otherwise the weight of the newest Δq/Δt
    dry_friction: ArrayLike = 0.0  # of each joint, in N or N m
    motor_lag: float = 0.0  # time constant, in seconds
    dead_zone: ArrayLike = 0.0  # of each command
    command_delay: float = 0.0  # mean, in seconds
    motor_strength: ArrayLike = 1.0  # of each command
    stale_steps: int = 0  # periods by which the measurements are old
    backlash: float = 0.0  # between each joint and its encoder, in encoder steps
    encoder_noise: float = 0.0  # in encoder steps
    stiction: float = 0.0  # more friction near rest, as a share of the dry friction
    cogging: float = 0.0  # a ripple of force with position, likewise
    rotor_inertia: ArrayLike = 0.0  # of each joint, as felt behind its gear, in kg or kg m²
    viscous_friction: ArrayLike = 0.0  # of each joint, in N s/m or N m s
    joint_stiffness: ArrayLike = 0.0  # between each rotor and its link, in N/m or N m/rad; 0 for rigid joints


def _springs_of(plant: Plant, flaws: Flaws, period: float) -> ElasticJoints | None:
    if not np.any(flaws.joint_stiffness):
        return None
    if not plant.is_effort_arm:
        raise TsodError("joint_stiffness needs a MuJoCo robot whose joints all take efforts.")
    names = "joint_stiffness", "rotor_inertia", "viscous_friction", "dry_friction"
    stiffness, rotor, viscous, dry = (as_vector(name, getattr(flaws, name), plant.m) for name in names)
    return ElasticJoints(stiffness, rotor, viscous, dry, period)


def _links_of(plant: Plant, flaws: Flaws) -> Plant:
    """With the rotors and their friction, unless springs stand between."""
    if np.any(flaws.joint_stiffness):
        return plant.with_gears(OUTPUT_SHARE * np.asarray(flaws.rotor_inertia), 0.0)
    if np.any(flaws.rotor_inertia) or np.any(flaws.viscous_friction):
        plant = plant.with_gears(flaws.rotor_inertia, flaws.viscous_friction)
    return plant.with_friction(flaws.dry_friction) if np.any(flaws.dry_friction) else plant


class Hardware:
    """Holds the true `state`, and what the sensors say of it. With no flaws it is `Plant.step`."""

    def __init__(self, plant: Plant, flaws: Flaws, period: float, state: Array, seed: int) -> None:
        self._flaws, self._period = flaws, period
        self._positions, self._velocities = plant.encoders()
        self._ticks = as_vector("encoder_step", flaws.encoder_step, len(self._positions))
        self._dead = as_vector("dead_zone", flaws.dead_zone, plant.m)
        self._strength = as_vector("motor_strength", flaws.motor_strength, plant.m)
        self._encoded = bool(self._ticks.any() or flaws.velocity_filter)
        if self._encoded and not len(self._positions):
            raise TsodError("Encoders need a state that lists positions, and then as many velocities.")
        self._springs = _springs_of(plant, flaws, period)
        self._plant = plant = _links_of(plant, flaws)
        self._jitter = np.random.default_rng([seed, 4])
        self._time, self._queue = 0.0, deque[tuple[float, Array]]()
        self._asked = self._motor = plant.resting_command(state)
        self._last_command: Array | None = None
        self._sensor = np.random.default_rng([seed, 5])
        self.place(state)

    def place(self, state: Array) -> None:
        """As if by hand."""
        self.state = state
        if self._springs is not None:
            self._springs.place(self._plant, state)
        self._read = self._sensed()
        self._shaft = self._read[self._positions]
        self._read[self._positions] = self._counted()
        self._readings = deque([self._read], maxlen=self._flaws.stale_steps + 1)

    def carry(self, mass: float) -> None:
        """From now on its payload is `mass` kilograms."""
        self._plant = self._plant.with_payload(mass)

    @property
    def measured(self) -> Array:
        return self._readings[0]

    def _sensed(self) -> Array:
        """The state where the encoders are."""
        springs = self._springs
        return self.state.copy() if springs is None else np.concatenate((springs.angle, springs.speed))

    def _counted(self) -> Array:
        exact, ticks, flaws = self._read[self._positions], self._ticks, self._flaws
        if flaws.backlash:
            play = flaws.backlash * ticks / 2
            exact = self._shaft = np.clip(self._shaft, exact - play, exact + play)
        if flaws.encoder_noise:
            exact = exact + flaws.encoder_noise * ticks * self._sensor.standard_normal(len(ticks))
        return np.where(ticks > 0, np.round(exact / np.where(ticks > 0, ticks, 1.0)) * ticks, exact)

    def advance(self, command: Array, rng: np.random.Generator, share: float = 1.0, push: Array | float = 0.0) -> None:
        """`share` of a period passes. `push` is added to the state's noise."""
        plant, flaws, seconds = self._plant, self._flaws, share * self._period
        if self._last_command is None or (command != self._last_command).any():
            self._last_command = command.copy()
            felt = self._strength * np.sign(command) * np.maximum(np.abs(command) - self._dead, 0)
            delay = flaws.command_delay * (1 + _JITTER * self._jitter.uniform(-1, 1)) if flaws.command_delay else 0.0
            self._queue.append((self._time + delay, felt))
        pieces = self._efforts(seconds)
        if not plant.continuous:
            pieces = [(1.0, np.sum([part * effort for part, effort in pieces], axis=0))]
        state = self.state
        for part, effort in pieces:
            if flaws.stiction or flaws.cogging:
                creep = np.abs(state[self._velocities]) * self._period / self._ticks
                ripple = flaws.cogging * np.sin(state[self._positions] / self._ticks / _RIPPLE)
                plant.roughen(1 + flaws.stiction * np.exp(-creep), ripple)
            if self._springs is None:
                state = plant.flow(state, effort, part * share)
            else:
                state = self._springs.flow(plant, state, effort, part * share)
        self.state = state + plant.noise(rng, share) + push
        last, self._read = self._read, self._sensed()
        self._readings.append(self._read)
        if self._encoded:
            positions = self._read[self._positions] = self._counted()
            if flaws.velocity_filter:
                speed = last[self._velocities]
                newest = plant.velocities_from(self.state, (positions - last[self._positions]) / seconds)
                self._read[self._velocities] = speed + flaws.velocity_filter * (newest - speed)

    def _efforts(self, seconds: float) -> list[tuple[float, Array]]:
        """The motor's mean effort over each part of the coming `seconds`."""
        pieces, lag, done, start = [], self._flaws.motor_lag, 0.0, self._time
        while done < 1 - 1e-9:
            while self._queue and (self._queue[0][0] - start) / seconds <= done + 1e-6:
                self._asked = self._queue.popleft()[1]
            until = min(1.0, (self._queue[0][0] - start) / seconds if self._queue else 1.0)
            part = min(until - done, self._period / _PIECES / seconds) if lag else until - done
            effort, gap = self._asked, self._motor - self._asked
            if lag:
                left = math.exp(-part * seconds / lag)
                effort, self._motor = effort + gap * (1 - left) * lag / (part * seconds), effort + gap * left
            pieces.append((part, effort))
            done += part
        self._time += seconds
        return pieces
