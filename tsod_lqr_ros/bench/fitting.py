"""What the fits beside the loop take of a core, and of memory, over a long flight."""

import resource
import time
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.bench.plants import R, bench_plant
from tsod_lqr_ros.control.cycle import ControlCycle
from tsod_lqr_ros.control.stepper import Stepper
from tsod_lqr_ros.control.timing import Timing
from tsod_lqr_ros.learning.methods import learner_of
from tsod_lqr_ros.learning.options import LearnerOptions
from tsod_lqr_ros.plants.flaws import Flaws, Hardware
from tsod_lqr_ros.study.closed_loop import ClosedLoop

SIZE, PERIOD = (12, 4), 0.005


class Stretch(NamedTuple):
    end: float  # seconds of flight
    core: float  # the share of one that the fits have taken since the stretch before
    memory: float  # the process's peak so far, in MB


def time_fitting(seconds: float) -> list[Stretch]:
    """The robot is never left in peace, so no fit is spared. The flight runs ahead of real time."""
    (n, m), (plant, source, _) = SIZE, bench_plant(*SIZE, PERIOD)
    learner = learner_of([source], np.eye(n), R * np.eye(m), LearnerOptions(seed=0))
    robot = Hardware(plant, Flaws(motor_lag=PERIOD, dead_zone=0.1, command_delay=PERIOD / 2), PERIOD, np.zeros(n), 0)
    loop = ClosedLoop(Stepper(ControlCycle(learner, Timing(PERIOD, "state"))), robot, np.random.default_rng(1))
    stretches, began = [], 0.0
    for end in (seconds / 100, seconds / 10, seconds / 2, seconds):
        before = time.process_time() - time.thread_time()
        while loop.now.clock < end:
            loop.step()
        core = (time.process_time() - time.thread_time() - before) / (end - began)
        stretches.append(Stretch(began := end, core, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024))
    return stretches
