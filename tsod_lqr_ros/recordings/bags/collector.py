"""Gathers one recorded topic's values as plain doubles, and counts the messages that lack them."""

import struct
from array import array
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
from rosbags.serde import SerdeError

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.recordings.bags.cdr_template import CdrTemplate
from tsod_lqr_ros.recordings.bags.definitions import Codec
from tsod_lqr_ros.recordings.bags.reader import unpack_message
from tsod_lqr_ros.recordings.bags.zstd import ZstdError
from tsod_lqr_ros.recordings.fields import FieldPath, FieldReader, ForeignMessageError, MissingValueError, follow
from tsod_lqr_ros.recordings.quaternions import Angle
from tsod_lqr_ros.recordings.signals import Signal
from tsod_lqr_ros.recordings.streams import Stream
from tsod_lqr_ros.recordings.time_units import UNITS, TimeHint, unit_beside, unit_in

DECODING_ERRORS = (SerdeError, ZstdError, struct.error, IndexError, AssertionError, ValueError)
FOREIGN = "are about other joints or frames"
_TIME_FIELDS = (
    "timestamp_sample",
    "timestamp",
    "stamp",
    "time_us",
    "timestamp_us",
    "timestamp_ns",
    "time_boot_ms",
    "time",
)
_MOST_TEMPLATES = 32
_LARGEST_TEMPLATE = 1 << 14  # bytes


class Collector:
    def __init__(self, signals: list[Signal], hint: TimeHint) -> None:
        self._reader, self._width, self._hint = FieldReader(signals), len(signals), hint
        self._values, self._times = array("d"), array("q")
        self._templates: dict[tuple[int, int], list[CdrTemplate]] = {}
        self._attempts = 0
        self._time_paths: list[FieldPath] = []  # seconds and nanoseconds, one number, or none
        self._axes: list[Angle | None] = []  # empty unless a quaternion is read
        self.defects: Counter[str] = Counter()
        self.examples: dict[str, str] = {}
        self.any_whole = self.has_asked_time = False

    def add(self, codec: Codec, data: bytes, time: int, order: int) -> None:
        for template in self._templates.get((id(codec), len(data)), ()):
            if (row := template.read(data)) is not None:
                if self._axes:
                    row = self._with_angles(row)
                break
        else:
            row = self._decode(codec, data)
        if row is not None:
            self._values.extend(row)
            self._times.append(time)
            self._times.append(order)

    def _with_angles(self, numbers: Sequence[float]) -> tuple[float, ...]:
        rest = iter(numbers)
        values = [next(rest) if a is None else a(next(rest), next(rest), next(rest), next(rest)) for a in self._axes]
        return (*values, *rest)

    def _find_time(self, message: Any) -> list[FieldPath]:
        asked, stamp = self._hint.signal, self._reader.stamp_path
        if asked.lower() == "none":
            return []
        fields = Signal.parse(asked if ":" in asked else f"/:{asked}").path if asked else ()
        named: FieldPath = tuple(part for step in fields for part in step if part is not None)
        for path in filter(None, (named, stamp, *((field,) for field in _TIME_FIELDS))):
            with suppress(AttributeError, LookupError, TypeError):
                value = follow(message, path)
                if isinstance(value, Real) or hasattr(value, "nanosec"):
                    self.has_asked_time |= path == named
                    return [path] if isinstance(value, Real) else [(*path, "sec"), (*path, "nanosec")]
        return []

    def _decode(self, codec: Codec, data: bytes) -> tuple[float, ...] | None:
        """The values, and two numbers for the stamp."""
        try:
            message = codec.decode(unpack_message(data))
        except DECODING_ERRORS as error:
            self._note("do not decode", f"{error}")
            return None
        try:
            values, whole = self._reader.read(message), True
        except ForeignMessageError as error:
            self._note(FOREIGN, str(error))
            return None
        except MissingValueError as error:
            self._note("lack a value", str(error))
            values, whole = [np.nan] * self._width, False
        if whole:
            self.any_whole, self._time_paths = True, self._find_time(message)
            self._axes = self._reader.axes if len(self._reader.paths) > self._width else []
        try:
            stamp = [follow(message, path) for path in self._time_paths]
        except (AttributeError, IndexError):
            stamp = []
        if whole and codec.cdr_fields and self._attempts < _MOST_TEMPLATES and len(data) <= _LARGEST_TEMPLATE:
            self._attempts += 1
            wanted = self._reader.paths + (2 * (self._time_paths or self._reader.paths[:1]))[:2]
            with suppress(LookupError, struct.error):
                template = CdrTemplate(data, codec.cdr_fields, codec.msgtype, wanted)
                # It serves only if it agrees with the full decoder.
                if list(template.read(data)) == [follow(message, path) for path in wanted]:
                    self._templates.setdefault((id(codec), len(data)), []).append(template)
        return (*values, *(2 * stamp or [0, 0])[:2])

    def _note(self, defect: str, example: str) -> None:
        self.defects[defect] += 1
        self.examples.setdefault(defect, example)

    def stream(self, topic: str, columns: list[int], places: list[int]) -> Stream:
        table = np.frombuffer(self._values).reshape(-1, self._width + 2)
        times = np.frombuffer(self._times, dtype=np.int64).reshape(-1, 2)
        received: Array = np.asarray(times[:, 0] * 1e-9)
        stamps = self._stamps(topic, table[:, -2], table[:, -1], received)
        return Stream(topic, places, table[:, columns], received, times[:, 1].astype(float), stamps)

    def _stamps(self, topic: str, first: Array, second: Array, received: Array) -> Array | None:
        if not (self._time_paths and (first.any() or second.any())):
            return None
        if len(self._time_paths) == 2:
            return np.asarray(first + second * 1e-9)
        field = str(self._time_paths[0][-1])
        unit = UNITS.get(self._hint.unit) or unit_in(field) or unit_beside(first, received)
        if unit is None and self.has_asked_time:
            raise TsodError(f"The unit of '{field}' on {topic} is not clear. Give --time-unit {'|'.join(UNITS)}.")
        return None if unit is None else np.asarray(np.nan_to_num(first) * unit)
