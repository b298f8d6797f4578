"""Turns SDF into URDF, which has all that matters here: masses, joints, what drives them, and the IMU.

libsdformat has no wheel, and the Python readers of SDF need Gazebo's own command.
"""

from copy import deepcopy
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement

import numpy as np
from scipy.spatial.transform import Rotation

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.plants.models.draft import ENDLESS
from tsod_lqr_ros.plants.models.sdf_files import is_set, text_of, upgrade
from tsod_lqr_ros.plants.models.sdf_frames import WORLD, Frames, Part, transform_of
from tsod_lqr_ros.plants.models.urdf import MOMENTS
from tsod_lqr_ros.plants.models.values import numbers, roll_pitch_yaw, words

_KINDS = ("revolute", "continuous", "prismatic", "fixed")
_PLUGINS = {"ApplyJointForce": "effort", "JointPositionController": "position", "JointController": "velocity"}
_PLUGINS |= {"DiffDrive": "velocity", "JointTrajectoryController": "position"}


def as_urdf(sdf: Element, path: Path) -> Element:
    try:
        upgrade(sdf)
        if len(tops := [*sdf.findall("model"), *sdf.findall("world")]) != 1:
            raise TsodError(f"it must hold one model or one world, but holds {len(tops)}.")
        in_a_world = tops[0].tag == "world"
        frames = Frames(tops[0] if in_a_world else sdf, path)
        models = _the_robot(frames) if in_a_world else [tops[0].get("name", "")]
        gravity = text_of(sdf, "world/gravity", text_of(sdf, "world/physics/gravity"))
        return _Converter(frames, models).robot(numbers(gravity, 3, "<gravity>") if gravity else None)
    except TsodError as error:
        raise TsodError(f"{path} cannot be read as SDF: {error}") from None


def _ends(frames: Frames, joint: Part) -> list[str]:
    """Its parent and child links."""
    return [frames.link_of(joint.scope.name(text_of(joint.element, end))) for end in ("parent", "child")]


def _models_at(frames: Frames, joint: Part) -> list[str]:
    """Those of the world's models that a joint is in, or joins."""
    if joint.scope.top:
        return [joint.scope.top]
    return [frames.parts["link"][link].scope.top for link in _ends(frames, joint) if link != WORLD]


def _the_robot(frames: Frames) -> list[str]:
    """The one group of joined models that moves and has joints. The model with the most joints comes first."""
    groups: dict[str, list[str]] = {}
    counts: dict[str, int] = {}
    for joint in frames.parts["joint"].values():
        models = _models_at(frames, joint)
        group = list(dict.fromkeys(member for model in models for member in groups.get(model, [model])))
        groups |= dict.fromkeys(group, group)
        if models and not joint.scope.static and (joint.scope.top or joint.element.get("type") != "fixed"):
            counts[models[-1]] = counts.get(models[-1], 0) + 1
    robots = {groups[model][0]: groups[model] for model in counts}
    if not robots:
        raise frames.missing[-1] if frames.missing else TsodError("it holds no model with joints.")
    if len(robots) > 1:
        raise TsodError(f"its world has several robots: {', '.join(robots)}. Give a file with only one.")
    return sorted(*robots.values(), key=lambda model: -counts.get(model, 0))


def _origin(parent: Element, transform: Array) -> None:
    angles = roll_pitch_yaw(Rotation.from_matrix(transform[:3, :3]))
    SubElement(parent, "origin", xyz=words(transform[:3, 3].round(13)), rpy=words(angles.round(13)))


def _number(owner: Element, path: str, default: float) -> float:
    what = f"<{path.rpartition('/')[2]}> of the {owner.tag} '{owner.get('name', '')}'"
    return float(numbers(text_of(owner, path, repr(default)), 1, what, infinite="limit/" in path)[0])


class _Converter:
    """In URDF a link's frame is its joint's, and a link with no joint stands at the origin."""

    def __init__(self, frames: Frames, models: list[str]) -> None:
        self._frames = frames
        self._models = models
        self._robot = Element("robot", name="robot")
        self._places = {WORLD: np.eye(4)}  # of each link's frame in URDF
        self._joints: dict[str, tuple[str, Part, str]] = {}  # by child: its name, itself and its parent
        self._links = {name: link for name, link in frames.parts["link"].items() if link.scope.top in models}
        self._links.pop(f"{models[0]}::{WORLD}", None)
        for name, joint in frames.parts["joint"].items():
            if set(_models_at(frames, joint)).isdisjoint(models):
                continue
            parent, child = _ends(frames, joint)
            if child in self._joints or child == WORLD:
                raise TsodError(
                    f"the joint '{self._short(name)}' closes a loop at '{self._short(child)}'. "
                    "Only a tree of links can be read."
                )
            self._joints[child] = (name, joint, parent)
            self._places[child] = frames.pose(name, "joint")

    def _short(self, name: str) -> str:
        """Without the robot's own name, as Gazebo publishes it, unless a joint of the world has that name."""
        short = name.removeprefix(f"{self._models[0]}::")
        return name if short in self._frames.parts["joint"] else short

    def robot(self, gravity: Array | None) -> Element:
        parents = {parent for *_, parent in self._joints.values()}
        loose = [name for name in self._links if name not in self._joints]
        roots = [name for name in loose if name in parents] if parents else loose[:1]  # others are no part of it
        welded = [name for name in roots if self._links[name].scope.static]
        base = np.eye(4)
        if WORLD in parents or welded:
            SubElement(self._robot, "link", name=WORLD)
        elif roots:
            base = self._level_with_the_world(roots[0])
        self._places |= dict.fromkeys(roots, base)
        for name, link in self._links.items():
            if name in self._places:
                self._link(name, link)
        for name in welded:
            self._weld(f"{self._short(name)} is static", WORLD, self._short(name), np.eye(4))
        for child, (name, joint, parent) in self._joints.items():
            self._joint(name, joint, parent, child)
        self._actuation()
        if gravity is not None:
            SubElement(self._robot, "gravity", xyz=words(gravity @ base[:3, :3]))
        return self._robot

    def _level_with_the_world(self, root: str) -> Array:
        """A free base faces as its model does, wherever that is put in the world."""
        model, place = self._frames.pose(self._models[0], "model"), np.eye(4)
        place[:3, :3] = Rotation.from_euler("z", np.arctan2(model[1, 0], model[0, 0])).as_matrix()
        place[:3, 3] = self._frames.pose(root, "link")[:3, 3]
        return place

    def _in_link(self, link: str, pose: Array) -> Array:
        return np.asarray(np.linalg.solve(self._places[link], pose))

    def _weld(self, name: str, parent: str, child: str, transform: Array) -> None:
        joint = SubElement(self._robot, "joint", name=name, type="fixed")
        SubElement(joint, "parent", link=parent)
        SubElement(joint, "child", link=child)
        _origin(joint, transform)

    def _link(self, name: str, part: Part) -> None:
        link, short = part.element, self._short(name)
        copy = SubElement(self._robot, "link", name=short)
        if not is_set(text_of(link, "gravity", "true")):
            copy.set("weightless", "true")
        within = self._in_link(name, self._frames.pose(name, "link"))
        _inertial(link, short, within, SubElement(copy, "inertial"))
        for kind in ("collision", "visual"):
            for shape in (s for form in ("cylinder", "sphere") for s in link.findall(f"{kind}/geometry/{form}")):
                geometry = SubElement(SubElement(copy, kind), "geometry")
                SubElement(geometry, shape.tag, radius=text_of(shape, "radius", "1.0"))
        for sensor in link.findall("sensor[@type='imu']")[:1]:
            mount, pose, base = f"{short} imu {sensor.get('name')}", sensor.find("pose"), within
            if pose is not None and (frame := pose.get("relative_to")):
                base = self._in_link(name, self._frames.pose(part.scope.name(frame)))
            self._weld(mount, short, mount, base @ transform_of(pose, mount))
            SubElement(self._robot, "link", name=mount)
            SubElement(SubElement(self._robot, "gazebo", reference=mount), "sensor", type="imu")

    def _joint(self, name: str, part: Part, parent: str, child: str) -> None:
        (joint, scope), name = part, self._short(name)
        origin = self._in_link(parent, self._places[child])
        if (kind := joint.get("type", "").strip()) == "fixed":
            self._weld(name, self._short(parent), self._short(child), origin)
            return
        if kind not in _KINDS:
            raise TsodError(f"the joint '{name}' is of the type '{kind}'. Only these are read: {', '.join(_KINDS)}.")
        if self._links[child].scope.static:
            raise TsodError(f"the joint '{name}' cannot move, since its model is <static>.")
        ends = {
            "lower": _number(joint, "axis/limit/lower", -np.inf),
            "upper": _number(joint, "axis/limit/upper", np.inf),
        }
        bounded = kind != "continuous" and (ends["lower"] > -ENDLESS or ends["upper"] < ENDLESS)
        copy = SubElement(
            self._robot, "joint", name=name, type="continuous" if kind == "revolute" and not bounded else kind
        )
        SubElement(copy, "parent", link=self._short(parent))
        SubElement(copy, "child", link=self._short(child))
        _origin(copy, origin)
        axis = numbers(text_of(joint, "axis/xyz", "0 0 1"), 3, f"<xyz> of the joint '{name}'")
        if (given := joint.find("axis/xyz")) is not None and (frame := given.get("expressed_in")):
            axis = self._places[child][:3, :3].T @ self._frames.pose(scope.name(frame))[:3, :3] @ axis
        SubElement(copy, "axis", xyz=words(axis.round(13)))
        limits = {key: min(max(end, -ENDLESS), ENDLESS) for key, end in ends.items() if bounded}
        for key in ("effort", "velocity"):
            if 0 <= (most := _number(joint, f"axis/limit/{key}", -1)) < ENDLESS:
                limits[key] = most
        SubElement(copy, "limit", {key: repr(value) for key, value in limits.items()})
        keys = ("damping", "friction", "spring_stiffness", "spring_reference")
        dynamics = SubElement(copy, "dynamics", {key: repr(_number(joint, f"axis/dynamics/{key}", 0)) for key in keys})
        if armature := _number(joint, "axis/dynamics/tsod_armature", 0):
            dynamics.set("armature", repr(armature))
        if (mimic := joint.find("axis/mimic")) is not None:
            factor = _number(joint, "axis/mimic/multiplier", 1)
            offset = _number(joint, "axis/mimic/offset", 0) - factor * _number(joint, "axis/mimic/reference", 0)
            leader = self._short(scope.name(mimic.get("joint", "")))
            SubElement(copy, "mimic", joint=leader, multiplier=repr(factor), offset=repr(offset))

    def _actuation(self) -> None:
        for extra, scope in self._frames.extras:
            if scope.top not in self._models:
                continue
            if extra.tag == "ros2_control":
                self._robot.append(deepcopy(extra))
            elif kind := _PLUGINS.get(extra.get("name", "").rpartition("::")[2]):
                control = SubElement(self._robot, "ros2_control")
                for named in (part for part in extra if part.tag in ("joint_name", "left_joint", "right_joint")):
                    joint = SubElement(control, "joint", name=self._short(scope.name(text_of(named, "."))))
                    SubElement(joint, "command_interface", name=kind)


def _inertial(link: Element, name: str, within: Array, copy: Element) -> None:
    """SDF's default is a kilogram, where URDF's is nothing."""
    if any(is_set(inertial.get("auto")) for inertial in link.findall("inertial")):
        raise TsodError(
            f"the inertia of '{name}' is left to Gazebo. Write it out with `gz sdf -p --expand-auto-inertials`."
        )
    if any(_number(link, f"inertial/fluid_added_mass/{e.tag}", 0) for e in link.findall("inertial/fluid_added_mass/*")):
        raise TsodError(f"the link '{name}' has a <fluid_added_mass>, which is not read.")
    pose = link.find("inertial/pose")
    if pose is not None and (frame := pose.get("relative_to", "")) not in ("", link.get("name")):
        raise TsodError(f"the <inertial> of '{name}' is relative to '{frame}', but must be given in its own link.")
    _origin(copy, within @ transform_of(pose, name))
    SubElement(copy, "mass", value=repr(_number(link, "inertial/mass", 1.0)))
    moments = {key: repr(_number(link, f"inertial/inertia/{key}", float(key[1] == key[2]))) for key in MOMENTS}
    SubElement(copy, "inertia", moments)
