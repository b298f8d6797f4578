"""Reads a description's XML, and expands it if it is xacro. Packages are found with or without ROS."""

import os
import re
from collections.abc import Sequence
from contextlib import redirect_stderr, suppress
from io import StringIO
from pathlib import Path
from xml.etree import ElementTree

from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.text import read_text

MAX_MODEL_BYTES = 16 << 20
_FOLDERS_UP = 5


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
        with redirect_stderr(StringIO()):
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


def parse_xml(path: Path, arguments: Sequence[str] = ()) -> ElementTree.Element:
    text = read_text(path, MAX_MODEL_BYTES).lstrip()
    if "<xacro:" in text or ("xmlns:xacro" in text and re.search(r"\$[{(]", text)):
        text = _expand(path, arguments)
    elif arguments:
        raise TsodError(f"{path} is not a xacro file, so it takes no arguments.")
    try:
        # Gazebo's tags often have a prefix that is never declared, and comments often hold "--".
        text = re.sub(r"<!--.*?-->|<\?xml.*?\?>", "", text, flags=re.DOTALL)
        root = ElementTree.fromstring(re.sub(r"(</?\w+):(?=\w)", r"\1_", text))
    except ElementTree.ParseError as error:
        raise TsodError(f"{path} cannot be read as XML: {error}.") from None
    return root
