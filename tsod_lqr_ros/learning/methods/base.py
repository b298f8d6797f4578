"""What the learner needs from a method."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from tsod_lqr_ros.arrays import Array, Snapshot
from tsod_lqr_ros.learning.offline import OfflineSource
from tsod_lqr_ros.learning.options import LearnerOptions
from tsod_lqr_ros.lqr.riccati import LqrSolution


class Method(ABC):
    """A belief about x⁺ = [A B] z + load, with z = [x; u], and a way to sample from it."""

    EXPLORATION: ClassVar[float]  # the default factor on the samples' width
    LEARNS_FIRST: ClassVar[bool] = False  # whether a command must wait for the sample of its own step
    SCREENS: ClassVar[bool] = True  # whether it drops outliers also where no guard asks for that
    FILTERS: ClassVar[bool] = False  # whether it looks for sensor noise

    model: Array  # the mean [A B], (n, n+m). Replaced, never changed in place.
    load: Array | None = None  # the constant offset, (n,), once there is evidence for one

    @abstractmethod
    def __init__(self, sources: list[OfflineSource], options: LearnerOptions) -> None:
        """Refuses the options that it cannot honour."""

    @abstractmethod
    def observe(self, regressor: Array, following: Array, error: Array, memory: Array | None) -> None:
        """Take in one transition, its prediction error, and the state filter's memory if any."""

    @abstractmethod
    def refresh(self, noise_variance: Array) -> None:
        """Bring `model` and `load` up to date with the transitions."""

    @abstractmethod
    def sample(self, exploration: float, patience: float, rng: np.random.Generator) -> Array:
        """Draw one [A B]. `patience` falls from 1 to 0 as a step's tries run out."""

    @abstractmethod
    def precision(self) -> Array:
        """V_t = ΣU_S + Σ z zᵀ."""

    @abstractmethod
    def snapshot(self) -> Snapshot:
        """Copies of all that was learnt online."""

    @abstractmethod
    def restore(self, snapshot: Snapshot) -> None:
        """Continue from a `snapshot`."""

    def beta(self, exploration: float) -> float:
        return exploration

    def usual_cost(self, solution: LqrSolution) -> LqrSolution | None:
        """The solution whose cost a sample's may not exceed by much, if there is such a limit."""
        return None

    def shift_load(self, change: Array) -> bool:
        """Accept that the constant offset has moved by about `change`. False if the model has none."""
        return False

    def expect_load(self) -> None:
        """Holding still takes effort, so a gap from the simulator will leave a constant offset."""
        return

    def widen(self, state_size: Array) -> None:
        """The state is about to range this far."""
        return

    def report(self) -> dict[str, str]:
        """Values for /diagnostics."""
        return {}

    @staticmethod
    def remark(source: OfflineSource, period: float) -> str:
        """What the log should say of an offline source."""
        return ""
