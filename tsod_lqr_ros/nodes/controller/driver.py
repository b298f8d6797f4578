"""What the robot's driver reports besides the state: its speed scaling, and the efforts that it measures."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy

from tsod_lqr_ros.control.kinds.base import Kind
from tsod_lqr_ros.control.motion.reference import Reference
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.nodes.controller.feeds import Feeds
from tsod_lqr_ros.nodes.shared.messages import Topic
from tsod_lqr_ros.nodes.shared.readers import TopicReader, readers_of
from tsod_lqr_ros.recordings.fields import ForeignMessageError

_ROUNDING = 1e-6


def _read(reader: TopicReader, message: Any, arrival: float) -> tuple[list[float], str]:
    """The values, or NaN and the cause. Raises only for a message that is about another robot."""
    unknown = [math.nan] * len(reader.topic.places)
    try:
        return reader.read(message, arrival)[0] or unknown, ""
    except ForeignMessageError:
        raise
    except TsodError as error:
        return unknown, str(error).rstrip(".")


def _listen(feeds: Feeds, reader: TopicReader, take: Callable[[list[float], str], None], **options: Any) -> None:
    def on_message(message: Any, age: float) -> None:
        try:
            reading = _read(reader, message, feeds.now(age).clock)
        except ForeignMessageError:
            return
        take(*reading)

    feeds.listen(reader.topic, on_message, **options)


class SpeedScaling:
    """Gives the reference the share of its speed that the driver allows, from 0 to 1.

    Without a valid factor the reference waits, since a pause may be on its way. The last factor holds through a
    silence, since some publishers tell only of changes.
    """

    def __init__(self, node: Node, feeds: Feeds, reference: Reference, topic: Topic, period: float) -> None:
        self._node = node
        self._feeds = feeds
        self._reference = reference
        (self._reader,) = readers_of([topic], period, math.nan)
        self._name = node.resolve_topic_name(topic.name)
        self._heard_at: float | None = None
        self._latched = False
        self._refuse(f"nothing has come on {self._name} yet")
        _listen(feeds, self._reader, self._take)

    def _refuse(self, cause: str) -> None:
        self._reference.scaling = 0.0
        self.trouble = f"the reference waits for speed_scaling: {cause}"

    def _take(self, values: list[float], problem: str) -> None:
        (factor,) = values
        self._heard_at = self._feeds.clock.steady()
        if 0 <= factor <= 1 + _ROUNDING:
            self._reference.scaling = min(factor, 1.0)
            self.trouble = ""
        elif factor > 1:
            self._refuse("it is above 1 (if it is in percent, write 0.01 * in front of the signal)")
        else:
            self._refuse(problem or "it is negative or not a number")

    def ask_for_the_latched(self) -> None:
        """For a factor from before our start. Asking a publisher that keeps none would log a mismatch at both ends."""
        if self._latched or self._heard_at is not None:
            return
        offers = [publisher.qos_profile for publisher in self._node.get_publishers_info_by_topic(self._name)]
        latching = DurabilityPolicy.TRANSIENT_LOCAL, ReliabilityPolicy.RELIABLE
        if any((offer.durability, offer.reliability) == latching for offer in offers):
            self._latched = True
            _listen(self._feeds, self._reader, self._take, latched=True)

    def report(self) -> dict[str, str]:
        if self._heard_at is None:
            return {"speed scaling": "not heard yet"}
        silence = self._feeds.clock.steady() - self._heard_at
        return {"speed scaling": f"{self._reference.scaling:.3g}, heard {silence:.0f} s ago"}


class MeasuredEfforts:
    """Passes the driver's efforts (m,) on to the kind of robot, with NaN for each that is no reading."""

    def __init__(self, feeds: Feeds, kind: Kind, topics: list[Topic], period: float) -> None:
        self._kind = kind
        self._efforts = np.full(kind.learner.m, np.nan)
        self._problem = "nothing has come yet"
        for reader in readers_of(topics, period, math.nan):
            _listen(feeds, reader, partial(self._take, list(reader.topic.places)))

    def _take(self, places: list[int], values: list[float], problem: str) -> None:
        self._efforts[places] = values
        known = np.isfinite(self._efforts)
        if not self._efforts.any():  # many drivers fill a field that they do not measure with zeros
            known[:] = False
            problem = "they are all zero"
        self._problem = problem or ("" if known.all() else "not all are numbers")
        self._kind.note_efforts(np.where(known, self._efforts, np.nan))

    def report(self) -> dict[str, str]:
        return {"measured effort": f"of no use: {self._problem}" if self._problem else "read"}
