"""`python -m tsod_lqr_ros.nodes.tether PID COMMAND...` runs a command, and ends all of it when that process ends.

On SIGTERM `ros2 launch` leaves its children running, and its signal to a shell does not reach the shell's child.
Gazebo's launcher puts its server and its window in process groups of their own, so the whole session is ended.
"""

import ctypes
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from tsod_lqr_ros.nodes.shared.stopping import StopRequest

_LINGERS = 2.5  # seconds after a launch has vanished, in which the nodes deliver their safe command
_PR_SET_PDEATHSIG = 1
_PATIENCE = 2.0  # seconds before a process that ignores SIGINT is killed


def _is_alive(process: int) -> bool:
    with suppress(OSError):
        return Path(f"/proc/{process}/stat").read_text().rpartition(") ")[2][0] != "Z"
    return False


def _members(session: int) -> list[int]:
    members = []
    for process in map(int, filter(str.isdigit, os.listdir("/proc"))):
        with suppress(OSError):
            if os.getsid(process) == session and _is_alive(process):
                members.append(process)
    return members


def _end(session: int) -> None:
    """Each process is signalled itself, so that a server need not wait until its launcher gives up on a window."""
    for number in (signal.SIGINT, signal.SIGKILL):
        deadline = time.monotonic() + _PATIENCE
        signalled: set[int] = set()
        while (members := _members(session)) and time.monotonic() < deadline:
            for process in set(members) - signalled:
                with suppress(OSError):
                    os.kill(process, number)
            signalled.update(members)
            time.sleep(0.05)


def _die_with_parent() -> None:
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def main(launch: int, command: list[str]) -> int:
    stop, child = StopRequest(), subprocess.Popen(command, start_new_session=True, preexec_fn=_die_with_parent)
    stop.follows_parent, parent = False, os.getppid()
    while child.poll() is None and not stop.cause and os.getppid() == parent and _is_alive(launch):
        time.sleep(0.05)
    if child.poll() is not None:
        status = child.returncode
    else:
        status = 0
        time.sleep(0.0 if _is_alive(launch) else _LINGERS)
    _end(child.pid)
    child.poll()
    return 128 - status if status < 0 else status


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]), sys.argv[2:]))
