"""What a recording holds."""

from dataclasses import dataclass, field
from pathlib import Path

from tsod_lqr_ros.data.bag import Bag, is_bag, unpack_message
from tsod_lqr_ros.data.collector import DECODING_ERRORS
from tsod_lqr_ros.data.definitions import Definitions
from tsod_lqr_ros.data.read_table import open_table
from tsod_lqr_ros.data.signals import list_signals
from tsod_lqr_ros.errors import TsodError

_MESSAGES_TO_LOOK_AT = 20  # several drivers may share a topic, and first messages are often empty


@dataclass
class TopicSummary:
    topic: str
    type: str
    messages: int = 0
    signals: list[str] = field(default_factory=list)


def list_contents(path: Path, definitions: Definitions) -> tuple[list[TopicSummary], list[str]]:
    """The topics with their messages as really read, and warnings. A table is one topic."""
    if not is_bag(path):
        table = open_table(path)
        return [TopicSummary(path.name, "table", table.rows(), table.names)], table.warnings
    bag = Bag(path)
    signals: dict[str, dict[str, None]] = {}
    undecoded: dict[str, str] = {}
    for channel, _, data in bag.messages(lambda _: True):
        topic = channel.topic
        if bag.counts[topic] <= _MESSAGES_TO_LOOK_AT and topic not in undecoded:
            try:
                message = definitions.codec(channel).decode(unpack_message(data))
                signals.setdefault(topic, {}).update(dict.fromkeys(list_signals(topic, message)))
            except TsodError as error:
                undecoded[topic] = str(error)
            except DECODING_ERRORS as error:
                undecoded[topic] = f"{topic} does not decode as {channel.msgtype}: {error}"
    types = {channel.topic: channel.msgtype for channel in bag.channels}
    summaries = [
        TopicSummary(topic, types[topic], bag.counts[topic], list(signals.get(topic, ()))) for topic in sorted(types)
    ]
    return summaries, bag.warnings + list(undecoded.values())
