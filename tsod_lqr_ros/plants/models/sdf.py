"""Turns SDF into URDF, which has all that matters here: masses, joints, what drives them, and the IMU.

libsdformat has no wheel, and the Python readers of SDF need Gazebo's own command.
"""

import warnings
from contextlib import suppress
from copy import deepcopy
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.plants.models.sdf_frames import (
    WORLD,
    Frames,
    MissingModelError,
    included,
    is_set,
    numbers,
    text_of,
    transform_of,
)

_ENDLESS = 1e6
_KINDS = ("revolute", "continuous", "prismatic", "fixed")
_PLUGINS = {"ApplyJointForce": "effort", "JointPositionController": "position", "JointController": "velocity"}
_PLUGINS |= {"DiffDrive": "velocity", "JointTrajectoryController": "position"}


def as_urdf(sdf: Element, path: Path) -> Element:
    try:
        model, file = _the_robot(sdf, path)
        robot = _Converter(Frames(model, file), sdf.get("version", "1.9").strip()).robot()
        gravity = text_of(sdf, "world/gravity", text_of(sdf, "world/physics/gravity"))
        if gravity:
            SubElement(robot, "gravity", xyz=_words(numbers(gravity, 3, "gravity")))
    except TsodError as error:
        raise TsodError(f"{path} cannot be read as SDF: {error}") from None
    return robot


def _the_robot(sdf: Element, path: Path) -> tuple[Element, Path]:
    """In a world, it is the one model that moves and has joints."""
    if (model := sdf.find("model")) is not None:
        return model, path
    models, missing = [(model, path) for model in sdf.findall("world/model")], []
    for include in sdf.findall("world/include"):
        try:
            models.append(included(include, path))
        except MissingModelError as error:  # most often the sun or the ground
            missing.append(error)
    robots = []
    for model, file in models:
        with suppress(MissingModelError):
            if is_set(model.findtext("static")) or not Frames(model, file).parts["joint"]:
                continue
        robots.append((model, file))
    if not robots:
        raise missing[-1] if missing else TsodError("it holds no model with joints.")
    if len(robots) > 1:
        names = ", ".join(model.get("name", "") for model, _ in robots)
        raise TsodError(f"its world has several robots: {names}. Give a file with only one.")
    return robots[0]


def _words(values: Array) -> str:
    return " ".join(f"{value:.12g}" for value in np.ravel(values))


def _origin(parent: Element, transform: NDArray[Any]) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # in gimbal lock, the angles still give the same rotation
        angles = Rotation.from_matrix(transform[:3, :3]).as_euler("xyz")
    SubElement(parent, "origin", xyz=_words(transform[:3, 3]), rpy=_words(angles))


def _number(element: Element | None, path: str, default: float) -> float:
    return float(numbers(text_of(element, path, repr(default)), 1, path.rpartition("/")[2])[0])


class _Converter:
    """In URDF a link's frame is its joint's."""

    def __init__(self, frames: Frames, version: str) -> None:
        self._frames, self._old = frames, version in ("1.0", "1.2", "1.3", "1.4")
        self._robot, self._places = Element("robot", name="robot"), {WORLD: np.eye(4)}
        self._joints: dict[str, tuple[str, Element, str, str]] = {}  # by child
        for name, joint, scope in frames.each("joint"):
            parent, child = (frames.link_of(frames.scoped(scope, text_of(joint, end))) for end in ("parent", "child"))
            if child in self._joints or child == WORLD:
                raise TsodError(f"the joint '{name}' closes a loop at '{child}'. Only a tree of links can be read.")
            self._joints[child], self._places[child] = (name, joint, scope, parent), frames.pose(name, "joint")

    def robot(self) -> Element:
        frames, parents = self._frames, {parent for *_, parent in self._joints.values()}
        if WORLD in parents:
            SubElement(self._robot, "link", name=WORLD)
        roots = [name for name in frames.parts["link"] if name not in self._joints]
        for name, link, _ in frames.each("link"):
            if name in roots:
                if name not in parents and (parents or name != roots[0]):
                    continue  # it is loose, and no part of the robot
                self._places[name] = self._level_with_the_world(name)
            self._link(name, link)
        for child, (name, joint, scope, parent) in self._joints.items():
            self._joint(name, joint, scope, parent, child)
        self._actuation()
        return self._robot

    def _level_with_the_world(self, root: str) -> Array:
        """A free base faces as its model does, wherever that is put in the world."""
        model, place = self._frames.pose("__model__"), np.eye(4)
        heading = np.arctan2(model[1, 0], model[0, 0])
        place[:3, :3], place[:3, 3] = Rotation.from_euler("z", heading).as_matrix(), self._frames.pose(root)[:3, 3]
        return place

    def _link(self, name: str, link: Element) -> None:
        copy, within = (
            SubElement(self._robot, "link", name=name),
            np.linalg.solve(self._places[name], self._frames.pose(name, "link")),
        )
        if any(is_set(inertial.get("auto")) for inertial in link.findall("inertial")):
            raise TsodError(
                f"the inertia of '{name}' is left to Gazebo. Write it out with `gz sdf -p --expand-auto-inertials`."
            )
        inertial = SubElement(copy, "inertial")  # SDF's default is a kilogram, where URDF's is nothing
        _origin(inertial, within @ transform_of(link.find("inertial/pose")))
        SubElement(inertial, "mass", value=repr(_number(link, "inertial/mass", 1.0)))
        entries = ("ixx", "iyy", "izz", "ixy", "ixz", "iyz")
        SubElement(
            inertial, "inertia", {e: repr(_number(link, f"inertial/inertia/{e}", float(e[1] == e[2]))) for e in entries}
        )
        for kind in ("collision", "visual"):
            for shape in (s for form in ("cylinder", "sphere") for s in link.findall(f"{kind}/geometry/{form}")):
                geometry = SubElement(SubElement(copy, kind), "geometry")
                SubElement(geometry, shape.tag, radius=repr(_number(shape, "radius", 1.0)))
        for sensor in link.findall("sensor[@type='imu']"):
            mount = SubElement(self._robot, "joint", name=f"{name} imu {sensor.get('name')}", type="fixed")
            SubElement(mount, "parent", link=name)
            SubElement(mount, "child", link=mount.attrib["name"])
            _origin(mount, within @ transform_of(sensor.find("pose")))
            SubElement(self._robot, "link", name=mount.attrib["name"])
            SubElement(SubElement(self._robot, "gazebo", reference=mount.attrib["name"]), "sensor", type="imu")

    def _joint(self, name: str, joint: Element, scope: str, parent: str, child: str) -> None:
        kind, axis, frames = joint.get("type", "").strip(), joint.find("axis"), self._frames
        if kind not in _KINDS:
            raise TsodError(f"the joint '{name}' is of the type '{kind}'. Only these are read: {', '.join(_KINDS)}.")
        low, high = _number(axis, "limit/lower", -np.inf), _number(axis, "limit/upper", np.inf)
        bounded = kind != "continuous" and max(-low, high) < _ENDLESS
        copy = SubElement(
            self._robot, "joint", name=name, type="continuous" if kind == "revolute" and not bounded else kind
        )
        SubElement(copy, "parent", link=parent)
        SubElement(copy, "child", link=child)
        _origin(copy, np.linalg.solve(self._places[parent], self._places[child]))
        if kind == "fixed":
            return
        direction, given = numbers(text_of(axis, "xyz", "0 0 1"), 3, "xyz"), joint.find("axis/xyz")
        frame = "" if given is None else given.get("expressed_in", "")
        if frame := "__model__" if self._old or is_set(text_of(axis, "use_parent_model_frame")) else frame:
            direction = self._places[child][:3, :3].T @ frames.pose(frames.scoped(scope, frame))[:3, :3] @ direction
        SubElement(copy, "axis", xyz=_words(direction))
        limits = {"lower": low, "upper": high} if bounded else {}
        limits |= {
            key: most for key in ("effort", "velocity") if 0 <= (most := _number(axis, f"limit/{key}", -1)) < _ENDLESS
        }
        SubElement(copy, "limit", {key: repr(value) for key, value in limits.items()})
        keys = ("damping", "friction", "spring_stiffness", "spring_reference")
        SubElement(copy, "dynamics", {key: repr(_number(axis, f"dynamics/{key}", 0)) for key in keys})
        for mimic in joint.findall("axis/mimic"):
            factor = _number(mimic, "multiplier", 1)
            offset = _number(mimic, "offset", 0) - factor * _number(mimic, "reference", 0)
            SubElement(
                copy, "mimic", joint=scope + mimic.get("joint", ""), multiplier=repr(factor), offset=repr(offset)
            )

    def _actuation(self) -> None:
        for extra, scope in self._frames.extras:
            if extra.tag == "ros2_control":
                self._robot.append(deepcopy(extra))
            elif kind := _PLUGINS.get(extra.get("name", "").rpartition("::")[2]):
                control = SubElement(self._robot, "ros2_control")
                for named in (part for part in extra if part.tag in ("joint_name", "left_joint", "right_joint")):
                    joint = SubElement(control, "joint", name=scope + text_of(named, "."))
                    SubElement(joint, "command_interface", name=kind)
