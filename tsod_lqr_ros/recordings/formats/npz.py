"""NumPy's .npz."""

from collections.abc import Sequence
from pathlib import Path

from tsod_lqr_ros.files import load_npz
from tsod_lqr_ros.recordings.formats.arrays import ArrayTable


class NpzTable(ArrayTable):
    @staticmethod
    def recognises(path: Path, start: bytes) -> bool:
        return start.startswith(b"PK\x03\x04")

    def __init__(self, path: Path, msg_paths: Sequence[str] = ()) -> None:
        super().__init__(path, load_npz(path))
