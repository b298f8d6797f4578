"""Flies the controller's last safe law, on the robot's own state for as long as that comes."""

import math
import time
from functools import partial
from typing import Any

import numpy as np
from rclpy.node import Node
from std_msgs.msg import Float64MultiArray

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.control.safety import SafeFlight, SafeLaw
from tsod_lqr_ros.control.timing import default_timeout
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.nodes.shared.inbox import Inbox
from tsod_lqr_ros.nodes.shared.messages import topics_of
from tsod_lqr_ros.nodes.shared.readers import TopicReader, readers_of
from tsod_lqr_ros.settings.controller import envelope_of
from tsod_lqr_ros.settings.parameters import ControllerParameters

_SHARED_TOPIC_DEPTH = 10  # so that another driver's messages do not crowd ours out


class Pilot:
    def __init__(self, node: Node, p: ControllerParameters, law_topic: str) -> None:
        self._envelope, self._period, self._timeout = (
            envelope_of(p),
            p.period,
            p.state_timeout or default_timeout(p.period),
        )
        self._inbox, self._state = Inbox(node), self._envelope.operating_state.copy()
        self._law: Any = None  # as a message
        self.flight: SafeFlight | None = None
        self._inbox.subscribe(Float64MultiArray, law_topic, lambda message, _: setattr(self, "_law", message))
        readers = readers_of(topics_of("state", p.state, p.types, p.angles), p.period)
        self._heard = {reader.topic.channel: (-math.inf, math.nan) for reader in readers}  # when, and with what stamp
        for reader in readers:
            topic, handler = reader.topic, partial(self._on_state, reader)
            self._inbox.subscribe(topic.kind, topic.name, handler, depth=_SHARED_TOPIC_DEPTH, key=topic.channel)

    def _on_state(self, reader: TopicReader, message: Any, age: float) -> None:
        arrival, channel = time.monotonic() - age, reader.topic.channel
        try:
            values, stamp = reader.read(message, arrival)
        except TsodError:
            return
        if values is not None and np.isfinite(values).all() and not 0 < stamp == self._heard[channel][1]:
            self._state[reader.topic.places], self._heard[channel] = values, (arrival, stamp)

    def stand_down(self) -> None:
        self.flight = None

    def command(self, now: float) -> Array | None:
        """None if no law has come. Nothing is read before the first call, so the watch costs next to nothing."""
        self._inbox.deliver()
        if self.flight is None and self._law is not None:
            law = SafeLaw.unpacked(np.array(self._law.data), len(self._state), len(self._envelope.safe_command))
            self.flight = law and SafeFlight(law, self._envelope, self._period, now)
        fresh = all(now - arrival < self._timeout for arrival, _ in self._heard.values())
        return None if self.flight is None else self.flight.command(now, self._state if fresh else None)
