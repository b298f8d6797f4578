"""MCAP, read front to back.

`rosbags` starts from the footer, which a killed recorder never writes. The `mcap` library's
NonSeekingReader needs none, but it drops the whole of a chunk that was cut, which is all of a short
recording, and it takes about eight times as long. This reader keeps that chunk's whole messages.
"""

import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO

import lz4.frame

from tsod_lqr_ros.recordings.bags.storage import Channel, RawMessage, StorageFile, Wanted
from tsod_lqr_ros.recordings.bags.zstd import ZstdDecompressor, ZstdError

MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _STATISTICS = 0x02, 0x03, 0x04, 0x05, 0x06, 0x0B
_RECORD = struct.Struct("<BQ")  # opcode, length
_MESSAGE_HEAD = struct.Struct("<H4xq8x")  # channel, receive time
_CHUNK_HEAD = struct.Struct("<16xQI")  # uncompressed size, CRC
_LARGEST_RECORD = 1 << 30


def _text(record: bytes, offset: int) -> tuple[str, int]:
    end = offset + 4 + struct.unpack_from("<I", record, offset)[0]
    return record[offset + 4 : end].decode(errors="replace"), end


class McapFile(StorageFile):
    def messages(self, wanted: Wanted) -> Iterator[RawMessage]:
        self._wanted = wanted
        self._schemas: dict[int, tuple[str, str, str]] = {}
        self._known: dict[int, Channel] = {}
        self._chosen: dict[int, Channel] = {}
        with self.path.open("rb") as file:
            file.seek(len(MAGIC))
            try:
                for records in self._blocks(file):
                    yield from self._parse(records)
            except struct.error:
                self.damage = self.damage or "a record is damaged"

    def _blocks(self, file: BinaryIO) -> Iterator[bytes]:
        """Runs of records: a chunk's contents, or one record from outside the chunks."""
        while len(head := file.read(_RECORD.size)) == _RECORD.size:
            opcode, length = _RECORD.unpack(head)
            if opcode == _FOOTER:
                return
            if opcode == _CHUNK and length == 2**64 - 1:  # still being written
                length = _LARGEST_RECORD
            if length > _LARGEST_RECORD or opcode == 0:
                break
            if opcode == _CHUNK:
                record = file.read(length)
                yield self._unpack(record, whole=len(record) == length)
            elif opcode in (_SCHEMA, _CHANNEL, _MESSAGE, _STATISTICS):
                yield head + file.read(length)
            else:
                file.seek(length, 1)
        self.damage = "it was cut short"

    def _unpack(self, chunk: bytes, whole: bool) -> bytes:
        if len(chunk) < _CHUNK_HEAD.size + 16 and not whole:
            return b""
        size, checksum = _CHUNK_HEAD.unpack_from(chunk)
        compression, offset = _text(chunk, _CHUNK_HEAD.size)
        records, size = chunk[offset + 8 :], min(size, _LARGEST_RECORD)
        try:
            if compression == "zstd":
                records = ZstdDecompressor().decompress(records, size)
            elif compression == "lz4":
                records = lz4.frame.LZ4FrameDecompressor().decompress(records, size)
            elif compression:
                self.damage = f"it uses the unknown compression '{compression}'"
                return b""
        except (ZstdError, RuntimeError):
            self.damage = "a chunk does not decompress"
            return b""
        if whole and checksum and zlib.crc32(records) != checksum:
            self.damage = "a chunk fails its checksum"
            return b""
        return records

    def _parse(self, records: bytes) -> Iterator[RawMessage]:
        end, size, chosen = 0, len(records), self._chosen
        while end + _RECORD.size <= size:
            opcode, length = _RECORD.unpack_from(records, end)
            start = end + _RECORD.size
            end = start + length
            if end > size:
                return
            if opcode == _MESSAGE:
                key, time = _MESSAGE_HEAD.unpack_from(records, start)
                if key in chosen:
                    yield chosen[key], time, records[start + _MESSAGE_HEAD.size : end]
            else:
                self._describe(opcode, records[start:end])

    def _describe(self, opcode: int, record: bytes) -> None:
        if opcode == _SCHEMA:
            name, offset = _text(record, 2)
            encoding, offset = _text(record, offset)
            self._schemas[struct.unpack_from("<H", record)[0]] = (name, _text(record, offset)[0], encoding)
        elif opcode == _CHANNEL:
            key, schema = struct.unpack_from("<HH", record)
            if key not in self._known:
                topic, offset = _text(record, 4)
                described = self._schemas.get(schema, ("unknown", "", ""))
                channel = self._known[key] = Channel(topic, *described, _text(record, offset)[0])
                self.channels.append(channel)
                if self._wanted(channel):
                    self._chosen[key] = channel
        elif opcode == _STATISTICS:
            (length,) = struct.unpack_from("<I", record, 42)
            for key, count in struct.iter_unpack("<HQ", record[46 : 46 + length]):
                if key in self._known:
                    topic = self._known[key].topic
                    self.declared[topic] = self.declared.get(topic, 0) + count
