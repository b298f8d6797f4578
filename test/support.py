"""Plants, offline data and closed loops for the tests. Needs no ROS."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

from tsod_lqr_ros import OfflineSource, solve_lqr
from tsod_lqr_ros.control.cycle import ControlCycle
from tsod_lqr_ros.control.envelope import Envelope
from tsod_lqr_ros.control.stepper import Stepper
from tsod_lqr_ros.control.timing import Moment, Timing
from tsod_lqr_ros.learning.methods import learner_of
from tsod_lqr_ros.learning.options import LearnerOptions
from tsod_lqr_ros.plants.cartpole import CartPole
from tsod_lqr_ros.plants.flaws import Flaws, Hardware
from tsod_lqr_ros.study.closed_loop import ClosedLoop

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


class Loop(ClosedLoop):
    """A cycle on a plant with no flaws. A test may set its `plant`, `state`, `time` and `paused_for`."""

    def __init__(self, plant=HEAVY, *, seed=0, timing=None, limits=None, simulator=SIMULATED, cycle=None, **options):
        self.learner = learner_of([source_of(simulator)], 1.0, 0.1, LearnerOptions(seed=seed, **options))
        envelope = Envelope(plant.n, plant.m, **(limits or {}))
        stepper = Stepper(ControlCycle(self.learner, timing or Timing(PERIOD), envelope, **(cycle or {})))
        hardware = Hardware(plant, Flaws(), PERIOD, np.zeros(plant.n), seed)
        rest = np.zeros(plant.m)
        super().__init__(stepper, hardware, np.random.default_rng(seed), rest, [rest] * options.get("delay_steps", 0))
        self.time = 100.0
        self.paused_for = 0.0

    @property
    def now(self):
        return Moment(self.time, self.time + self.paused_for)

    @property
    def plant(self):
        return self.hardware._plant

    @plant.setter
    def plant(self, plant):
        self.hardware._plant = plant

    @property
    def state(self):
        return self.hardware.state

    @state.setter
    def state(self, state):
        self.hardware.place(state)

    def tick(self, measured=None, *, silent=False, stamp=None, load=0.0):
        """One period. Returns what the cycle sent."""
        if not silent:
            values = self.state if measured is None else measured
            self.cycle.state.receive("state", list(values), stamp or self.time, self.now)
        sent = self.control(None)
        self.coast(load)
        return sent

    def coast(self, load=0.0, push=0.0):
        self.time += PERIOD
        return super().coast(load, push)

    def run(self, steps, **how):
        states = []
        for _ in range(steps):
            self.tick(**how)
            states.append(self.state)
        return np.array(states)
