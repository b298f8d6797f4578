"""The signals of a bag. Only the topics asked for are decoded."""

import struct
from array import array
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.serde import SerdeError

from tsod_lqr_ros.data.bag import Bag, unpack_message
from tsod_lqr_ros.data.definitions import Definitions
from tsod_lqr_ros.data.paths import SIMULATED_PREFIX
from tsod_lqr_ros.data.signals import (
    FieldReader,
    ForeignMessageError,
    MissingValueError,
    Signal,
    by_topic,
    stamp_of,
)
from tsod_lqr_ros.data.storage import Channel
from tsod_lqr_ros.data.streams import MAX_MESSAGES, Recording, Stream
from tsod_lqr_ros.data.zstd import ZstdError
from tsod_lqr_ros.errors import TsodError, choices

DECODING_ERRORS = (SerdeError, ZstdError, struct.error, IndexError, AssertionError, ValueError)


def _match(asked: str, recorded: str) -> int:
    """How well a recorded topic answers to a name; 0 if not at all."""
    name, recorded = "/" + asked.lstrip("/"), "/" + recorded.lstrip("/")
    if recorded == name:
        return 3
    if recorded == SIMULATED_PREFIX + name:
        return 2
    return int(not asked.startswith("/") and recorded.endswith(name))  # under some namespace


class _Collector:
    """One recorded topic's values, kept as plain doubles."""

    def __init__(self, signals: list[Signal]) -> None:
        self._reader, self._width = FieldReader(signals), len(signals)
        self._rows = array("d")
        self.defects: Counter[str] = Counter()
        self.examples: dict[str, str] = {}
        self.whole = 0

    def add(self, decode: Callable[[bytes], Any], data: bytes, time: int, order: int) -> None:
        try:
            message = decode(unpack_message(data))
        except DECODING_ERRORS as error:
            self._note("do not decode", f"{error}")
            return
        try:
            row = self._reader.read(message)
            self.whole += 1
        except ForeignMessageError as error:
            self._note("are about other joints", str(error))
            return
        except MissingValueError as error:
            self._note("lack a value", str(error))
            row = [np.nan] * self._width
        row += (time * 1e-9, order, stamp_of(message))
        self._rows.fromlist(row)

    def _note(self, defect: str, example: str) -> None:
        self.defects[defect] += 1
        self.examples.setdefault(defect, example)

    def stream(self, topic: str, columns: list[int], places: list[int]) -> Stream:
        table = np.frombuffer(self._rows).reshape(-1, self._width + 3)
        received, order, stamps = (table[:, i].copy() for i in (-3, -2, -1))
        return Stream(topic, places, table[:, columns], received, order, stamps if stamps.any() else None)


def read_bag(path: Path, state: Sequence[str], command: Sequence[str], definitions: Definitions) -> Recording:
    signals = [Signal.parse(text) for text in (*state, *command)]
    asked = by_topic(signals)
    bag = Bag(path)
    too_many = f"{path} has more than {MAX_MESSAGES} messages on these topics, which is the limit."
    if sum(n for topic, n in bag.declared.items() if any(_match(a, topic) for a in asked)) > MAX_MESSAGES:
        raise TsodError(too_many)
    collectors: dict[tuple[str, str], _Collector] = {}
    routes: dict[Channel, list[tuple[_Collector, Callable[[bytes], Any]]]] = {}

    def route(channel: Channel) -> list[tuple[_Collector, Callable[[bytes], Any]]]:
        routes[channel] = [
            (
                collectors.setdefault((name, channel.topic), _Collector([signals[i] for i in places])),
                definitions.decoder(channel),
            )
            for name, places in asked.items()
            if _match(name, channel.topic)
        ]
        return routes[channel]

    messages = bag.messages(lambda channel: any(_match(name, channel.topic) for name in asked))
    for order, (channel, time, data) in enumerate(messages):
        if order >= MAX_MESSAGES:
            raise TsodError(too_many)
        for collector, decode in routes.get(channel) or route(channel):
            collector.add(decode, data, time, order)

    recording = Recording(path, [], [], bag.warnings)
    for name, places in asked.items():
        collector = collectors[name, _recorded_name(name, bag)]
        if not collector.whole:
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
