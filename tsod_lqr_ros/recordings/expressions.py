"""Derived signals: weighted sums of plain signals and their rates. They are parsed, never evaluated as code.

signal  = sum {"," sum}                       several only for a command
sum     = product {("+" | "-") product}
product = factor {("*" | "/") factor}         of which at most one is no number, and that no divisor
factor  = {"+" | "-"} (number | "pi" | name | "(" sum ")" | "rate(" sum ")")
"""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from tsod_lqr_ros.errors import TsodError

MAX_CHARACTERS, MAX_DEPTH = 2000, 8
_NUMBER = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\w.])|pi(?=\s*(?:[-+*/),]|$))")
_KEY = r"\[[^\]]*\]"
_NAMES = (
    re.compile(r"\"([^\"]+)\"|'([^']+)'"),
    re.compile(rf"([^\s+*(),:\[]+\s*:(?:{_KEY}|[\w.\s])+)"),  # TOPIC:FIELD
    re.compile(rf"((?:{_KEY}|(?!\s/)[^-+*(),\[\]])+)"),  # a column
)
_RATE = re.compile(r"rate\s*\(", re.IGNORECASE)
_ENDS_A_NAME = re.compile(r"\s*(?:[-+*),]|$)|\s+/")


class Term(NamedTuple):
    name: str
    rate: bool = False


class Sum(NamedTuple):
    weights: dict[Term, float]
    offset: float = 0.0

    def times(self, factor: float) -> "Sum":
        return Sum({term: factor * weight for term, weight in self.weights.items()}, factor * self.offset)

    def plus(self, other: "Sum") -> "Sum":
        terms = self.weights | other.weights
        weights = {term: self.weights.get(term, 0.0) + other.weights.get(term, 0.0) for term in terms}
        return Sum(weights, self.offset + other.offset)


def is_none(text: str) -> bool:
    """In place of a signal, where there is none."""
    return text.strip().lower() == "none"


def plain(name: str) -> Sum:
    return Sum({Term(name.strip()): 1.0})


def parse(text: str, columns: Sequence[str] = ()) -> list[Sum]:
    """The sums between the commas. `columns` are names that may hold brackets, hyphens and the like."""
    if len(text) > MAX_CHARACTERS:
        raise TsodError(f"The signal '{text[:40]}…' has {len(text)} characters; the limit is {MAX_CHARACTERS}.")
    return _Parser(text, columns).signal()


class _Parser:
    def __init__(self, text: str, columns: Sequence[str]) -> None:
        self._given, self._text, self._at = text, text.replace("−", "-"), 0
        self._columns = sorted((name for name in columns if name in self._text), key=len, reverse=True)

    def _fail(self, cause: str) -> TsodError:
        return TsodError(f"'{self._given}' is not a signal: {cause}.")

    def _take(self, marks: str) -> str:
        self._at = len(self._text) - len(self._text[self._at :].lstrip())
        mark = self._text[self._at : self._at + 1]
        if not (mark and mark in marks):
            return ""
        self._at += 1
        return mark

    def signal(self) -> list[Sum]:
        sums = [self._sum(0)]
        while self._take(","):
            sums.append(self._sum(0))
        if self._at < len(self._text):
            raise self._fail(f"'{self._text[self._at]}' is not expected at character {self._at + 1}")
        for part in sums:
            if not all(map(math.isfinite, [*part.weights.values(), part.offset])):
                raise self._fail("a number in it is not finite")
            if not any(part.weights.values()):
                raise self._fail("it is constant. Put quotes around a column that is named by a number")
        return [Sum({term: w for term, w in part.weights.items() if w}, part.offset) for part in sums]

    def _sum(self, depth: int) -> Sum:
        if depth > MAX_DEPTH:
            raise self._fail(f"it has brackets more than {MAX_DEPTH} deep")
        total = self._product(depth)
        while mark := self._take("+-"):
            total = total.plus(self._product(depth).times(1.0 if mark == "+" else -1.0))
        return total

    def _product(self, depth: int) -> Sum:
        product = self._factor(depth)
        while mark := self._take("*/"):
            factor = self._factor(depth)
            if factor.weights and (product.weights or mark == "/"):
                raise self._fail("signals can be multiplied and divided only by numbers")
            if mark == "/" and not factor.offset:
                raise self._fail("it divides by zero")
            if factor.weights:
                product, factor = factor, product
            product = product.times(factor.offset if mark == "*" else 1 / factor.offset)
        return product

    def _factor(self, depth: int) -> Sum:
        sign = 1.0
        while mark := self._take("+-"):
            sign *= 1.0 if mark == "+" else -1.0
        return self._operand(depth).times(sign)

    def _operand(self, depth: int) -> Sum:
        text, at = self._text, self._at
        for name in self._columns:
            if text.startswith(name, at) and _ENDS_A_NAME.match(text, at + len(name)) and not name.isdecimal():
                self._at += len(name)
                return plain(name)
        if match := _NUMBER.match(text, at):
            self._at = match.end()
            return Sum({}, math.pi if match[0] == "pi" else float(match[0]))
        if (rate := _RATE.match(text, at)) or self._take("("):
            self._at = rate.end() if rate else self._at
            inner = self._sum(depth + 1)
            if not self._take(")"):
                raise self._fail("a bracket is not closed")
            return self._rate_of(inner) if rate else inner
        for pattern in _NAMES:
            if match := pattern.match(text, at):
                self._at = match.end()
                return plain(match[match.lastindex or 0])
        raise self._fail(f"a name or a number is missing at character {at + 1}")

    def _rate_of(self, inner: Sum) -> Sum:
        if any(term.rate for term in inner.weights):
            raise self._fail("the rate of a rate would be mostly noise")
        return Sum({Term(term.name, True): weight for term, weight in inner.weights.items()})
