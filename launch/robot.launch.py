"""The controller and its watchdog, for a real robot."""

from launch.actions import DeclareLaunchArgument
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from launch import LaunchDescription
from tsod_lqr_ros.nodes.launch_actions import required


def generate_launch_description() -> LaunchDescription:
    params, namespace = LaunchConfiguration("params"), LaunchConfiguration("namespace")
    # Straight to the node, which reads files that launch's own YAML parser would refuse.
    common = {
        "package": "tsod_lqr_ros",
        "namespace": namespace,
        "ros_arguments": ["--params-file", params, "-p", "require_watchdog:=true"],
        "output": "screen",
    }
    return LaunchDescription(
        [
            DeclareLaunchArgument("params", description="The parameter file."),
            DeclareLaunchArgument("namespace", default_value="", description="Namespace of both nodes."),
            Node(executable="tsod_watchdog", on_exit=required("tsod_watchdog"), **common),
            Node(executable="tsod_controller", on_exit=required("tsod_controller"), **common),
        ]
    )
