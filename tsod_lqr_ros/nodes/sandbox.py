"""Runs nodes as separate processes, on loopback, in a ROS domain of their own."""

import os
import secrets
import signal
import subprocess
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from tsod_lqr_ros.child import python_command
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.nodes.launching import stay_on_this_machine
from tsod_lqr_ros.settings.parameter_file import as_ros_yaml

_PATIENCE = 10.0  # seconds for a node to stop by itself


class NodeProcess:
    def __init__(self, command: list[str], log: Path) -> None:
        self._log = log
        with log.open("wb") as file:
            self.process = subprocess.Popen(command, stdout=file, stderr=subprocess.STDOUT, stdin=subprocess.DEVNULL)

    def output(self) -> str:
        return self._log.read_text(errors="replace")

    def running(self) -> bool:
        """Raises the node's own last words if it has failed."""
        if self.process.poll():
            raise TsodError(self.output().strip().rpartition("\n")[2].split("]: ", 1)[-1] or "A node was killed.")
        return self.process.returncode is None

    def finish(self) -> None:
        self.process.wait()
        self.running()

    def stop(self) -> None:
        self.process.send_signal(signal.SIGINT)
        try:
            self.process.wait(_PATIENCE)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()


class Sandbox:
    def __init__(self) -> None:
        import_module("rclpy")  # fail here rather than in each node
        users = os.environ.get("ROS_DOMAIN_ID", "0")
        stay_on_this_machine(secrets.choice([domain for domain in range(1, 101) if str(domain) != users]))
        self._scratch = TemporaryDirectory(prefix="tsod-")
        self.folder = Path(self._scratch.name)
        self._nodes: list[NodeProcess] = []

    def start(
        self,
        module: str,
        parameters: dict[str, Any],
        remappings: Sequence[tuple[str, str]] = (),
        arguments: Sequence[str] = (),
    ) -> NodeProcess:
        """`module` is relative to this package."""
        stem = self.folder / f"{len(self._nodes)}-{module}"
        Path(f"{stem}.yaml").write_text(as_ros_yaml({"/**": parameters}), encoding="utf-8")
        command = [*python_command(f"tsod_lqr_ros.{module}"), *arguments, "--ros-args", "--params-file", f"{stem}.yaml"]
        for old, new in remappings:
            command += ["-r", f"{old}:={new}"]
        self._nodes.append(NodeProcess(command, Path(f"{stem}.log")))
        return self._nodes[-1]

    def __enter__(self) -> "Sandbox":
        return self

    def __exit__(self, *_: object) -> None:
        for node in reversed(self._nodes):
            node.stop()
        self._scratch.cleanup()
