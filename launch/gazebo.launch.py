"""Gazebo, its bridge, the controller and its watchdog. The world waits for the first command."""

import os
import shlex
import shutil
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_directory
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    IncludeLaunchDescription,
    OpaqueFunction,
)
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node

from launch import LaunchContext, LaunchDescription
from tsod_lqr_ros.nodes.launch_actions import after_the_watchdog, required, tethered, then, when_controller_is
from tsod_lqr_ros.nodes.launching import gazebo_files, world_name
from tsod_lqr_ros.share import config_file


def _bridge_ended(event: Any, context: LaunchContext) -> None:
    if not context.is_shutdown:
        raise RuntimeError(f"ros_gz_bridge ended with status {event.returncode}")


def start(context: LaunchContext) -> list[Any]:
    given = {**context.launch_configurations, **gazebo_files(context.launch_configurations)}
    bag = Path(given["bag"]).expanduser()
    files = [part for name in ("params", "overlay") if given[name] for part in ("--params-file", given[name])]
    common = {"package": "tsod_lqr_ros", "output": "screen", "ros_arguments": files}
    offline = {"offline": [str(bag)]} if given["bag"] else {}
    controller = Node(
        executable="tsod_controller",
        parameters=[offline | {"use_sim_time": True, "require_watchdog": True}],
        on_exit=after_the_watchdog(required("tsod_controller")),
        **common,
    )
    # Humble comes with Gazebo Fortress, which has older names.
    tool, types = (
        ("ign", "ignition.msgs")
        if os.environ.get("ROS_DISTRO") == "humble" and shutil.which("ign")
        else ("gz", "gz.msgs")
    )
    unpause = ExecuteProcess(
        cmd=[tool, "service", "-s", f"/world/{world_name(given['world'])}/control", "--timeout", "10000"]
        + ["--reqtype", f"{types}.WorldControl", "--reptype", f"{types}.Boolean", "--req", "pause: false"],
        output="screen",
        on_exit=then("Unpausing the world", []),
    )
    # Without -r the world starts paused, and still publishes its state.
    gz_args = ("-s " if given["headless"] == "true" else "") + shlex.quote(given["world"])
    gazebo = IncludeLaunchDescription(
        PythonLaunchDescriptionSource(f"{get_package_share_directory('ros_gz_sim')}/launch/gz_sim.launch.py"),
        launch_arguments={"gz_args": gz_args, "on_exit_shutdown": "true"}.items(),
    )
    bridge = Node(
        package="ros_gz_bridge",
        executable="parameter_bridge",
        exec_name="parameter_bridge",
        parameters=[{"config_file": given["bridge"]}],
        on_exit=_bridge_ended,
    )
    control = [
        tethered([gazebo, bridge]),
        when_controller_is("in-control", [unpause]),
        Node(
            executable="tsod_watchdog",
            parameters=[{"use_sim_time": True}],
            on_exit=after_the_watchdog(required("tsod_watchdog")),
            **common,
        ),
        controller,
    ]
    if not offline or bag.exists():
        return control
    return [
        Node(
            executable="tsod_simulator",
            parameters=[{"mode": "record", "bag": str(bag), "model": given["model"]}],
            on_exit=then("The recorder", control),
            **common,
        )
    ]


def generate_launch_description() -> LaunchDescription:
    files = {
        "params": ("gazebo.yaml", "The parameter file."),
        "model": ("cartpole.urdf", "The URDF or MJCF to record from, if `bag` does not exist."),
    }
    others = {"world": "The world.", "bridge": "The config file of ros_gz_bridge.", "bag": "The offline data."}
    return LaunchDescription(
        [
            *(
                DeclareLaunchArgument(name, default_value=str(config_file(file)), description=description)
                for name, (file, description) in files.items()
            ),
            *(
                DeclareLaunchArgument(name, default_value="", description=f"{what} By default, that of `params`.")
                for name, what in others.items()
            ),
            DeclareLaunchArgument(
                "headless", default_value="false", choices=["true", "false"], description="Run without a window."
            ),
            OpaqueFunction(function=start),
        ]
    )
