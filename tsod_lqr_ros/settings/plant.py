"""From the simulator's parameters to a plant and its offline trajectory. Needs no ROS."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from tsod_lqr_ros.arrays import as_cost, as_matrix, as_vector, check_dimensions
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.files import existing
from tsod_lqr_ros.plants.base import Plant
from tsod_lqr_ros.plants.cartpole import CartPole
from tsod_lqr_ros.plants.flaws import Flaws
from tsod_lqr_ros.plants.linear import LinearPlant, relative_errors
from tsod_lqr_ros.plants.policies import ExcitedGain, OfflinePolicy, Sample, Tsac, run_episodes
from tsod_lqr_ros.recordings.signals import Signal
from tsod_lqr_ros.settings.controller import one_or_each
from tsod_lqr_ros.settings.parameters import SimulatorParameters

if TYPE_CHECKING:
    from tsod_lqr_ros.plants.models.description import Description
    from tsod_lqr_ros.plants.mujoco_plant import MujocoPlant

SERVO_SPREAD = (1.0, 0.6, 1.6)  # factors on the bandwidth, which is seldom known


def plant_of(parameters: SimulatorParameters, model: int = 0) -> Plant:
    """The perturbed plant. Each `model` number gets draws of its own."""
    p, rng = parameters, np.random.default_rng([parameters.seed, 0, model])
    n, m = len(p.state), len(p.command)
    check_dimensions(n, m)
    noise = one_or_each(p.process_noise)
    if p.plant != "linear" and (p.perturbation or p.perturbation_bound):
        raise TsodError(f"The plant '{p.plant}' takes perturbation_relative, not perturbation or perturbation_bound.")
    if p.plant == "mujoco":
        description = description_of(p)
        mujoco_plant_of(p, description, payload=0.0).check_balance()
        return mujoco_plant_of(p, description, SERVO_SPREAD[model % 3], perturbation=p.perturbation_relative, rng=rng)
    if any(p.operating_state):
        raise TsodError(f"The plant '{p.plant}' works around zero, so operating_state must be zero.")
    if p.plant == "cartpole":
        if (n, m) != (4, 1):
            raise TsodError(f"The cart-pole has 4 states and 1 command, but state has {n} and command {m}.")
        physics = as_vector("cartpole", p.cartpole, 3) * (1 + relative_errors((3,), 0, p.perturbation_relative, rng))
        return CartPole(*physics, period=p.period, noise_std=noise)
    plant = LinearPlant(as_matrix("a", p.a, n, n), as_matrix("b", p.b, n, m), noise)
    if p.perturbation:
        plant = plant.shifted(as_matrix("perturbation", p.perturbation, n, n + m))
    errors = relative_errors((n, n + m), 0, p.perturbation_relative, rng)
    return plant.scaled(errors).within_bound(p.perturbation_bound, rng)


def joint_values(name: str, entries: Sequence[str]) -> dict[str, float]:
    values = {}
    for entry in entries:
        joint, _, value = entry.rpartition("=")
        try:
            values[joint] = float(value)
        except ValueError:
            raise TsodError(f"'{entry}' in {name} must read JOINT=VALUE, as in elbow=0.5.") from None
    return values


def description_of(p: SimulatorParameters) -> "Description":
    from tsod_lqr_ros.plants.models.description import Survey

    joints = []
    if p.base == "fixed":
        # A velocity may also be the rate of its position.
        texts = [re.sub(r"^rate\((.*):position(\[.*\])\)$", r"\1:velocity\2", text) for text in p.state_names]
        steps = [Signal.parse(text).path[-1] for text in texts]
        joints = [str(step.key) for step in steps[: len(steps) // 2]]
        if [(step.field, str(step.key)) for step in steps] != [
            (f, j) for f in ("position", "velocity") for j in joints
        ]:
            raise TsodError(
                "For mujoco, state must list position[JOINT] for each joint, then velocity[JOINT] likewise."
            )
    if not p.model:
        raise TsodError("For mujoco, model must name a URDF or MJCF file.")
    survey = Survey(existing(p.model), p.model_arguments)
    return survey.assemble(p.base, joint_values("locked", p.locked), joints, p.wheel_radius, p.driver_adds_gravity)


def mujoco_plant_of(
    p: SimulatorParameters, description: "Description", quicker: float = 1.0, **changes: Any
) -> "MujocoPlant":
    """`quicker` is a factor on its servos' bandwidth."""
    from tsod_lqr_ros.plants.mujoco_plant import MujocoPlant, Servo

    half = len(description.coordinates.names)
    if len(p.state) != 2 * half:
        raise TsodError(f"With the base '{p.base}' the state has {2 * half} entries, but {len(p.state)} are given.")
    if len(description.rotors or p.actuated) != len(p.command):
        raise TsodError(f"actuated must name a joint, or the model a rotor, for each of the {len(p.command)} commands.")
    point = as_vector("operating_state", p.operating_state or 0.0, len(p.state))
    if point[half:].any():
        raise TsodError("For mujoco, the velocities in operating_state must be zero.")
    settings = {"noise_std": one_or_each(p.process_noise), "payload": p.payload, "smooth": p.mode == "record"} | changes
    servo = Servo.of(p.command_interface, p.servo_bandwidth, quicker)
    return MujocoPlant(description, servo=servo, actuated=p.actuated, pose=point[:half], period=p.period, **settings)


def command_units(p: SimulatorParameters, m: int) -> list[str]:
    """N or N m where the simulator says which, and otherwise nothing."""
    if p.plant == "mujoco":
        with suppress(TsodError):
            return mujoco_plant_of(p, description_of(p)).command_units()
    return ["N" * (p.plant == "cartpole")] * m


def flaws_of(p: SimulatorParameters) -> Flaws:
    return Flaws(
        encoder_step=one_or_each(p.encoder_step),
        velocity_filter=p.velocity_filter,
        dry_friction=one_or_each(p.dry_friction),
        motor_lag=p.motor_lag,
        dead_zone=one_or_each(p.dead_zone),
        command_delay=p.command_delay,
        motor_strength=one_or_each(p.motor_strength, 1.0),
        rotor_inertia=one_or_each(p.rotor_inertia),
        viscous_friction=one_or_each(p.viscous_friction),
        joint_stiffness=one_or_each(p.joint_stiffness),
    )


def payload_changes_of(p: SimulatorParameters) -> list[tuple[float, float]]:
    """Each change's seconds after the first command, and its kilograms."""
    times, masses = p.payload_changes[::2], p.payload_changes[1::2]
    if len(times) != len(masses) or (np.diff(times) <= 0).any():
        raise TsodError("payload_changes must list pairs of seconds and kilograms, in the order of time.")
    if times and p.plant != "mujoco":
        raise TsodError(f"payload_changes needs the plant 'mujoco', not '{p.plant}'.")
    return list(zip(times, masses, strict=True))


def trajectory_of(parameters: SimulatorParameters, plant: Plant, model: int = 0) -> Iterator[Sample]:
    p, rng = parameters, np.random.default_rng([parameters.seed, 1, model])
    q, r = as_cost("q", p.q or 1.0, plant.n, semi=True), as_cost("r", p.r or 1.0, plant.m)
    excitation = as_vector("policy_excitation", one_or_each(p.policy_excitation), plant.m)
    policy: OfflinePolicy = (
        Tsac(plant, q, r, excitation, rng, p.steps) if p.policy == "tsac" else ExcitedGain(plant, q, r, excitation, rng)
    )
    reach = as_vector("episode_bounds", one_or_each(p.episode_bounds, np.inf), plant.n, infinite=True)
    spread = as_vector("episode_spread", one_or_each(p.episode_spread), plant.n)
    return run_episodes(plant, policy, p.steps, rng, reach, spread)
