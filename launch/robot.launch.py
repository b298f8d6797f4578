"""The controller and its watchdog, for a real robot."""

import json
from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from launch import LaunchDescription
from tsod_lqr_ros.nodes.launch_actions import required


def _nodes(context: Any) -> list[Any]:
    # Straight to the node, which reads files that launch's own YAML parser would refuse.
    arguments = ["--params-file", LaunchConfiguration("params"), "-p", "require_watchdog:=true"]
    for name in ("hand_over", "controller_manager"):
        if value := LaunchConfiguration(name).perform(context):
            arguments += ["-p", f"{name}:={json.dumps(value)}"]
    common = {"package": "tsod_lqr_ros", "namespace": LaunchConfiguration("namespace"), "output": "screen"}
    return [
        Node(executable="tsod_watchdog", on_exit=required("tsod_watchdog"), ros_arguments=arguments, **common),
        Node(executable="tsod_controller", on_exit=required("tsod_controller"), ros_arguments=arguments, **common),
    ]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("params", description="The parameter file."),
            DeclareLaunchArgument("namespace", default_value="", description="Namespace of both nodes."),
            DeclareLaunchArgument(
                "hand_over", default_value="", description="The controller of ros2_control that holds the robot now."
            ),
            DeclareLaunchArgument(
                "controller_manager", default_value="", description="Its manager, if not controller_manager."
            ),
            OpaqueFunction(function=_nodes),
        ]
    )
