"""XML that is edited in place, so that its comments and layout stay as the user wrote them."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from html import unescape

import numpy as np
from numpy.typing import ArrayLike

_TOKEN = re.compile(
    r"<!--.*?-->|<!\[CDATA\[.*?\]\]>|<\?.*?\?>"
    r"|<(/?)([^\s<>/!?]+)((?:\s+[^\s=<>]+\s*=\s*(?:\"[^\"]*\"|'[^']*'))*)\s*(/?)>",
    re.DOTALL,
)
_ATTRIBUTE = re.compile(r"([^\s=]+)\s*=\s*(\"[^\"]*\"|'[^']*')")


def words(numbers: ArrayLike) -> str:
    return " ".join(f"{number + 0.0:.10g}" for number in np.ravel(numbers))


@dataclass
class Tag:
    name: str
    start: int
    attributes_end: int
    opened: int  # the end of its opening tag
    end: int  # of the whole element
    attributes: dict[str, tuple[int, int]]  # where each value stands, within its quotes
    children: list["Tag"] = field(default_factory=list)
    closing: int | None = None  # the start of its closing tag, if it has one

    def all(self, name: str) -> list["Tag"]:
        return [child for child in self.children if child.name == name]

    def first(self, name: str) -> "Tag | None":
        return next(iter(self.all(name)), None)

    def descendants(self, name: str) -> Iterator["Tag"]:
        waiting = self.children[::-1]
        while waiting:
            tag = waiting.pop()
            waiting += tag.children[::-1]
            if tag.name == name:
                yield tag


class Markup:
    """Of text that is known to be well formed. Edits must not overlap."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._edits: list[tuple[int, int, str]] = []
        path = [Tag("", 0, 0, 0, 0, {})]
        for token in _TOKEN.finditer(text):
            closes, name, _, empty = token.groups()
            if closes:
                tag = path.pop()
                tag.closing, tag.end = token.span()
            elif name:
                spans = {a[1]: (a.start(2) + 1, a.end(2) - 1) for a in _ATTRIBUTE.finditer(text, *token.span(3))}
                tag = Tag(name, token.start(), token.end(3), token.end(), token.end(), spans)
                path[-1].children.append(tag)
                path += [tag] * (not empty)
        self.root = path[0].children[0]

    def get(self, tag: Tag, name: str) -> str:
        return unescape(self._text[slice(*tag.attributes.get(name, (0, 0)))])

    def inside(self, tag: Tag) -> str:
        return self._text[tag.opened : tag.closing or tag.opened]

    def set(self, tag: Tag, values: Mapping[str, str]) -> None:
        for name, value in values.items():
            if name in tag.attributes:
                self._edits.append((*tag.attributes[name], value))
            else:
                self._edits.append((tag.attributes_end, tag.attributes_end, f' {name}="{value}"'))

    def replace(self, tag: Tag, lines: list[str]) -> None:
        self._edits.append((tag.start, tag.end, f"\n{self._indent(tag)}".join(lines)))

    def put(self, parent: Tag, children: Mapping[str, list[str]]) -> None:
        """Each replaces the first child of its name, or else is added."""
        indent = self._indent(parent.children[0]) if parent.children else ""
        indent = indent if len(indent) > len(self._indent(parent)) else self._indent(parent) + "  "
        added = ""
        for name, lines in children.items():
            if (child := parent.first(name)) is not None:
                self.replace(child, lines)
            else:
                added += "".join(f"\n{indent}{line}" for line in lines)
        if added and parent.closing is None:
            self._edits.append((parent.attributes_end, parent.end, f">{added}\n{self._indent(parent)}</{parent.name}>"))
        elif added:
            at = parent.children[-1].end if parent.children else parent.opened
            self._edits.append((at, at, added))

    def _indent(self, tag: Tag) -> str:
        line = self._text[self._text.rfind("\n", 0, tag.start) + 1 : tag.start]
        return line[: len(line) - len(line.lstrip())]

    def edited(self) -> str:
        parts, done = [], 0
        for start, end, new in sorted(self._edits, key=lambda edit: edit[:2]):
            parts += [self._text[done:start], new]
            done = end
        return "".join(parts) + self._text[done:]
