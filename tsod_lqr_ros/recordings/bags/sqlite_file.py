"""rosbag2's sqlite3 storage, in every schema, without ever writing beside the file.

`rosbags` sorts by time, which shuffles a recording whose clock was reset, and does not open a file that was cut short.
"""

import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import TemporaryDirectory

from tsod_lqr_ros.recordings.bags.storage import Channel, RawMessage, StorageFile, Wanted

MAGIC = b"SQLite format 3\0"


class SqliteFile(StorageFile):
    def messages(self, wanted: Wanted) -> Iterator[RawMessage]:
        with ExitStack() as stack:
            try:
                database = stack.enter_context(closing(self._connect(stack)))
                # Lets SQLite open a file that is shorter than its header says.
                database.execute("PRAGMA writable_schema = ON")
                chosen = {key: channel for key, channel in self._read_channels(database) if wanted(channel)}
                # Without ORDER BY, rows come as written and SQLite sorts nothing in memory.
                rows = database.execute(
                    "SELECT topic_id, timestamp, data FROM messages NOT INDEXED "
                    f"WHERE topic_id IN ({','.join('?' * len(chosen))})",
                    list(chosen),
                )
                for key, time, data in rows:
                    if key in chosen and isinstance(data, bytes) and isinstance(time, int):
                        yield chosen[key], time, data
            except (sqlite3.Error, UnicodeDecodeError) as error:
                self.damage = f"it was cut short or is damaged ({error})"

    def _connect(self, stack: ExitStack) -> sqlite3.Connection:
        log = self.path.with_name(self.path.name + "-wal")
        if not (log.is_file() and log.stat().st_size):
            return sqlite3.connect(f"{self.path.resolve().as_uri()}?immutable=1", uri=True)
        # A killed recorder's last messages are in the log, and replaying that writes.
        copy = Path(stack.enter_context(TemporaryDirectory())) / "bag.db3"
        shutil.copyfile(self.path, copy)
        shutil.copyfile(log, f"{copy}-wal")
        return sqlite3.connect(copy)

    def _read_channels(self, database: sqlite3.Connection) -> list[tuple[int, Channel]]:
        try:
            query = "SELECT topic_type, encoded_message_definition, encoding FROM message_definitions"
            definitions = {name: (text, form) for name, text, form in database.execute(query)}
        except sqlite3.Error:  # bags hold definitions from Iron on
            definitions = {}
        keyed = []
        for key, topic, msgtype, encoding in database.execute(
            "SELECT id, name, type, serialization_format FROM topics"
        ):
            text, form = definitions.get(msgtype, ("", ""))
            keyed.append((key, Channel(*map(str, (topic, msgtype, text, form, encoding)))))
        self.channels = [channel for _, channel in keyed]
        return keyed
