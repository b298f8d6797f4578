"""An SDF model's links, joints and frames, with its nested and included models flattened into it."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement

import numpy as np
from scipy.spatial.transform import Rotation

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.plants.models.source import find_package, parse_xml

WORLD = "world"
_DEEPEST, _MOST_PARTS = 8, 5000
_SEARCH_PATHS = ("GZ_SIM_RESOURCE_PATH", "IGN_GAZEBO_RESOURCE_PATH", "GAZEBO_MODEL_PATH", "SDF_PATH")


class MissingModelError(TsodError):
    """An <include> names a model that is not on this machine."""


def text_of(element: Element | None, path: str, default: str = "") -> str:
    return default if element is None else (element.findtext(path) or "").strip() or default


def is_set(text: str | None) -> bool:
    return (text or "").strip().lower() in ("true", "1")


def numbers(text: str, count: int, what: str) -> Array:
    try:
        values = np.array(text.split(), dtype=float)
    except ValueError:
        values = np.zeros(0)
    if len(values) != count or np.isnan(values).any():
        raise TsodError(f"<{what}> must hold {count} number{'s' * (count > 1)}, but holds '{text[:60]}'.")
    return values


def transform_of(pose: Element | None) -> Array:
    transform = np.eye(4)
    if pose is not None and (text := (pose.text or "").strip()):
        quaternion = pose.get("rotation_format") == "quat_xyzw"
        transform[:3, 3], turn = np.split(numbers(text, 6 + quaternion, "pose"), [3])
        rotation = (
            Rotation.from_quat(turn) if quaternion else Rotation.from_euler("xyz", turn, is_set(pose.get("degrees")))
        )
        transform[:3, :3] = rotation.as_matrix()
    return transform


def included(include: Element, path: Path) -> tuple[Element, Path]:
    """The <model> that it names, under its name and at its pose, and that model's file."""
    uri = text_of(include, "uri")
    name = uri.split("://")[-1].rstrip("/")
    folders = [Path(entry) for variable in _SEARCH_PATHS for entry in os.environ.get(variable, "").split(":") if entry]
    above = list(path.absolute().parents)[:3]
    places = [folder / name for folder in (*folders, *above, *(folder / "models" for folder in above))]
    if uri.startswith("package://") and (package := find_package(name.partition("/")[0], path)):
        places.insert(0, package / name.partition("/")[2])
    for place in places:
        if (place / "model.config").is_file():
            place /= ([text_of(entry, ".") for entry in parse_xml(place / "model.config").findall("sdf")] or [""])[-1]
        place = place / "model.sdf" if place.is_dir() else place
        if place.is_file() and (model := parse_xml(place).find("model")) is not None:
            model.set("name", text_of(include, "name", model.get("name", "")))
            if include.find("placement_frame") is not None:
                raise TsodError(f"the include of {uri} has a <placement_frame>, which is not read. Give its <pose>.")
            for override in (part for part in include if part.tag in ("pose", "static", "plugin")):
                model.insert(0, override)
            return model, place
    raise MissingModelError(f"the model {uri} was not found. Put it beside this file, or on GZ_SIM_RESOURCE_PATH.")


class Part(NamedTuple):
    element: Element
    scope: str  # the prefix of the names in its model
    base: str  # the frame in which its pose is given


class Frames:
    def __init__(self, model: Element, path: Path) -> None:
        self.parts: dict[str, dict[str, Part]] = {kind: {} for kind in ("link", "joint", "frame", "model")}
        self.extras: list[tuple[Element, str]] = []  # plugins and <ros2_control>, with their scopes
        self._poses: dict[tuple[str, str], Array] = {}
        self.parts["model"]["__model__"] = Part(model, "", WORLD)
        self._add(model, "", path, 0)

    def _add(self, model: Element, scope: str, path: Path, depth: int) -> None:
        if depth > _DEEPEST or sum(map(len, self.parts.values())) > _MOST_PARTS:
            raise TsodError(f"its models are nested more than {_DEEPEST} deep, or have over {_MOST_PARTS} parts.")
        for child in model:
            inner, file = included(child, path) if child.tag == "include" else (child, path)
            name, own = scope + inner.get("name", ""), scope + "__model__"
            if inner.tag in ("plugin", "ros2_control"):
                self.extras.append((inner, scope))
            elif child.tag == "include" and is_set(child.get("merge")):
                self._add(_merged(inner), scope, file, depth + 1)
            elif inner.tag in self.parts:
                if name in self.parts[inner.tag]:
                    raise TsodError(f"two of its {inner.tag}s are named '{name}'.")
                usual = {"joint": text_of(inner, "child"), "frame": inner.get("attached_to", "")}.get(inner.tag)
                self.parts[inner.tag][name] = Part(inner, scope, self.scoped(scope, usual) if usual else own)
                if inner.tag == "model":
                    self._add(inner, f"{name}::", file, depth + 1)

    @staticmethod
    def scoped(scope: str, name: str) -> str:
        return name if name == WORLD else scope + name

    def _find(self, name: str) -> tuple[str, str]:
        name = name.removesuffix("::__model__")
        for kind, parts in self.parts.items():
            if name in parts:
                return kind, name
        raise TsodError(f"it has no link or frame '{name}'.")

    def pose(self, name: str, kind: str = "", depth: int = 0) -> Array:
        """In the world. Before SDF 1.7 a link and a joint could share a name, so `kind` may say which."""
        if name == WORLD and not kind:
            return np.eye(4)
        key = (kind, name) if kind else self._find(name)
        if depth > 200:
            raise TsodError(f"the pose of '{name}' is relative to itself.")
        if key not in self._poses:
            element, scope, base = self.parts[key[0]][key[1]]
            pose = element.find("pose")
            given = "" if pose is None or name == "__model__" else pose.get("relative_to", "")
            self._poses[key] = self.pose(self.scoped(scope, given) if given else base, "", depth + 1) @ transform_of(
                pose
            )
        return self._poses[key]

    def link_of(self, name: str) -> str:
        """The link that carries a frame."""
        for _ in range(_MOST_PARTS):
            kind, name = ("link", name) if name == WORLD else self._find(name)
            if kind == "link":
                return name
            element, _, base = self.parts[kind][name]
            inside = "" if name == "__model__" else f"{name}::"
            first = next((link for link in self.parts["link"] if link.startswith(inside)), "")
            name = base if kind != "model" else inside + element.get("canonical_link", first.removeprefix(inside))
        raise TsodError(f"the frame '{name}' is attached to itself.")

    def each(self, kind: str) -> Iterator[tuple[str, Element, str]]:
        return ((name, part.element, part.scope) for name, part in self.parts[kind].items())


def _merged(model: Element) -> Element:
    """Its parts, placed against a frame that stands for it."""
    frame = Element("frame", name=f"_merged__{model.get('name')}__model__")
    frame.extend(model.findall("pose")[:1])
    for part in model:
        if part.tag in ("link", "model") or (part.tag == "frame" and not part.get("attached_to")):
            pose = part.find("pose")
            pose = SubElement(part, "pose") if pose is None else pose
            if pose.get("relative_to", "") in ("", "__model__"):
                pose.set("relative_to", frame.attrib["name"])
    model.append(frame)
    return model
