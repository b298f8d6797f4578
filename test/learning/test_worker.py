"""The fit's process is replaced when it hangs in any way, and left alone when it is only slow."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest
from support import Loop

from tsod_lqr_ros.learning import worker
from tsod_lqr_ros.learning.account import FIT_DIED, FIT_HUNG
from tsod_lqr_ros.learning.channel import Channel

# The real process, which runs FLAW first.
FLAWED = """
import os, signal, sys, time
from tsod_lqr_ros.learning.twin import process
def instead_of_a_fit(action):
    process.Refitter.__call__ = lambda *_: action()
def compute(seconds):
    end = time.process_time() + seconds
    while time.process_time() < end:
        pass
def half_an_answer(text):
    os.write(1, text)
    time.sleep(600)
FLAW
process.serve(process.FITS)
"""
FLAWS = {
    "at start-up": ("time.sleep(600)", FIT_HUNG),
    "stopped": ("instead_of_a_fit(lambda: os.kill(os.getpid(), signal.SIGSTOP))", FIT_HUNG),
    "in an endless loop": ("instead_of_a_fit(lambda: compute(600))", FIT_HUNG),
    "within a line": ("""instead_of_a_fit(lambda: half_an_answer(b'{"sha'))""", FIT_HUNG),
    "within an array": ("""instead_of_a_fit(lambda: half_an_answer(b'{"shape": [9]}\\n123'))""", FIT_HUNG),
    "after nonsense": ("instead_of_a_fit(lambda: half_an_answer(b'hello\\n'))", FIT_DIED),
    "dead": ("instead_of_a_fit(lambda: os._exit(1))", FIT_DIED),
}


@contextmanager
def flawed_loop(monkeypatch, flaw, times):
    """The first `times` processes have the flaw."""
    real = worker.python_command
    commands = [[sys.executable, "-c", FLAWED.replace("FLAW", flaw)]] * times
    monkeypatch.setattr(worker, "python_command", lambda module: commands.pop() if commands else real(module))
    monkeypatch.setattr(worker, "_PATIENCE", 1.5)
    loop = Loop()
    loop.learner.run_beside_a_clock()
    try:
        yield loop
    finally:
        loop.learner.close()


def run_until(loop, condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        loop.tick()
        time.sleep(0.02)


@pytest.mark.parametrize("name", FLAWS)
def test_a_process_that_hangs_is_reported_and_replaced(monkeypatch, name):
    flaw, reason = FLAWS[name]
    with flawed_loop(monkeypatch, flaw, times=1) as loop:
        learner = loop.learner
        run_until(loop, lambda: learner._fits.worker._process)
        first = learner._fits.worker._process
        run_until(loop, learner.held_back)
        assert learner.held_back() == reason
        run_until(loop, learner.twin)
        assert learner.held_back() != reason
        assert int(learner.report()["fit restarts"]) >= 1
        assert first.poll() is not None


@pytest.mark.long
def test_a_slow_computer_is_given_longer_and_then_keeps_its_process(monkeypatch):
    slow = "fit = process.Refitter.__call__; process.Refitter.__call__ = lambda *given: compute(2) or fit(*given)"
    with flawed_loop(monkeypatch, slow, times=99) as loop:
        run_until(loop, loop.learner.twin)
        restarts = loop.learner.report()["fit restarts"]
        for _ in range(2):
            run_until(loop, lambda known=loop.learner._judge.latest: loop.learner._judge.latest is not known)
        assert loop.learner.report()["fit restarts"] == restarts


@contextmanager
def python(code):
    with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            yield process
        finally:
            process.kill()


def test_a_full_pipe_is_given_up_on():
    with python("import time; time.sleep(600)") as process, Channel(process) as channel:
        channel.allow(0.3)
        with pytest.raises(TimeoutError):
            worker._send(channel, np.zeros(1_000_000))


def test_waiting_for_a_core_is_no_hang(one_core):
    work = (
        "import time; input(); end = time.process_time() + 0.15\nwhile time.process_time() < end: pass\nprint('done')"
    )
    with python(f"print(flush=True); {work}") as process, Channel(process) as channel:
        channel.allow(60.0)
        channel.readline()
        os.setpriority(os.PRIO_PROCESS, process.pid, os.getpriority(os.PRIO_PROCESS, 0) + 12)
        with python("print(flush=True)\nwhile True: pass") as rival:
            rival.stdout.readline()
            began = time.monotonic()
            channel.allow(0.5)
            channel.write(b"\n")
            assert channel.readline() == b"done\n"
            assert time.monotonic() - began > 1.0
