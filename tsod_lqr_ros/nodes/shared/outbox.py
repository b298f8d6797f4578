"""Publishes a vector, on as many topics as it spans."""

import time
from collections.abc import Callable, Sequence

from rclpy.duration import Duration
from rclpy.node import Node

from tsod_lqr_ros.nodes.shared.messages import Messages, Topic

_REPEATS_BEFORE_EXIT = 3
_ACKNOWLEDGEMENT = 0.3  # seconds


class Outbox:
    def __init__(self, node: Node, topics: list[Topic], depth: int = 1, prefix: str = "", sensed: bool = False) -> None:
        self._node = node
        self.messages = Messages(topics, sensed)
        names = [f"{prefix.rstrip('/')}/{t.name.lstrip('/')}" if prefix else t.name for t in topics]
        # Plain publishers: a lifecycle publisher is silent just when the safe command is needed.
        self._publishers = [node.create_publisher(t.kind, name, depth) for t, name in zip(topics, names, strict=True)]

    def publish(self, values: Sequence[float], nanoseconds: int) -> None:
        for message, publisher in zip(self.messages.fill(values, nanoseconds), self._publishers, strict=True):
            publisher.publish(message)

    def deliver(self, values: Sequence[float], nanoseconds: int, meanwhile: Callable[[], None]) -> None:
        """Publish so that it arrives although the process may end. `meanwhile` runs once it is sent."""
        for _ in range(_REPEATS_BEFORE_EXIT):  # a best-effort subscriber acknowledges nothing
            self.publish(values, nanoseconds)
            meanwhile()
            time.sleep(0.002)
        self.wait_until_delivered()

    def wait_until_delivered(self) -> None:
        for publisher in self._publishers:
            publisher.wait_for_all_acked(Duration(seconds=_ACKNOWLEDGEMENT))

    def is_acknowledged(self) -> bool:
        """Whether each reliable subscriber has confirmed the last message. A best-effort one confirms nothing."""
        return all(publisher.wait_for_all_acked(Duration()) for publisher in self._publishers)

    def unheard(self, besides: str) -> str:
        """A topic that nobody subscribes to, but for the nodes that publish the topic `besides`."""
        node = self._node
        ours = {(info.node_namespace, info.node_name) for info in node.get_publishers_info_by_topic(besides)}
        ours.add((node.get_namespace(), node.get_name()))
        for publisher in self._publishers:
            listeners = node.get_subscriptions_info_by_topic(publisher.topic_name)
            own = sum((info.node_namespace, info.node_name) in ours for info in listeners)
            if min(publisher.get_subscription_count(), len(listeners)) <= own:
                return str(publisher.topic_name)
        return ""

    def destroy(self) -> None:
        for publisher in self._publishers:
            self._node.destroy_publisher(publisher)
