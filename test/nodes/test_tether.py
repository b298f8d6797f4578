"""Gazebo's server is started through a shell, and must not outlive its launch."""

import os
import signal
import sys
from pathlib import Path

import pytest

SERVER = """
import os, signal, time
signal.signal(signal.SIGINT, signal.SIG_IGN)
print(os.getpid(), flush=True)
time.sleep(600)
"""


def is_running(process):
    stat = Path(f"/proc/{process}/stat")
    return stat.exists() and ") Z" not in stat.read_text()


@pytest.mark.parametrize("whom", ["launch", "tether"])
def test_a_stubborn_server_ends_with_its_launch(peer, processes, whom):
    launch = processes.run("sleep", "600")
    tether = processes.run(
        sys.executable, "-m", "tsod_lqr_ros.nodes.tether", launch.popen.pid, sys.executable, "-c", SERVER
    )
    peer.until(lambda: tether.output().strip())
    server = int(tether.output())
    assert is_running(server)
    (launch if whom == "launch" else tether).popen.send_signal(signal.SIGKILL)
    peer.until(lambda: not is_running(server))


# As `gz sim` does: a process group for each child, and on SIGINT five seconds for the window before the server's turn.
LAUNCHER = """
import os, signal, sys, time
def fork(name, on_interrupt):
    if child := os.fork():
        return child
    os.setpgid(0, 0)
    signal.signal(signal.SIGINT, on_interrupt)
    os.write(1, f"{name} {os.getpid()}\\n".encode())
    time.sleep(60)
    os._exit(0)
def save(*_):
    os.write(1, b"saved\\n")
    os._exit(0)
server, window = fork("server", save), fork("window", signal.SIG_IGN)
try:
    os.write(1, f"launcher {os.getpid()}\\n".encode())
    time.sleep(60)
except KeyboardInterrupt:
    time.sleep(5)
    os.kill(window, signal.SIGKILL)
    os.kill(server, signal.SIGINT)
"""


@pytest.mark.parametrize("ending", ["Ctrl-C", "the launch is killed", "the launcher is killed"])
def test_a_frozen_window_orphans_nothing_and_the_server_ends_in_good_order(peer, processes, ending):
    launch = processes.run("sleep", "600")
    tether = processes.run(
        sys.executable, "-m", "tsod_lqr_ros.nodes.tether", launch.popen.pid, sys.executable, "-c", LAUNCHER
    )
    peer.until(lambda: tether.output().count("\n") == 3)
    gazebo = {name: int(process) for name, process in map(str.split, tether.output().splitlines())}
    whom, number = {
        "Ctrl-C": (tether.popen.pid, signal.SIGINT),
        "the launch is killed": (launch.popen.pid, signal.SIGKILL),
        "the launcher is killed": (gazebo["launcher"], signal.SIGKILL),
    }[ending]
    os.kill(whom, number)
    tether.finish()
    assert [name for name, process in gazebo.items() if is_running(process)] == []
    assert "saved" in tether.output()
