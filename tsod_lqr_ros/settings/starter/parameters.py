"""The first parameter file itself."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask, check_dimensions
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.identification.dynamics import dynamics_text
from tsod_lqr_ros.plants.models.bodies import chain_of
from tsod_lqr_ros.plants.mujoco_plant import MujocoPlant, Servo
from tsod_lqr_ros.plants.tuning import first_guess, limits_of, rate_limits_of, reach_of
from tsod_lqr_ros.settings.controller import refuse_unrevealed
from tsod_lqr_ros.settings.observed import rounded
from tsod_lqr_ros.settings.parameter_file import HERE, as_file
from tsod_lqr_ros.settings.starter.choices import Wishes, choose
from tsod_lqr_ros.settings.starter.gazebo import gazebo_files, why_no_world
from tsod_lqr_ros.settings.starter.moveit import moveit_files
from tsod_lqr_ros.settings.starter.topics import as_sensed, observed_efforts, ros2_control_text, signals_of

_FALLEN = 1.0  # rad from the pose, for an angle that must be balanced
_GIVE = 0.03  # of a joint's reach, by which it may pass its stop: stops yield, and encoders are never zeroed exactly
_ENDLESS = 1e6  # rad
_BREAKAWAY = 3.0  # times the friction that the model declares
# Factors on its bandwidth that a first gain must bear. A stepper takes a speed at once.
_SERVO_DOUBT = {"position": (1.0, 0.6, 1.6), "velocity": (0.5, 2.0, 12.0)}
_NOTES = {
    "state": "Change these to your robot's topics, and keep the old names as offline_state and offline_command.",
    "observed_command": "Where shadow mode and a hand-over read the efforts of another controller.",
    "q": "Chosen from the model. Divide all of r by a number to make the robot stiffer.",
    "command_min": "The model's effort limits where it has them. Check them against the hardware.",
    "safe_command": "Sent on a fault, unless safe_action says otherwise. Decide what is safe on this robot.",
    "state_min": "Leaving these stops the controller until ~/reset is called.",
    "reference_speed": "How fast a step in the reference is followed.",
    "plant": "For tsod_simulator and `tsod-lqr check`.",
}


class Starter(NamedTuple):
    values: dict[str, Any]
    files: dict[str, str]  # the content of those that go beside it, by their paths from there
    notes: list[str]


def starting_parameters(wishes: Wishes) -> Starter:
    chosen = choose(wishes)
    description, notes = chosen.description, chosen.notes
    check_dimensions(2 * len(chosen.pose), len(description.rotors or chosen.actuated))

    def make(period: float, seed: int | None) -> MujocoPlant:
        signs = (
            0
            if seed is None
            else (-1) ** seed * np.random.default_rng(seed // 2).choice([-1, 1], description.model.nbody)
        )
        masses = 1 + 0.25 * np.asarray(signs)
        servo = chosen.servo and Servo.of(
            *chosen.servo, 1 if seed is None else _SERVO_DOUBT[chosen.servo.kind][seed % 3]
        )
        return MujocoPlant(
            description,
            servo=servo,
            actuated=chosen.actuated,
            pose=chosen.pose,
            period=period,
            mass_factor=masses,
            smooth=True,
        )

    if description.axle and chosen.servo and chosen.servo.kind == "position":
        raise TsodError("A balancer's wheels must take efforts or velocities. Give --command-interface.")
    plant = make(0.02, None)
    plant.check_balance()
    holding, (low, high) = plant.operating_command, limits_of(plant)
    for index in np.flatnonzero(((holding <= low) | (holding >= high)) * (not plant.servo)):
        raise TsodError(
            f"The operating point cannot be held: {(plant.actuated or ['a rotor'] * plant.m)[index]} needs an effort "
            f"of {abs(holding[index]):.3g}, and its limit is {abs((high if holding[index] > 0 else low)[index]):g}."
        )
    notes += [f"The pose puts {name} on its stop. It is recorded without the stop." for name in plant.at_a_stop]
    if not np.isfinite(plant.command_limits()).all():
        notes.append("The model gives no limit for some commands, so command_min and command_max are guesses.")
    signals, half = signals_of(plant), len(chosen.pose)
    all_driven, names = plant.actuated == plant.joints, signals["state"]
    is_arm, takes_positions = all_driven and not plant.servo, plant.servo is not None and plant.servo.kind == "position"
    if wishes.driver_adds_gravity and not is_arm:
        raise TsodError("--driver-adds-gravity is for an arm whose joints all take efforts.")
    state = signals["state"] = as_sensed(plant, names, wishes.unmeasured, is_arm)
    if hidden := [index for index, text in enumerate(state) if text == "none"]:
        refuse_unrevealed(plant.model()[0], hidden, np.tile(reach_of(plant), 2), names)
        notes.append(f"Nothing measures these, so they are left to the filter: {', '.join(names[i] for i in hidden)}.")
    tuning, (lower, upper) = first_guess(make, wishes.rate, hidden), _bounds(plant)
    endless = np.isinf(plant.ranges()[:, 0]) & (plant.slides() == 0) & (description.base == "fixed")
    if takes_positions or not all_driven:  # bounds beyond ±π have its turns counted, as a reaction wheel needs
        counted = endless & np.isin(plant.joints, plant.actuated)
        lower, upper = np.where(counted, -_ENDLESS, lower), np.where(counted, _ENDLESS, upper)
    turning = endless & (np.isfinite(lower) | all_driven)
    angles = [state[i] for i in ([5] if description.rotors else np.flatnonzero(turning)) if i not in hidden]
    chain = chain_of(description, np.array(chosen.pose), tuning.bandwidth) if is_arm else None
    # An arm's feed-forward is that of its exact model. A perturbed one's gain can push a joint away while others stick.
    exact = chain is not None
    model = wishes.model.name.partition(".")[0] + (".urdf" if description.draft.text.startswith("<robot") else ".xml")
    values = {
        "rate": tuning.rate,
        **signals,
        "observed_command": observed_efforts(plant) * (not wishes.driver_adds_gravity),
        "angles": angles,
        "offline": [f"{HERE}/bags"],
        "offline_state": names * (state != names),
        "dynamics": f"{HERE}/dynamics.json" * is_arm,
        "driver_adds_gravity": wishes.driver_adds_gravity,
        "autostart": True,
        "operating_state": plant.operating_state.tolist(),
        "operating_command": rounded(holding.round(9), 6),
        "q": rounded(tuning.q),
        "r": rounded(tuning.r.ravel(), 4 if tuning.r.size == plant.m else 10),
        "command_min": rounded(low),
        "command_max": rounded(high),
        "command_rate_max": rounded(rate_limits_of(plant)) * bool(np.isfinite(rate_limits_of(plant)).any()),
        "safe_command": rounded(np.clip(0.0, low, high)) * (not takes_positions),
        **_care(plant, state, all_driven),
        "state_min": rounded(np.concatenate((lower, np.full(half, -np.inf))), 6),
        "state_max": rounded(np.concatenate((upper, np.full(half, np.inf))), 6),
        **_pace(plant, all_driven),
        "plant": "mujoco",
        "model": f"{HERE}/{model}",
        "base": description.base,
        "wheel_radius": wishes.wheel_radius,
        "locked": [f"{name}={value}" for name, value in chosen.locked.items()],
        "actuated": plant.actuated,
        **({"command_interface": plant.servo.kind, "servo_bandwidth": plant.servo.bandwidth} if plant.servo else {}),
        "models": 1 if exact else 3,
        "perturbation_relative": 0.0 if exact else 0.1,
        "policy_excitation": rounded(tuning.excitation),
        "episode_bounds": rounded(np.concatenate((reach_of(plant) / 3, np.full(half, np.inf)))),
        "episode_spread": rounded(np.tile(0.01 * reach_of(plant), 2)),
    }
    values, files = {name: value for name, value in values.items() if value}, {model: description.draft.text}
    if chain is not None:
        files["dynamics.json"] = dynamics_text(chain, plant.joints)
    if plant.actuated:
        files["ros2_control.yaml"] = ros2_control_text(plant, tuning.rate)
    if all_driven and description.base == "fixed":
        files |= {f"moveit/{name}": text for name, text in moveit_files(plant.joints, values).items()}
    if reason := why_no_world(plant):
        notes.append(f"No Gazebo world was written, since {reason}.")
    else:
        files |= {f"gazebo/{name}": text for name, text in gazebo_files(plant, values).items()}
    return Starter(values, files, notes)


def _pulled(plant: MujocoPlant) -> Mask:
    """The coordinates that gravity or a spring acts on."""
    pull = np.abs(plant.model()[0][len(plant.joints) :, : len(plant.joints)]).max(axis=0)
    pull *= ~np.isin(plant.joints, plant.actuated) | (not plant.servo)
    return np.asarray(pull > 1e-3 * pull.max())


def _care(plant: MujocoPlant, state: list[str], all_driven: bool) -> dict[str, Any]:
    """How each kind of robot starts and stops."""
    description = plant.description
    if plant.servo is not None and description.base == "fixed":
        places = [state[plant.joints.index(name)] for name in plant.actuated]
        if "none" in places:
            raise TsodError("A joint that takes positions or velocities must have its position measured.")
        return {"hold_at_start": places, "safe_hold": places * (plant.servo.kind == "position")}
    if all_driven:
        speeds = [description.draft.speeds.get(name, math.inf) for name in plant.joints]
        limited = speeds * bool(np.isfinite(speeds).any())
        return {"safe_action": "hold", "hold_at_start": state[: plant.m], "speed_limit": limited}
    if description.base == "free":
        return {"safe_action": "descend", "multirotor": True, "hold_at_start": [state[i] for i in (0, 1, 2, 5)]}
    if description.base == "wheeled":
        return {"hold_at_start": [state[0], state[2]]}
    friction = np.array([description.model.joint(name).frictionloss[0] for name in plant.actuated])
    return {"breakaway": rounded(_BREAKAWAY * friction) * bool(friction.any())}


def _bounds(plant: MujocoPlant) -> tuple[Array, Array]:
    """The joints' ranges. An angle that is balanced has fallen well before that."""
    (low, high), half = plant.ranges().T, len(plant.joints)
    pose, at_a_stop = plant.operating_state[:half], np.isin(plant.joints, plant.at_a_stop)
    beyond = reach_of(plant)
    low, high = low - _GIVE * beyond, high + _GIVE * beyond
    low, high = (
        np.where(at_a_stop, np.minimum(low, pose - beyond), low),
        np.where(at_a_stop, np.maximum(high, pose + beyond), high),
    )
    leans = (plant.slides() == 0) & _pulled(plant) & ~np.isin(plant.joints, plant.actuated)
    return np.where(leans, np.maximum(low, pose - _FALLEN), low), np.where(
        leans, np.minimum(high, pose + _FALLEN), high
    )


def _pace(plant: MujocoPlant, all_driven: bool) -> dict[str, list[float]]:
    half = len(plant.joints)
    if plant.description.base != "fixed":
        speed, acceleration = np.where(plant.slides(), 1.0, 2.0), np.where(plant.slides(), 1.0, 4.0)
        acceleration /= 2 if plant.servo else 1  # its commands must stay clear of their rate limit
    elif plant.servo is not None:
        given = [plant.description.draft.speeds.get(name, math.inf) for name in plant.joints]
        speed = np.minimum(0.5 * np.array(given), np.where(plant.slides(), 1.0, 2.0) * reach_of(plant))
        acceleration = (3.0 if all_driven else 1.0) * speed
    elif all_driven:
        given = [plant.description.draft.speeds.get(name, math.inf) for name in plant.joints]
        speed = np.minimum(given, np.where(plant.slides(), 1.0, 2.0) * reach_of(plant))
        # With every joint speeding up at once, each motor keeps most of its strength for gravity and errors.
        spare = np.abs(limits_of(plant) - plant.operating_command).min(axis=0) / 3
        share = min((spare / (np.abs(plant.inertia()) @ speed)).min(), 3.0)
        acceleration = share * speed
    else:
        return {}
    return {
        f"reference_{name}": rounded(v, 3) + [0.0] * half
        for name, v in (("speed", speed), ("acceleration", acceleration))
    }


def as_text(values: Mapping[str, Any]) -> str:
    return as_file(values, _NOTES)
