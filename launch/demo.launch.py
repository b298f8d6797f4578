"""Records from a perturbed simulator, then controls a stand-in robot. Nothing leaves this machine."""

from pathlib import Path
from tempfile import mkdtemp
from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node

from launch import LaunchContext, LaunchDescription
from tsod_lqr_ros.nodes.launching import moved_topics, stay_on_this_machine
from tsod_lqr_ros.share import config_file


def start(context: LaunchContext) -> list[Any]:
    given = context.launch_configurations
    stay_on_this_machine(int(given["domain"]))
    params, bag = str(config_file(f"{given['plant']}.yaml")), str(Path(mkdtemp(prefix="tsod-demo-"), "simulated"))
    robot = str(config_file(f"{given['plant']}_robot.yaml"))
    common = {"package": "tsod_lqr_ros", "output": "screen", "remappings": moved_topics(params, "/demo")}
    control = [
        Node(
            executable="tsod_simulator",
            name="robot",
            parameters=[params, robot, {"duration": float(given["duration"])}],
            on_exit=Shutdown(),
            **common,
        ),
        Node(executable="tsod_watchdog", parameters=[params], **common),
        Node(
            executable="tsod_controller",
            parameters=[params, {"offline": [bag], "trigger": "state", "require_watchdog": True}],
            on_exit=Shutdown(),
            **common,
        ),
    ]
    return [
        Node(
            executable="tsod_simulator",
            parameters=[params, {"bag": bag}],
            on_exit=lambda event, _: control if event.returncode == 0 else [Shutdown()],
            **common,
        )
    ]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "plant", default_value="cartpole", choices=["cartpole", "paper"], description="What to control."
            ),
            DeclareLaunchArgument("duration", default_value="0", description="Seconds of control; 0 until Ctrl-C."),
            DeclareLaunchArgument("domain", default_value="87", description="The demo's own ROS_DOMAIN_ID."),
            OpaqueFunction(function=start),
        ]
    )
