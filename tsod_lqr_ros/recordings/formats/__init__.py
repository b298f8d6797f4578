"""The file formats, in the order in which they are tried. A new one is a file here, and an entry in this list."""

from collections.abc import Sequence
from pathlib import Path

from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.recordings.expressions import is_none
from tsod_lqr_ros.recordings.formats.bag import BagFormat
from tsod_lqr_ros.recordings.formats.base import Format
from tsod_lqr_ros.recordings.formats.csv import CsvTable
from tsod_lqr_ros.recordings.formats.joined import Joined
from tsod_lqr_ros.recordings.formats.json import JsonTable
from tsod_lqr_ros.recordings.formats.mat import MatTable
from tsod_lqr_ros.recordings.formats.npz import NpzTable
from tsod_lqr_ros.recordings.formats.table import Table
from tsod_lqr_ros.recordings.paths import tables_in

FORMATS: tuple[type[Format], ...] = (BagFormat, NpzTable, MatTable, JsonTable, CsvTable)


def open_recording(path: Path, msg_paths: Sequence[str] = ()) -> Format:
    start = b""
    if not path.is_dir():
        with path.open("rb") as file:
            start = file.read(128)
    elif tables := tables_in(path):
        return Joined(_tables(tables))
    if start.startswith(b"ULog\x01\x12\x35"):
        raise TsodError(
            f"{path} is a ULog file. Export it with `ulog2csv {path.name}` (pip install pyulog), "
            "and give the CSV files of the topics that you need, with --time-unit us."
        )
    return next(kind for kind in FORMATS if kind.recognises(path, start))(path, msg_paths)


def _tables(files: list[Path]) -> list[Table]:
    """A file that is no table, such as a run's settings, is passed over unless it is a CSV or all are."""
    tables, errors = [], []
    for file in files:
        try:
            tables.append(open_recording(file))
        except TsodError as error:
            if file.suffix.lower() == ".csv":
                raise
            errors.append(error)
    if not tables:
        raise errors[0]
    return [table for table in tables if isinstance(table, Table)]


def runs_of(recording: Format, signals: Sequence[str]) -> list[Format]:
    """Where several tables of a folder each have all the `signals`, they are runs of one robot."""
    tables = recording.tables if isinstance(recording, Joined) else []
    runs = [table for table in tables if _is_whole([table], signals)]
    if len(runs) < 2:
        return [recording]
    if others := [table.path.name for table in tables if table not in runs]:
        runs[0].warnings.append(f"These files lack some signal, and were left out: {', '.join(others)}.")
    return [*runs]


def open_recordings(paths: Sequence[Path], signals: Sequence[str], msg_paths: Sequence[str] = ()) -> list[Format]:
    """One for each path, but tables that each lack some of the `signals` are joined until they have them all."""
    recordings: list[Format] = []
    parts: list[Table] = []
    for path in paths:
        recording = open_recording(path, msg_paths)
        if len(paths) == 1 or not isinstance(recording, Table) or _is_whole([recording], signals):
            recordings.append(recording)
        elif _is_whole(parts := [*parts, recording], signals):
            recordings.append(Joined(parts))
            parts = []
    return recordings + ([Joined(parts)] if len(parts) > 1 else [*parts])


def _is_whole(tables: list[Table], signals: Sequence[str]) -> bool:
    joined = Joined(tables)
    parse = tables[0].parse if len(tables) == 1 else joined.parse
    return all(
        joined.holders(term.name)
        for text in signals
        if not is_none(text)
        for part in parse(text)
        for term in part.weights
    )
