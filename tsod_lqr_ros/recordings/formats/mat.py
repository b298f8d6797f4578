"""MATLAB's .mat, up to version 7. The fields of a struct `log` are named log.x."""

import math
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.files import MAX_NPZ_BYTES
from tsod_lqr_ros.recordings.formats.arrays import ArrayTable
from tsod_lqr_ros.text import check_size


def _arrays(prefix: str, content: dict[str, Any]) -> Iterator[tuple[str, np.ndarray]]:
    for name, value in content.items():
        if isinstance(value, dict):
            yield from _arrays(f"{prefix}{name}.", value)
        elif isinstance(value, np.ndarray):
            yield prefix + name, value


class MatTable(ArrayTable):
    @staticmethod
    def recognises(path: Path, start: bytes) -> bool:
        return start.startswith(b"MATLAB ") and b"MAT-file" in start or (path.suffix == ".mat" and b"\0" in start[:4])

    def __init__(self, path: Path, msg_paths: Sequence[str] = ()) -> None:
        from scipy.io import loadmat, whosmat
        from scipy.io.matlab import MatReadError

        check_size(path, MAX_NPZ_BYTES)
        try:
            if 8 * sum(math.prod(shape) for _, shape, _ in whosmat(path, appendmat=False)) > MAX_NPZ_BYTES:
                raise ValueError(f"it unpacks to more than {MAX_NPZ_BYTES >> 30} GiB")
            arrays = dict(_arrays("", loadmat(path, appendmat=False, simplify_cells=True)))
        except NotImplementedError:
            raise TsodError(f"{path} is a version 7.3 file. In MATLAB, save it again with the option -v7.") from None
        except (MatReadError, ValueError, TypeError, LookupError, OSError, zlib.error, RecursionError) as error:
            raise TsodError(f"{path} cannot be read as .mat: {error}.") from None
        super().__init__(path, arrays)
