import os

from tsod_lqr_ros.blas import use_one_thread

use_one_thread()


def pytest_configure(config):
    from tsod_lqr_ros.nodes.launching import stay_on_this_machine

    stay_on_this_machine(1 + os.getpid() % 100)
