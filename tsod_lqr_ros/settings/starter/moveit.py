"""What MoveIt needs to plan for the controller, and to send it the plans, merged into a user's own configuration."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.files import existing
from tsod_lqr_ros.settings.parameter_file import MAX_BYTES, as_yaml
from tsod_lqr_ros.settings.parameters import ControllerParameters
from tsod_lqr_ros.text import read_text

_NAME = "tsod_controller"
_CONTROLLERS, _LIMITS = "moveit_controllers.yaml", "joint_limits.yaml"
_SIMPLE = "moveit_simple_controller_manager"
# Of the reference's own limits. Between a plan's points the acceleration overshoots, and that would slow it down.
_SPEED, _ACCELERATION = 0.9, 0.4
# MoveIt cancels a goal that is this many seconds overdue. By then a blocked one has been aborted, with its cause.
_MARGIN = ControllerParameters.blocked_timeout + 1.0
_ONLY_OURS = (
    "# This holds only the arm. In place of your own file it would drop your gripper.\n"
    "# `tsod-lqr record --moveit-config DIR` merges the two.\n"
)


def moveit_files(joints: Sequence[str], values: Mapping[str, Any], config: str = "") -> dict[str, str]:
    """`config` is the user's MoveIt package, or its folder of YAML files."""
    lists, limits = _users(existing(config)) if config else ({_CONTROLLERS: {}}, {})
    try:
        contents = {name: _with_our_entry(content, joints) for name, content in lists.items()}
        contents[_LIMITS] = _with_our_limits(limits, joints, values)
    except (AttributeError, TypeError, ValueError):
        raise TsodError(f"{', '.join(lists)} or {_LIMITS} in {config} is not laid out as MoveIt's own are.") from None
    return {name: _ONLY_OURS * (not config) + as_yaml(content) for name, content in contents.items()}


def _load(path: Path) -> dict[str, Any]:
    try:
        content = yaml.safe_load(read_text(path, MAX_BYTES))
    except (yaml.YAMLError, RecursionError, OSError, ValueError) as error:
        raise TsodError(f"{path} cannot be read as YAML: {getattr(error, 'problem', error)}.") from None
    return content if isinstance(content, dict) else {}


def _users(config: Path) -> tuple[dict[str, dict[str, Any]], dict[str, Any]]:
    """Each file that lists controllers, since one may be with the gripper and one without; and the limits."""
    folder = config / "config" if (config / "config").is_dir() else config
    contents = {path.name: _load(path) for path in sorted(folder.glob("*controllers.yaml"))}
    lists = {name: content for name, content in contents.items() if content.keys() & {_SIMPLE, "controller_names"}}
    if lists:
        return lists, _load(folder / _LIMITS) if (folder / _LIMITS).exists() else {}
    raise TsodError(
        f"{folder} is no folder with a {_CONTROLLERS} that lists controller_names. Ros2ControlManager cannot find "
        f"this controller, so list your gripper's there, under {_SIMPLE}."
    )


def _with_our_entry(content: dict[str, Any], joints: Sequence[str]) -> dict[str, Any]:
    """Other entries for the arm's joints stay, but are no longer the default."""
    is_bare = "controller_names" in content  # a launch file then puts it under the manager's name
    entries = dict(content if is_bare else content.get(_SIMPLE, {}))
    others = [name for name in entries.get("controller_names") or [] if name != _NAME]
    for name in others:
        if set(joints) & set(entries.get(name, {}).get("joints", [])):
            entries[name] = entries[name] | {"default": False}
    entries["controller_names"] = [_NAME, *others]
    entries[_NAME] = {
        "type": "FollowJointTrajectory",
        "action_ns": "follow_joint_trajectory",
        "default": True,
        "joints": list(joints),
        "allowed_goal_duration_margin": _MARGIN,
    }
    manager = {"moveit_controller_manager": f"{_SIMPLE}/MoveItSimpleControllerManager", _SIMPLE: entries}
    return entries if is_bare else content | manager


def _with_our_limits(content: dict[str, Any], joints: Sequence[str], values: Mapping[str, Any]) -> dict[str, Any]:
    """The lower of two limits holds."""
    limits = dict(content.get("joint_limits") or {})
    paces = (values.get(f"trajectory_{name}") or values[f"reference_{name}"] for name in ("speed", "acceleration"))
    for joint, speed, acceleration in zip(joints, *paces, strict=False):
        limits[joint] = entry = dict(limits.get(joint) or {})
        for kind, ours in (("velocity", _SPEED * speed), ("acceleration", _ACCELERATION * acceleration)):
            theirs = float(entry.get(f"max_{kind}", 0)) if entry.get(f"has_{kind}_limits") else 0.0
            entry[f"has_{kind}_limits"] = True
            entry[f"max_{kind}"] = theirs if 0 < theirs < ours else round(ours, 4)
    return content | {"joint_limits": limits}
