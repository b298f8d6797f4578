import numpy as np
from support import HEAVY, PERIOD, SIMULATED, source_of

from tsod_lqr_ros.control.cycle import ControlCycle
from tsod_lqr_ros.control.stepper import Stepper
from tsod_lqr_ros.control.timing import Timing
from tsod_lqr_ros.learning.methods import learner_of
from tsod_lqr_ros.learning.options import LearnerOptions
from tsod_lqr_ros.plants.flaws import Flaws, Hardware
from tsod_lqr_ros.study.closed_loop import ClosedLoop

START = np.array([0, 0.05, 0, 0])


def stepper():
    return Stepper(ControlCycle(learner_of([source_of(SIMULATED)], 1.0, 0.1, LearnerOptions(seed=0)), Timing(PERIOD)))


def closed_loop(**how):
    return ClosedLoop(stepper(), Hardware(HEAVY, Flaws(), PERIOD, START, 0), np.random.default_rng(0), **how)


def test_it_flies_as_a_users_own_loop_does():
    loop = closed_loop()
    controller = stepper()
    rng = np.random.default_rng(0)
    state = START
    for _ in range(100):
        loop.step()
        state = HEAVY.step(state, controller(state), rng)
    np.testing.assert_array_equal(loop.hardware.state, state)


def test_the_robot_is_held_until_its_first_command_and_keeps_its_last():
    loop = closed_loop()
    assert loop.control(None) is None
    assert loop.coast() is None
    np.testing.assert_array_equal(loop.hardware.state, START)
    sent = loop.control(START)
    assert sent[0] != 0
    for _ in range(2):
        np.testing.assert_array_equal(loop.coast(), sent)


def test_commands_in_transit_arrive_first():
    loop = closed_loop(in_transit=[np.array([1.0]), np.array([2.0])])
    sent = loop.control(START)
    assert [loop.coast()[0] for _ in range(3)] == [1.0, 2.0, sent[0]]
