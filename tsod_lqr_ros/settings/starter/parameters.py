"""The first parameter file itself."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import check_dimensions
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.plants.models.inertias import mass_matrix, without_inertia
from tsod_lqr_ros.plants.mujoco_plant import MujocoPlant
from tsod_lqr_ros.plants.tuning import reach_of
from tsod_lqr_ros.settings.controller import refuse_unrevealed
from tsod_lqr_ros.settings.observed import rounded
from tsod_lqr_ros.settings.parameter_file import HERE, as_file
from tsod_lqr_ros.settings.starter.choices import Choices, RecordOptions, choose
from tsod_lqr_ros.settings.starter.commands import INTERFACES
from tsod_lqr_ros.settings.starter.gazebo import gazebo_files, why_no_world
from tsod_lqr_ros.settings.starter.kinds import Kind, kind_of
from tsod_lqr_ros.settings.starter.kinds.fixed_base import Arm
from tsod_lqr_ros.settings.starter.topics import ros2_control_text, types_of

_MASS_ERROR = 0.25  # of each body, either way, which a first gain must bear
_NOTES = {
    "state": "Change these to your robot's topics, and keep the old names as offline_state and offline_command.",
    "observed_command": "Where shadow mode and a hand-over read the commands of another controller. Check its name.",
    "measured_effort": "These weigh the payload, and must be in N m or N. Remove them if the driver reports currents.",
    "q": "Chosen from the model. Divide all of r by a number to make the robot stiffer.",
    "command_min": "The model's effort limits where it has them. Check them against the hardware.",
    "safe_command": "Sent on a fault, unless safe_action says otherwise. Decide what is safe on this robot.",
    "state_min": "Leaving these stops the controller until ~/reset is called.",
    "reference_speed": "How fast a step in the reference is followed.",
    "plant": "For tsod_simulator and `tsod-lqr check`.",
}


class Starter(NamedTuple):
    """All that `record --model` writes but the bags, and what it tells the user."""

    values: dict[str, Any]
    files: dict[str, str]  # the content of those that go beside it, by their paths from there
    notes: list[str]


def starting_parameters(options: RecordOptions) -> Starter:
    chosen = choose(options)
    description = chosen.description
    check_dimensions(2 * len(chosen.pose), len(description.rotors or chosen.actuated))
    _check_inertia(chosen)
    plant = _plant(chosen, 0.02, None)
    kind = kind_of(plant, options)
    kind.check()
    _check_holding(kind)
    names = kind.state()
    state = kind.sensed()
    if hidden := [index for index, text in enumerate(state) if text == "none"]:
        refuse_unrevealed(plant.model()[0], hidden, np.tile(reach_of(plant), 2), names)
    tuning = kind.tuning(partial(_plant, chosen), hidden)
    dynamics = kind.dynamics(tuning)
    reference = kind.reference()
    low, high = kind.allowed()
    lower, upper = kind.bounds()
    rate_limits = kind.rate_limits()
    unbounded = np.full(len(plant.joints), np.inf)  # the velocities
    observed = [] if options.driver_adds_gravity else kind.commands.observed()
    model = options.model.name.partition(".")[0] + (".urdf" if description.draft.text.startswith("<robot") else ".xml")
    values = {
        "rate": tuning.rate,
        "state": state,
        "command": kind.command(),
        "types": types_of([*names, *kind.command(), *reference.get("reference", []), *observed]),
        **reference,
        "observed_command": observed,
        "measured_effort": kind.commands.measured_efforts() if dynamics else [],
        "angles": [state[index] for index in np.flatnonzero(kind.angles()) if index not in hidden],
        "offline": [f"{HERE}/bags"],
        "offline_state": names if state != names else [],
        "dynamics": f"{HERE}/dynamics.json" if dynamics else "",
        "driver_adds_gravity": options.driver_adds_gravity,
        "autostart": True,
        "operating_state": plant.operating_state.tolist(),
        "operating_command": rounded(plant.operating_command.round(9), 6),
        "q": rounded(tuning.q),
        "r": rounded(tuning.r.ravel(), 4 if tuning.r.size == plant.m else 10),
        "command_min": rounded(low),
        "command_max": rounded(high),
        "command_rate_max": rounded(rate_limits) if np.isfinite(rate_limits).any() else [],
        "safe_command": kind.commands.safe_command(low, high),
        **kind.start_and_stop(state),
        "state_min": rounded(np.concatenate((lower, -unbounded)), 6),
        "state_max": rounded(np.concatenate((upper, unbounded)), 6),
        **_pace(kind),
        "plant": "mujoco",
        "model": f"{HERE}/{model}",
        "base": description.base,
        "wheel_radius": options.wheel_radius,
        "locked": [f"{name}={value}" for name, value in chosen.locked.items()],
        "actuated": plant.actuated,
        **kind.commands.parameters(),
        # With dynamics it must be exact: a perturbed model's gain can push a joint away while others stick.
        "models": 1 if dynamics else 3,
        "perturbation_relative": 0.0 if dynamics else 0.1,
        "policy_excitation": rounded(tuning.excitation),
        "episode_bounds": rounded(np.concatenate((reach_of(plant) / 3, unbounded))),
        "episode_spread": rounded(np.tile(0.01 * reach_of(plant), 2)),
    }
    values = {name: value for name, value in values.items() if value}
    files = {model: description.draft.text} | _files(kind, dynamics, values)
    return Starter(values, files, chosen.notes + _notes(kind, [names[index] for index in hidden]))


def _plant(chosen: Choices, period: float, seed: int | None) -> MujocoPlant:
    """With a seed, its masses and its servos' bandwidth are wrong."""
    masses = np.ones(chosen.description.model.nbody)
    servo = chosen.servo
    if seed is not None:
        masses += _MASS_ERROR * (-1) ** seed * np.random.default_rng(seed // 2).choice([-1, 1], len(masses))
        if servo is not None:
            factors = INTERFACES[servo.kind].BANDWIDTH_FACTORS
            servo = servo._replace(bandwidth=factors[seed % len(factors)] * servo.bandwidth)
    return MujocoPlant(
        chosen.description,
        servo=servo,
        actuated=chosen.actuated,
        pose=chosen.pose,
        period=period,
        mass_factor=masses,
        smooth=True,
    )


def _check_inertia(chosen: Choices) -> None:
    description = chosen.description
    if description.base != "fixed":
        return
    model, coordinates = description.model, description.coordinates
    inertia = coordinates.spread.T @ mass_matrix(model, coordinates.spread @ chosen.pose + coordinates.rest)
    lacking = without_inertia(inertia @ coordinates.spread, model.body_subtreemass[model.dof_bodyid[coordinates.dofs]])
    if lacking.any():
        raise TsodError(
            f"At this pose, these joints can move without moving any inertia: "
            f"{', '.join(np.array(coordinates.names)[lacking])}. "
            "Give their links an <inertial>, lock one of them, or choose another pose."
        )


def _check_holding(kind: Kind) -> None:
    plant = kind.plant
    plant.check_balance()
    if plant.servo is not None:
        return
    names = plant.actuated or ["a rotor"] * plant.m
    for name, holding, low, high in zip(names, plant.operating_command, *kind.limits(), strict=True):
        if not low < holding < high:
            raise TsodError(
                f"The operating point cannot be held: {name} needs an effort "
                f"of {abs(holding):.3g}, and its limit is {abs(high if holding > 0 else low):g}."
            )


def _pace(kind: Kind) -> dict[str, list[float]]:
    if (pace := kind.pace()) is None:
        return {}
    velocities = [0.0] * len(pace.speed)
    return {
        "reference_speed": rounded(pace.speed, 3) + velocities,
        "reference_acceleration": rounded(pace.acceleration, 3) + velocities,
    }


def _files(kind: Kind, dynamics: str, values: Mapping[str, Any]) -> dict[str, str]:
    files = {"dynamics.json": dynamics} if dynamics else {}
    if kind.plant.actuated:
        files["ros2_control.yaml"] = ros2_control_text(kind.plant.actuated, kind.commands.NAME, values["rate"])
    files |= kind.files(values)
    if not why_no_world(kind.plant):
        files |= {f"gazebo/{name}": text for name, text in gazebo_files(kind.plant, values, kind.start()).items()}
    return files


def _notes(kind: Kind, hidden: list[str]) -> list[str]:
    plant = kind.plant
    notes = [f"The pose puts {name} on its stop. It is recorded without the stop." for name in plant.at_a_stop]
    if not (np.isfinite(plant.command_limits()) | kind.endless()).all():
        notes.append("The model gives no limit for some commands, so command_min and command_max are guesses.")
    if hidden:
        notes.append(f"Nothing measures these, so they are left to the filter: {', '.join(hidden)}.")
    if kind.options.moveit_config and not isinstance(kind, Arm):
        notes.append("--moveit-config is not used, since this is no arm whose joints are all driven.")
    if reason := why_no_world(plant):
        notes.append(f"No Gazebo world was written, since {reason}.")
    return notes


def as_text(values: Mapping[str, Any]) -> str:
    return as_file(values, _NOTES)
