"""Named columns, and finding the one that a signal means."""

import re
import unicodedata
from abc import ABC, abstractmethod
from pathlib import Path

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask
from tsod_lqr_ros.errors import TsodError, choices
from tsod_lqr_ros.recordings.expressions import Sum, parse, plain
from tsod_lqr_ros.recordings.quaternions import ANGLES, PARTS, Angle

Column = tuple[Array, Mask]  # its numbers, and where it is blank
_ANGLE = re.compile(rf"(.*?)({'|'.join(ANGLES)})(?:\[(.*)\])?", re.IGNORECASE)


def _folded(name: str) -> str:
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name).casefold())


def _steps(name: str) -> list[str]:
    """Exporters spell /imu:orientation.x as /imu/orientation/x or /imu.orientation.x."""
    return [step for step in re.split(r"[/:.\[\]]+", _folded(name)) if step]


class Columns(ABC):
    def __init__(self, path: Path) -> None:
        self.path = path
        self.names: list[str] = []
        self.warnings: list[str] = []
        self.units: dict[str, str] = {}  # from a row below the names
        self.clock_columns: set[str] = set()  # those read so far that hold dates or times of day
        self.numbered = False  # there is no header

    @abstractmethod
    def columns(self, names: list[str]) -> list[Column]: ...

    def numbers_or_none(self, names: list[str]) -> list[Array | None]:
        """None for a column that is not numbers."""
        try:
            return [values for values, _ in self.columns(names)] if names else []
        except TsodError:
            return [self.numbers_or_none([name])[0] for name in names] if len(names) > 1 else [None]

    def _matches(self, name: str) -> list[str]:
        matches = [column for column in self.names if column == name.strip()]
        matches = matches or [column for column in self.names if _folded(column) == _folded(name)]
        if not matches and ":" in name:
            steps, field = _steps(name), _steps(name.partition(":")[2])
            joint_first = [*steps[:-2], *steps[:-3:-1]]  # PlotJuggler's /js/wheel/velocity
            spellings = [steps, joint_first] + [["field", *field]] * (steps[0] in self.path.stem)
            matches = next((found for s in spellings if (found := [c for c in self.names if _steps(c) == s])), [])
        return matches

    def sources(self, name: str) -> list[str]:
        """The column of that name; or the four of the quaternion whose angle it names; or none."""
        if len(matches := self._matches(name)) > 1:
            raise TsodError(f"{self.path} has {len(matches)} columns named '{name}'. Rename all but one.")
        if not matches and (angle := _ANGLE.fullmatch(name.strip())):
            for stem in (angle[1], angle[1][:-1]):  # q.x, or qx
                parts = [self._matches(stem + part) for part in PARTS]
                if all(len(found) == 1 for found in parts):
                    return [found[0] for found in parts]
        return matches

    def parse(self, text: str) -> list[Sum]:
        """A column whose name matches the whole text wins."""
        if self._matches(text) and (":" not in text or not re.search(r"[*+,(]|^\s*-", text) or text in self.names):
            return [plain(text)]
        try:
            sums = parse(text, self.names)
        except TsodError:
            if re.search(r"[*+]|rate\s*\(", text):
                raise
            return [plain(text)]  # so that the error offers the columns
        known = any(self.sources(term.name) for part in sums for term in part.weights)
        return sums if known or re.search(r"[*+]|rate\s*\(", text) else [plain(text)]

    def leaves(self, names: list[str]) -> tuple[list[Column], list[str]]:
        """The plain signals of these names, and the columns that they were read from."""
        sources = [self.sources(name) for name in names]
        for name, found in zip(names, sources, strict=True):
            if not found:
                numbered = " It has no header, so its columns are numbered from 0." * self.numbered
                raise TsodError(f"{self.path} has no column '{name}'.{numbered} {choices(name, self.names)}")
        used = list(dict.fromkeys(column for found in sources for column in found))
        read = dict(zip(used, self.columns(used), strict=True))
        for column, (values, _) in read.items():
            if not np.isfinite(values).any():
                raise TsodError(f"{self.path}: the column '{column}' holds no numbers.")
        leaves = []
        for name, found in zip(names, sources, strict=True):
            values, blank = read[found[0]]
            if len(found) > 1:
                _, field, mount = _ANGLE.findall(name.strip())[-1]
                angle = Angle.named(field.lower(), mount or None)
                values = np.array([angle(*q) for q in zip(*(read[c][0].tolist() for c in found), strict=True)])
            leaves.append((values, blank))
        return leaves, used

    def evaluate(self, text: str) -> Array:
        """A weighted sum of columns."""
        first, *more = self.parse(text)
        if more or any(term.rate for term in first.weights):
            raise TsodError(f"'{text}' must be a column, or a sum of columns.")
        leaves, _ = self.leaves([term.name for term in first.weights])
        parts = [weight * values for weight, (values, _) in zip(first.weights.values(), leaves, strict=True)]
        return np.asarray(np.sum(parts, axis=0) + first.offset)
