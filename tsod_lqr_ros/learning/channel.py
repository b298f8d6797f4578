"""The pipes to a child process, which give up on a child that hangs, and wait for one that only lacks a core."""

import io
import os
import select
import subprocess
import time
from pathlib import Path
from typing import Any

_LOOK_EVERY = 0.1  # seconds


class Channel(io.RawIOBase):
    """Writes to the child's input and reads its output. Both raise `TimeoutError` once it has spent its allowance.

    The child spends the time in which it computes, sleeps or is stopped. Time in which it waits for a core is free.
    """

    def __init__(self, process: "subprocess.Popen[bytes]") -> None:
        assert process.stdin is not None
        assert process.stdout is not None
        self._input = process.stdin
        self._output = process.stdout
        os.set_blocking(self._input.fileno(), False)
        self._stat = Path(f"/proc/{process.pid}/stat")
        self.allow(0.0)

    def allow(self, seconds: float) -> None:
        """Begins an exchange."""
        self._allowance = seconds
        self.spent = 0.0
        self._looked = time.monotonic()
        self._computed = self._state()[1]

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._wait(self._output.fileno(), select.POLLIN)
        return os.readv(self._output.fileno(), [buffer])

    def write(self, data: Any) -> int:
        rest = memoryview(data)
        while rest:
            self._wait(self._input.fileno(), select.POLLOUT)
            rest = rest[os.write(self._input.fileno(), rest) :]
        return len(data)

    def close(self) -> None:
        self._input.close()
        self._output.close()
        super().close()

    def _wait(self, descriptor: int, event: int) -> None:
        poller = select.poll()
        poller.register(descriptor, event)
        while not poller.poll(1000 * _LOOK_EVERY):
            now = time.monotonic()
            runnable, computed = self._state()
            # A longer gap means that this process stood still too, as after Ctrl-Z.
            self.spent += computed - self._computed if runnable else min(now - self._looked, 2 * _LOOK_EVERY)
            self._looked = now
            self._computed = computed
            if self.spent > self._allowance:
                raise TimeoutError

    def _state(self) -> tuple[bool, float]:
        """Whether the child has or wants a core, and its seconds on one. Without /proc, all time is spent."""
        try:
            fields = self._stat.read_bytes().rpartition(b") ")[2].split()
        except OSError:
            return False, 0.0
        return fields[0] == b"R", (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
