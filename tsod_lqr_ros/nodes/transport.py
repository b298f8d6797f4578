"""Keeps a node that is killed from stalling those who publish to it.

Fast DDS delivers through shared memory. A receiver that dies holding its queue's lock blocks each publisher to it for
a second or more: the robot's driver, and the node that should now send the safe command. A socket has no such lock.
"""

import os
from pathlib import Path

from rclpy.utilities import get_rmw_implementation_identifier

_PROFILE = Path(__file__).with_name("receive_by_udp.xml")
_SINCE_VERSION_3, _BEFORE_VERSION_3 = "FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE"
_USERS_VARIABLES = (_SINCE_VERSION_3, _BEFORE_VERSION_3, "FASTDDS_BUILTIN_TRANSPORTS", "ROS2_EASY_MODE")
_USERS_FILES = ("DEFAULT_FASTDDS_PROFILES.xml", "DEFAULT_FASTRTPS_PROFILES.xml")  # read from the working folder


def receive_by_udp() -> None:
    """Call it before the first node exists. Discovery stays as it is, and so does a user's own set-up of Fast DDS."""
    if any(map(os.environ.get, _USERS_VARIABLES)) or any(map(os.path.exists, _USERS_FILES)):
        return
    if "fastrtps" in get_rmw_implementation_identifier():  # this loads the library, whose name gives its version
        loaded = Path("/proc/self/maps")
        recent = loaded.exists() and b"libfastdds" in loaded.read_bytes()
        os.environ[_SINCE_VERSION_3 if recent else _BEFORE_VERSION_3] = str(_PROFILE)
