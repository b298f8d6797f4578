"""Plays a robot's bag to the controller in shadow mode. Its topics are moved under /replay."""

from typing import Any

from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction
from launch_ros.actions import Node

from launch import LaunchContext, LaunchDescription
from tsod_lqr_ros.nodes.launch_actions import required, when_controller_is
from tsod_lqr_ros.nodes.launching import moved_topics


def start(context: LaunchContext) -> list[Any]:
    given = context.launch_configurations
    moved = moved_topics(given["params"], "/replay")
    # No checkpoint, since a replay must not overwrite what the robot has learnt.
    controller = Node(
        package="tsod_lqr_ros",
        executable="tsod_controller",
        name="tsod_controller",
        namespace="/replay",
        ros_arguments=["--params-file", given["params"]],
        parameters=[
            {"shadow": True, "use_sim_time": True, "autostart": True, "trigger": "state"},
            {"checkpoint": "", "record": ""},
        ],
        remappings=[*moved, ("/clock", "/replay/clock")],
        output="screen",
        on_exit=required("tsod_controller"),
    )
    topics = [f"/{topic.lstrip('/')}" for topic, _ in moved]
    remaps = [f"{topic}:=/replay{topic}" for topic in (*topics, "/clock")]
    play = ExecuteProcess(
        cmd=["ros2", "bag", "play", given["bag"], "--clock", "1000", "--rate", given["speed"], "--delay", "1"]
        + ["--disable-keyboard-controls", "--topics", *topics, "--remap", *remaps],
        output="screen",
        on_exit=required("ros2 bag play"),
    )
    return [when_controller_is("active", [play], "/replay"), controller]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("params", description="The parameter file. Its `offline` seeds the controller."),
            DeclareLaunchArgument("bag", description="The robot's recording."),
            DeclareLaunchArgument("speed", default_value="1.0", description="Playback rate."),
            OpaqueFunction(function=start),
        ]
    )
