import os

import pytest

from tsod_lqr_ros.blas import use_one_thread

use_one_thread()
WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])


def pytest_configure(config):
    from tsod_lqr_ros.nodes.launching import stay_on_this_machine

    # Linux leaves the domains 215 to 232 free, and the command line's own nodes never use them.
    stay_on_this_machine(215 + (os.getppid() + WORKER) % 18)


@pytest.fixture
def one_core():
    """A virtual machine's host stalls one core at a time. On one core, a robot stalls with its controller."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [sorted(cores)[-1 - WORKER % len(cores)]])
    yield
    os.sched_setaffinity(0, cores)


@pytest.fixture(autouse=True)
def keep_off_the_other_workers_core(request):
    if "PYTEST_XDIST_WORKER" in os.environ:
        request.getfixturevalue("one_core")
