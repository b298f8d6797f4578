"""Reads URDF. Only masses, inertias and joints matter, so a link without <inertial> has no mass."""

from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.plants.models.draft import Draft, Mimic
from tsod_lqr_ros.plants.models.engine import mujoco
from tsod_lqr_ros.plants.models.urdf_devices import read_actuation, read_imu

_MOVING = ("revolute", "continuous", "prismatic")


def _number(element: Element | None, name: str, default: float = 0.0) -> float:
    return default if element is None else float(element.get(name) or default)


def _link(joint: Element, role: str) -> str:
    element = joint.find(role)
    return "" if element is None else element.get("link", "")


def _radius(link: Element | None) -> float:
    for kind in ("collision", "visual") if link is not None else ():
        assert link is not None
        shapes = [shape for name in ("cylinder", "sphere") for shape in link.findall(f"{kind}/geometry/{name}")]
        if shapes:
            return max(_number(shape, "radius") for shape in shapes)
    return 0.0


def read_urdf(robot: Element, path: Path) -> Draft:
    links, joints = {link.get("name", ""): link for link in robot.findall("link")}, robot.findall("joint")
    if not any(_number(link.find("inertial/mass"), "value") > 0 for link in links.values()):
        raise TsodError(f"No link of {path} has a mass. Give its links <inertial> elements.")
    draft, bare = Draft(None), Element("robot", name="robot")
    children = {_link(joint, "child") for joint in joints}
    for joint in joints:
        for role in ("parent", "child"):
            if (name := _link(joint, role)) not in links and (role == "child" or name in children or not name):
                raise TsodError(f"{path}: the joint '{joint.get('name')}' has the {role} '{name}', which is no link.")
    outside = [name for joint in joints if (name := _link(joint, "parent")) not in links]
    for name in dict.fromkeys([*outside, *links]):
        copy = SubElement(bare, "link", name=name)
        if name in links and _number(links[name].find("inertial/mass"), "value") > 0:
            copy.append(links[name].findall("inertial")[0])
    draft.anchored = bool(outside) or "world" in links
    for joint in joints:
        _read_joint(joint, draft, SubElement(bare, "joint", name=joint.get("name", ""), type=joint.get("type", "")))
        fixed_to = [_link(j, "child") for j in joints if _link(j, "parent") == _link(joint, "child")]
        draft.radii[joint.get("name", "")] = max(
            _radius(links.get(name)) for name in (_link(joint, "child"), *fixed_to)
        )
    read_imu(robot, draft)
    read_actuation(robot, draft, [joint.get("name", "") for joint in joints if joint.get("type") in _MOVING])
    SubElement(SubElement(bare, "mujoco"), "compiler", fusestatic="false")
    draft.spec = mujoco.MjSpec.from_string(ElementTree.tostring(bare, encoding="unicode"))
    draft.text = ElementTree.tostring(robot, encoding="unicode")
    # URDF has neither springs nor gravity. These come from SDF.
    for joint in joints:
        if stiffness := _number(dynamics := joint.find("dynamics"), "spring_stiffness"):
            sprung = draft.spec.joint(joint.get("name"))
            sprung.stiffness = stiffness * np.eye(np.size(sprung.stiffness))[0].squeeze()
            sprung.springref = _number(dynamics, "spring_reference")
    for gravity in robot.findall("gravity[@xyz]"):
        draft.spec.option.gravity = [float(word) for word in gravity.attrib["xyz"].split()]
    return draft


def _read_joint(joint: Element, draft: Draft, copy: Element) -> None:
    name, limit = joint.get("name", ""), joint.find("limit")
    copy.extend(part for part in joint if part.tag in ("parent", "child", "origin", "axis", "dynamics"))
    if joint.get("type") == "floating":
        draft.floats, draft.anchored = True, False
        copy.set("type", "fixed")
    if joint.get("type") not in _MOVING:
        return
    if joint.get("type") != "continuous" and _number(limit, "lower") < _number(limit, "upper"):
        SubElement(copy, "limit", {end: repr(_number(limit, end)) for end in ("lower", "upper")})
    elif joint.get("type") != "continuous" and _number(limit, "lower", -1) == _number(limit, "upper", 1):
        draft.rangeless[name] = _number(limit, "lower")
    if (effort := abs(_number(limit, "effort"))) > 0:
        draft.efforts[name] = (-effort, effort)
    if (speed := _number(limit, "velocity")) > 0:
        draft.speeds[name] = speed
    if (mimic := joint.find("mimic")) is not None:
        draft.mimics[name] = Mimic(mimic.get("joint", ""), _number(mimic, "multiplier", 1.0), _number(mimic, "offset"))
