"""Checkpoints and the run's own bag, written off the control path."""

import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from pathlib import Path
from queue import Full, Queue
from typing import TYPE_CHECKING

from tsod_lqr_ros.control.cycle import ControlCycle
from tsod_lqr_ros.identification.checkpoint import made_for, resume, save_checkpoint

if TYPE_CHECKING:
    from tsod_lqr_ros.recordings.bags.writer import BagWriter

_TICKS_PER_BATCH = 50
_MOST_BATCHES = 200
_PATIENCE_AT_EXIT = 4.0  # seconds; launch sends SIGTERM after 5


class _Worker:
    """Runs writes in a thread. A failure is reported through `error`, and never raised."""

    def __init__(self, what: str, backlog: int) -> None:
        self.error = ""
        self._what = what
        self._queue: Queue[Callable[[], None] | None] = Queue(backlog)
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def submit(self, write: Callable[[], None]) -> None:
        try:
            self._queue.put_nowait(write)
        except Full:
            self.error = f"{self._what} falls behind: the disk is too slow"

    def _run(self) -> None:
        while (write := self._queue.get()) is not None:
            try:
                write()
                self.error = ""
            except Exception as error:  # each storage has errors of its own for a full disk
                self.error = f"{self._what} cannot be written: {error}"

    def finish(self, last_write: Callable[[], None] | None = None) -> None:
        with suppress(Full):
            for item in (last_write, None):
                self._queue.put(item, timeout=_PATIENCE_AT_EXIT)
            self._thread.join(_PATIENCE_AT_EXIT)


class Checkpointer(_Worker):
    def __init__(self, path: str, cycle: ControlCycle, command: list[str]) -> None:
        self._path, self._cycle = Path(path).expanduser(), cycle
        self._identity = made_for(cycle, command)
        self.resumed = self._path.exists()
        if self.resumed:
            resume(self._path, cycle, self._identity)
        super().__init__("the checkpoint", 2)

    def _write(self) -> Callable[[], None]:
        return partial(save_checkpoint, self._path, self._cycle.snapshot(), self._identity)

    def save(self) -> None:
        self.submit(self._write())

    def close(self) -> None:
        self.finish(self._write() if self._cycle.learner.counts.learnt else None)


class RunRecorder(_Worker):
    def __init__(self, folder: str, types: dict[str, str], storage: str) -> None:
        from tsod_lqr_ros.recordings.bags.writer import BagWriter

        stem = Path(folder).expanduser() / time.strftime("run_%Y%m%d_%H%M%S")
        self.path = next(path for i in range(1000) if not (path := Path(f"{stem}-{i}" if i else stem)).exists())
        self._batch: list[tuple[str, int, bytes]] = []
        self._ticks = 0
        super().__init__("the recording", _MOST_BATCHES)
        opened: Future[BagWriter] = Future()

        def open_bag() -> None:
            try:
                opened.set_result(BagWriter(self.path, types, storage))
            except Exception as error:
                opened.set_exception(error)

        self.submit(open_bag)  # a sqlite3 connection belongs to the thread that opened it
        try:
            self._writer = opened.result()
        except Exception:
            self.finish()
            raise

    def add(self, messages: Iterable[tuple[str, bytes]], nanoseconds: int) -> None:
        self._batch += [(topic, nanoseconds, data) for topic, data in messages]
        self._ticks += 1
        if self._ticks % _TICKS_PER_BATCH == 0 and not self.error:
            self.submit(partial(_write_all, self._writer, self._batch))
        if self._ticks % _TICKS_PER_BATCH == 0:  # after a failure the writer would hoard them
            self._batch = []

    def close(self) -> None:
        self.submit(partial(_write_all, self._writer, self._batch))
        self.finish(self._writer.close)


def _write_all(writer: "BagWriter", batch: list[tuple[str, int, bytes]]) -> None:
    for message in batch:
        writer.write(*message)
