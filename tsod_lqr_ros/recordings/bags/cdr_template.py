"""Reads a few numbers straight from the bytes of CDR messages that are laid out alike.

A topic's messages mostly differ only in their numbers. One decoded message shows where those lie;
any other of the same length, with the same strings and array lengths, has them in the same places.
This is what lets seeding take less time than `rosbags` needs only to decode.
"""

import struct
from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import Any

from rosbags.interfaces import Nodetype

from tsod_lqr_ros.recordings.fields import FieldPath

_LITTLE_ENDIAN = b"\0\1"
_CODES = {"bool": "?", "byte": "b", "char": "B", "octet": "B", "float32": "f", "float64": "d"}
_CODES |= {
    "int8": "b",
    "int16": "h",
    "int32": "i",
    "int64": "q",
    "uint8": "B",
    "uint16": "H",
    "uint32": "I",
    "uint64": "Q",
}
_HEADER = 4  # bytes before the origin of CDR's alignment


class _Walk:
    def __init__(self, data: bytes, definitions: dict[str, Any], wanted: Sequence[FieldPath]) -> None:
        self._data, self._definitions, self._wanted, self._offset = data, definitions, wanted, _HEADER

    def _take(self, size: int, count: int = 1) -> int:
        start = self._offset + -(self._offset - _HEADER) % size
        self._offset = start + size * count
        return start

    def slots(self, kind: Any, detail: Any, path: FieldPath) -> Iterator[tuple[int, str, FieldPath | None]]:
        """Offset, struct code and path of each wanted number; and of each piece of layout, with no path."""
        if kind == Nodetype.NAME:
            for name, described in self._definitions[detail][1]:
                yield from self.slots(described[0], described[1], (*path, name))
        elif kind == Nodetype.BASE and detail[0] != "string":
            start = self._take(struct.calcsize(_CODES[detail[0]]))
            if path in self._wanted:
                yield start, _CODES[detail[0]], path
        else:
            count = detail[1]
            if kind != Nodetype.ARRAY:
                start = self._take(4)
                (count,) = struct.unpack_from("<I", self._data, start)
                yield start, "I", None
            if kind == Nodetype.BASE:
                yield self._take(1, count), f"{count}s", None
                return
            for index in range(count):
                yield from self.slots(detail[0][0], detail[0][1], (*path, index))


class CdrTemplate:
    def __init__(self, data: bytes, definitions: dict[str, Any], msgtype: str, wanted: Sequence[FieldPath]) -> None:
        """Needs two or more `wanted`. Raises LookupError or struct.error for a message that it cannot map."""
        if data[:2] != _LITTLE_ENDIAN:
            raise LookupError("Only little-endian CDR is mapped.")
        slots = [(0, "2s", None), *_Walk(data, definitions, wanted).slots(Nodetype.NAME, msgtype, ())]
        layout, end = "<", 0
        for offset, code, _ in slots:
            layout += f"{offset - end}x{code}"
            end = offset + struct.calcsize(f"<{code}")
        self._unpack = struct.Struct(layout).unpack_from
        places = {path: place for place, (_, _, path) in enumerate(slots)}
        self._numbers = itemgetter(*(places[path] for path in wanted))
        self._shape_of = itemgetter(*(place for place, slot in enumerate(slots) if slot[2] is None))
        self._shape = self._shape_of(self._unpack(data))

    def read(self, data: bytes) -> Any:
        """The wanted numbers of a message as long as the first; None if it is laid out otherwise."""
        fields = self._unpack(data)
        return self._numbers(fields) if self._shape_of(fields) == self._shape else None
