import os
import signal
import subprocess
import sys
from pathlib import Path

from ros_support import MINIMAL, SAFE, becomes_safe, write_parameters

ASKED = {"thread_priority": 40, "require_watchdog": True, "safe_command": [SAFE]}
PROBE = "import os; os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(41))"
ALLOWED = subprocess.run([sys.executable, "-c", PROBE], capture_output=True).returncode == 0


def priority(process):
    return os.sched_getparam(process.popen.pid).sched_priority


def test_the_watchdog_ranks_above_the_controller_or_both_warn(robot, start):
    core = min(os.sched_getaffinity(0))
    controller, watchdog = start(**ASKED, cpu_affinity=core, lock_memory=True), start(node="watchdog", **ASKED)
    robot.until_controlled()
    assert (priority(controller), priority(watchdog)) == ((40, 41) if ALLOWED else (0, 0))
    assert ("thread_priority is not allowed" in controller.output()) != ALLOWED
    assert os.sched_getaffinity(controller.popen.pid) == {core}
    locked = int(Path(f"/proc/{controller.popen.pid}/status").read_text().partition("VmLck:")[2].split()[0])
    assert (locked > 0) != ("lock_memory is not allowed" in controller.output())


def test_a_core_that_does_not_exist_is_only_a_warning(robot, start):
    controller = start(cpu_affinity=[4000])
    robot.until_controlled()
    assert "cpu_affinity is not allowed" in controller.output()


SPINNING = """
import signal, sys
from tsod_lqr_ros.nodes.controller import node as controller
def spin(*_):
    while True:
        pass
signal.signal(signal.SIGUSR1, spin)
sys.exit(controller.main())
"""


def test_a_controller_that_spins_at_its_priority_does_not_starve_the_watchdog(robot, start, processes, bag, tmp_path):
    file = write_parameters(tmp_path / "p.yaml", MINIMAL | ASKED | {"offline": [str(bag)]})
    controller = processes.run(sys.executable, "-c", SPINNING, "--ros-args", "--params-file", file)
    start(node="watchdog", **ASKED)
    robot.until_controlled()
    controller.popen.send_signal(signal.SIGUSR1)
    becomes_safe(robot)
    assert priority(controller) == 0
    controller.popen.kill()
