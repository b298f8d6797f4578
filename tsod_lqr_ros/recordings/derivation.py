"""A state or a command as a linear function of plain signals, its "leaves":

    value = weights · leaves + rates · d(leaves)/dt + offset

A rate is the change since the sample that is nearest to one control period earlier.
"""

import re
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask, wrap_angle
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.recordings.expressions import Sum, is_none, parse

MAX_LEAVES = 256
LONGEST_RATE = 5.5  # periods

Parser = Callable[[str], list[Sum]]


class Share(NamedTuple):
    """What the leaves that come in one message add to the values at `places`."""

    places: list[int]
    weights: Array | None  # None if each leaf is one value as it is
    rates: Array | None
    offset: Array
    wraps: Mask

    def values(self, leaves: Array, earlier: Array | None = None, seconds: Array | float = 0.0) -> Array:
        """For one sample, or rows of them. Only rates need the `earlier` leaves."""
        if self.weights is None:
            return leaves
        values: Array = leaves.dot(self.weights) + self.offset
        if self.rates is not None and earlier is not None:
            change = leaves - earlier
            values += (np.where(self.wraps, wrap_angle(change), change) if self.wraps.any() else change).dot(
                self.rates
            ) / seconds
        return values

    def over_time(self, time: Array, leaves: Array, period: float) -> tuple[Array, Array]:
        """The times and values of a stretch. Its first samples have no rate, and are left out."""
        with np.errstate(all="ignore"):
            if self.rates is None or not len(time):
                return time, self.values(leaves)
            rows = np.arange(len(time))
            earlier = np.minimum(np.searchsorted((time[1:] + time[:-1]) / 2, time - period), np.maximum(rows - 1, 0))
            seconds = time - time[earlier]
            known = (seconds > period / 2) & (seconds < LONGEST_RATE * period)
            return time[known], self.values(leaves[known], leaves[earlier[known]], seconds[known, None])


class Derivation:
    def __init__(self, texts: Sequence[str], rows: list[list[Sum]], angles: Sequence[str] = ()) -> None:
        """Use `of_states` or `of_commands`."""
        self.texts = list(texts)
        self.leaves = list(dict.fromkeys(term.name for row in rows for part in row for term in part.weights))
        if len(self.leaves) > MAX_LEAVES:
            raise TsodError(f"The signals are made of {len(self.leaves)} fields; the limit is {MAX_LEAVES}.")
        self.weights, self.rates = np.zeros((2, len(rows), len(self.leaves)))
        self.offset = np.zeros(len(rows))
        for row, parts in enumerate(rows):
            for part in parts:
                self.offset[row] += part.offset / len(parts)
                for term, weight in part.weights.items():
                    (self.rates if term.rate else self.weights)[row, self.leaves.index(term.name)] += weight / len(
                        parts
                    )
        in_angles = (np.abs(self.weights[[text in angles for text in texts]]) == 1).any(axis=0)
        turns = [bool(re.search(r"(roll|yaw)(\[[-\d\s.,]+\])?$", leaf)) for leaf in self.leaves]
        self._wraps = in_angles | np.array(turns, dtype=bool)
        self._sent: tuple[Array, Array] | None = None  # leaves = matrix · command + offset

    @classmethod
    def of_states(cls, texts: Sequence[str], angles: Sequence[str] = (), parser: Parser = parse) -> "Derivation":
        rows = [[] if is_none(text) else parser(text) for text in texts]
        if not any(rows):
            raise TsodError("Every signal of the state is none. At least one must be measured.")
        for text, parts in zip(texts, rows, strict=True):
            if len(parts) > 1:
                raise TsodError(f"'{text}' lists several fields, as only a command may. Join them with +.")
        return cls(texts, rows, angles)

    @classmethod
    def of_commands(cls, texts: Sequence[str], parser: Parser = parse) -> "Derivation":
        """Each part between commas equals the command. Commands that share a field add up in it."""
        rows = [parser(text) for text in texts]
        made = cls(texts, rows)
        if made.rates.any():
            raise TsodError("A command cannot hold rate().")
        if all(len(part.weights) == 1 for parts in rows for part in parts):
            matrix, offset = np.zeros((len(made.leaves), len(rows))), np.zeros(len(made.leaves))
            for column, parts in enumerate(rows):
                for part in parts:
                    ((term, weight),) = part.weights.items()
                    matrix[made.leaves.index(term.name), column] = 1 / weight
                    offset[made.leaves.index(term.name)] -= part.offset / weight
            if np.linalg.matrix_rank(matrix / np.abs(matrix).max(axis=0)) < len(rows):
                raise TsodError(f"The commands {', '.join(map(repr, texts))} cannot be told apart in their fields.")
            made.weights[:] = np.linalg.solve(matrix.T @ matrix, matrix.T)
            made.offset, made._sent = -made.weights @ offset, (matrix, offset)
        return made

    def sending(self) -> tuple[Array, Array]:
        """The matrix and the offset that turn a command into its leaves."""
        if self._sent is None:
            raise TsodError(
                "A command that is a sum of fields can be read, but not sent. List the fields with commas, "
                "as in '/wheels:data[0], -1 * /wheels:data[1]'."
            )
        return self._sent

    def share(self, leaves: Sequence[int]) -> Share:
        columns, used = list(leaves), (self.weights != 0) | (self.rates != 0)
        places = np.flatnonzero(used[:, columns].any(axis=1))
        weights, rates = self.weights[places][:, columns].T, self.rates[places][:, columns].T
        offset = self.offset[places] * np.isin(used[places].argmax(axis=1), columns)  # once, with its first leaf
        as_it_is = np.array_equal(weights, np.eye(len(columns))) and not (rates.any() or offset.any())
        return Share(
            places.tolist(), None if as_it_is else weights, rates if rates.any() else None, offset, self._wraps[columns]
        )


class Combiner:
    """Derives values from messages as they come, as `Share.over_time` does from a recording."""

    def __init__(self, shares: list[Share], size: int, period: float, unheard: float = 0.0) -> None:
        self._shares, self._period = shares, period
        self._overlap = sum(len(s.places) for s in shares) > len({p for s in shares for p in s.places})
        self._parts = np.zeros((len(shares), size))
        for part, share in zip(self._parts, shares, strict=True):
            part[share.places] = unheard
        self._histories: list[deque[tuple[float, Array]]] = [deque(maxlen=1000) for _ in shares]

    def add(self, channel: int, leaves: list[float], time: float) -> list[float] | None:
        """The values at that share's places; None while a rate is not yet known."""
        share = self._shares[channel]
        if share.weights is None and not self._overlap:
            return leaves
        now = np.array(leaves, dtype=float)
        with np.errstate(all="ignore"):
            if share.rates is None or not np.isfinite(now.dot(now)):
                values = share.values(now)
            elif (earlier := self._earlier(self._histories[channel], now, time)) is not None:
                values = share.values(now, earlier[1], time - earlier[0])
            else:
                return None
            if self._overlap:
                self._parts[channel, share.places] = values
                values = self._parts.sum(axis=0)[share.places]
        return list(values.tolist())

    def _earlier(self, history: deque[tuple[float, Array]], now: Array, time: float) -> tuple[float, Array] | None:
        if history and time < history[-1][0]:
            history.clear()
        aim = time - self._period
        if not history or time > history[-1][0]:
            history.append((time, now))
        while len(history) > 2 and history[0][0] + history[1][0] < 2 * aim:
            history.popleft()
        return history[0] if self._period / 2 < time - history[0][0] < LONGEST_RATE * self._period else None


class Sensors:
    """The leaves that a simulated robot must publish for its state to be derived from them."""

    def __init__(self, derivation: Derivation) -> None:
        direct = ~derivation.rates.any(axis=1) & derivation.weights.any(axis=1)
        settled = derivation.weights[direct].any(axis=0)
        # A rate of leaves that no other state settles is integrated. Other rates follow by themselves.
        self._integrated = ~derivation.weights.any(axis=1) & derivation.rates[:, ~settled].any(axis=1)
        self._rows = direct | self._integrated
        matrix = (derivation.weights + derivation.rates)[self._rows]
        used = (derivation.weights != 0) | (derivation.rates != 0)
        if np.linalg.matrix_rank(matrix) < len(matrix) or (used.any(axis=0) & ~matrix.any(axis=0)).any():
            raise TsodError("A simulator cannot publish this state: its signals do not settle their fields.")
        self._inverse, self._offset = np.linalg.solve(matrix @ matrix.T, matrix).T, derivation.offset
        self._sums, self._time = np.zeros(len(self._offset)), np.nan

    def __call__(self, state: Sequence[float], time: float) -> list[float]:
        values = np.array(state) - self._offset
        if self._integrated.any():
            self._sums += values * np.nan_to_num(time - self._time)
            values, self._time = np.where(self._integrated, self._sums, values), time
        return list(self._inverse.dot(values[self._rows]).tolist())
