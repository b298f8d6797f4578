"""A nonlinear robot with exact sensors, on which small errors look significant."""

from functools import cache

import numpy as np
import pytest
from support import PERIOD, ROOT

from tsod_lqr_ros.control.cycle import ControlCycle
from tsod_lqr_ros.control.envelope import Envelope
from tsod_lqr_ros.control.timing import Moment, Timing
from tsod_lqr_ros.learning.methods import learner_of
from tsod_lqr_ros.learning.options import LearnerOptions
from tsod_lqr_ros.plants.mujoco_plant import MujocoPlant
from tsod_lqr_ros.study.physics import scenarios

POSE, TARGET = (0.0, -0.5, 1.0), np.array([0.4, -0.8, 1.3, 0, 0, 0])


@cache
def offline():
    return scenarios()[2].draw(0)


class Arm:
    """It carries a payload, and some commands reach it half a period late."""

    def __init__(self, seed, late=0.0):
        self.plant, trial = MujocoPlant(ROOT / "config/arm.urdf", pose=POSE, payload=1.0), offline()
        self.state, self.command = self.plant.operating_state, trial.operating_command
        envelope = Envelope(6, 3, operating_state=self.state, operating_command=self.command)
        learner = learner_of(trial.sources, trial.q, trial.r, LearnerOptions(seed=seed))
        self.cycle = ControlCycle(learner, Timing(PERIOD, "state"), envelope)
        self.rng, self.late, self.time = np.random.default_rng(seed), late, 0.0
        self.cycle.activate(Moment(0.0, 0.0))

    def run(self, steps):
        states = []
        for _ in range(steps):
            self.time += PERIOD
            now = Moment(self.time, self.time)
            self.cycle.state.receive("state", self.state.tolist(), self.time, now)
            sent = self.cycle.advance(now)
            self.cycle.learn()
            for command in (self.command if self.rng.random() < self.late else sent, sent):
                self.state = self.plant.flow(self.state, command, 0.5)
            self.command = sent
            states.append(self.state)
        return np.array(states)[:, :3]


@pytest.mark.parametrize("seed", range(8))
def test_a_long_rest_leaves_it_fit_for_a_far_reference(seed):
    arm = Arm(seed, late=0.05)
    arm.run(100)
    settled = np.linalg.norm(arm.cycle.gain)
    arm.run(500)
    assert np.linalg.norm(arm.cycle.gain) < 1.5 * settled
    arm.cycle.set_reference(TARGET)
    miss = np.abs(arm.run(300) - TARGET[:3])
    assert miss.max() < 0.5
    assert miss[-1].max() < 0.02


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("lost", [0, 2, 5])
def test_a_payload_is_recognised_although_the_first_transitions_are_lost(lost, seed):
    arm = Arm(seed)
    for _ in range(lost + 1):
        arm.time += PERIOD / 2
        arm.run(1)
    sag = np.abs(arm.run(200) - POSE)
    assert sag.max() < 0.4
    assert sag[-1].max() < 0.1 * sag.max()
