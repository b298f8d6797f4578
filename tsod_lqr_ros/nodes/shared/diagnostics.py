"""One status on /diagnostics."""

from collections.abc import Mapping
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR


class Diagnostics:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._status = DiagnosticStatus(name=node.get_fully_qualified_name(), hardware_id="none")
        self._array = DiagnosticArray(status=[self._status])

    def publish(self, level: Any, message: str, values: Mapping[str, object] | None = None) -> None:
        self._status.level, self._status.message = level, message
        self._status.values = [KeyValue(key=key, value=str(value)) for key, value in (values or {}).items()]
        self._array.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(self._array)

    def log(self, level: Any, message: str) -> None:
        # rclpy ties each line of code to one severity.
        if level == ERROR:
            self._node.get_logger().error(message)
        elif level == WARN:
            self._node.get_logger().warning(message)
        else:
            self._node.get_logger().info(message)
