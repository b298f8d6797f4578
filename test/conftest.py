import os

import pytest

from tsod_lqr_ros.blas import use_one_thread

use_one_thread()


def pytest_configure(config):
    from tsod_lqr_ros.nodes.launching import stay_on_this_machine

    stay_on_this_machine(1 + os.getpid() % 100)


@pytest.fixture
def one_core():
    """A virtual machine's host stalls one core at a time. On one core, a robot stalls with its controller."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [max(cores)])
    yield
    os.sched_setaffinity(0, cores)
