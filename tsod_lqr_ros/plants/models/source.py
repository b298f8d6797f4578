"""Reads a description's XML, and expands it if it is xacro. Packages are found with or without ROS."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, suppress
from io import StringIO
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.parsers import expat

from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.text import read_text

MAX_MODEL_BYTES = 16 << 20
MAX_DEPTH = 200
MAX_ELEMENTS = 200_000
MAX_XACRO_STEPS = 50_000
_FOLDERS_UP = 5
_REMARK = re.compile(r"<!--.*?(?:(-->)|\Z)|<\?xml.*?(?:(\?>)|\Z)", re.DOTALL)


def _package_name(folder: Path) -> str:
    with suppress(OSError, ElementTree.ParseError):
        return ElementTree.parse(folder / "package.xml").findtext("name", "").strip()
    return folder.name


def find_package(name: str, model: Path) -> Path | None:
    """The package that holds the model, then an installed one, then one in the same workspace."""
    above = list(model.resolve().parents)[:_FOLDERS_UP]
    installed = [Path(p, "share", name) for p in os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep) if p]
    roots = [*(Path(p) for p in os.environ.get("ROS_PACKAGE_PATH", "").split(os.pathsep) if p), *above[:-1]]
    for folder in (*above, *installed):
        if folder.is_dir() and name in (folder.name, _package_name(folder)):
            return folder
    for root in roots:
        with suppress(OSError):
            for manifest in (*root.glob("*/package.xml"), *root.glob("*/*/package.xml")):
                if _package_name(manifest.parent) == name:
                    return manifest.parent
        if (root / name).is_dir():
            return root / name
    return None


def find_mesh(name: str, model: Path, mesh_folder: str = "") -> Path | None:
    inside = re.sub(r"^((package|model)://[^/]+/|file://)", "", name)
    package = re.match(r"(?:package|model)://([^/]+)/", name)
    folders = [package and find_package(package[1], model), model.parent / mesh_folder, *model.absolute().parents]
    places = [*(folder / inside for folder in folders if folder), model.parent / Path(name).name]
    return next((place.absolute() for place in places if place.is_file()), None)


@contextmanager
def _bounded(xacro: Any) -> Iterator[None]:
    """xacro has no limits, and a few lines of macros or properties can double their output again and again."""
    eval_all, eval_text = xacro.eval_all, xacro.eval_text
    steps = characters = 0

    def counted(*arguments: Any, **named: Any) -> Any:
        nonlocal steps
        if (steps := steps + 1) > MAX_XACRO_STEPS:
            raise TsodError(f"it takes more than {MAX_XACRO_STEPS} elements and macro calls, which is the limit")
        return eval_all(*arguments, **named)

    def measured(*arguments: Any, **named: Any) -> Any:
        nonlocal characters
        value = eval_text(*arguments, **named)
        characters += len(value) if isinstance(value, str) else 0
        if characters > MAX_MODEL_BYTES:
            raise TsodError(f"it makes more than {MAX_MODEL_BYTES >> 20} MiB of text, which is the limit")
        return value

    xacro.eval_all, xacro.eval_text = counted, measured
    try:
        yield
    finally:
        xacro.eval_all, xacro.eval_text = eval_all, eval_text


def _expand(path: Path, arguments: Sequence[str]) -> str:
    try:
        import xacro
        from xacro import substitution_args
    except ImportError:
        raise TsodError(f"{path} is a xacro file, and needs xacro: pip install xacro.") from None
    if wrong := [argument for argument in arguments if "=" not in argument]:
        raise TsodError(f"The argument '{wrong[0]}' must read NAME:=VALUE.")
    mappings = {name.rstrip(":"): value for name, _, value in (argument.partition("=") for argument in arguments)}
    missing: list[str] = []

    def find(package: str) -> str:
        # Most uses of a package, as for meshes and Gazebo, do not matter here.
        if (folder := find_package(package, path)) is None:
            missing.append(package)
        return str(folder or f"/missing/{package}")

    own, substitution_args._eval_find = substitution_args._eval_find, find
    try:
        with redirect_stderr(StringIO()), _bounded(xacro):
            return str(xacro.process_file(str(path.absolute()), mappings=mappings).toxml())
    except Exception as error:  # a description's own expressions can raise anything
        cause = " ".join(str(error).split())
        lacking = next((package for package in missing if f"/missing/{package}" in cause), None)
        hint = (
            f" The package {lacking} was not found: source its workspace, or put it beside this one." if lacking else ""
        )
        hint = hint or " Give it with --arg NAME:=VALUE." * ("substitution argument" in cause)
        raise TsodError(f"xacro cannot expand {path}: {cause}.{hint}") from None
    finally:
        substitution_args._eval_find = own


class _Parser:
    """Builds a tree of bounded size, whose elements stay on their lines, so that MuJoCo's errors cite the file's.

    Gazebo's tags often have a prefix that is never declared, so `a:b` is read as the plain name `a_b`.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._builder = ElementTree.TreeBuilder()
        self._depth = 0
        self._elements = 0
        self._line = 1
        self._expat = expat.ParserCreate()
        self._expat.buffer_text = True
        self._expat.StartElementHandler = self._start
        self._expat.EndElementHandler = self._end
        self._expat.CharacterDataHandler = self._data

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if self._depth:
            self._data("\n" * (self._expat.CurrentLineNumber - self._line))
        self._depth += 1
        self._elements += 1
        if self._depth > MAX_DEPTH:
            raise TsodError(f"{self._path} has elements nested more than {MAX_DEPTH} deep, which is the limit.")
        if self._elements > MAX_ELEMENTS:
            raise TsodError(f"{self._path} has more than {MAX_ELEMENTS} elements, which is the limit.")
        plain = {key.replace(":", "_"): text for key, text in attributes.items() if not key.startswith("xmlns")}
        self._builder.start(tag.replace(":", "_"), plain)

    def _end(self, tag: str) -> None:
        self._depth -= 1
        self._builder.end(tag.replace(":", "_"))

    def _data(self, text: str) -> None:
        self._line += text.count("\n")
        self._builder.data(text)

    def _blanked(self, remark: re.Match[str]) -> str:
        if not (remark[1] or remark[2]):
            line = remark.string.count("\n", 0, remark.start()) + 1
            kind = "comment" if remark[0].startswith("<!") else "declaration"
            raise TsodError(f"{self._path} cannot be read as XML: the {kind} on line {line} is never closed.")
        return "\n" * remark[0].count("\n")

    def parse(self, text: str) -> ElementTree.Element:
        try:
            # Comments often hold "--", and declarations stand anywhere.
            self._expat.Parse(_REMARK.sub(self._blanked, text), True)
        except expat.ExpatError as error:
            raise TsodError(f"{self._path} cannot be read as XML: {error}.") from None
        return self._builder.close()


def expanded_text(path: Path, arguments: Sequence[str] = ()) -> str:
    text = read_text(path, MAX_MODEL_BYTES)
    if "<xacro:" in text or ("xmlns:xacro" in text and re.search(r"\$[{(]", text)):
        _Parser(path).parse(text)  # before xacro's parser, which has no limits
        return _expand(path, arguments)
    if arguments:
        raise TsodError(f"{path} is not a xacro file, so it takes no arguments.")
    return text


def parse_xml(path: Path, arguments: Sequence[str] = ()) -> ElementTree.Element:
    return _Parser(path).parse(expanded_text(path, arguments))
