"""What the launch files and the command line share when they start nodes. Needs no ROS."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from tsod_lqr_ros.control.status import Mode
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.settings.declaration import build
from tsod_lqr_ros.settings.parameter_file import read_parameters
from tsod_lqr_ros.settings.parameters import ControllerParameters
from tsod_lqr_ros.settings.topics import topics_in
from tsod_lqr_ros.share import config_file

# For `once`: what the controller logs when it is active, and when it has sent its first command.
LISTENING, IN_CONTROL = f": {Mode.WAITING.value}", f": {Mode.CONTROLLING.value}"
# Each of these can open discovery to other machines.
_WIDER_DISCOVERY = (
    "ROS_STATIC_PEERS",
    "ROS_DISCOVERY_SERVER",
    "ROS2_EASY_MODE",
    "FASTDDS_ENVIRONMENT_FILE",
    "FASTDDS_BUILTIN_TRANSPORTS",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "CYCLONEDDS_URI",
)


def stay_on_this_machine(domain: int) -> None:
    """Keep this process and its children on loopback, in that ROS domain."""
    for name in (*_WIDER_DISCOVERY, "ROS_LOCALHOST_ONLY"):
        os.environ.pop(name, None)
    os.environ.update(ROS_DOMAIN_ID=str(domain), ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST")
    os.environ["SKIP_DEFAULT_XML_FILE"] = "1"  # a profile in the working folder can name peers too
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"


def moved_topics(parameter_file: str | Path, namespace: str) -> list[tuple[str, str]]:
    """Remappings that put the file's state and command topics under `namespace`."""
    p = build(ControllerParameters, read_parameters([Path(parameter_file)], "tsod_controller"))
    driver = [*p.measured_effort, p.speed_scaling or "none"]
    topics = topics_in([*p.state, *p.command, *p.reference, *p.observed_command, *driver])
    return [(topic, f"{namespace}/{topic.lstrip('/')}") for topic in topics]


def once(logged: str, action: Any) -> Callable[[Any], list[Any]]:
    """A handler of a process's output that gives `action` the first time that it holds `logged`.

    Only for copies of the first release's launch files. `launch_actions.when_controller_is` does not rely on the log.
    """
    pending = [action]
    return lambda event: [pending.pop()] if pending and logged.encode() in event.text else []


def world_name(sdf_file: str | Path) -> str:
    world = ElementTree.parse(sdf_file).find("world")
    if world is None:
        raise TsodError(f"{sdf_file} holds no <world>.")
    return world.get("name", "default")


def gazebo_files(given: Mapping[str, str]) -> dict[str, str]:
    """gazebo.launch.py's files. Those not `given` are what `record` wrote beside `params`, or else the cart-pole's.

    A generated world also has an `overlay` of parameters, and then the offline data is the parameter file's own.
    """
    folder = Path(given["params"]).expanduser().parent / "gazebo"
    usual = {"world": str(config_file("cartpole.sdf")), "bridge": str(config_file("gazebo_bridge.yaml"))}
    usual |= {"bag": "bags/gazebo", "overlay": ""}
    if (folder / "params.yaml").exists() and not given["bridge"]:
        usual = {"world": str(folder / "world.sdf"), "bridge": str(folder / "bridge.yaml")}
        usual |= {"bag": "", "overlay": str(folder / "params.yaml")}
    return {name: given.get(name) or value for name, value in usual.items()}
