"""The signals of a bag. Only the topics asked for are decoded."""

from collections.abc import Sequence
from pathlib import Path

from tsod_lqr_ros.errors import TsodError, choices
from tsod_lqr_ros.recordings.bags.collector import DECODING_ERRORS, FOREIGN, Collector
from tsod_lqr_ros.recordings.bags.definitions import Codec, Definitions
from tsod_lqr_ros.recordings.bags.reader import MAGICS, Bag, unpack_message
from tsod_lqr_ros.recordings.bags.storage import Channel
from tsod_lqr_ros.recordings.fields import list_signals
from tsod_lqr_ros.recordings.formats.base import Format, TopicSummary
from tsod_lqr_ros.recordings.paths import SIMULATED_PREFIX, STORAGE_SUFFIXES
from tsod_lqr_ros.recordings.signals import Signal, by_channel
from tsod_lqr_ros.recordings.streams import MAX_MESSAGES, Recording
from tsod_lqr_ros.recordings.time_units import TimeHint

_MESSAGES_TO_LOOK_AT = 50  # several drivers may share a topic, and first messages are often empty


class BagFormat(Format):
    @staticmethod
    def recognises(path: Path, start: bytes) -> bool:
        named = path.name == "metadata.yaml" or path.name.endswith(STORAGE_SUFFIXES)
        return path.is_dir() or named or start.startswith(MAGICS)

    def contents(self) -> tuple[list[TopicSummary], list[str]]:
        return _contents(self.path, Definitions(self.msg_paths))

    def read(self, state: Sequence[str], command: Sequence[str], hint: TimeHint) -> Recording:
        return _read(self.path, state, command, hint, Definitions(self.msg_paths))


def _contents(path: Path, definitions: Definitions) -> tuple[list[TopicSummary], list[str]]:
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


def _match(asked: str, recorded: str) -> int:
    """How well a recorded topic answers to a name; 0 if not at all."""
    name, recorded = "/" + asked.lstrip("/"), "/" + recorded.lstrip("/")
    if recorded == name:
        return 3
    if recorded == SIMULATED_PREFIX + name:
        return 2
    return int(not asked.startswith("/") and recorded.endswith(name))  # under some namespace


def _read(
    path: Path, state: Sequence[str], command: Sequence[str], hint: TimeHint, definitions: Definitions
) -> Recording:
    signals = [Signal.parse(text) for text in (*state, *command)]
    asked = by_channel(signals)
    topics = {name: signals[places[0]].topic for name, places in asked.items()}
    bag = Bag(path)
    too_many = f"{path} has more than {MAX_MESSAGES} messages on these topics, which is the limit."
    if sum(n for topic, n in bag.declared.items() if any(_match(a, topic) for a in topics.values())) > MAX_MESSAGES:
        raise TsodError(too_many)
    collectors: dict[tuple[str, str], Collector] = {}
    routes: dict[Channel, list[tuple[Collector, Codec]]] = {}

    def route(channel: Channel) -> list[tuple[Collector, Codec]]:
        routes[channel] = [
            (
                collectors.setdefault((name, channel.topic), Collector([signals[i] for i in places], hint)),
                definitions.codec(channel),
            )
            for name, places in asked.items()
            if _match(topics[name], channel.topic)
        ]
        return routes[channel]

    messages = bag.messages(lambda channel: any(_match(name, channel.topic) for name in topics.values()))
    for order, (channel, time, data) in enumerate(messages):
        if order >= MAX_MESSAGES:
            raise TsodError(too_many)
        for collector, codec in routes.get(channel) or route(channel):
            collector.add(codec, data, time, order)

    recording = Recording(path, [], [], bag.warnings)
    for name, places in asked.items():
        collector = collectors[name, _recorded_name(topics[name], bag)]
        if not collector.any_whole:
            defect = collector.defects.most_common(1)[0][0]
            raise TsodError(f"{path}: the messages on {name} {defect}. {collector.examples[defect]}")
        if name != topics[name]:
            del collector.defects[FOREIGN]  # as is usual on /tf
        for defect, count in collector.defects.items():
            recording.warnings.append(f"{count} messages on {name} {defect}. {collector.examples[defect]}")
        for streams, first, last in ((recording.states, 0, len(state)), (recording.commands, len(state), len(signals))):
            if columns := [column for column, place in enumerate(places) if first <= place < last]:
                streams.append(collector.stream(name, columns, [places[i] - first for i in columns]))
    if hint.signal and hint.signal.lower() != "none" and not any(c.has_asked_time for c in collectors.values()):
        raise TsodError(
            f"{path}: the messages of the state and the command have no field for the time '{hint.signal}'."
        )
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
