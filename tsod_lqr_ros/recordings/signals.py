"""A signal names one number, as TOPIC:FIELD. The readers work on rclpy's and rosbags' messages."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from numbers import Real
from operator import attrgetter, itemgetter
from typing import Any, NamedTuple

import numpy as np

from tsod_lqr_ros.errors import TsodError, choices

_STEP = re.compile(r"\s*([A-Za-z]\w*)\s*(?:\[([^\]]+)\])?\s*(?:\.(?=.)|$)")
_NAME_FIELDS = ("name", "joint_names", "interface_names")
_MOST_ENTRIES_LISTED = 64

Getter = Callable[[Any], Any]


class MissingValueError(TsodError):
    """This message lacks a value that others on the topic may have."""


class ForeignMessageError(MissingValueError):
    """This message is about other joints, as when several drivers share /joint_states."""


class Step(NamedTuple):
    field: str
    key: int | str | None  # an index, or a joint's name


@dataclass(frozen=True)
class Signal:
    text: str
    topic: str
    path: tuple[Step, ...]

    @classmethod
    def parse(cls, text: str) -> "Signal":
        topic, _, rest = text.strip().partition(":")
        steps, position = [], 0
        while match := _STEP.match(rest, position):
            steps.append(Step(match[1], _key(match[2])))
            position = match.end()
        if not topic.strip() or not steps or position != len(rest):
            raise TsodError(
                f"'{text}' is not a signal. Write TOPIC:FIELD, as in /odom:twist.twist.linear.x, "
                "/cmd:data[0] or /joint_states:position[elbow]."
            )
        return cls(text.strip(), topic.strip(), tuple(steps))


def _key(text: str | None) -> int | str | None:
    if text is None:
        return None
    text = text.strip()
    return int(text) if text.isdecimal() else text.strip("'\"")


def by_topic(signals: Sequence[Signal]) -> dict[str, list[int]]:
    """Each topic's places in `signals`, in order of first appearance."""
    places: dict[str, list[int]] = {}
    for place, signal in enumerate(signals):
        places.setdefault(signal.topic, []).append(place)
    return places


def field_names(message: Any) -> list[str]:
    if hasattr(message, "get_fields_and_field_types"):
        return list(message.get_fields_and_field_types())
    fields = getattr(message, "__dataclass_fields__", ())
    return [name for name in fields if not name.startswith("_") and not name.isupper()]


def names_field(message: Any) -> str | None:
    """The field that labels the entries of this message's arrays."""
    return next((name for name in _NAME_FIELDS if is_array(getattr(message, name, None))), None)


def is_array(value: Any) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str | bytes)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real | np.bool_)


def check_field(signal: Signal, message: Any, field: str) -> None:
    if field not in field_names(message):
        raise TsodError(f"{signal.text}: there is no field '{field}'. {choices(field, field_names(message))}")


def stamp_of(message: Any) -> float:
    """The header's stamp in seconds; 0 if there is none."""
    try:
        stamp = message.header.stamp
        return float(stamp.sec + stamp.nanosec * 1e-9)
    except AttributeError:
        return 0.0


def _chain(getters: list[Getter]) -> Getter:
    if len(getters) == 1:
        return getters[0]
    first, last = _chain(getters[:-1]), getters[-1]
    return lambda message: last(first(message))


class FieldReader:
    """Reads one topic's signals. Joint names are checked in every message."""

    def __init__(self, signals: Sequence[Signal]) -> None:
        self._signals = list(signals)
        self._getters: list[Getter] = []
        self.paths: list[tuple[str | int, ...]] = []  # of the last message, with indices for names
        self._labels: dict[tuple[Step, ...], tuple[Getter, list[str]]] = {}

    def read(self, message: Any) -> list[float]:
        try:
            for get, labels in self._labels.values():
                if get(message) != labels:
                    break
            else:
                if self._getters:
                    return [get(message) for get in self._getters]
        except (IndexError, AttributeError):
            pass  # planning again names the cause
        self._getters, self._labels, self.paths = [], {}, []
        self._getters = [self._plan(signal, message) for signal in self._signals]
        return [get(message) for get in self._getters]

    def _plan(self, signal: Signal, message: Any) -> Getter:
        getters: list[Getter] = []
        path: tuple[str | int, ...] = ()
        value = message
        for depth, (field, key) in enumerate(signal.path):
            check_field(signal, value, field)
            parent, value = value, getattr(value, field)
            if key is not None and not is_array(value):
                raise TsodError(f"{signal.text}: '{field}' is not an array.")
            if isinstance(key, str):
                key = self._find_joint(signal, depth, key, parent, getters)
            getters.append(attrgetter(field))
            path += (field,) if key is None else (field, key)
            if key is not None:
                if key >= len(value):
                    size = f"has only {len(value)} entries" if len(value) else "is empty"
                    raise MissingValueError(f"{signal.text}: the array '{field}' {size}.")
                getters.append(itemgetter(key))
                value = value[key]
        if not _is_number(value):
            valid = [name for name in list_signals(signal.topic, message) if name.startswith(signal.text)]
            raise TsodError(f"{signal.text} is not a number. {choices('', valid)}")
        self.paths.append(path)
        return _chain(getters)

    def _find_joint(self, signal: Signal, depth: int, joint: str, parent: Any, path: list[Getter]) -> int:
        label_field = names_field(parent)
        if label_field is None:
            raise TsodError(f"{signal.text}: this message has no names; give an index for '{joint}'.")
        labels = list(getattr(parent, label_field))
        if joint not in labels:
            wanted = {step.key for other in self._signals for step in other.path}
            kind = MissingValueError if wanted.intersection(labels) else ForeignMessageError
            raise kind(f"{signal.text}: there is no joint '{joint}'. {choices(joint, labels)}")
        self._labels[signal.path[:depth]] = (_chain([*path, attrgetter(label_field)]), labels)
        return labels.index(joint)


def list_signals(topic: str, message: Any) -> list[str]:
    """Every number in a message but its header, as signals. Long arrays give their first entry."""
    return [f"{topic}:{path}" for path in _paths(message)]


def _paths(message: Any) -> Iterator[str]:
    label_field = names_field(message)
    labels = list(getattr(message, label_field)) if label_field else []
    for field in field_names(message):
        value = getattr(message, field)
        if field in ("header", "layout", "structure_needs_at_least_one_member"):
            continue
        entries = [(field, value)]
        if is_array(value):
            count = len(value) if len(value) <= _MOST_ENTRIES_LISTED else 1
            named = [f"'{name}'" if str(name).isdecimal() else name for name in labels]
            keys = named if len(labels) == len(value) else range(count)
            entries = [(f"{field}[{key}]", entry) for key, entry in zip(keys, value, strict=False)]
        for path, entry in entries:
            if _is_number(entry):
                yield path
            else:
                yield from (f"{path}.{inner}" for inner in _paths(entry))
