"""Flies the controller's last safe law, on the robot's own state for as long as that comes and is believed."""

import time
from collections import deque
from functools import partial
from typing import Any

import numpy as np
from rclpy.node import Node
from std_msgs.msg import Float64MultiArray

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.control.safety.law import Handing
from tsod_lqr_ros.control.safety.stand_in import StandIn
from tsod_lqr_ros.control.timing import Timing
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.nodes.shared.inbox import Inbox
from tsod_lqr_ros.nodes.shared.messages import topics_of
from tsod_lqr_ros.nodes.shared.readers import TopicReader, readers_of
from tsod_lqr_ros.settings.controller import envelope_of
from tsod_lqr_ros.settings.parameters import ControllerParameters

_SHARED_TOPIC_DEPTH = 10  # so that another driver's messages do not crowd ours out


class Pilot:
    def __init__(self, node: Node, p: ControllerParameters, law_topic: str) -> None:
        self._envelope = envelope_of(p)
        self._timing = Timing(p.period, state_timeout=p.state_timeout)
        self._inbox = Inbox(node)
        self._handed: tuple[Any, float] | None = None  # the message, and when it came
        self.flight: StandIn | None = None
        self._inbox.subscribe(Float64MultiArray, law_topic, self._on_law)
        readers = readers_of(topics_of("state", p.state, p.types, p.angles), p.period)
        self._channels = {reader.topic.channel: reader.topic.places for reader in readers}
        self._readings: deque[tuple[str, list[float], float | None, float]] = deque()
        for reader in readers:
            topic, handler = reader.topic, partial(self._on_state, reader)
            self._inbox.subscribe(topic.kind, topic.name, handler, depth=_SHARED_TOPIC_DEPTH, key=topic.channel)

    def _on_law(self, message: Any, age: float) -> None:
        self._handed = message, time.monotonic() - age

    def _on_state(self, reader: TopicReader, message: Any, age: float) -> None:
        arrival = time.monotonic() - age
        try:
            values, stamp = reader.read(message, arrival)
        except TsodError:
            return
        if values is not None:
            self._readings.append((reader.topic.channel, values, stamp or None, arrival))

    def stand_down(self) -> None:
        self.flight = None

    def command(self, now: float) -> Array | None:
        """None if no law has come. Nothing is read before the first call, so the watch costs next to nothing."""
        self._readings.clear()
        self._inbox.deliver()
        if self.flight is None and self._handed is not None:
            message, handed_at = self._handed
            envelope = self._envelope
            handing = Handing.unpacked(
                np.array(message.data), len(envelope.operating_state), len(envelope.safe_command)
            )
            self.flight = handing and StandIn(handing, envelope, self._timing, self._channels, handed_at)
        if self.flight is None:
            return None
        for reading in self._readings:
            self.flight.receive(*reading)
        return self.flight.command(now)
