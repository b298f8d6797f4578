"""Reads plain signals out of rclpy's and rosbags' messages."""

import re
from collections.abc import Callable, Iterator, Sequence
from numbers import Real
from operator import attrgetter, itemgetter
from typing import Any

import numpy as np

from tsod_lqr_ros.errors import TsodError, choices
from tsod_lqr_ros.recordings.quaternions import ANGLES, PARTS, Angle
from tsod_lqr_ros.recordings.signals import Signal, Step

_NAME_FIELDS = ("name", "joint_names", "interface_names")
_MOST_ENTRIES_LISTED = 64

Getter = Callable[[Any], Any]
FieldPath = tuple[str | int, ...]


class MissingValueError(TsodError):
    """This message lacks a value that others on the topic may have."""


class ForeignMessageError(MissingValueError):
    """This message is about other joints or frames, as when several drivers share /joint_states."""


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


def integer_range(field_type: str) -> tuple[int, int] | None:
    """The least and the largest value, if the type is an integer."""
    if not (match := re.fullmatch(r"(u?)int(8|16|32|64)", field_type)):
        return None
    bits = min(int(match[2]), 53)  # as many as a double holds
    return (0, 2**bits - 1) if match[1] else (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)


def is_quaternion(value: Any) -> bool:
    return set(field_names(value)) == set(PARTS)


def _frames(transforms: Any) -> list[str]:
    return [transform.child_frame_id.lstrip("/") for transform in transforms]


def _labels_of(parent: Any, field: str) -> Getter | None:
    """From `parent` to the names of the entries of its array `field`, if they have any."""
    if (label_field := names_field(parent)) is not None:
        return attrgetter(label_field)
    array = getattr(parent, field)
    if hasattr(array[0], "child_frame_id") if len(array) else field == "transforms":
        return lambda message: _frames(getattr(message, field))
    return None


def follow(message: Any, path: FieldPath) -> Any:
    for step in path:
        message = getattr(message, step) if isinstance(step, str) else message[step]
    return message


def _getter(path: FieldPath) -> Getter:
    if all(isinstance(step, str) for step in path):
        return attrgetter(".".join(map(str, path))) if path else lambda message: message
    first, last = _getter(path[:-1]), attrgetter(path[-1]) if isinstance(path[-1], str) else itemgetter(path[-1])
    return lambda message: last(first(message))


def _stamp_path(message: Any, first: FieldPath) -> FieldPath | None:
    """The header's stamp, a time in place of a header, or the stamp of the entry that is read, as on /tf."""
    for path in (("header", "stamp"), ("stamp",), ("timestamp",), (*first[:2], "header", "stamp")):
        try:
            if hasattr(follow(message, path), "nanosec"):
                return path
        except (AttributeError, TypeError):
            continue
    return None


class FieldReader:
    """Reads one channel's signals. The names of joints and frames are checked in every message."""

    def __init__(self, signals: Sequence[Signal]) -> None:
        self._signals = list(signals)
        self._getters: list[Getter] = []
        self._labels: dict[tuple[Step, ...], tuple[Getter, list[str]]] = {}
        self._first_labels: dict[tuple[Step, ...], str] = {}  # of the entries that are taken by index
        self._stamp: Getter | None = None
        # These describe the last message, with indices for names.
        self.paths: list[FieldPath] = []  # four for each angle of a quaternion
        self.axes: list[Angle | None] = []  # for each signal
        self.stamp_path: FieldPath | None = None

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
        self._getters, self._labels, self.paths, self.axes = [], {}, [], []
        self._getters = [self._plan(signal, message) for signal in self._signals]
        self.stamp_path = _stamp_path(message, self.paths[0])
        self._stamp = None if self.stamp_path is None else _getter(self.stamp_path)
        return [get(message) for get in self._getters]

    def stamp(self, message: Any) -> float:
        """Of the message just read, in seconds; 0 if it has none."""
        if self._stamp is None:
            return 0.0
        stamp = self._stamp(message)
        return float(stamp.sec + stamp.nanosec * 1e-9)

    def _plan(self, signal: Signal, message: Any) -> Getter:
        path: FieldPath = ()
        value = message
        named: FieldPath | None = None  # the innermost message so far that has names
        for depth, (field, key) in enumerate(signal.path, 1):
            if field in ANGLES and depth == len(signal.path) and is_quaternion(value):
                angle, quaternion, parts = Angle.named(field, key), _getter(path), attrgetter(*PARTS)
                self.paths += [(*path, part) for part in PARTS]
                self.axes.append(angle)
                return lambda message: angle(*parts(quaternion(message)))
            check_field(signal, value, field)
            parent, value = value, getattr(value, field)
            named = path if names_field(parent) else named
            if key is None:
                path += (field,)
                continue
            if not is_array(value):
                raise TsodError(f"{signal.text}: '{field}' is not an array.")
            # A controller's state names its joints once, for the arrays of numbers in all its points.
            owner = named if named is not None and isinstance(key, str) and depth == len(signal.path) else path
            index = self._index(signal, signal.path[:depth], follow(message, owner), _getter(owner))
            if index >= len(value):
                size = f"has only {len(value)} entries" if len(value) else "is empty"
                raise MissingValueError(f"{signal.text}: the array '{field}' {size}.")
            path, value = (*path, field, index), value[index]
        if not _is_number(value):
            valid = [name for name in list_signals(signal.topic, message) if name.startswith(signal.text)]
            raise TsodError(f"{signal.text} is not a number. {choices('', valid)}")
        self.paths.append(path)
        self.axes.append(None)
        return _getter(path)

    def _index(self, signal: Signal, steps: tuple[Step, ...], parent: Any, get_parent: Getter) -> int:
        field, key = steps[-1]
        get_labels = _labels_of(parent, field)
        if get_labels is None:
            if not isinstance(key, int):
                raise TsodError(f"{signal.text}: this message has no names; give an index for '{key}'.")
            return key
        labels, what = list(get_labels(parent)), "joint" if names_field(parent) else "frame"
        place = (*steps[:-1], Step("" if what == "joint" else field, None))
        self._labels[place] = (lambda message: get_labels(get_parent(message)), labels)
        if isinstance(key, int):
            if key < len(labels) and (first := self._first_labels.setdefault(steps, labels[key])) != labels[key]:
                raise TsodError(
                    f"{signal.text} mixes the {what}s '{first}' and '{labels[key]}'. Name one, as in {field}[{first}]."
                )
            return key
        name = str(key).lstrip("/") if what == "frame" else key
        if name not in labels:
            wanted = {step.key for other in self._signals for step in other.path}
            kind = MissingValueError if wanted.intersection(labels) else ForeignMessageError
            raise kind(f"{signal.text}: there is no {what} '{key}'. {choices(str(key), labels)}")
        return labels.index(name)


def list_signals(topic: str, message: Any) -> list[str]:
    """Every number in a message but its header, as signals. Long arrays give their first entry."""
    return [f"{topic}:{path}" for path in _paths(message)]


def _paths(message: Any) -> Iterator[str]:
    for field in field_names(message):
        value = getattr(message, field)
        if field in ("header", "layout", "structure_needs_at_least_one_member"):
            continue
        entries = [(field, value)]
        if is_array(value):
            get_labels, count = _labels_of(message, field), len(value) if len(value) <= _MOST_ENTRIES_LISTED else 1
            named = [
                f"'{name}'" if str(name).isdecimal() else name for name in (get_labels(message) if get_labels else [])
            ]
            keys = named if len(named) == len(value) else range(count)
            entries = [(f"{field}[{key}]", entry) for key, entry in zip(keys, value, strict=False)]
        for path, entry in entries:
            if _is_number(entry):
                yield path
            else:
                yield from (f"{path}.{inner}" for inner in _paths(entry))
    if is_quaternion(message):
        yield from ANGLES
