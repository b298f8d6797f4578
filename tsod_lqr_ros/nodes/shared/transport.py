"""Keeps the nodes off Fast DDS's shared memory, which stalls a publisher when another process comes, goes or dies.

A receiver that dies holding its queue's lock blocks each publisher to it for a second or more. Even the queue of a
process that has ended cleanly blocks them for a third of a second, while it is probed. A socket has no such lock.
"""

import os
from pathlib import Path

from rclpy.utilities import get_rmw_implementation_identifier

_RANGE = "ROS_AUTOMATIC_DISCOVERY_RANGE"
_SINCE_VERSION_3, _BEFORE_VERSION_3 = "FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE"
_USERS_VARIABLES = (_SINCE_VERSION_3, _BEFORE_VERSION_3, "FASTDDS_BUILTIN_TRANSPORTS", "ROS2_EASY_MODE")
_USERS_FILES = ("DEFAULT_FASTDDS_PROFILES.xml", "DEFAULT_FASTRTPS_PROFILES.xml")  # read from the working folder


def udp_environment() -> dict[str, str]:
    """For any ROS process. Discovery reaches as far as it did, and a user's own set-up of Fast DDS is left alone."""
    if any(map(os.environ.get, _USERS_VARIABLES)) or any(map(os.path.exists, _USERS_FILES)):
        return {}
    if "fastrtps" not in get_rmw_implementation_identifier():  # this loads the library, whose name gives its version
        return {}
    loaded = Path("/proc/self/maps")
    variable = _SINCE_VERSION_3 if loaded.exists() and b"libfastdds" in loaded.read_bytes() else _BEFORE_VERSION_3
    # For LOCALHOST the middleware adds shared memory whatever it is told, so a profile keeps to loopback in its place.
    if os.environ.get(_RANGE) == "LOCALHOST" and not any(
        map(os.environ.get, ("ROS_STATIC_PEERS", "ROS_LOCALHOST_ONLY"))
    ):
        return {variable: str(Path(__file__).with_name("udp_on_loopback.xml")), _RANGE: "SYSTEM_DEFAULT"}
    return {variable: str(Path(__file__).with_name("receive_by_udp.xml")), "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4"}
