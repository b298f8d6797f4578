"""Records offline data from the simulator, and ends."""

from launch.actions import DeclareLaunchArgument
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchDescription
from tsod_lqr_ros.nodes.launch_actions import required
from tsod_lqr_ros.share import config_file


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "params", default_value=str(config_file("cartpole.yaml")), description="The parameter file."
            ),
            DeclareLaunchArgument("bag", default_value="bags/simulated", description="Where to write. Must be new."),
            Node(
                package="tsod_lqr_ros",
                executable="tsod_simulator",
                ros_arguments=["--params-file", LaunchConfiguration("params")],
                parameters=[{"mode": "record", "bag": ParameterValue(LaunchConfiguration("bag"), value_type=str)}],
                output="screen",
                on_exit=required("The recorder"),
            ),
        ]
    )
