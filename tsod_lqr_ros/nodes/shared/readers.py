"""From the messages of a state's or a command's topics to its values."""

from typing import Any

from tsod_lqr_ros.nodes.shared.messages import Topic
from tsod_lqr_ros.recordings.derivation import Combiner
from tsod_lqr_ros.recordings.fields import FieldReader


class TopicReader:
    def __init__(self, topic: Topic, combiner: Combiner, channel: int) -> None:
        self.topic, self._combiner, self._channel = topic, combiner, channel
        self._fields = FieldReader(topic.signals)

    def read(self, message: Any, arrival: float) -> tuple[list[float] | None, float]:
        """The values at the topic's places, or None while a rate is not yet known; and the stamp, or 0."""
        leaves = self._fields.read(message)
        stamp = self._fields.stamp(message)
        return self._combiner.add(self._channel, leaves, stamp or arrival), stamp


def readers_of(topics: list[Topic], period: float, unheard: float = 0.0) -> list[TopicReader]:
    """`unheard` stands in a sum for a topic that has not yet been heard."""
    combiner = Combiner([topic.share for topic in topics], len(topics[0].derivation.texts), period, unheard)
    return [TopicReader(topic, combiner, channel) for channel, topic in enumerate(topics)]
