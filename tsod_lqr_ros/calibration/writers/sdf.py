"""SDF has no word for a rotor, so it becomes a custom element of <dynamics>, which Gazebo passes over."""

from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from scipy.spatial.transform import Rotation

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.calibration.writers.changes import MOMENTS, Changes
from tsod_lqr_ros.calibration.writers.markup import Markup, Tag, words
from tsod_lqr_ros.plants.models.sdf import as_urdf
from tsod_lqr_ros.plants.models.source import parse_xml

_ARMATURE = '<tsod:armature xmlns:tsod="urn:tsod_lqr_ros">{}</tsod:armature>'


def _parts(markup: Markup, model: Tag, kind: str, scope: str = "") -> Iterator[tuple[str, Tag]]:
    yield from ((scope + markup.get(tag, "name"), tag) for tag in model.all(kind))
    for inner in model.all("model"):
        yield from _parts(markup, inner, kind, f"{scope}{markup.get(inner, 'name')}::")


def _nested(name: str, lines: list[str]) -> list[str]:
    return [f"<{name}>", *(f"  {line}" for line in lines), f"</{name}>"]


def _link_frames(path: Path) -> dict[str, tuple[Array, Array]]:
    """The origin and axes of each link in its joint's frame: where the reader puts an inertial that has no pose."""
    sdf: Element = parse_xml(path)
    for inertial in sdf.iter("inertial"):
        for pose in inertial.findall("pose"):
            inertial.remove(pose)
    frames = {}
    for link in as_urdf(sdf, path).findall("link"):
        for origin in link.findall("inertial/origin"):
            xyz, rpy = (np.array(origin.attrib[key].split(), dtype=float) for key in ("xyz", "rpy"))
            frames[link.attrib["name"]] = xyz, Rotation.from_euler("xyz", rpy).as_matrix()
    return frames


def corrected_sdf(text: str, changes: Changes, path: Path) -> str:
    markup, frames = Markup(text), _link_frames(path)
    models = markup.root.all("model")[:1] or [
        model for world in markup.root.all("world") for model in world.all("model")
    ]
    models.sort(key=lambda model: any(model.descendants("joint")))  # the robot's names win over the furniture's
    links, joints = (
        {n: tag for model in models for n, tag in _parts(markup, model, kind)} for kind in ("link", "joint")
    )
    for model in models:  # a robot of several models has their names in its own
        scope = f"{markup.get(model, 'name')}::"
        links |= dict(_parts(markup, model, "link", scope))
        joints |= dict(_parts(markup, model, "joint", scope))
    for link in changes.links:
        origin, axes = frames[link.name]
        inertia = axes.T @ link.inertia @ axes
        parts = {
            "pose": [f"<pose>{words((link.centre - origin) @ axes)} 0 0 0</pose>"],
            "mass": [f"<mass>{words(link.mass)}</mass>"],
            "inertia": _nested(
                "inertia", [f"<{name}>{words(inertia[at])}</{name}>" for name, at in sorted(MOMENTS.items())]
            ),
        }
        _put(markup, links[link.name], ["inertial"], parts)
    for name, values in changes.joints.items():
        parts = {key: [f"<{key}>{words(value)}</{key}>"] for key, value in values.items() if key != "armature"}
        if "armature" in values:
            parts["tsod:armature"] = [_ARMATURE.format(words(values["armature"]))]
        _put(markup, joints[name], ["axis", "dynamics"], parts)
    return markup.edited()


def _put(markup: Markup, tag: Tag, path: list[str], parts: dict[str, list[str]]) -> None:
    """Into the element at this path, which is made if need be."""
    while path and (inner := tag.first(path[0])) is not None:
        tag, path = inner, path[1:]
    for name in reversed(path):
        parts = {name: _nested(name, [line for lines in parts.values() for line in lines])}
    markup.put(tag, parts)
