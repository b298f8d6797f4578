"""NumPy's .npz as a table: a vector is a column, and a matrix x gives x[0], x[1] and so on."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.files import load_npz
from tsod_lqr_ros.recordings.formats.table import Table

_MOST_COLUMNS = 256


class NpzTable(Table):
    @staticmethod
    def recognises(path: Path, start: bytes) -> bool:
        return start.startswith(b"PK\x03\x04")

    def __init__(self, path: Path, msg_paths: Sequence[str] = ()) -> None:
        super().__init__(path)
        self._columns: dict[str, Array] = {}
        for name, array in load_npz(path).items():
            if array.dtype.kind not in "fiub" or array.ndim not in (1, 2):
                continue
            if array.ndim == 1 or array.shape[1] == 1:
                self._columns[name] = array.ravel()
            if array.ndim == 2 and array.shape[1] <= _MOST_COLUMNS:
                self._columns.update({f"{name}[{i}]": column for i, column in enumerate(array.T)})
        if not self._columns:
            raise TsodError(f"{path} holds no arrays of numbers. Pickled objects are never loaded.")
        self.names = list(self._columns)
        self.warnings: list[str] = []

    def rows(self) -> int:
        return max(map(len, self._columns.values()))

    def columns(self, names: list[str]) -> list[tuple[Array, Mask]]:
        """Each column's numbers, and where it is blank. Commands may be one row short."""
        lengths = {name: len(self._columns[name]) for name in names}
        rows = max(lengths.values())
        if min(lengths.values()) < rows - 1:
            raise TsodError(f"{self.path}: the arrays disagree in length: {lengths}.")
        blank = np.zeros(rows, dtype=bool)
        # The last row's command acts on nothing.
        return [(np.resize(self._columns[name].astype(float), rows), blank) for name in names]
