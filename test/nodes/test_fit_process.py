"""What a user sees of a fit's process that hangs."""

import os
import signal
from pathlib import Path

from tsod_lqr_ros.learning.account import FIT_HUNG
from tsod_lqr_ros.learning.twin.process import FITS


def test_a_stopped_fit_is_named_in_diagnostics_and_replaced(robot, start):
    def shown(key):
        return next((entry.value for entry in robot.statuses["tsod_controller"].values if entry.key == key), None)

    def children():
        lists = Path(f"/proc/{controller.popen.pid}/task").glob("*/children")
        return [int(child) for path in lists for child in path.read_text().split() if has_begun(child)]

    def has_begun(child):
        """Its parent waits until then, so it must not be stopped sooner."""
        try:
            return FITS.module in Path(f"/proc/{child}/cmdline").read_text()
        except OSError:  # it has just ended
            return False

    controller = start()
    robot.until_controlled()
    robot.until(lambda: children() and "tsod_controller" in robot.statuses)
    (first,) = children()
    os.kill(first, signal.SIGSTOP)
    # The replacement could answer between two reports, so it is kept waiting for one.
    robot.until(lambda: set(children()) - {first})
    (second,) = children()
    os.kill(second, signal.SIGSTOP)
    robot.until(lambda: shown("held back") == FIT_HUNG)
    os.kill(second, signal.SIGCONT)
    robot.until(lambda: shown("held back") != FIT_HUNG)
    assert shown("fit restarts") == "1"
    assert not Path(f"/proc/{first}").exists()
