"""The signals of a bag. Only the topics asked for are decoded."""

from collections.abc import Sequence
from pathlib import Path

from tsod_lqr_ros.data.bag import Bag
from tsod_lqr_ros.data.collector import Collector
from tsod_lqr_ros.data.definitions import Codec, Definitions
from tsod_lqr_ros.data.paths import SIMULATED_PREFIX
from tsod_lqr_ros.data.signals import (
    Signal,
    by_topic,
)
from tsod_lqr_ros.data.storage import Channel
from tsod_lqr_ros.data.streams import MAX_MESSAGES, Recording
from tsod_lqr_ros.errors import TsodError, choices


def _match(asked: str, recorded: str) -> int:
    """How well a recorded topic answers to a name; 0 if not at all."""
    name, recorded = "/" + asked.lstrip("/"), "/" + recorded.lstrip("/")
    if recorded == name:
        return 3
    if recorded == SIMULATED_PREFIX + name:
        return 2
    return int(not asked.startswith("/") and recorded.endswith(name))  # under some namespace


def read_bag(path: Path, state: Sequence[str], command: Sequence[str], definitions: Definitions) -> Recording:
    signals = [Signal.parse(text) for text in (*state, *command)]
    asked = by_topic(signals)
    bag = Bag(path)
    too_many = f"{path} has more than {MAX_MESSAGES} messages on these topics, which is the limit."
    if sum(n for topic, n in bag.declared.items() if any(_match(a, topic) for a in asked)) > MAX_MESSAGES:
        raise TsodError(too_many)
    collectors: dict[tuple[str, str], Collector] = {}
    routes: dict[Channel, list[tuple[Collector, Codec]]] = {}

    def route(channel: Channel) -> list[tuple[Collector, Codec]]:
        routes[channel] = [
            (
                collectors.setdefault((name, channel.topic), Collector([signals[i] for i in places])),
                definitions.codec(channel),
            )
            for name, places in asked.items()
            if _match(name, channel.topic)
        ]
        return routes[channel]

    messages = bag.messages(lambda channel: any(_match(name, channel.topic) for name in asked))
    for order, (channel, time, data) in enumerate(messages):
        if order >= MAX_MESSAGES:
            raise TsodError(too_many)
        for collector, codec in routes.get(channel) or route(channel):
            collector.add(codec, data, time, order)

    recording = Recording(path, [], [], bag.warnings)
    for name, places in asked.items():
        collector = collectors[name, _recorded_name(name, bag)]
        if not collector.any_whole:
            defect = collector.defects.most_common(1)[0][0]
            raise TsodError(f"{path}: the messages on {name} {defect}. {collector.examples[defect]}")
        for defect, count in collector.defects.items():
            recording.warnings.append(f"{count} messages on {name} {defect}. {collector.examples[defect]}")
        for streams, first, last in ((recording.states, 0, len(state)), (recording.commands, len(state), len(signals))):
            if columns := [column for column, place in enumerate(places) if first <= place < last]:
                streams.append(collector.stream(name, columns, [places[i] - first for i in columns]))
    return recording


def _recorded_name(name: str, bag: Bag) -> str:
    topics = sorted({channel.topic for channel in bag.channels})
    best = max((_match(name, topic) for topic in topics), default=0)
    matches = [topic for topic in topics if best and _match(name, topic) == best]
    damage = "".join(f" {warning}" for warning in bag.warnings)
    if not matches:
        empty = " The bag is empty." if not topics or (bag.declared and not +bag.declared) else ""
        raise TsodError(f"{bag.path} has no topic {name}.{empty} {choices(name, topics)}{damage}")
    if len(matches) > 1:
        raise TsodError(f"{bag.path} has several topics that {name} may mean: {', '.join(matches)}.")
    if not bag.counts[matches[0]]:
        raise TsodError(f"{bag.path} has no messages on {name}: that topic is empty.{damage}")
    return matches[0]
