"""An SDF file's links, joints and frames, with its nested and included models flattened into it."""

from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
from scipy.spatial.transform import Rotation

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.plants.models.sdf_files import MissingModelError, included, is_set, text_of
from tsod_lqr_ros.plants.models.values import direction, numbers

WORLD = "world"
MAX_NESTING = 8
MAX_PARTS = 10_000
_LONGEST_CHAIN = 250  # of frames that each refer to the next
_KINDS = ("link", "model", "joint", "frame")  # of those that share a name, as before SDF 1.7, the first is meant
_OWN_FRAME = "::__model__"


def transform_of(pose: Element | None, owner: str) -> Array:
    transform, what = np.eye(4), f"<pose> of '{owner}'"
    if pose is None or not (text := (pose.text or "").strip()):
        return transform
    if (form := pose.get("rotation_format", "euler_rpy")) not in ("euler_rpy", "quat_xyzw"):
        raise TsodError(f"{what} has the rotation_format '{form}', which SDF does not have.")
    transform[:3, 3], turn = np.split(numbers(text, 6 if form == "euler_rpy" else 7, what), [3])
    if form == "euler_rpy":
        transform[:3, :3] = Rotation.from_euler("xyz", turn, is_set(pose.get("degrees"))).as_matrix()
    else:
        transform[:3, :3] = Rotation.from_quat(direction(turn, f"the quaternion in {what}")).as_matrix()
    return transform


class Scope(NamedTuple):
    """The inside of a model, or of the world."""

    prefix: str = ""  # of the names in it
    model: str = WORLD  # its own frame
    top: str = ""  # the model around it that stands directly in the world
    static: bool = False

    def name(self, local: str) -> str:
        if local == "__model__":
            return WORLD if self.model == WORLD else self.model + _OWN_FRAME
        return WORLD if local == WORLD else self.prefix + local


class Part(NamedTuple):
    element: Element
    scope: Scope  # in which it stands


class Frames:
    """Everything in a <world>, or in an <sdf> with one model, by its full name, such as `robot::hand::palm`."""

    def __init__(self, world: Element, path: Path) -> None:
        self.parts: dict[str, dict[str, Part]] = {kind: {} for kind in _KINDS}
        self.extras: list[Part] = []  # plugins and <ros2_control>
        self.missing: list[MissingModelError] = []  # most often the sun or the ground
        self._insides: dict[str, Scope] = {}  # of each model
        self._poses: dict[tuple[str, str, str], Array] = {}
        self._count = 0
        self._add(world, Scope(), path, 0)

    def _add(self, parent: Element, scope: Scope, path: Path, depth: int) -> None:
        for child in parent:
            if child.tag in ("plugin", "ros2_control"):
                self.extras.append(Part(child, scope))
            elif child.tag in (*_KINDS, "include"):
                self._count += 1
                if depth > MAX_NESTING + 1 or self._count > MAX_PARTS:
                    raise TsodError(f"its models are nested over {MAX_NESTING} deep, or have over {MAX_PARTS} parts.")
                try:
                    element, file = included(child, path) if child.tag == "include" else (child, path)
                except MissingModelError as error:
                    if scope.top and not scope.static:
                        raise
                    self.missing.append(error)
                else:
                    self._add_part(element, scope, file, depth, child.tag == "include" and is_set(child.get("merge")))

    def _add_part(self, element: Element, scope: Scope, path: Path, depth: int, merged: bool) -> None:
        local = element.get("name", "")
        name = scope.prefix + (f"_merged__{local}__model__" if merged else local)
        if name in self.parts[element.tag]:
            if not scope.top and element.tag == "model" and element.find(".//joint") is None:
                return  # scenery, which Gazebo renames
            raise TsodError(f"two of its {element.tag}s are named '{name}'.")
        self.parts[element.tag][name] = Part(element, scope)
        if element.tag == "model":
            static = scope.static or (is_set(element.findtext("static")) and not merged)
            inside = Scope(scope.prefix, name, scope.top, static)
            if not merged:
                inside = Scope(f"{name}::", name, scope.top or name, static)
            self._insides[name] = inside
            self._add(element, inside, path, depth + 1)

    def _find(self, name: str) -> tuple[str, str]:
        kinds = ("model",) if name.endswith(_OWN_FRAME) else _KINDS
        name = name.removesuffix(_OWN_FRAME)
        for kind in kinds:
            if name in self.parts[kind]:
                return kind, name
        raise TsodError(f"it has no link or frame '{name}'.")

    def _holder(self, kind: str, name: str) -> str:
        """What a part is attached to, and what its pose counts from unless it says otherwise."""
        element, scope = self.parts[kind][name]
        local = {"joint": text_of(element, "child"), "frame": element.get("attached_to", "")}.get(kind)
        return scope.name(local or "__model__")

    def pose(self, name: str, kind: str = "", origin: str = WORLD, depth: int = 0) -> Array:
        """In the frame `origin`, which is the world or a model around it.

        Before SDF 1.7 a link and a joint could share a name, so `kind` may say which.
        """
        if name == WORLD and not kind:
            return np.eye(4)
        kind, name = (kind, name) if kind else self._find(name)
        if (kind, name) == ("model", origin):
            return np.eye(4)
        if depth > _LONGEST_CHAIN:
            raise TsodError(f"the pose of '{name}' is relative to itself, or to over {_LONGEST_CHAIN} frames in a row.")
        if (kind, name, origin) not in self._poses:
            element, scope = self.parts[kind][name]
            given = element.find("pose")
            frame = "" if given is None else given.get("relative_to", "")
            base = self.pose(scope.name(frame) if frame else self._holder(kind, name), "", origin, depth + 1)
            pose = base @ transform_of(given, name)
            if kind == "model" and (placed := element.get("placement_frame")):
                pose = pose @ np.linalg.inv(self.pose(self._insides[name].name(placed), "", name, depth + 1))
            self._poses[kind, name, origin] = pose
        return self._poses[kind, name, origin]

    def link_of(self, name: str) -> str:
        """The link that carries a frame, or the world."""
        for _ in range(_LONGEST_CHAIN):
            kind, name = ("link", name) if name == WORLD else self._find(name)
            if kind == "link":
                return name
            name = self._canonical(name) if kind == "model" else self._holder(kind, name)
        raise TsodError(f"the frame '{name}' is attached to itself.")

    def _canonical(self, model: str) -> str:
        """What a model's frame is attached to: the link that it names, or its first link, or else its first model."""
        inside = self._insides[model]
        if given := self.parts["model"][model].element.get("canonical_link"):
            return inside.name(given)
        merged = inside.prefix != f"{model}::"
        for kind in ("link", "model"):
            for name, (_, scope) in self.parts[kind].items():
                if scope.model == model or (scope.prefix == inside.prefix and not merged):
                    return name + _OWN_FRAME * (kind == "model")
        if inside.static:
            return WORLD
        raise TsodError(f"the model '{model}' has no link.")
