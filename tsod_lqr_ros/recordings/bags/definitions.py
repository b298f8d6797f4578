"""Message definitions: from the bag, a folder of .msg files, the installed ROS, or rosbags' own."""

import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from rosbags.interfaces import Nodetype
from rosbags.serde import SerdeError
from rosbags.typesys import Stores, TypesysError, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.files import existing
from tsod_lqr_ros.recordings.bags.reader import full_type_name
from tsod_lqr_ros.recordings.bags.storage import Channel
from tsod_lqr_ros.recordings.signals import Signal
from tsod_lqr_ros.text import read_text

_MOST_SPARE_BYTES = 36
_IDL_SEPARATOR = re.compile(r"(?m)^(?:={80}\s*\n)?IDL: .*$")


class Codec(NamedTuple):
    decode: Callable[[bytes], Any]
    msgtype: str
    cdr_fields: dict[str, Any] | None  # each type's fields, if the encoding is CDR


@cache
def _standard_types() -> dict[str, Any]:
    return dict(get_typestore(Stores.ROS2_JAZZY).fielddefs)


def _nested_types(fields: Any) -> Iterator[str]:
    for _, (kind, detail) in fields:
        if kind in (Nodetype.ARRAY, Nodetype.SEQUENCE):
            kind, detail = detail[0]
        if kind == Nodetype.NAME:
            yield detail


def _embedded_types(channel: Channel) -> dict[str, Any]:
    if not channel.definition.strip():
        return {}
    try:
        if channel.definition_format != "ros2idl":
            return dict(get_types_from_msg(channel.definition, full_type_name(channel.msgtype)))
        # Each included file follows as a part of its own.
        parts = _IDL_SEPARATOR.split(re.sub(r"(?m)^\s*#.*$", "", channel.definition))
        return {k: v for part in parts if part.strip() for k, v in get_types_from_idl(part).items()}
    except (TypesysError, ValueError):
        return {}  # it may still be found elsewhere


def cdr_decoder(store: Typestore, name: str) -> Callable[[bytes], Any]:
    """Unlike rosbags' own, it accepts the spare bytes that Fast DDS leaves after a message."""
    definition = store.get_msgdef(name)
    by_encapsulation = {b"\0\0": definition.deserialize_cdr_be, b"\0\1": definition.deserialize_cdr_le}

    def decode(data: bytes) -> Any:
        parse = by_encapsulation.get(data[:2])
        if parse is None:
            raise SerdeError("It is not plain CDR.")
        message, used = parse(data[4:], 0, definition.cls, store)
        if len(data) - used > _MOST_SPARE_BYTES + used // 8:
            raise SerdeError(f"It is longer than a {name}: the definition does not match.")
        return message

    return decode


class Definitions:
    def __init__(self, folders: Sequence[str | Path] = ()) -> None:
        self._files = [file for folder in folders for file in sorted(existing(folder).rglob("*.msg"))]
        self._codecs: dict[tuple[str, str, str], Codec] = {}

    def typestore(self, channel: Channel) -> Typestore:
        """A store of the channel's type and all that it holds."""
        embedded, found = _embedded_types(channel), {}
        pending = [full_type_name(channel.msgtype)]
        while pending:
            if (name := pending.pop()) not in found:
                found[name] = embedded.get(name) or self._look_up(name, channel)
                pending += _nested_types(found[name][1])
        store = get_typestore(Stores.EMPTY)
        try:
            store.register(found)
        except (TypesysError, SyntaxError, NameError) as error:
            raise TsodError(f"The definition of {channel.msgtype} is damaged: {error}") from None
        return store

    def codec(self, channel: Channel) -> Codec:
        if channel.encoding not in ("cdr", "ros1", ""):
            raise TsodError(f"{channel.topic} is encoded as '{channel.encoding}'; only CDR and ROS 1 are read.")
        name = full_type_name(channel.msgtype)
        key = (name, channel.definition, channel.encoding)
        if key not in self._codecs:
            store, ros1 = self.typestore(channel), channel.encoding == "ros1"
            decode = partial(store.deserialize_ros1, typename=name) if ros1 else cdr_decoder(store, name)
            self._codecs[key] = Codec(decode, name, None if ros1 else store.fielddefs)
        return self._codecs[key]

    def _look_up(self, name: str, channel: Channel) -> Any:
        package, short = name.partition("/")[0], name.rpartition("/")[2]
        given = [file for file in self._files if file.stem == short]
        # A file in the package's own folder wins. One in a loose folder must not shadow a standard type.
        files = [file for file in given if package in file.parts]
        for prefix in [*os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep), sys.prefix]:
            files.append(Path(prefix, "share", package, "msg", f"{short}.msg"))
        file = next((file for file in files if file.is_file()), None)
        if file is None and name in _standard_types():
            return _standard_types()[name]
        if file is None and not given:
            raise TsodError(
                f"{channel.topic} needs the type {name}, which neither the bag nor the installed ROS "
                "defines. Give a folder with its .msg file (--msg-path, or the parameter msg_paths)."
            )
        file = file or given[0]
        try:
            return get_types_from_msg(read_text(file, 1 << 20), name)[name]
        except (TypesysError, KeyError) as error:
            raise TsodError(f"{file} does not define {name}: {error}") from None


def field_type(msgtype: str, signal: Signal, definitions: Definitions) -> str:
    """Such as "int16"; empty if the type or the field is not known here."""
    try:
        types, name = definitions.typestore(Channel(signal.topic, msgtype)).fielddefs, full_type_name(msgtype)
        for step in signal.path:
            kind, detail = dict[str, Any](types[name][1])[step.field]
            kind, detail = detail[0] if kind in (Nodetype.ARRAY, Nodetype.SEQUENCE) else (kind, detail)
            name = detail if kind == Nodetype.NAME else detail[0]
    except (TsodError, KeyError):
        return ""
    return name
