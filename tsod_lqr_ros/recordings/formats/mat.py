"""MATLAB's .mat, up to version 7. The fields of a struct `log` are named log.x."""

import io
import math
import warnings
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.files import MAX_NPZ_BYTES
from tsod_lqr_ros.recordings.formats.arrays import ArrayTable
from tsod_lqr_ros.text import check_size

_OBJECT = (
    "a MATLAB object, such as a timeseries or a table, which only MATLAB can read. Save its numbers as arrays: "
    "time = logged.Time; x = logged.Data; save('log.mat', 'time', 'x', '-v7')."
)


def _arrays(prefix: str, content: dict[str, Any]) -> Iterator[tuple[str, np.ndarray]]:
    for name, value in content.items():
        if isinstance(value, dict):
            yield from _arrays(f"{prefix}{name}.", value)
        elif isinstance(value, np.ndarray) and not name.startswith("__"):
            yield prefix + name, value


def _numbers_in(path: Path) -> int:
    """SciPy cannot list a file that holds an object, so the variables of such a file are listed one by one."""
    from scipy.io import whosmat

    def count(file: Path | io.BytesIO) -> int | None:
        try:
            return sum(math.prod(shape) for _, shape, _ in whosmat(file, appendmat=False))
        except TypeError:
            return None

    if (whole := count(path)) is not None:
        return whole
    try:
        from scipy.io.matlab import varmats_from_mat
    except ImportError:  # Humble's SciPy does not export it
        from scipy.io.matlab._mio5 import varmats_from_mat
    with path.open("rb") as file:
        return sum(count(variable) or 0 for _, variable in varmats_from_mat(file))


class MatTable(ArrayTable):
    @staticmethod
    def recognises(path: Path, start: bytes) -> bool:
        return start.startswith(b"MATLAB ") and b"MAT-file" in start or (path.suffix == ".mat" and b"\0" in start[:4])

    def __init__(self, path: Path, msg_paths: Sequence[str] = ()) -> None:
        from scipy.io import loadmat
        from scipy.io.matlab import MatlabOpaque, MatReadError

        check_size(path, MAX_NPZ_BYTES)
        try:
            if 8 * _numbers_in(path) > MAX_NPZ_BYTES:
                raise ValueError(f"it unpacks to more than {MAX_NPZ_BYTES >> 30} GiB")
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # SciPy calls every object None, and warns of the second
                arrays = dict(_arrays("", loadmat(path, appendmat=False, simplify_cells=True)))
        except NotImplementedError:
            raise TsodError(f"{path} is a version 7.3 file. In MATLAB, save it again with the option -v7.") from None
        except (MatReadError, ValueError, TypeError, LookupError, OSError, zlib.error, RecursionError) as error:
            raise TsodError(f"{path} cannot be read as .mat: {error}.") from None
        objects = any(isinstance(array, MatlabOpaque) for array in arrays.values())
        if objects and not any(array.dtype.kind in "fiub" for array in arrays.values()):
            raise TsodError(f"{path} holds only {_OBJECT}")
        super().__init__(path, arrays)
        self.warnings += [f"It also holds {_OBJECT}"] * objects
