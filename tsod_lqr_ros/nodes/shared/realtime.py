"""Priority, affinity and locked memory for the calling thread, as ros2_control has them. A refusal only warns."""

import ctypes
import os
import platform
import resource
import signal
import struct
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

_MCL_CURRENT, _MCL_FUTURE = 1, 2
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}
_SLICE = 500_000  # nanoseconds

Warn = Callable[[str], object]


@contextmanager
def _trying(what: str, warn: Warn) -> Iterator[None]:
    try:
        yield
    except (OSError, AttributeError, ValueError) as error:  # the second on a system that lacks the call
        warn(f"{what} is not allowed here, and is ignored: {error}. See docs/performance.md.")


def lock_memory(warn: Warn) -> None:
    with _trying("lock_memory", warn):
        # Under a finite limit, locking future pages would make a later allocation fail.
        unlimited = resource.getrlimit(resource.RLIMIT_MEMLOCK)[0] == resource.RLIM_INFINITY or os.geteuid() == 0
        if ctypes.CDLL(None, use_errno=True).mlockall(_MCL_CURRENT | _MCL_FUTURE * unlimited):
            raise OSError(os.strerror(ctypes.get_errno()))


def wake_promptly() -> None:
    """Asks for short time slices. The thread gets no more of the processor, but gets it sooner (Linux 6.12 on)."""
    call = _SCHED_SETATTR.get(platform.machine())
    if call and sys.platform == "linux" and os.sched_getscheduler(0) & ~os.SCHED_RESET_ON_FORK == os.SCHED_OTHER:
        # struct sched_attr: size, policy, flags (reset on fork), nice, priority, runtime, deadline, period
        wish = struct.pack("IIQiIQQQ", 48, os.SCHED_OTHER, 1, os.nice(0), 0, _SLICE, 0, 0)
        ctypes.CDLL(None).syscall(ctypes.c_long(call), ctypes.c_long(0), wish, ctypes.c_long(0))


def pin(cores: Sequence[int], warn: Warn) -> None:
    with _trying("cpu_affinity", warn):
        os.sched_setaffinity(0, cores)


def raise_priority(priority: int, warn: Warn) -> None:
    with _trying("thread_priority", warn):  # threads that it starts later do not inherit it
        os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(priority))


def drop_priority() -> None:
    with _trying("", lambda _: None):
        os.sched_setscheduler(0, os.SCHED_OTHER | os.SCHED_RESET_ON_FORK, os.sched_param(0))


def drop_priority_if_busy_for(seconds: float, warn: Warn) -> None:
    """A thread that never sleeps would starve the watchdog's middleware, and the robot's driver."""

    def give_way(*_: object) -> None:
        drop_priority()
        warn(f"The loop ran for {seconds:g} s without a pause, so it gave up its thread_priority.")

    with _trying("A limit on thread_priority", warn):
        signal.signal(signal.SIGXCPU, give_way)
        resource.setrlimit(
            resource.RLIMIT_RTTIME, (round(seconds * 1e6), resource.getrlimit(resource.RLIMIT_RTTIME)[1])
        )
