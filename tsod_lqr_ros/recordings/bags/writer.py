"""Writes serialised messages to a new rosbag2."""

from pathlib import Path
from typing import Final

from rosbags.rosbag2 import StoragePlugin, Writer

from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.files import refuse_existing
from tsod_lqr_ros.recordings.bags.definitions import Definitions, cdr_decoder
from tsod_lqr_ros.recordings.bags.reader import full_type_name
from tsod_lqr_ros.recordings.bags.storage import Channel

_VERSION: Final = 8  # the oldest that rosbags writes; 9 spells QoS in a way that Humble cannot read


class BagWriter:
    def __init__(self, path: Path, types: dict[str, str], storage: str = "mcap") -> None:
        """`types` gives each topic's message type."""
        refuse_existing(path)
        if storage == "sqlite3" and set("?#%") & set(str(path)):  # rosbags takes the path for a URI
            raise TsodError(f"{path}: the path of a sqlite3 bag cannot hold ?, # or %.")
        definitions = Definitions()
        stores = {topic: definitions.typestore(Channel(topic, name)) for topic, name in types.items()}
        self._codecs = {
            topic: (cdr_decoder(stores[topic], full_type_name(name)), stores[topic].serialize_cdr)
            for topic, name in types.items()
        }
        self._writer = Writer(path, version=_VERSION, storage_plugin=StoragePlugin[storage.upper()])
        self._writer.open()
        self._connections = {
            topic: self._writer.add_connection(topic, full_type_name(name), typestore=stores[topic])
            for topic, name in types.items()
        }

    def write(self, topic: str, nanoseconds: int, data: bytes) -> None:
        # rclpy leaves uninitialised bytes in and after a message, which strict readers refuse.
        connection, (decode, encode) = self._connections[topic], self._codecs[topic]
        self._writer.write(connection, nanoseconds, encode(decode(data), connection.msgtype))

    def close(self) -> None:
        self._writer.close()
