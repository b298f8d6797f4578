"""Gazebo's server is started through a shell, and must not outlive its launch."""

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
