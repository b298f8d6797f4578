"""What MoveIt needs to plan for the controller, and to send it the plans."""

from collections.abc import Mapping, Sequence
from typing import Any

from tsod_lqr_ros.settings.parameter_file import as_yaml

_NAME = "tsod_controller"
# Of the reference's own limits. Between a plan's points the acceleration overshoots, and that would slow it down.
_SPEED, _ACCELERATION = 0.9, 0.4


def moveit_files(joints: Sequence[str], values: Mapping[str, Any]) -> dict[str, str]:
    entry = {"type": "FollowJointTrajectory", "action_ns": "follow_joint_trajectory", "default": True}
    controllers = {
        "moveit_controller_manager": "moveit_simple_controller_manager/MoveItSimpleControllerManager",
        "moveit_simple_controller_manager": {"controller_names": [_NAME], _NAME: entry | {"joints": list(joints)}},
    }
    paces = (values.get(f"trajectory_{name}") or values[f"reference_{name}"] for name in ("speed", "acceleration"))
    limits = {
        joint: {
            "has_velocity_limits": True,
            "max_velocity": round(_SPEED * speed, 4),
            "has_acceleration_limits": True,
            "max_acceleration": round(_ACCELERATION * acceleration, 4),
        }
        for joint, speed, acceleration in zip(joints, *paces, strict=False)
    }
    contents = {"moveit_controllers.yaml": controllers, "joint_limits.yaml": {"joint_limits": limits}}
    return {name: as_yaml(content) for name, content in contents.items()}
