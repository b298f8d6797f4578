"""Named arrays as a table: a vector is a column, and a matrix x gives x[0], x[1] and so on."""

from pathlib import Path

import numpy as np

from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.recordings.formats.columns import Column
from tsod_lqr_ros.recordings.formats.table import Table

_MOST_COLUMNS = 256


class ArrayTable(Table):
    def __init__(self, path: Path, arrays: dict[str, np.ndarray]) -> None:
        super().__init__(path)
        self._columns: dict[str, np.ndarray] = {}
        for name, array in arrays.items():
            if array.dtype.kind not in "fiubc" or array.ndim not in (1, 2) or not array.size:
                continue
            if array.ndim == 2 and array.shape[0] < array.shape[1]:  # time runs along the longer side
                array = array.T
            if array.ndim == 1 or array.shape[1] == 1:
                self._columns[name] = array.ravel()
            if array.ndim == 2 and array.shape[1] <= _MOST_COLUMNS:
                self._columns.update({f"{name}[{i}]": column for i, column in enumerate(array.T)})
            self.check_width(len(self._columns))
        if not self._columns:
            raise TsodError(f"{path} holds no arrays of numbers. Pickled objects are never loaded.")
        self.names = list(self._columns)

    def rows(self) -> int:
        return max(map(len, self._columns.values()))

    def numbers_or_none(self, names: list[str]) -> list[np.ndarray | None]:
        # An n×1 matrix has two names, and is one column. A single number is none.
        second_names = {f"{name}[0]" for name in names}
        fits = [len(self._columns[name]) > 1 and name not in second_names for name in names]
        return [
            super(ArrayTable, self).numbers_or_none([n])[0] if f else None for n, f in zip(names, fits, strict=True)
        ]

    def columns(self, names: list[str]) -> list[Column]:
        """Commands may be one row short."""
        lengths = {name: len(self._columns[name]) for name in names}
        rows = max(lengths.values())
        if min(lengths.values()) < rows - 1:
            raise TsodError(f"{self.path}: the arrays disagree in length: {lengths}.")
        for name in names:
            if np.imag(self._columns[name]).any():
                raise TsodError(f"{self.path}: '{name}' holds complex numbers.")
        blank = np.zeros(rows, dtype=bool)
        # The last row's command acts on nothing.
        return [(np.resize(self._columns[name].real.astype(float), rows), blank) for name in names]
