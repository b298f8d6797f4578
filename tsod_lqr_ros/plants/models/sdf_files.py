"""Finds the files that SDF includes, and brings each to the meaning of the newest version."""

import os
import re
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement

from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.plants.models.source import find_package, parse_xml

_NEWEST = (1, 12)
_SEARCH_PATHS = ("GZ_SIM_RESOURCE_PATH", "IGN_GAZEBO_RESOURCE_PATH", "GAZEBO_MODEL_PATH", "SDF_PATH")


class MissingModelError(TsodError):
    """An <include> names a model that is not on this machine."""


def text_of(element: Element | None, path: str, default: str = "") -> str:
    return default if element is None else (element.findtext(path) or "").strip() or default


def is_set(text: str | None) -> bool:
    return (text or "").strip().lower() in ("true", "1")


def _version(element: Element) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d{1,9}", element.get("version", ""))[:2])) or _NEWEST


def upgrade(sdf: Element) -> None:
    """Up to 1.4 an axis is in its model's frame, and up to 1.6 it may ask to be. In 1.7 `frame` was renamed."""
    version = _version(sdf)
    outdated = f"was dropped in SDF 1.7, and Gazebo ignores it in this file of version {sdf.get('version')}"
    for pose in sdf.iter("pose"):
        if frame := pose.attrib.pop("frame", "").strip():
            if version >= (1, 7):
                raise TsodError(f"<pose frame='{frame}'> {outdated}. Write relative_to.")
            pose.set("relative_to", frame)
    for joint in sdf.iter("joint"):
        for axis in joint.findall("axis"):
            asks = is_set(axis.findtext("use_parent_model_frame"))
            if asks and version >= (1, 7):
                raise TsodError(f"<use_parent_model_frame> of '{joint.get('name')}' {outdated}. Write expressed_in.")
            if asks or version < (1, 5):
                (axis.findall("xyz") or [SubElement(axis, "xyz")])[0].set("expressed_in", "__model__")


def _file_in(place: Path) -> Path:
    """A model's folder may hold a file for each version."""
    if (place / "model.config").is_file():
        entries = parse_xml(place / "model.config").findall("sdf")
        known = [entry for entry in entries if _version(entry) <= _NEWEST] or entries
        if known:
            place /= text_of(max(known, key=lambda entry: ("version" in entry.attrib, _version(entry))), ".")
    return place / "model.sdf" if place.is_dir() else place


def included(include: Element, path: Path) -> tuple[Element, Path]:
    """The <model> that it names, under its name and at its pose, and that model's file."""
    uri = text_of(include, "uri")
    name = uri.split("://")[-1].rstrip("/")
    folders = [Path(entry) for variable in _SEARCH_PATHS for entry in os.environ.get(variable, "").split(":") if entry]
    above = list(path.absolute().parents)[:3]
    places = [folder / name for folder in (*folders, *above, *(folder / "models" for folder in above))]
    if uri.startswith("package://") and (package := find_package(name.partition("/")[0], path)):
        places.insert(0, package / name.partition("/")[2])
    for file in map(_file_in, filter(os.path.exists, places)):
        if file.is_file() and (model := (sdf := parse_xml(file)).find("model")) is not None:
            if include.find("experimental_params") is not None:
                raise TsodError(f"the include of {uri} has <experimental:params>, which are not read.")
            upgrade(sdf)
            model.set("name", text_of(include, "name", model.get("name", "")))
            if frame := text_of(include, "placement_frame"):
                model.set("placement_frame", frame)
            for override in (part for part in include if part.tag in ("pose", "static", "plugin")):
                model.insert(0, override)
            return model, file
    raise MissingModelError(
        f"the model {uri} was not found, or is no SDF model. Put it beside this file, or on GZ_SIM_RESOURCE_PATH."
    )
