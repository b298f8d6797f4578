"""The rows of τ = Y θ for all runs together."""

from collections.abc import Sequence

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.calibration.logs import Run
from tsod_lqr_ros.learning.bodies.model import RigidBodies
from tsod_lqr_ros.learning.bodies.regression import BatchRegression

# rad/s. A fit need not answer quickly, as a controller must, and noise in the accelerations would shrink the inertias.
CUTOFF = 20.0


class Rows:
    """`y` is (rows, n, size), `time` and `loaded` are (rows,), and the rest (rows, n)."""

    def __init__(self, bodies: RigidBodies, runs: Sequence[Run]) -> None:
        self._batches = [
            BatchRegression(bodies, run.period, run.poses, run.efforts, CUTOFF, 1 / CUTOFF) for run in runs
        ]
        self._periods = [run.period for run in runs]
        self.period = max(self._periods)
        self.y, self.known, self.stillness, self.speeds = (
            np.concatenate([getattr(batch, name) for batch in self._batches])
            for name in ("y", "known", "stillness", "speeds")
        )
        for batch in self._batches:
            del batch.y
        counts = [len(batch.times) for batch in self._batches]
        self.loaded = np.repeat([run.loaded for run in runs], counts)
        starts = np.cumsum([0.0] + [run.period * len(run.poses) for run in runs])
        self.time = np.concatenate([start + batch.times for start, batch in zip(starts, self._batches, strict=False)])
        self.seconds = min(batch.seconds for batch in self._batches)
        self.motions = np.concatenate([batch.motions for batch in self._batches])

    def efforts(self, lateness: float) -> tuple[Array, Array]:
        """τ(t − L) and its slope by time."""
        efforts, slopes = zip(*(batch.efforts(lateness) for batch in self._batches), strict=True)
        return np.concatenate(efforts), np.concatenate(slopes)

    def as_logged(self) -> Array:
        """Each effort at the instant of its own position."""
        pairs = zip(self._batches, self._periods, strict=True)
        return np.concatenate([batch.efforts(-period / 2)[0] for batch, period in pairs])

    def predicted(self, theta: Array) -> Array:
        return np.asarray(self.y @ theta + self.known)
