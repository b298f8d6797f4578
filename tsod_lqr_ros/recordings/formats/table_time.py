"""Finds a table's time wherever loggers put it. Where that is in doubt, it asks."""

import re
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.recordings.formats.columns import Columns
from tsod_lqr_ros.recordings.time_units import (
    SPELT,
    UNITS,
    TimeHint,
    unit_beside,
    unit_in,
    unit_since_1970,
    usual_step,
    words_of,
)

_TIME = re.compile(r".*(time|stamp).*|t|ts|tout|elapsed|epoch|clock|ticks?|date|utc|zeit\w*|temps|tiempo|tempo")
_ARRIVAL = re.compile(r"__time|%time|.*(recei?v|arriv|log|host|wall|pc|bag).*", re.IGNORECASE)
_EXACT = re.compile(r".*(stamp|sim|sensor|sampl|device|boot).*", re.IGNORECASE)
_ROSTOPIC = re.compile(r"%time|field\..*stamp", re.IGNORECASE)
_MOST_SEARCHED = 64  # columns, for a time with no usual name


class Clock(NamedTuple):
    name: str
    values: Array
    unit: float | None  # if the table says


class TableTime:
    """`seconds` is each row's time. Other clocks may hold exact stamps for some of the rows."""

    def __init__(self, table: Columns, hint: TimeHint, taken: list[str], rows: int) -> None:
        self._table, self._hint, self._others = table, hint, list[Clock]()
        free = [name for name in table.names if name not in taken]
        if hint.signal.lower() == "none":
            clocks = []
        elif hint.signal:
            clocks = [self._clock(hint.signal, table.evaluate(hint.signal))]
        else:
            clocks = self._found([name for name in table.names if name in free or _is_just_time(name)])
        self.counted = not clocks
        if not clocks:
            self.seconds, self.base = self._count_rows(free, rows), "one row per period"
            return
        fullest = max(np.isfinite(clock.values).sum() for clock in clocks)
        whole = [clock for clock in clocks if np.isfinite(clock.values).sum() >= 0.9 * fullest]
        main = min(
            whole,
            key=lambda c: (not _ARRIVAL.fullmatch(c.name), "elapsed" in c.name.lower(), not _is_just_time(c.name)),
        )
        self.seconds, self.base = main.values * self._unit(main, whole), f"the column '{main.name}'"
        for clock in clocks:
            if clock is not main:
                self._consider(clock, main, any(clock is other for other in whole))

    def _consider(self, clock: Clock, main: Clock, whole: bool) -> None:
        present = np.isfinite(clock.values)
        unit = clock.unit or unit_beside(clock.values, self.seconds[present])
        if unit is None or not present.any():
            return
        if _EXACT.fullmatch(clock.name) or (_ARRIVAL.fullmatch(main.name) and "elapsed" not in clock.name.lower()):
            self._others.append(clock._replace(values=clock.values * unit))
            return
        agrees = 0.9 < usual_step(clock.values) * unit / (usual_step(self.seconds) or 1.0) < 1.1
        if whole and not agrees and _is_just_time(main.name) == _is_just_time(clock.name):
            raise TsodError(
                f"{self._table.path}: the columns '{main.name}' and '{clock.name}' both look like time, and "
                "disagree. Name one with --time, or the parameter offline_time."
            )

    def stamps(self, rows: Mask) -> Array | None:
        """Of the clock that is filled in on just these rows, or else on all of them."""
        fitting = [c.values for c in self._others if np.isfinite(c.values[rows]).mean() > 0.9]
        best = min(fitting, key=lambda values: np.isfinite(values).sum(), default=None)
        return None if best is None else np.nan_to_num(best)

    def _clock(self, name: str, values: Array) -> Clock:
        if not np.isfinite(values).any():
            raise TsodError(f"{self._table.path}: the column '{name}' holds no numbers.")
        said = unit_since_1970(values) or unit_in(self._table.units.get(name, "")) or unit_in(name)
        if name in self._table.clock_columns or ("+" in name and name not in self._table.names):
            said = 1.0
        return Clock(name, values, said or (1e-9 if _ROSTOPIC.fullmatch(name) else None))

    def _found(self, free: list[str]) -> list[Clock]:
        table, clocks = self._table, []
        named = free[:2] if table.numbered else [name for name in free if _is_timelike(name, table.units.get(name, ""))]
        values = {name: v for name, v in zip(named, table.numbers_or_none(named), strict=True) if v is not None}
        for whole, part, unit in _pairs(values, table.numbered):
            joined = values.pop(whole) + unit * values.pop(part)
            clocks.append(Clock(f"{whole} + {part}", joined, 1.0))
        if table.numbered:
            values = {name: v for name, v in list(values.items())[:1] if not clocks and not _is_count(v)}
        for name in named:
            if name not in values and _is_just_time(name) and not any(name in clock.name for clock in clocks):
                values[name] = table.columns([name])[0][0]  # raises, and names the cell
        clocks += [self._clock(name, v) for name, v in values.items() if _runs(v) or _is_just_time(name)]
        return clocks

    def _unit(self, clock: Clock, whole: list[Clock]) -> float:
        hint, step = self._hint, usual_step(clock.values)
        if hint.unit or clock.unit:
            return UNITS[hint.unit] if hint.unit else clock.unit or 1.0
        for other in whole:
            if other.unit and (unit := unit_beside(clock.values, other.values * other.unit)):
                return unit
        if step < 0.75:
            return 1.0
        for unit in UNITS.values() if hint.period else ():
            assert hint.period is not None
            if 0.9 < hint.period / (step * unit) < (100 if unit == 1 else 1.1):
                return unit
        raise TsodError(
            f"{self._table.path}: the column '{clock.name}' advances by {step:.6g} a row, and its unit is not clear. "
            f"Give --time-unit {'|'.join(UNITS)}, or the parameter offline_time_unit."
        )

    def _count_rows(self, free: list[str], rows: int) -> Array:
        table, period = self._table, self._hint.period
        if not self._hint.signal:
            for name, values in zip(free, table.numbers_or_none(free[:_MOST_SEARCHED]), strict=False):
                if values is not None and _is_even(values) and not _is_count(values):
                    step = usual_step(values)
                    if not any(period and abs(step * unit / period - 1) < 0.05 for unit in UNITS.values()):
                        raise TsodError(
                            f"{table.path} has no column named time, but '{name}' advances evenly. If that is the "
                            "time, give --time and --time-unit; if not, --time none. The parameter is offline_time."
                        )
        if period is None:
            raise TsodError(
                f"{table.path} has no column named time. Name it with --time, or give --period: the time between rows."
            )
        if not self._hint.signal:
            table.warnings.append(
                f"No column holds the time, so the rows are taken to be {period:g} s apart. Name one with --time, "
                "or confirm this with --time none."
            )
        return np.arange(rows, dtype=np.float64) * period


def _is_just_time(name: str) -> bool:
    rest = "".join(word for word in words_of(name) if word not in SPELT)
    return rest in ("time", "t", "timestamp", "stamp", "elapsed", "elapsedtime")


def _is_timelike(name: str, unit: str) -> bool:
    words = words_of(name)
    only_a_unit = any(all(word in SPELT or word == "tv" for word in said) for said in (words, words_of(unit)) if said)
    return only_a_unit or any(map(_TIME.fullmatch, words))


def _pairs(values: dict[str, Array], numbered: bool) -> list[tuple[str, str, float]]:
    """Columns of whole seconds, each with the one after it that holds their fraction."""
    pairs, names = [], list(values)
    for whole, part in zip(names, names[1:], strict=False):
        unit = 1e-9 if numbered else unit_in(part) or 1.0
        known = np.isfinite(values[whole] + values[part])
        seconds, fraction = values[whole][known], values[part][known] * unit
        if unit < 1 and (numbered or unit_in(whole) == 1) and known.any() and (seconds % 1 == 0).all():
            repeats = (np.diff(seconds) == 0).any() or not numbered
            if repeats and ((fraction >= 0) & (fraction < 1)).all() and _runs(seconds + fraction):
                pairs.append((whole, part, unit))
    return pairs


def _runs(values: Array) -> bool:
    """Whether it goes one way, but for a few jumps."""
    steps = np.diff(values[np.isfinite(values)])
    forward, back = (steps > 0).sum(), (steps < 0).sum()
    return bool(max(forward, back) > 20 * min(forward, back))


def _is_even(values: Array) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    return len(steps) > 10 and bool((np.abs(steps - np.median(steps)) < 0.3 * np.median(steps)).mean() > 0.9)


def _is_count(values: Array) -> bool:
    return bool((np.diff(values) == 1).mean() > 0.9) if len(values) > 1 else True
