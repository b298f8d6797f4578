"""Gathers one recorded topic's values as plain doubles, and counts the messages that lack them."""

import struct
from array import array
from collections import Counter
from contextlib import suppress

import numpy as np
from rosbags.serde import SerdeError

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.recordings.bags.cdr_template import CdrTemplate
from tsod_lqr_ros.recordings.bags.definitions import Codec
from tsod_lqr_ros.recordings.bags.reader import unpack_message
from tsod_lqr_ros.recordings.bags.zstd import ZstdError
from tsod_lqr_ros.recordings.signals import FieldReader, ForeignMessageError, MissingValueError, Signal
from tsod_lqr_ros.recordings.streams import Stream

DECODING_ERRORS = (SerdeError, ZstdError, struct.error, IndexError, AssertionError, ValueError)
_STAMP = [("header", "stamp", "sec"), ("header", "stamp", "nanosec")]
_MOST_TEMPLATES = 32
_LARGEST_TEMPLATE = 1 << 14  # bytes


class Collector:
    def __init__(self, signals: list[Signal]) -> None:
        self._reader, self._width = FieldReader(signals), len(signals)
        self._values, self._times = array("d"), array("q")
        self._templates: dict[tuple[int, int], list[tuple[CdrTemplate, bool]]] = {}
        self._attempts = 0
        self.defects: Counter[str] = Counter()
        self.examples: dict[str, str] = {}
        self.any_whole = False

    def add(self, codec: Codec, data: bytes, time: int, order: int) -> None:
        for template, stamped in self._templates.get((id(codec), len(data)), ()):
            if (numbers := template.read(data)) is not None:
                row = numbers if stamped else (*numbers[:-2], 0, 0)
                break
        else:
            row = self._decode(codec, data)
        if row is not None:
            self._values.extend(row)
            self._times.append(time)
            self._times.append(order)

    def _decode(self, codec: Codec, data: bytes) -> tuple[float, ...] | None:
        """The values, and the stamp's seconds and nanoseconds."""
        try:
            message = codec.decode(unpack_message(data))
        except DECODING_ERRORS as error:
            self._note("do not decode", f"{error}")
            return None
        stamp = getattr(getattr(message, "header", None), "stamp", None)
        stamped = hasattr(stamp, "nanosec")
        try:
            row = (*self._reader.read(message), getattr(stamp, "sec", 0), getattr(stamp, "nanosec", 0))
        except ForeignMessageError as error:
            self._note("are about other joints", str(error))
            return None
        except MissingValueError as error:
            self._note("lack a value", str(error))
            return (*[np.nan] * self._width, getattr(stamp, "sec", 0), getattr(stamp, "nanosec", 0))
        self.any_whole = True
        if codec.cdr_fields and self._attempts < _MOST_TEMPLATES and len(data) <= _LARGEST_TEMPLATE:
            self._attempts += 1
            wanted = self._reader.paths + (_STAMP if stamped else self._reader.paths[:1] * 2)
            with suppress(LookupError, struct.error):
                template = CdrTemplate(data, codec.cdr_fields, codec.msgtype, wanted)
                # It serves only if it agrees with the full decoder.
                if template.read(data)[: self._width] == row[: self._width]:
                    self._templates.setdefault((id(codec), len(data)), []).append((template, stamped))
        return row

    def _note(self, defect: str, example: str) -> None:
        self.defects[defect] += 1
        self.examples.setdefault(defect, example)

    def stream(self, topic: str, columns: list[int], places: list[int]) -> Stream:
        table = np.frombuffer(self._values).reshape(-1, self._width + 2)
        times = np.frombuffer(self._times, dtype=np.int64).reshape(-1, 2)
        received: Array = np.asarray(times[:, 0] * 1e-9)
        stamps = table[:, -2] + table[:, -1] * 1e-9
        return Stream(
            topic, places, table[:, columns], received, times[:, 1].astype(float), stamps if stamps.any() else None
        )
