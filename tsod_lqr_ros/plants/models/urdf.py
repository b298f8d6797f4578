"""Reads URDF. Only masses, inertias and joints matter, so a link without <inertial> has no mass.

MuJoCo's own reader passes over what it does not know, so it is given a bare copy whose every number has been checked.
"""

from collections import Counter, defaultdict
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np
from scipy.spatial.transform import Rotation

from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.plants.models.draft import ENDLESS, Draft, Mimic
from tsod_lqr_ros.plants.models.engine import mujoco
from tsod_lqr_ros.plants.models.urdf_devices import read_actuation, read_imu
from tsod_lqr_ros.plants.models.values import direction, numbers, roll_pitch_yaw, words

MAX_LINKS = 1000
MAX_MOVING = 300  # joints. MuJoCo's compiler takes the cube of their number.
MOMENTS = ("ixx", "iyy", "izz", "ixy", "ixz", "iyz")
_ROUNDING = 1e-12  # by which an exporter misses zero
_MOVING = ("revolute", "continuous", "prismatic")
_SINGLE = ("parent", "child", "origin", "axis", "limit", "dynamics", "mimic", "inertial")
_SINGLE_INERTIAL = ("inertial/origin", "inertial/mass", "inertial/inertia")


def _label(owner: Element) -> str:
    return f"the {owner.tag} '{owner.get('name', '')}'"


def _number(owner: Element, path: str, name: str, default: float = 0.0, infinite: bool = False) -> float:
    """An attribute of the first element at `path` in a link or joint."""
    element = owner.find(path)
    if element is None or not element.get(name):
        return default
    return float(numbers(element.attrib[name], 1, f"<{element.tag} {name}> of {_label(owner)}", infinite)[0])


def _amount(owner: Element, path: str, name: str) -> float:
    if (value := _number(owner, path, name)) < -_ROUNDING:
        raise TsodError(f"<{path.rpartition('/')[2]} {name}> of {_label(owner)} is {value:g}, and cannot be negative.")
    return max(value, 0.0)


def _link(joint: Element, role: str) -> str:
    element = joint.find(role)
    return "" if element is None else element.get("link", "")


def _radius(link: Element) -> float:
    for kind in ("collision", "visual"):
        if shapes := [shape for name in ("cylinder", "sphere") for shape in link.findall(f"{kind}/geometry/{name}")]:
            what = f"a radius of {_label(link)}"
            return max(float(numbers(shape.get("radius") or "0", 1, what)[0]) for shape in shapes)
    return 0.0


def read_urdf(robot: Element, path: Path) -> Draft:
    try:
        draft = _Reader(robot).draft()
    except TsodError as error:
        raise TsodError(f"{path}: {error}") from None
    draft.text = ElementTree.tostring(robot, encoding="unicode")
    return draft


class _Reader:
    """Of an element that is given twice it takes the first, as ROS does."""

    def __init__(self, robot: Element) -> None:
        self._robot = robot
        self._links = {link.get("name", ""): link for link in robot.findall("link")}
        self._joints = robot.findall("joint")
        self._draft = Draft(None)
        self._bare = Element("robot", name="robot")

    def draft(self) -> Draft:
        draft = self._draft
        self._check_tree()
        self._note_repeats()
        outside = [name for joint in self._joints if (name := _link(joint, "parent")) not in self._links]
        draft.anchored = bool(outside) or "world" in self._links
        for name in dict.fromkeys(outside):
            SubElement(self._bare, "link", name=name)
        for name, link in self._links.items():
            self._read_link(link, SubElement(self._bare, "link", name=name))
        if self._bare.find("link/inertial") is None:
            raise TsodError("no link has a mass. Give its links <inertial> elements.")
        for joint in self._joints:
            self._read_joint(joint)
        self._read_radii()
        read_imu(self._robot, draft)
        read_actuation(self._robot, draft, [j.get("name", "") for j in self._joints if j.get("type") in _MOVING])
        SubElement(SubElement(self._bare, "mujoco"), "compiler", fusestatic="false")
        draft.spec = mujoco.MjSpec.from_string(ElementTree.tostring(self._bare, encoding="unicode"))
        self._read_extensions()
        return draft

    def _check_tree(self) -> None:
        for kind in ("link", "joint"):
            names = Counter(part.get("name", "") for part in self._robot.findall(kind))
            if len(names) > MAX_LINKS:
                raise TsodError(f"it has {len(names)} {kind}s; the limit is {MAX_LINKS}.")
            for name in (name for name, count in names.items() if count > 1):
                raise TsodError(f"two of its {kind}s are named '{name}'.")
        if (moving := sum(joint.get("type") != "fixed" for joint in self._joints)) > MAX_MOVING:
            raise TsodError(f"it has {moving} joints that move; the limit is {MAX_MOVING}.")
        parents: dict[str, str] = {}
        for joint in self._joints:
            parent, child = _link(joint, "parent"), _link(joint, "child")
            if child not in self._links or not parent:
                role, name = ("child", child) if parent else ("parent", parent)
                raise TsodError(f"{_label(joint)} has the {role} '{name}', which is no link.")
            above = parent
            while above in parents and above != child:
                above = parents[above]
            if child in parents or above == child:
                raise TsodError(f"{_label(joint)} closes a loop at '{child}'. Only a tree of links can be read.")
            parents[child] = parent
        roots = dict.fromkeys(parent for parent in parents.values() if parent not in parents)
        if len(roots) > 1:
            self._draft.note("No joint connects these links, so each is taken to be fixed to the world", roots)

    def _note_repeats(self) -> None:
        repeats = [
            f"<{path.rpartition('/')[2]}> of {_label(owner)}"
            for owner in (*self._links.values(), *self._joints)
            for path in (*_SINGLE, *(_SINGLE_INERTIAL if len(owner.findall("inertial")) == 1 else ()))
            if len(owner.findall(path)) > 1
        ]
        self._draft.note("These are given more than once, and the first is taken, as in ROS", repeats)

    def _copy_origin(self, owner: Element, origin: Element | None, copy: Element) -> None:
        given = {} if origin is None else origin.attrib
        what = {name: f"<origin {name}> of {_label(owner)}" for name in ("xyz", "rpy", "quat_xyzw")}
        place, angles = (numbers(given.get(name, "").strip() or "0 0 0", 3, what[name]) for name in ("xyz", "rpy"))
        if "quat_xyzw" in given:
            if "rpy" in given:
                raise TsodError(f"{what['quat_xyzw']} stands beside an rpy. Give only one.")
            if self._robot.get("version", "1.0").strip() == "1.0":
                raise TsodError(f'{what["quat_xyzw"]} is not part of URDF 1.0. Write <robot version="1.1">.')
            turn = direction(numbers(given["quat_xyzw"], 4, what["quat_xyzw"]), what["quat_xyzw"])
            angles = roll_pitch_yaw(Rotation.from_quat(turn))
        SubElement(copy, "origin", xyz=words(place), rpy=words(angles))

    def _read_link(self, link: Element, copy: Element) -> None:
        for repeated in link.findall("inertial")[1:]:
            link.remove(repeated)
        if not (mass := _amount(link, "inertial/mass", "value")):
            return
        inertial = SubElement(copy, "inertial")
        self._copy_origin(link, link.find("inertial/origin"), inertial)
        SubElement(inertial, "mass", value=repr(mass))
        moments = {key: (_amount if key[1] == key[2] else _number)(link, "inertial/inertia", key) for key in MOMENTS}
        SubElement(inertial, "inertia", {key: repr(value) for key, value in moments.items()})

    def _read_joint(self, joint: Element) -> None:
        kind = joint.get("type", "")
        if kind not in (*_MOVING, "fixed", "floating", "planar"):
            raise TsodError(f"{_label(joint)} is of the type '{kind}', which URDF does not have.")
        copy = SubElement(self._bare, "joint", name=joint.get("name", ""), type=kind.replace("floating", "fixed"))
        for role in ("parent", "child"):
            SubElement(copy, role, link=_link(joint, role))
        self._copy_origin(joint, joint.find("origin"), copy)
        if kind == "floating":
            self._draft.floats = True
            self._draft.anchored = False
        if copy.get("type") == "fixed":
            return
        axis, what = joint.find("axis"), f"<axis> of {_label(joint)}"
        given = numbers("1 0 0" if axis is None else axis.get("xyz", "1 0 0"), 3, what)
        SubElement(copy, "axis", xyz=words(direction(given, what)))
        SubElement(copy, "dynamics", {key: repr(_amount(joint, "dynamics", key)) for key in ("damping", "friction")})
        if kind in _MOVING:
            self._read_limits(joint, copy)
        if kind in _MOVING and (mimic := joint.find("mimic")) is not None:
            factor, offset = _number(joint, "mimic", "multiplier", 1.0), _number(joint, "mimic", "offset")
            self._draft.mimics[copy.attrib["name"]] = Mimic(mimic.get("joint", ""), factor, offset)

    def _read_limits(self, joint: Element, copy: Element) -> None:
        draft, name = self._draft, copy.attrib["name"]
        if (effort := abs(_number(joint, "limit", "effort", infinite=True))) > 0:
            draft.efforts[name] = (-effort, effort)
        if (speed := _number(joint, "limit", "velocity", infinite=True)) > 0:
            draft.speeds[name] = speed
        if joint.get("type") == "continuous":
            return
        soft = [_number(joint, "safety_controller", f"soft_{end}_limit", infinite=True) for end in ("lower", "upper")]
        if soft[0] < soft[1]:
            draft.soft_ranges[name] = (soft[0], soft[1])
        ends = [_number(joint, "limit", end, np.nan, infinite=True) for end in ("lower", "upper")]
        low, high = np.nan_to_num(ends, posinf=ENDLESS, neginf=-ENDLESS).tolist()
        if low > high:
            raise TsodError(
                f"the lower limit of {_label(joint)}, {low:g}, is above its upper limit, {high:g}. "
                "Swap them, or leave both out if it has no ends."
            )
        if ends[0] == ends[1]:
            draft.rangeless[name] = low
        elif low < high and np.isfinite(ends).any():
            SubElement(copy, "limit", lower=repr(low), upper=repr(high))

    def _read_radii(self) -> None:
        children = defaultdict(list)
        for joint in self._joints:
            children[_link(joint, "parent")].append(_link(joint, "child"))
        for joint in (joint for joint in self._joints if joint.get("type") in _MOVING):
            carried = (_link(joint, "child"), *children[_link(joint, "child")])
            self._draft.radii[joint.get("name", "")] = max(_radius(self._links[name]) for name in carried)

    def _read_extensions(self) -> None:
        """URDF has no rotors, springs or gravity. They come from SDF, and from `calibrate`."""
        spec = self._draft.spec
        for joint in self._joints:
            if joint.get("type") in _MOVING:
                spec.joint(joint.get("name")).armature = _amount(joint, "dynamics", "armature")
            if joint.get("type") in _MOVING and (stiffness := _number(joint, "dynamics", "spring_stiffness")):
                sprung = spec.joint(joint.get("name"))
                sprung.stiffness = stiffness * np.eye(np.size(sprung.stiffness))[0].squeeze()
                sprung.springref = _number(joint, "dynamics", "spring_reference")
        for gravity in self._robot.findall("gravity[@xyz]"):
            spec.option.gravity = numbers(gravity.attrib["xyz"], 3, "<gravity>")
        for link in self._robot.findall("link[@weightless='true']"):
            spec.body(link.get("name")).gravcomp = 1
