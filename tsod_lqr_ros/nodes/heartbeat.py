"""What the controller and the watchdog agree on."""

from rclpy.node import Node

from tsod_lqr_ros.control.timing import default_timeout
from tsod_lqr_ros.nodes.messages import Topic
from tsod_lqr_ros.settings.parameters import ControllerParameters


def heartbeat_topic(node: Node, commands: list[Topic]) -> str:
    """Named after the remapped command topic, so that each robot's pair has one of its own.

    It carries true while the controller is in charge, and false once it has let go safely.
    """
    return f"{node.resolve_topic_name(commands[0].name)}/tsod_heartbeat"


def watchdog_timeout(parameters: ControllerParameters) -> float:
    return parameters.watchdog_timeout or default_timeout(parameters.period)
