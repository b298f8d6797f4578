"""The file formats, in the order in which they are tried. A new one is a file here, and an entry in this list."""

from collections.abc import Sequence
from pathlib import Path

from tsod_lqr_ros.recordings.formats.bag import BagFormat
from tsod_lqr_ros.recordings.formats.base import Format
from tsod_lqr_ros.recordings.formats.csv import CsvTable
from tsod_lqr_ros.recordings.formats.npz import NpzTable

FORMATS: tuple[type[Format], ...] = (BagFormat, NpzTable, CsvTable)


def open_recording(path: Path, msg_paths: Sequence[str] = ()) -> Format:
    start = b""
    if not path.is_dir():
        with path.open("rb") as file:
            start = file.read(128)
    return next(kind for kind in FORMATS if kind.recognises(path, start))(path, msg_paths)
