"""Finding recordings among files and folders."""

import re
from collections.abc import Iterable
from pathlib import Path

from tsod_lqr_ros.files import existing

STORAGE_SUFFIXES = (".mcap", ".db3", ".bag", ".mcap.zstd", ".db3.zstd")
_TABLE_SUFFIXES = (".csv", ".tsv", ".npz", ".mat", ".json", ".jsonl")
# The simulator publishes under this, so that its commands cannot reach a robot.
SIMULATED_PREFIX = "/simulated"


def natural_order(paths: Iterable[Path]) -> list[Path]:
    """bag_2 before bag_10."""
    return sorted(paths, key=lambda path: re.sub(r"\d+", lambda run: run[0].zfill(20), path.name))


def split_stem(name: str) -> str:
    """What the files of one split bag have in common: all but their last number."""
    return re.sub(r"(_\d+)?\.(mcap|db3)(\.zstd)?$", "", name)


def _holds_storage(folder: Path) -> bool:
    return folder.is_dir() and any(entry.name.endswith(STORAGE_SUFFIXES) for entry in folder.iterdir())


def find_recordings(names: Iterable[str | Path]) -> list[Path]:
    """The paths themselves, but a folder of bags gives each bag in it."""
    found: list[Path] = []
    for path in map(existing, names):
        inside = []
        if path.is_dir() and not (path / "metadata.yaml").exists():
            entries = natural_order(path.iterdir())
            files = [entry for entry in entries if entry.name.endswith(STORAGE_SUFFIXES)]
            if len({split_stem(file.name) for file in files}) != 1:
                inside = files + [entry for entry in entries if _holds_storage(entry)]
        found += inside or [path]
    return found


def tables_in(folder: Path) -> list[Path]:
    """Of a folder that holds no bag."""
    files = (file for file in folder.iterdir() if file.suffix.lower() in _TABLE_SUFFIXES and file.name[0] != ".")
    return [] if _holds_storage(folder) else natural_order(filter(Path.is_file, files))
