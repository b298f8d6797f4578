"""Message types by name, and messages filled from numbers."""

import re
from collections.abc import Iterator, Sequence
from importlib import import_module
from typing import Any

import numpy as np
from rclpy.serialization import serialize_message

from tsod_lqr_ros.errors import TsodError, choices
from tsod_lqr_ros.recordings.derivation import Derivation, Sensors
from tsod_lqr_ros.recordings.fields import check_field, integer_range, is_array, is_quaternion, names_field
from tsod_lqr_ros.recordings.quaternions import ANGLES, Angle, Quaternion, product, quaternion_of
from tsod_lqr_ros.recordings.signals import Signal, by_channel
from tsod_lqr_ros.settings.topics import types_by_topic

_FLOATS = ("double", "float")


class NotInstalledError(TsodError):
    """The package of a message type is missing."""


def message_class(name: str) -> Any:
    match = re.fullmatch(r"([a-z]\w*)/(?:msg/)?([A-Z]\w*)", name)
    if not match:
        raise TsodError(f"'{name}' is not a message type. Write pkg/msg/Type, as in std_msgs/msg/Float64.")
    try:
        module = import_module(f"{match[1]}.msg")
    except ImportError:
        raise NotInstalledError(f"The package of {name} is not installed, or its workspace is not sourced.") from None
    if not hasattr(module, match[2]):
        valid = [entry for entry in dir(module) if entry[0].isupper() and "_" not in entry]
        raise TsodError(f"There is no type {name}. {choices(match[2], valid)}")
    return getattr(module, match[2])


class Topic:
    """One channel's share of a state or a command."""

    def __init__(self, type_name: str, derivation: Derivation, leaves: list[int]) -> None:
        self.type_name, self.kind = type_name, message_class(type_name)
        self.derivation, self.leaves, self.share = derivation, leaves, derivation.share(leaves)
        self.signals = [Signal.parse(derivation.leaves[leaf]) for leaf in leaves]
        self.name, self.channel, self.places = self.signals[0].topic, self.signals[0].channel, self.share.places


def topics_of(what: str, texts: Sequence[str], types: Sequence[str], angles: Sequence[str] = ()) -> list[Topic]:
    """The topics that carry the signals `texts`, which are the parameter `what`."""
    if not texts:
        raise TsodError(f"The parameter {what} is empty. Is the parameter file given, and under '/**'?")
    named = types_by_topic(types)
    derivation = Derivation.of_commands(texts) if what == "command" else Derivation.of_states(texts, angles)
    signals, topics = [Signal.parse(leaf) for leaf in derivation.leaves], []
    for leaves in by_channel(signals).values():
        if (name := signals[leaves[0]].topic) not in named:
            raise TsodError(f"types gives no type for the topic {name}. {choices(name, named)}")
        topics.append(Topic(named[name], derivation, leaves))
    return topics


class MessageBuilder:
    """Keeps one message, shaped for its signals, and writes the numbers into it."""

    def __init__(self, topic: Topic, partial_arrays: bool = False, sent: bool = True) -> None:
        """With `partial_arrays`, entries that no signal names are zero. A command must name them all."""
        self.topic, self.message, self._sent = topic, topic.kind(), sent
        self._stamps = [self.message.header.stamp] if hasattr(getattr(self.message, "header", None), "stamp") else []
        self._filled: dict[tuple[int, str], tuple[Any, set[int]]] = {}
        self._quaternions: dict[int, tuple[Any, list[float], Quaternion | None]] = {}
        self.field_types: dict[str, str] = {}
        self._slots = [self._shape(signal) for signal in topic.signals]
        for (_, field), (parent, indices) in self._filled.items():
            label_field = names_field(parent)
            size = max(len(getattr(parent, field)), len(getattr(parent, label_field)) if label_field else 0)
            if not partial_arrays and len(indices) < size:
                raise TsodError(
                    f"{topic.name}: {size - len(indices)} of the {size} entries of '{field}' have no signal, "
                    "and would be sent as zero. List them all."
                )

    def _shape(self, signal: Signal) -> tuple[Any, str, int | None, tuple[int, int] | None]:
        """The parent, the field and the index of the number, and its range if it is an integer."""
        value = self.message
        named = None  # the innermost message so far that has names
        for depth, (field, key) in enumerate(signal.path, 1):
            if field in ANGLES and depth == len(signal.path) and is_quaternion(value):
                axis, mount = Angle.named(field, key)
                return self._quaternions.setdefault(id(value), (value, [0.0] * 3, mount))[1], "", axis, None
            check_field(signal, value, field)
            parent, value, index = value, getattr(value, field), None
            named = parent if names_field(parent) else named
            declared = parent.get_fields_and_field_types()[field]
            if (key is not None) != is_array(value):
                raise TsodError(f"{signal.text}: '{field}' " + ("needs [an index]." if key is None else "is no array."))
            element = re.sub(r"^sequence<|[,>\[].*$", "", declared)
            if key is not None:
                by_frame = isinstance(key, str) and element.endswith("/TransformStamped")
                index = key if isinstance(key, int) else 0 if by_frame else _joint_index(signal, named, key)
                if index >= len(value) and (not declared.startswith("sequence") or index > 10_000):
                    raise TsodError(f"{signal.text}: '{field}' has no entry {index}.")
                while len(value) <= index:
                    value.append(message_class(element)() if "/" in element else 0)
                if declared.startswith("sequence"):
                    self._filled.setdefault((id(parent), field), (parent, set()))[1].add(index)
                value = value[index]
                if by_frame:
                    value.child_frame_id = key
                    self._stamps.append(value.header.stamp)
        limits, self.field_types[signal.text] = integer_range(element), element
        if "/" in element or "string" in element or (self._sent and not (limits or element in _FLOATS)):
            raise TsodError(f"{signal.text} is of type {element}, but must be a number.")
        return parent, field, index, limits

    def fill(self, leaves: Sequence[float], nanoseconds: int) -> Any:
        """`leaves` are those of the whole state or command."""
        for (parent, field, index, limits), leaf in zip(self._slots, self.topic.leaves, strict=True):
            value = leaves[leaf] if limits is None else round(min(max(leaves[leaf], limits[0]), limits[1]))
            if index is None:
                setattr(parent, field, value)
            else:
                (getattr(parent, field) if field else parent)[index] = value
        for quaternion, angles, mount in self._quaternions.values():
            body = quaternion_of(*angles)
            quaternion.x, quaternion.y, quaternion.z, quaternion.w = product(body, mount) if mount else body
        for stamp in self._stamps:
            stamp.sec, stamp.nanosec = divmod(nanoseconds, 10**9)
        return self.message


class Messages:
    """The messages that together carry a command or, if `sensed`, a simulated robot's state."""

    def __init__(self, topics: list[Topic], sensed: bool = False) -> None:
        self.builders = [MessageBuilder(topic, partial_arrays=sensed) for topic in topics]
        self._sensors = Sensors(topics[0].derivation) if sensed else None
        self._sending = None
        if not sensed:
            matrix, offset = topics[0].derivation.sending()
            if offset.any() or not np.array_equal(matrix, np.eye(len(matrix))):
                self._sending = matrix, offset

    def fill(self, values: Sequence[float], nanoseconds: int) -> list[Any]:
        if self._sensors is not None:
            values = self._sensors(values, nanoseconds * 1e-9)
        elif self._sending is not None:
            values = (self._sending[0].dot(values) + self._sending[1]).tolist()
        return [builder.fill(values, nanoseconds) for builder in self.builders]

    def serialised(self) -> Iterator[tuple[str, bytes]]:
        """As last filled, with their topics."""
        for builder in self.builders:
            yield builder.topic.name, bytes(serialize_message(builder.message))


def _joint_index(signal: Signal, parent: Any, joint: str) -> int:
    label_field = names_field(parent)
    if label_field is None:
        raise TsodError(f"{signal.text}: this message has no names; give an index for '{joint}'.")
    labels = getattr(parent, label_field)
    if joint not in labels:
        labels.append(joint)
    return int(labels.index(joint))
