"""Subscriptions that the control loop reads itself.

rclpy's executor rebuilds its wait set from all of a node's services at each wake-up, and wakes for
every message. Taking from the subscriptions directly, as `rclpy.wait_for_message` does, costs a
fraction of that and leaves the older states unread.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from rclpy.callback_groups import CallbackGroup
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.utilities import get_rmw_implementation_identifier

from tsod_lqr_ros.nodes.shared.clock import MACHINE_CLOCK, Clock

# Gets the message, and how many seconds ago it arrived.
Handler = Callable[[Any, float], None]
_LONG_AWAY = 0.05  # seconds; a message of unknown age may have waited as long


class HiddenFromExecutor(CallbackGroup):
    def can_execute(self, entity: Any) -> bool:
        return False

    def beginning_execution(self, entity: Any) -> bool:
        return False

    def ending_execution(self, entity: Any) -> None:
        pass


@dataclass
class _Entry:
    subscription: Any
    handler: Handler
    depth: int
    wakes: bool


class Inbox:
    def __init__(self, node: Node, clock: Clock = MACHINE_CLOCK) -> None:
        self._clock = clock
        self._node, self._group = node, HiddenFromExecutor()
        self._entries: dict[str, _Entry] = {}
        self._waking: list[Any] = []
        self._wait_set: Any = None
        self._looked = self._clock.steady()
        # Cyclone DDS gives 0, or the time of the take.
        self._told_of_arrival = "fastrtps" in get_rmw_implementation_identifier()

    def subscribe(
        self,
        kind: Any,
        topic: str,
        handler: Handler,
        *,
        depth: int = 1,
        wakes: bool = False,
        key: str = "",
        reliable: bool = False,
        latched: bool = False,
    ) -> None:
        """Best effort by default, which every publisher matches. Subscribing under a `key` again replaces it."""
        quality = QoSProfile(
            depth=depth,
            reliability=ReliabilityPolicy.RELIABLE if reliable or latched else ReliabilityPolicy.BEST_EFFORT,
            durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
        )
        subscription = self._node.create_subscription(kind, topic, lambda _: None, quality, callback_group=self._group)
        replaced = self._entries.get(key or topic)
        self._entries = {**self._entries, key or topic: _Entry(subscription, handler, depth, wakes)}
        self._waking = [entry.subscription.handle for entry in self._entries.values() if entry.wakes]
        if self._waking:
            self._wait_set = rclpy_implementation.WaitSet(len(self._waking), 0, 0, 0, 0, 0, self._node.context.handle)
        if replaced is not None:
            replaced.depth = 0
            self._node.destroy_subscription(replaced.subscription)

    def wait(self, seconds: float) -> None:
        """Until a waking subscription has a message, or the time is up."""
        self._clock.wait(seconds, self._block)

    def _block(self, seconds: float) -> None:
        if seconds <= 0:
            return
        if not self._waking:
            time.sleep(seconds)
            return
        self._wait_set.clear_entities()
        for handle in self._waking:
            self._wait_set.add_subscription(handle)
        self._wait_set.wait(int(seconds * 1e9))

    def deliver(self) -> None:
        """Hand what has arrived to the handlers."""
        last, self._looked = self._looked, self._clock.steady()
        away = self._looked - last
        for entry in self._entries.values():
            subscription, taken = entry.subscription, 0
            while taken < entry.depth:
                found = subscription.handle.take_message(subscription.msg_type, False)
                if found is None:
                    break
                taken += 1
                if self._told_of_arrival and (received := found[1]["received_timestamp"]):
                    waited = max(self._clock.wall_nanoseconds() - received, 0) * 1e-9
                    age = min(waited, away)  # the wall clock may be set
                else:
                    age = away if away > _LONG_AWAY else 0.0
                entry.handler(found[0], age)

    def destroy(self) -> None:
        for entry in self._entries.values():
            self._node.destroy_subscription(entry.subscription)
        self._entries, self._waking, self._wait_set = {}, [], None
