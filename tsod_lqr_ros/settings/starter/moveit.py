"""What MoveIt needs to plan for the controller, and to send it the plans."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import yaml

from tsod_lqr_ros.settings.motion import PLANNED

_NAME = "tsod_controller"
# Of the reference's own limits. Between a plan's points the acceleration overshoots, and that would slow it down.
_SPEED, _ACCELERATION = 0.9, 0.4


def moveit_files(joints: Sequence[str], values: Mapping[str, Any]) -> dict[str, str]:
    entry = {"type": "FollowJointTrajectory", "action_ns": "follow_joint_trajectory", "default": True}
    controllers = {
        "moveit_controller_manager": "moveit_simple_controller_manager/MoveItSimpleControllerManager",
        "moveit_simple_controller_manager": {"controller_names": [_NAME], _NAME: entry | {"joints": list(joints)}},
    }
    limits = {
        joint: {
            "has_velocity_limits": True,
            "max_velocity": round(_SPEED * min(speed, _planned(values, index)), 4),
            "has_acceleration_limits": True,
            "max_acceleration": round(_ACCELERATION * acceleration, 4),
        }
        for index, (joint, speed, acceleration) in enumerate(
            zip(joints, values["reference_speed"], values["reference_acceleration"], strict=False)
        )
    }
    contents = {"moveit_controllers.yaml": controllers, "joint_limits.yaml": {"joint_limits": limits}}
    return {name: yaml.safe_dump(content, sort_keys=False) for name, content in contents.items()}


def _planned(values: Mapping[str, Any], index: int) -> float:
    return float(PLANNED * values["speed_limit"][index]) if values.get("speed_limit") else math.inf
