"""Records from a perturbed simulator, then controls a stand-in robot. Nothing leaves this machine."""

import atexit
import shutil
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown, TimerAction
from launch_ros.actions import Node

from launch import LaunchContext, LaunchDescription
from tsod_lqr_ros.nodes.launch_actions import required, then, when_controller_is
from tsod_lqr_ros.nodes.launching import moved_topics, stay_on_this_machine
from tsod_lqr_ros.share import config_file


def start(context: LaunchContext) -> list[Any]:
    given = context.launch_configurations
    stay_on_this_machine(int(given["domain"]))
    folder = mkdtemp(prefix="tsod-demo-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    params, bag = str(config_file(f"{given['plant']}.yaml")), str(Path(folder, "simulated"))
    robot = str(config_file(f"{given['plant']}_robot.yaml"))
    common = {"package": "tsod_lqr_ros", "output": "screen", "remappings": moved_topics(params, "/demo")}
    control = [
        Node(
            executable="tsod_simulator",
            name="robot",
            parameters=[params, robot],
            on_exit=required("The stand-in robot"),
            **common,
        ),
        Node(executable="tsod_watchdog", parameters=[params], on_exit=required("tsod_watchdog"), **common),
        Node(
            executable="tsod_controller",
            parameters=[params, {"offline": [bag], "trigger": "state", "require_watchdog": True}],
            on_exit=required("tsod_controller"),
            **common,
        ),
    ]
    if duration := float(given["duration"]):  # all end together, or the robot's silence would be a fault
        control.append(when_controller_is("in-control", [TimerAction(period=duration, actions=[Shutdown()])]))
    return [
        Node(
            executable="tsod_simulator",
            parameters=[params, {"bag": bag}],
            on_exit=then("The recorder", control),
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
