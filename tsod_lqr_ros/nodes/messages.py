"""Message types by name, and messages filled from numbers."""

import re
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from rclpy.serialization import serialize_message

from tsod_lqr_ros.errors import TsodError, choices
from tsod_lqr_ros.recordings.signals import Signal, by_topic, check_field, is_array, names_field

_FLOATS = ("double", "float")


def message_class(name: str) -> Any:
    match = re.fullmatch(r"([a-z]\w*)/(?:msg/)?([A-Z]\w*)", name)
    if not match:
        raise TsodError(f"'{name}' is not a message type. Write pkg/msg/Type, as in std_msgs/msg/Float64.")
    try:
        module = import_module(f"{match[1]}.msg")
    except ImportError:
        raise TsodError(f"The package of {name} is not installed, or its workspace is not sourced.") from None
    if not hasattr(module, match[2]):
        valid = [entry for entry in dir(module) if entry[0].isupper() and "_" not in entry]
        raise TsodError(f"There is no type {name}. {choices(match[2], valid)}")
    return getattr(module, match[2])


class Topic:
    """One topic's share of a state or a command."""

    def __init__(self, name: str, type_name: str, signals: list[Signal], places: list[int]) -> None:
        self.name, self.type_name, self.signals, self.places = name, type_name, signals, places
        self.kind = message_class(type_name)


def topics_of(what: str, texts: Sequence[str], types: Sequence[str]) -> list[Topic]:
    """The topics that carry the signals `texts`."""
    if not texts:
        raise TsodError(f"The parameter {what} is empty. Is the parameter file given, and under '/**'?")
    named = {}
    for entry in types:
        topic, equals, type_name = entry.partition("=")
        if not equals:
            raise TsodError(f"'{entry}' in types must read TOPIC=pkg/msg/Type.")
        named[topic.strip()] = type_name.strip()
    signals = [Signal.parse(text) for text in texts]
    topics = []
    for name, places in by_topic(signals).items():
        if name not in named:
            raise TsodError(f"types gives no type for the topic {name}. {choices(name, named)}")
        topics.append(Topic(name, named[name], [signals[place] for place in places], places))
    return topics


class MessageBuilder:
    """Keeps one message, shaped for its signals, and writes the numbers into it."""

    def __init__(self, topic: Topic, partial_arrays: bool = False, floats_only: bool = True) -> None:
        """With `partial_arrays`, entries that no signal names are zero. A command must name them all."""
        self.topic, self.message = topic, topic.kind()
        self._floats_only = floats_only
        self._stamp = getattr(getattr(self.message, "header", None), "stamp", None)
        self._filled: dict[tuple[int, str], tuple[Any, set[int]]] = {}
        self._slots = [self._shape(signal) for signal in topic.signals]
        for (_, field), (parent, indices) in self._filled.items():
            label_field = names_field(parent)
            size = max(len(getattr(parent, field)), len(getattr(parent, label_field)) if label_field else 0)
            if not partial_arrays and len(indices) < size:
                raise TsodError(
                    f"{topic.name}: {size - len(indices)} of the {size} entries of '{field}' have no signal, "
                    "and would be sent as zero. List them all."
                )

    def _shape(self, signal: Signal) -> tuple[Any, str, int | None]:
        value = self.message
        for field, key in signal.path:
            check_field(signal, value, field)
            parent, value, index = value, getattr(value, field), None
            declared = parent.get_fields_and_field_types()[field]
            if (key is not None) != is_array(value):
                raise TsodError(f"{signal.text}: '{field}' " + ("needs [an index]." if key is None else "is no array."))
            element = re.sub(r"^sequence<|[,>\[].*$", "", declared)
            if key is not None:
                index = key if isinstance(key, int) else _joint_index(signal, parent, key)
                if index >= len(value) and (not declared.startswith("sequence") or index > 10_000):
                    raise TsodError(f"{signal.text}: '{field}' has no entry {index}.")
                while len(value) <= index:
                    value.append(message_class(element)() if "/" in element else 0)
                if declared.startswith("sequence"):
                    self._filled.setdefault((id(parent), field), (parent, set()))[1].add(index)
                value = value[index]
        if "/" in element or "string" in element or (self._floats_only and element not in _FLOATS):
            wanted = "a floating-point number" if self._floats_only else "a number"
            raise TsodError(f"{signal.text} is of type {element}, but must be {wanted}.")
        return parent, field, index

    def fill(self, values: Sequence[float], nanoseconds: int) -> Any:
        """`values` is the whole state or command."""
        for (parent, field, index), place in zip(self._slots, self.topic.places, strict=True):
            if index is None:
                setattr(parent, field, values[place])
            else:
                getattr(parent, field)[index] = values[place]
        if self._stamp is not None:
            self._stamp.sec, self._stamp.nanosec = divmod(nanoseconds, 10**9)
        return self.message

    def serialised(self) -> bytes:
        return bytes(serialize_message(self.message))


def _joint_index(signal: Signal, parent: Any, joint: str) -> int:
    label_field = names_field(parent)
    if label_field is None:
        raise TsodError(f"{signal.text}: this message has no names; give an index for '{joint}'.")
    labels = getattr(parent, label_field)
    if joint not in labels:
        labels.append(joint)
    return int(labels.index(joint))
