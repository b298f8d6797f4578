"""What the learner needs from a method."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from tsod_lqr_ros.arrays import Array, Snapshot
from tsod_lqr_ros.learning.budget import Simulator
from tsod_lqr_ros.learning.offline import OfflineSource
from tsod_lqr_ros.learning.options import LearnerOptions
from tsod_lqr_ros.lqr.riccati import Job


class Method(ABC):
    """A belief about x⁺ = [A B] z + load, with z = [x; u], and a way to sample from it."""

    EXPLORATION: ClassVar[float]  # the default factor on the samples' width
    LEARNS_FIRST: ClassVar[bool] = False  # whether a command must wait for the sample of its own step
    SCREENS: ClassVar[bool] = True  # whether it drops outliers also where no guard asks for that
    EXACT: ClassVar[bool] = True  # otherwise three digits of a sample's gain will do
    FILTERS: ClassVar[bool] = False  # whether it looks for sensor noise

    model: Array  # the mean [A B], (n, n+m). Replaced, never changed in place.
    lag: Array | None = None  # (n, m): what the last command has still to add to the state
    simulator: Simulator | None = None  # if given, the commands depart from its gain only within a `Budget`
    simulator_failed = False  # set by the learner, once the robot has run away from that gain
    flawed = False  # whether the robot has errors that a linear model could not have
    lags = False  # whether those errors are more than sensor noise gives, so that a filter would only add to them
    untried = False  # too little is known of the robot to tell whether it is flawed
    unanswered = False  # whether the robot stands still against its commands

    @property
    def load(self) -> Array | None:
        """The constant offset, (n,), once there is evidence for one."""
        return None

    @abstractmethod
    def __init__(self, sources: list[OfflineSource], options: LearnerOptions) -> None:
        """Refuses the options that it cannot honour."""

    @abstractmethod
    def observe(self, regressor: Array, last: Array, following: Array) -> None:
        """Take in one transition. `last` is the regressor of the step before."""

    @abstractmethod
    def refresh(self, noise_variance: Array) -> Job[None]:
        """Bring `model` and `load` up to date with the transitions."""

    @abstractmethod
    def sample(self, exploration: float, patience: float, rng: np.random.Generator, count: int) -> Array:
        """Draw a stack of `count` [A B]. `patience` falls from 1 to 0 as a step's tries run out."""

    @abstractmethod
    def precision(self) -> Array:
        """V_t = ΣU_S + Σ z zᵀ."""

    @abstractmethod
    def snapshot(self) -> Snapshot:
        """Copies of all that was learnt online."""

    @abstractmethod
    def restore(self, snapshot: Snapshot) -> None:
        """Continue from a `snapshot`."""

    def steps_unchanged(self) -> int:
        """For how many steps, this one included, `refresh` is expected to leave the belief as it is."""
        return 1

    def beta(self, exploration: float) -> float:
        return exploration

    def attends(self, regressor: Array, following: Array) -> bool:
        """Sees every transition first. False keeps it from being judged or learnt from."""
        return True

    def held_back(self) -> str:
        """Why it makes less of the data than it could, if so."""
        return ""

    def shift_load(self, change: Array) -> bool:
        """Accept that the constant offset has moved by about `change`. False if it does not."""
        return False

    def expect_load(self) -> None:
        """Holding still takes effort, so a gap from the simulator will leave a constant offset."""
        return

    def report(self) -> dict[str, str]:
        """Values for /diagnostics."""
        return {}

    @staticmethod
    def remark(source: OfflineSource, period: float) -> str:
        """What the log should say of an offline source."""
        return ""
