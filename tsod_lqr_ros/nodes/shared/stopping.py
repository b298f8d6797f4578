"""Everything that asks a node to stop: signals, and the end of its parent."""

import os
import signal
from contextlib import suppress
from pathlib import Path

from tsod_lqr_ros.nodes import PARENT

_STOPS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT)
_SHELLS = ("sh", "bash", "dash", "ash", "zsh", "ksh", "fish", "csh", "tcsh")


def _is_shell(process: int) -> bool:
    with suppress(OSError):
        return Path(f"/proc/{process}/exe").readlink().name in _SHELLS
    return False


class StopRequest:
    """Owns the signals, since rclpy's own handler closes the context before a last message can go."""

    def __init__(self) -> None:
        self._signal, self.suspended = "", False
        # On SIGTERM, `ros2 launch` ends and leaves its nodes running. A shell does that on purpose.
        self.follows_parent = not _is_shell(PARENT)
        for number in _STOPS:
            signal.signal(number, self._note)
        for number in (signal.SIGTTIN, signal.SIGTTOU):  # a terminal would freeze a background job with these
            signal.signal(number, signal.SIG_IGN)

    def _note(self, number: int, _: object) -> None:
        self._signal = signal.Signals(number).name

    @property
    def cause(self) -> str:
        return self._signal or ("its parent has ended" if self.follows_parent and os.getppid() != PARENT else "")

    def defer_ctrl_z(self) -> None:
        """Ctrl-Z then only sets `suspended`, and the node calls `freeze` when it is ready."""
        for number, suspended in ((signal.SIGTSTP, True), (signal.SIGCONT, False)):
            signal.signal(number, lambda *_, suspended=suspended: setattr(self, "suspended", suspended))

    def freeze(self) -> None:
        """Returns on `fg`."""
        if self.suspended and not self.cause:
            os.kill(os.getpid(), signal.SIGSTOP)
        self.suspended = False

    @staticmethod
    def ignore_more() -> None:
        """Python drops its handlers as it exits, and a second Ctrl-C would then kill it."""
        for number in _STOPS:
            signal.signal(number, signal.SIG_IGN)
