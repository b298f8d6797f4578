"""A bag as one stream of raw messages, whatever its storage, splitting and compression.

The storage files are the truth. metadata.yaml serves to say which belong together, and what they lack.
`rosbags` trusts it instead, and so yields no message from a folder whose metadata is missing or outdated.
"""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import yaml

from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.recordings.bags import mcap_file, ros1_file, sqlite_file
from tsod_lqr_ros.recordings.bags.storage import ZSTD_MAGIC, Channel, RawMessage, StorageFile, Wanted
from tsod_lqr_ros.recordings.bags.zstd import ZstdDecompressor, ZstdError, ZstdFile
from tsod_lqr_ros.recordings.paths import STORAGE_SUFFIXES, natural_order, split_stem

_FORMATS = {
    mcap_file.MAGIC: mcap_file.McapFile,
    sqlite_file.MAGIC: sqlite_file.SqliteFile,
    ros1_file.MAGIC: ros1_file.Ros1File,
}
MAGICS = (*_FORMATS, ZSTD_MAGIC)
MAX_UNPACKED_BYTES = 16 << 30
_LARGEST_MESSAGE = 1 << 28


def _first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)


class Bag:
    def __init__(self, path: Path) -> None:
        self.path = path.parent if path.name == "metadata.yaml" else path
        self.channels: list[Channel] = []
        self.counts: Counter[str] = Counter()  # as really read, of the wanted topics
        self.declared: Counter[str] = Counter()
        self.warnings: list[str] = []
        self._files = [self.path]
        if self.path.is_dir():
            found = {file.name: file for file in self.path.iterdir() if file.name.endswith(STORAGE_SUFFIXES)}
            # A recorder that was killed while compressing leaves both forms of a file.
            self._files = natural_order(
                file for name, file in found.items() if not (name.endswith(".zstd") and name[:-5] in found)
            )
            if not self._files:
                raise TsodError(f"{self.path} holds no bag: it has no .mcap, .db3 or .bag file.")
            self._read_metadata()

    def _read_metadata(self) -> None:
        try:
            text = (self.path / "metadata.yaml").read_bytes()
            information = yaml.safe_load(text)["rosbag2_bagfile_information"]
            listed = [Path(name).name for name in information["relative_file_paths"]]
            for entry in information["topics_with_message_count"]:
                self.declared[str(entry["topic_metadata"]["name"])] += int(entry["message_count"])
        except (OSError, yaml.YAMLError, LookupError, TypeError, ValueError) as error:
            state = "missing" if isinstance(error, FileNotFoundError) else "unreadable"
            self.warnings.append(f"metadata.yaml is {state}, as after a killed recorder; the storage files were read.")
            return
        # Another recording may lie in the same folder. An unlisted part of this one is kept.
        stems = set(map(split_stem, listed))
        own = [file for file in self._files if split_stem(file.name) in stems]
        if own and (others := [file.name for file in self._files if file not in own]):
            self.warnings.append(f"metadata.yaml does not list {', '.join(others)}, which was left out.")
        self._files = own or self._files

    def messages(self, wanted: Wanted) -> Iterator[RawMessage]:
        """Can be run once. Afterwards `channels`, `counts` and `warnings` are complete."""
        in_files: Counter[str] = Counter()
        counts = self.counts
        for path in self._files:
            with ExitStack() as stack:
                storage = self._open(path, stack)
                if storage is None:
                    continue
                for channel, time, data in storage.messages(wanted):
                    counts[channel.topic] += 1
                    yield channel, time, data
            self.channels += storage.channels
            in_files.update(storage.declared)
            if storage.damage and not storage.channels and len(self._files) == 1:
                raise TsodError(f"{path} cannot be read: {storage.damage}.")
            if storage.damage:
                self.warnings.append(f"{path.name}: {storage.damage}; only its whole messages were used.")
        described = {channel.topic: channel for channel in self.channels}
        for topic, declared in (self.declared | in_files).items():
            if counts[topic] < declared and wanted(described.get(topic) or Channel(topic, "")):
                self.warnings.append(f"{topic}: {declared} messages are declared, but {counts[topic]} were read.")

    def _open(self, path: Path, stack: ExitStack) -> StorageFile | None:
        readable = path
        if _first_bytes(path).startswith(ZSTD_MAGIC):
            readable = Path(stack.enter_context(TemporaryDirectory())) / "unpacked"
            self._unpack(path, readable)
        start = _first_bytes(readable)
        for magic, storage in _FORMATS.items():
            if start.startswith(magic):
                return storage(readable)
        problem = f"{path} is " + ("not an MCAP, sqlite3 or ROS 1 bag" if start else "empty")
        if len(self._files) == 1:
            raise TsodError(problem + ".")
        self.warnings.append(problem + "; it was left out.")
        return None

    def _unpack(self, packed: Path, unpacked: Path) -> None:
        with ZstdFile(packed) as source, unpacked.open("wb") as target:
            try:
                while block := source.read1(1 << 16):
                    if target.write(block) and target.tell() > MAX_UNPACKED_BYTES:
                        raise TsodError(f"{packed} unpacks to more than {MAX_UNPACKED_BYTES >> 30} GiB.")
            except (EOFError, ZstdError):
                self.warnings.append(f"{packed.name}: its compression was cut short or is damaged.")


def unpack_message(data: bytes) -> bytes:
    """Undo per-message compression. No CDR header starts like a zstd frame."""
    return ZstdDecompressor().decompress(data, _LARGEST_MESSAGE) if data[:4] == ZSTD_MAGIC else data


def full_type_name(msgtype: str) -> str:
    """pkg/msg/Type, also for the pkg/Type of old bags."""
    return re.sub(r"^(\w+)/(\w+)$", r"\1/msg/\2", msgtype.strip())
