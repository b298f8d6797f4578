"""What a URDF says of its motors and sensors."""

import math
import re
from xml.etree.ElementTree import Element

from tsod_lqr_ros.plants.models.draft import INTERFACES, Draft
from tsod_lqr_ros.plants.models.values import numbers
from tsod_lqr_ros.recordings.quaternions import quaternion_of

_IMU = re.compile(r"(?<![a-z])imu", re.IGNORECASE)


def read_actuation(robot: Element, draft: Draft, moving: list[str]) -> None:
    """<ros2_control> says what is driven, or else <transmission>. Without them, an effort limit of zero is passive."""
    draft.drivers = [(plugin.text or "").strip() for plugin in robot.findall("ros2_control/hardware/plugin")]
    for joint in robot.findall("ros2_control/joint"):
        if (name := joint.get("name", "")) in moving:
            _read_interfaces(joint, name, draft)
    for transmission in () if draft.interfaces else robot.findall("transmission"):
        words = " ".join(entry.text or "" for entry in transmission.iter("hardwareInterface")).lower()
        for name in (joint.get("name", "") for joint in transmission.findall("joint")):
            if name in moving:
                draft.interfaces[name] = [kind for kind in INTERFACES if kind in words] or ["effort"]
    draft.driven = list(draft.interfaces)
    passive = [
        j.get("name")
        for j in robot.findall("joint")
        for limit in j.findall("limit")[:1]
        if j.get("name") in moving and float(limit.get("effort") or 1) == 0
    ]
    if not draft.driven and draft.efforts:
        draft.driven = [name for name in moving if name not in passive]


def _read_interfaces(joint: Element, name: str, draft: Draft) -> None:
    for interface in joint.findall("command_interface"):
        kind = interface.get("name", "")
        if kind in (*INTERFACES, "acceleration"):
            draft.interfaces.setdefault(name, []).extend([kind] * (kind in INTERFACES))
        if kind == "effort":
            given = {
                end: float(numbers(param.text or "", 1, f"the {end} effort of the joint '{name}'", infinite=True)[0])
                for param in interface
                if (end := param.get("name")) in ("min", "max")
            }
            low, high = draft.efforts.get(name, (-math.inf, math.inf))
            draft.efforts[name] = (max(low, given.get("min", low)), min(high, given.get("max", high)))
    if sensed := [interface.get("name", "") for interface in joint.findall("state_interface")]:
        draft.sensed.setdefault(name, []).extend(sensed)


def read_imu(robot: Element, draft: Draft) -> None:
    """The link that Gazebo's sensor is on, or else the innermost whose name says so."""
    for gazebo in robot.findall("gazebo[@reference]"):
        for sensor in gazebo.findall("sensor[@type='imu']"):
            pose = numbers((sensor.findtext("pose") or "").strip() or "0 0 0 0 0 0", 6, "the IMU's <pose>")
            draft.imu = gazebo.attrib["reference"], quaternion_of(*pose[3:].tolist())
            return
    named = [name for link in robot.findall("link") if _IMU.search(name := link.get("name", ""))]
    parents = {parent.get("link") for parent in robot.findall("joint/parent")}
    if named:
        draft.imu = min(named, key=lambda name: name in parents), (0, 0, 0, 1)
