import os
import socket
from contextlib import suppress

import pytest
import tiers
from rounding import round_as_without_avx512

from tsod_lqr_ros.blas import use_one_thread

use_one_thread()
round_as_without_avx512()
CLAIMS = []
WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])


def pytest_configure(config):
    from tsod_lqr_ros.nodes.launching import stay_on_this_machine

    # Linux leaves the domains 215 to 232 free, and the command line's own nodes never use them.
    stay_on_this_machine(next(domain for domain in range(215, 233) if claims(domain)))


def pytest_ignore_collect(collection_path, config):
    """A file whose tests `-m` leaves out is not even imported, so what it needs may be missing."""
    if collection_path.match("test_*.py"):
        terms = config.option.markexpr.split(" and ")
        if " or " not in config.option.markexpr and any(
            f"not {m}" in terms for m in tiers.marks_of_file(collection_path)
        ):
            return True
    return None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    tiers.mark(items)


def claims(domain):
    """Until this process ends, so that two test runs on one machine never hear each other."""
    CLAIMS.append(socket.socket(socket.AF_UNIX))
    with suppress(OSError):
        CLAIMS[-1].bind(f"\0tsod-test-domain-{domain}")
        return True
    return False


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
