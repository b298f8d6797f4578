"""Plants, offline data and closed loops for the tests. Needs no ROS."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

from tsod_lqr_ros import OfflineSource, solve_lqr
from tsod_lqr_ros.control.cycle import ControlCycle
from tsod_lqr_ros.control.envelope import Envelope
from tsod_lqr_ros.control.timing import Moment, Timing
from tsod_lqr_ros.learning.methods import learner_of
from tsod_lqr_ros.learning.options import LearnerOptions
from tsod_lqr_ros.plants.cartpole import CartPole

ROOT = Path(__file__).resolve().parent.parent
PERIOD = 0.02
SIMULATED = CartPole().linearised()
HEAVY = CartPole(1.5, 0.15, 0.5).linearised()


def shared_data(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip("other people's recordings are not part of the repository, and ../shared/data is absent")
    return path


def trajectory(plant, steps=3000, seed=0, r=0.1, excitation=1.0):
    """x and u under the plant's own gain plus excitation."""
    rng, gain = np.random.default_rng(seed), solve_lqr(*plant.model(), 1.0, r).gain
    x, u = [np.zeros(plant.n)], []
    for _ in range(steps):
        u.append(gain @ x[-1] + excitation * rng.standard_normal(plant.m))
        x.append(plant.step(x[-1], u[-1], rng))
    return np.array(x), np.array(u)


@cache
def source_of(plant, seed=0):
    return OfflineSource.from_trajectory(*trajectory(plant, seed=seed))


def model_error(model, plant):
    return np.linalg.norm(model - np.hstack(plant.model()))


class Loop:
    """A cycle and a plant that keeps the last command, on a clock that the test owns."""

    def __init__(self, plant=HEAVY, *, seed=0, timing=None, limits=None, simulator=SIMULATED, cycle=None, **options):
        self.learner = learner_of([source_of(simulator)], 1.0, 0.1, LearnerOptions(seed=seed, **options))
        envelope = Envelope(plant.n, plant.m, **(limits or {}))
        self.cycle = ControlCycle(self.learner, timing or Timing(PERIOD), envelope, **(cycle or {}))
        self.plant, self.rng = plant, np.random.default_rng(seed)
        self.state, self.command, self.time, self.paused_for = np.zeros(plant.n), np.zeros(plant.m), 100.0, 0.0
        self.queue = [self.command] * options.get("delay_steps", 0)
        self.cycle.activate(self.now)

    @property
    def now(self):
        return Moment(self.time, self.time + self.paused_for)

    def tick(self, measured=None, *, silent=False, stamp=None, load=0.0):
        """One period. Returns what the cycle sent."""
        if not silent:
            values = self.state if measured is None else measured
            self.cycle.state.receive("state", list(values), stamp or self.time, self.now)
        sent = self.cycle.advance(self.now)
        self.cycle.learn()
        if sent is not None:
            self.command = sent
        self.coast(load)
        return sent

    def coast(self, load=0.0):
        """One period passes without the cycle."""
        self.queue.append(self.command)
        self.state = self.plant.step(self.state, self.queue.pop(0) + load, self.rng)
        self.time += PERIOD

    def run(self, steps, **how):
        states = []
        for _ in range(steps):
            self.tick(**how)
            states.append(self.state)
        return np.array(states)
