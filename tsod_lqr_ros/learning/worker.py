"""Runs a task beside the loop: in a thread, or in a process of its own, which a tick never has to share Python with.

The process reads a task's inputs and then requests from its standard input, as plain arrays, and ends when that closes.
"""

import io
import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import IO, Any, NamedTuple, Protocol

import numpy as np

from tsod_lqr_ros.child import python_command
from tsod_lqr_ros.learning.account import FIT_DIED, FIT_HUNG
from tsod_lqr_ros.learning.channel import Channel

_NICENESS = 10
_DUTY = 1 / 3  # of one core
_PATIENCE = 5.0  # seconds for any answer, which covers the process's start
_MARGIN = 4  # times what a fit should take, or took
_RETRY_AFTER = 2.0  # seconds, when a replacement has failed too


class Task(Protocol):
    """A function of its request alone."""

    def __call__(self, request: Any) -> Any: ...

    def inputs(self) -> list[Any]:
        """What a `Program` makes the same task from."""

    def allowance(self, request: Any) -> float:
        """The seconds that it should take."""


class Program(NamedTuple):
    """The process for one kind of task. Its `module` calls `serve`."""

    module: str
    make: Callable[..., Task]
    tuples: Sequence[Any]  # the named ones that its messages hold


class Worker:
    """The loop is told nothing of an answer until it asks, so that the same data gives the same commands."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "tsod-fit")
        self.trouble = ""  # from a failure until the next answer
        self.failures = 0

    def submit(self, task: Task, request: Any, then: Callable[[Any], Any] = lambda answer: answer) -> "Future[Any]":
        """`then` works on the answer in the thread. The answer is None if the process has failed."""
        return self._thread.submit(lambda: then(self._run(task, request)))

    def _run(self, task: Task, request: Any) -> Any:
        return task(request)

    def is_late(self, answer: "Future[Any]") -> bool:
        """Whether the loop should go on without an answer that is due. A loop with no clock of its own waits."""
        return False

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)


class ProcessWorker(Worker):
    """A process that dies or hangs costs one fit, and is replaced.

    Each hang doubles the time that the next process is allowed, so a computer that is merely slow gets its fits too.
    """

    def __init__(self, program: Program, task: Task) -> None:
        super().__init__()
        self._program = program
        self._process: subprocess.Popen[bytes] | None = None
        self._made_for: Task | None = None
        self._rested, self._closed = 0.0, False
        self._slowness = 1.0
        self._thread.submit(_leave_real_time)
        self._thread.submit(self._run, task, None)

    def _set_up(self, task: Task) -> None:
        if self._process is None or self._made_for is None:
            one_thread = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
            command, pipe = python_command(self._program.module), subprocess.PIPE
            self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, env=os.environ | one_thread)
            self._channel = Channel(self._process)
            self._answers = io.BufferedReader(self._channel)
        self._made_for = task
        self._channel.allow(self._slowness * _PATIENCE)
        _send(self._channel, {"inputs": task.inputs()})

    def _run(self, task: Task, request: Any) -> Any:
        """Without a request, it only starts the process."""
        time.sleep(max(self._rested - time.monotonic(), 0))
        if self._closed:
            return None
        try:
            if self._made_for is not task:
                self._set_up(task)
            return None if request is None else self._ask(request, task.allowance(request))
        except TimeoutError:
            self._slowness *= 2
            self._give_up(FIT_HUNG)
        except (OSError, ValueError, EOFError):
            self._give_up(FIT_DIED)
        return None

    def _ask(self, request: Any, expected: float) -> Any:
        usual = _PATIENCE + _MARGIN * expected
        self._channel.allow(self._slowness * usual)
        _send(self._channel, {"request": request})
        answer, seconds = _receive(self._answers, self._program.tuples)
        self._slowness = max(_MARGIN * self._channel.spent / usual, 1.0)
        self._rested = time.monotonic() + seconds * (1 / _DUTY - 1)
        self.trouble = ""
        return answer

    def _give_up(self, trouble: str) -> None:
        self._rested = time.monotonic() + _RETRY_AFTER * bool(self.trouble)
        self.trouble = trouble
        self.failures += 1
        self._stop()

    def is_late(self, answer: "Future[Any]") -> bool:
        return not answer.done()

    def _stop(self) -> None:
        self._made_for = None
        if self._process is not None:
            self._process.kill()
            with suppress(subprocess.TimeoutExpired):  # one that waits for a dead disk outlives even SIGKILL
                self._process.wait(_PATIENCE)

    def close(self) -> None:
        self._closed = True
        super().close()
        self._stop()


def _leave_real_time() -> None:
    """A thread inherits the loop's priority, and would hand it on to the process."""
    if hasattr(os, "sched_setscheduler") and os.sched_getscheduler(0) != os.SCHED_OTHER:
        os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))


def _send(stream: IO[bytes] | Channel, message: Any) -> None:
    arrays: list[bytes] = []

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            arrays.append(value.astype(np.float64).tobytes())
            return {"shape": value.shape, "kind": value.dtype.kind}
        if isinstance(value, dict):
            return {"fields": {name: plain(item) for name, item in value.items()}}
        if isinstance(value, list | tuple):
            return {"kind": type(value).__name__, "items": [plain(item) for item in value]}
        return value.item() if isinstance(value, np.generic) else value

    stream.write(b"".join([json.dumps(plain(message)).encode(), b"\n", *arrays]))
    stream.flush()


def _receive(stream: IO[bytes], tuples: Sequence[Any]) -> Any:
    named = {kind.__name__: kind for kind in tuples}

    def whole(value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        if "shape" in value:
            numbers = np.frombuffer(stream.read(8 * int(np.prod(value["shape"])))).reshape(value["shape"])
            return numbers.astype({"b": bool, "i": np.intp}.get(value["kind"], float))
        if "fields" in value:
            return {name: whole(item) for name, item in value["fields"].items()}
        items = [whole(item) for item in value["items"]]
        return named[value["kind"]](*items) if value["kind"] in named else items

    if not (line := stream.readline()):
        raise EOFError
    return whole(json.loads(line))


def serve(program: Program) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the node, which then closes the pipe
    os.nice(_NICENESS)
    try:
        while True:
            message, began = _receive(sys.stdin.buffer, program.tuples), time.process_time()
            if "inputs" in message:
                task = program.make(*message["inputs"])
            else:
                _send(sys.stdout.buffer, [task(message["request"]), time.process_time() - began])
    except (EOFError, BrokenPipeError):
        os._exit(0)
