"""What the learner needs from a method."""

from typing import Protocol

import numpy as np

from tsod_lqr_ros.control.arrays import Array, Snapshot


class Belief(Protocol):
    """A distribution over models x⁺ = [A B] z + load, with z = [x; u]."""

    model: Array  # the mean [A B], (n, n+m). Replaced, never changed in place.
    load: Array | None  # the constant offset, (n,), once there is evidence for one

    def observe(self, regressor: Array, following: Array, error: Array, memory: Array | None) -> None:
        """Take in one transition, its prediction error, and the state filter's memory if any."""

    def shift_load(self, change: Array) -> None:
        """Accept that the constant offset has moved by about `change`."""

    def refresh(self, noise_variance: Array) -> None:
        """Bring `model` and `load` up to date with the transitions."""

    def sample(self, exploration: float, rng: np.random.Generator) -> Array:
        """Draw one [A B]."""

    def precision(self) -> Array:
        """V_t = ΣU_S + Σ z zᵀ."""

    def snapshot(self) -> Snapshot:
        """Copies of all that was learnt online."""

    def restore(self, snapshot: Snapshot) -> None:
        """Continue from a `snapshot`."""
