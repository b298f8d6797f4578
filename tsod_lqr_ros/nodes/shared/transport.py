"""Keeps the nodes off Fast DDS's shared memory, which stalls a publisher when another process comes, goes or dies.

A receiver that dies holding its queue's lock blocks each publisher to it for a second or more. Even the queue of a
process that has ended cleanly blocks them for a third of a second, while it is probed. A socket has no such lock.

The profiles also announce a node more often. Fast DDS announces a new participant before it listens, so the one answer
of each peer can be lost. The newcomer then waits for that peer's next announcement, by default for up to three seconds.
"""

import os
from pathlib import Path

from rclpy.utilities import get_rmw_implementation_identifier

_RANGE = "ROS_AUTOMATIC_DISCOVERY_RANGE"
_SINCE_VERSION_3, _BEFORE_VERSION_3 = "FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE"
_TRANSPORTS = "FASTDDS_BUILTIN_TRANSPORTS"
_USERS_VARIABLES = (_SINCE_VERSION_3, _BEFORE_VERSION_3, "ROS2_EASY_MODE")
_SERVERS = ("ROS_DISCOVERY_SERVER", "FASTDDS_ENVIRONMENT_FILE")  # the file can name a server too
_USERS_FILES = ("DEFAULT_FASTDDS_PROFILES.xml", "DEFAULT_FASTRTPS_PROFILES.xml")  # read from the working folder


def _is_set_up_by_the_user() -> bool:
    reads_files = not os.environ.get("SKIP_DEFAULT_XML_FILE", "").startswith("1")
    return (
        any(map(os.environ.get, _USERS_VARIABLES))
        or os.environ.get(_TRANSPORTS, "") not in ("", "UDPv4")
        or (reads_files and any(map(os.path.exists, _USERS_FILES)))
    )


def udp_environment() -> dict[str, str]:
    """For any ROS process. Discovery reaches as far as it did, and a user's own set-up of Fast DDS is left alone."""
    if _is_set_up_by_the_user():
        return {}
    if "fastrtps" not in get_rmw_implementation_identifier():  # this loads the library, whose name gives its version
        return {}
    loaded = Path("/proc/self/maps")
    variable = _SINCE_VERSION_3 if loaded.exists() and b"libfastdds" in loaded.read_bytes() else _BEFORE_VERSION_3
    has_range = os.environ.get("ROS_DISTRO") != "humble"
    if not has_range or os.environ.get(_RANGE) != "LOCALHOST" or os.environ.get("ROS_STATIC_PEERS"):
        return {variable: str(Path(__file__).with_name("receive_by_udp.xml")), _TRANSPORTS: "UDPv4"}
    # For LOCALHOST the middleware adds shared memory whatever it is told, so a profile limits discovery in its place.
    profile = "udp_without_multicast.xml" if any(map(os.environ.get, _SERVERS)) else "udp_on_loopback.xml"
    return {variable: str(Path(__file__).with_name(profile)), _RANGE: "SYSTEM_DEFAULT", "ROS_LOCALHOST_ONLY": ""}
