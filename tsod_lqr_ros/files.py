"""Finding and loading files, and writing them so that nothing is lost."""

import os
import zipfile
from pathlib import Path

import numpy as np

from tsod_lqr_ros.errors import TsodError, choices

MAX_NPZ_BYTES = 1 << 30


def existing(name: str | Path) -> Path:
    path = Path(name).expanduser()
    if not path.exists():
        beside = sorted(entry.name for entry in path.parent.iterdir()) if path.parent.is_dir() else []
        hint = f" {choices(path.name, beside)}" if beside else ""
        raise TsodError(f"{path.absolute()} does not exist.{hint}")
    return path


def write_atomically(path: Path, content: bytes) -> None:
    """Whatever stops this, `path` holds either its old content or all of the new."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def refuse_existing(path: Path) -> None:
    if path.exists():
        raise TsodError(f"{path} exists already, and is never overwritten. Give another name.")


def load_npz(path: Path) -> dict[str, np.ndarray]:
    """The arrays that load without unpickling."""
    arrays = {}
    try:
        with np.load(path, allow_pickle=False) as archive:
            if sum(entry.file_size for entry in archive.zip.infolist()) > MAX_NPZ_BYTES:
                raise TsodError(f"it unpacks to more than {MAX_NPZ_BYTES >> 30} GiB")
            for name in archive.files:
                try:
                    arrays[name] = np.asarray(archive[name])
                except ValueError:
                    continue
    except (zipfile.BadZipFile, EOFError, ValueError, MemoryError, TypeError) as error:
        raise TsodError(f"{path} cannot be read as .npz: {error}.") from None
    return arrays
