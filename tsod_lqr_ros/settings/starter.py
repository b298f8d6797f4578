"""A first parameter file for a URDF or MJCF model."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from tsod_lqr_ros.arrays import Array, check_dimensions
from tsod_lqr_ros.errors import TsodError, choices
from tsod_lqr_ros.plants.mujoco_plant import MujocoPlant, joint_names, load_model
from tsod_lqr_ros.plants.tuning import first_guess

_STATES, _COMMANDS = "/joint_states", "/effort_controller/commands"
_REACH = 1.0  # rad or m from the pose, for the bounds
_NOTES = {
    "q": "A first guess from the inertias. A smaller r is stiffer.",
    "command_min": "The model's effort limits where it has them. Check them against the hardware.",
    "safe_command": "Zero effort lets a joint fall under gravity. Decide what is safe on this robot.",
    "state_min": "Leaving these stops the controller until ~/reset is called.",
    "plant": "For tsod_simulator.",
}


def _rounded(values: Array, digits: int = 4) -> list[float]:
    return [float(f"{value:.{digits}g}") + 0.0 for value in values]


def starting_parameters(
    model: Path, actuated: Sequence[str], pose: Mapping[str, float], rate: float, bags: Path
) -> dict[str, Any]:
    joints = joint_names(load_model(model))
    check_dimensions(2 * len(joints), len(actuated or joints))
    for joint in pose:
        if joint not in joints:
            raise TsodError(f"{model} has no joint '{joint}'. Write JOINT=VALUE. {choices(joint, joints)}")
    plant = MujocoPlant(model, actuated=actuated, pose=[pose.get(joint, 0.0) for joint in joints], period=1 / rate)
    tuning, holding = first_guess(plant, 1 / rate), plant.operating_command
    limits = plant.effort_limits()
    if (weak := np.flatnonzero(np.abs(holding) >= limits)).size:
        raise TsodError(
            f"The operating point cannot be held: {plant.actuated[weak[0]]} needs an effort of "
            f"{abs(holding[weak[0]]):.3g}, and its limit is {limits[weak[0]]:g}."
        )
    guessed = 2 * np.abs(holding) + 0.3 * np.abs(tuning.gain[:, : len(joints)]).sum(axis=1)
    limits, reach = np.where(np.isfinite(limits), limits, guessed), np.repeat([_REACH, np.inf], len(joints))
    keys = [f"'{joint}'" if joint.isdecimal() else joint for joint in joints]
    return {
        "rate": rate,
        "state": [f"{_STATES}:{field}[{key}]" for field in ("position", "velocity") for key in keys],
        "command": [f"{_COMMANDS}:data[{index}]" for index in range(plant.m)],
        "types": [f"{_STATES}=sensor_msgs/msg/JointState", f"{_COMMANDS}=std_msgs/msg/Float64MultiArray"],
        "offline": [str(bags.absolute())],
        "autostart": True,
        "operating_state": plant.operating_state.tolist(),
        "operating_command": _rounded(holding.round(9), 6),
        "q": _rounded(tuning.q),
        "r": _rounded(tuning.r),
        "command_min": _rounded(-limits),
        "command_max": _rounded(limits),
        "safe_command": [0.0] * plant.m,
        "state_min": _rounded(plant.operating_state - reach),
        "state_max": _rounded(plant.operating_state + reach),
        "plant": "mujoco",
        "model": str(model.absolute()),
        "actuated": plant.actuated,
        "models": 3,
        "perturbation_relative": 0.2,
        "policy_excitation": _rounded(tuning.excitation),
        "episode_bounds": _rounded(reach / 3),
        "episode_spread": [0.01],
    }


def as_text(values: Mapping[str, Any]) -> str:
    lines = ["/**:", "  ros__parameters:"]
    for name, value in values.items():
        if name in _NOTES:
            lines += ["", f"    # {_NOTES[name]}"]
        entry = yaml.safe_dump({name: value}, default_flow_style=True, width=math.inf, allow_unicode=True)
        lines.append(f"    {entry.strip()[1:-1]}")
    return "\n".join(lines) + "\n"
