"""The public, ROS-free controller."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from tsod_lqr_ros.arrays import Array, as_array, as_floats, as_vector
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.learning.methods import learner_of
from tsod_lqr_ros.learning.offline import OfflineSource
from tsod_lqr_ros.learning.options import LearnerOptions


class TsodLqr:
    """Thompson sampling for LQR, seeded from offline data. It has no limits and no time-outs.

    Args:
        sources: One or more `OfflineSource`s of the same size.
        q: State cost: a matrix, its diagonal or one number. It may be semi-definite.
        r: Command cost, likewise, but positive definite.
        method: "calibrated", or "paper" for Algorithm 1 to the letter.
        seed: Seed of the sampling. Fresh entropy if None.
        exploration: Factor on the width of the samples: on the posterior's for "calibrated"
            (default 0.1), on β for "paper" (default 1).
        measurement_std: Sensor noise, one number or one per state ("calibrated" only). The gain
            then acts on a filtered state. If None, sensor noise is looked for in the data.
        forgetting: Weight kept by old data at each step, 0.9 to 1 ("calibrated" only).
        hold_steps: Steps for which each gain is held.
        delay_steps: Whole steps before a command takes effect.
        delta2: The paper's δ₂. The default is δ/16T with δ = 0.05 and T = 1500.
        noise_std: The noise that scales β ("paper" only). Estimated if None.
        stability_test: "spectral_radius" or, as in the paper, "norm": the measure of A + BK.
        max_radius: ρ. A gain is admissible if that measure is below it.
        max_cost: M_P. A sample is admissible if Tr P is at most this.
        max_samples: Samples tried in a step before the last admissible gain is kept.
    """

    def __init__(
        self,
        sources: Iterable[OfflineSource],
        q: ArrayLike,
        r: ArrayLike,
        *,
        method: str = "calibrated",
        seed: int | None = None,
        exploration: float | None = None,
        measurement_std: ArrayLike | None = None,
        forgetting: float = 1.0,
        hold_steps: int = 1,
        delay_steps: int = 0,
        delta2: float = LearnerOptions.delta2,
        noise_std: float | None = None,
        stability_test: str = "spectral_radius",
        max_radius: float = 1.0,
        max_cost: float = math.inf,
        max_samples: int = LearnerOptions.max_samples,
    ) -> None:
        options = LearnerOptions(
            method=method,
            seed=seed,
            exploration=exploration,
            measurement_std=measurement_std,
            forgetting=forgetting,
            hold_steps=hold_steps,
            delay_steps=delay_steps,
            delta2=delta2,
            noise_std=noise_std,
            stability_test=stability_test,
            max_radius=max_radius,
            max_cost=max_cost,
            max_samples=max_samples,
            reject_outliers=False,
        )
        self._learner = learner_of(list(sources), q, r, options)
        self._steps = 0

    def step(self, x: ArrayLike, applied: ArrayLike | None = None) -> Array:
        """Learn from the last transition, and return K x with the gain of a sampled model.

        "paper" samples and solves at each step. "calibrated" uses the samples of its last fit, filters x, and makes
        up for the load, lag, delay, dead zone and friction that were found.

        Args:
            x: The state, shape (n,).
            applied: The command that was really sent after the previous state, if it was not
                the one returned (because of a limit, say).
        """
        learner = self._learner
        state = as_floats("x", x)
        if not math.isfinite(np.vdot(state, state)):
            as_array("x", state)  # raises, unless it is merely large
        if state.shape != (learner.n,) and (state.size, learner.n) != (1, 1):
            raise TsodError(f"x must have shape ({learner.n},), but has shape {state.shape}.")
        if applied is not None:
            learner.amend(as_vector("applied", applied, learner.m))
        with np.errstate(all="ignore"):
            command = learner.step(state.reshape(-1), learner.sample_is_due(self._steps))
        self._steps += 1
        return command.copy()

    @property
    def theta(self) -> Array:
        """The current estimate, shape (n+m, n), with theta.T == [A B]."""
        return self._learner.model.T.copy()

    @property
    def gain(self) -> Array:
        """The current K, shape (m, n), for u = +K x. Behind a lag or delay, it is the answer to a steady x."""
        return self._learner.gain.copy()

    @property
    def precision(self) -> Array:
        """V_t after the last step's update."""
        return self._learner.precision()

    @property
    def beta(self) -> float:
        """β_t after the last step's update. "calibrated" scales its samples by `exploration` alone."""
        return self._learner.beta

    @property
    def rejections(self) -> int:
        """Steps in which no sample was admissible, so that the last gain was kept."""
        return self._learner.counts.kept_gain
