"""All that `calibrated` keeps of the robot's transitions: for each state i, Σ w wᵀ.

w = [z; 1; Δx_i − load_i]. Behind a state filter, an error in the model lingers in the predictions
and decays by a factor c_i per step; w then carries the same memory, w ← w + c_i·w_last, which makes
least squares a Gauss-Newton step on the prediction error.
"""

import numpy as np

from tsod_lqr_ros.arrays import Array, Snapshot, as_array, as_vector, check_range
from tsod_lqr_ros.errors import TsodError

# Motion with less than this share of the remembered motion's energy counts as rest.
_REST = 0.01


class Moments:
    def __init__(self, signal_size: Array, load: Array, forgetting: float) -> None:
        n, d = len(load), len(signal_size)
        self._weight = signal_size**-2
        self._forgetting = forgetting
        self._last_regressor: Array = np.zeros(d)
        self._rows = np.ones((n, d + 2))
        self._lingering = np.zeros((n, d + 2))
        self._energy = 0.0
        self.gram: Array = np.zeros((n, d + 2, d + 2))
        self.count = 0.0
        self.load = load

    def add(self, regressor: Array, change: Array, error: Array, memory: Array | None) -> Array:
        """Returns each state's w."""
        if self._forgetting < 1:
            self._forget(regressor)
        rows = self._rows
        rows[:, :-2] = regressor
        rows[:, -1] = change - self.load
        if memory is not None:
            rows = rows + memory[:, None] * self._lingering
            self._lingering = rows.copy()
            self._lingering[:, -1] -= error
        self.gram += rows[:, :, None] * rows[:, None, :]
        self.count += 1
        return rows

    def _forget(self, regressor: Array) -> None:
        """Forget only while motion brings something to replace what is lost."""
        energy = float(((regressor - self._last_regressor) ** 2).dot(self._weight))
        activity = min(1.0, energy * self.count / (_REST * self._energy + 1e-300))
        keep = 1 - (1 - self._forgetting) * activity
        self.gram *= keep
        self.count *= keep
        self._energy, self._last_regressor = keep * self._energy + energy, regressor

    def start_segment(self, load: Array) -> None:
        """Give the data so far an offset of its own, so that a new load is not read as a new B."""
        sums = self.gram[:, -2]
        means = (1 - 1e-12) * sums / np.maximum(sums[:, -2:-1], 1e-300)
        self.gram -= sums[:, :, None] * means[:, None, :]
        self.gram[:, -2] = self.gram[:, :, -2] = self._lingering[:] = 0
        self.count, self.load = max(self.count - 1, 0.0), load

    def snapshot(self) -> Snapshot:
        return {
            "gram": self.gram.copy(),
            "count": self.count,
            "energy": self._energy,
            "load": self.load.copy(),
        }

    def restore(self, snapshot: Snapshot) -> None:
        gram = as_array("gram", snapshot["gram"])
        if gram.shape != self.gram.shape:
            raise TsodError(f"gram must have shape {self.gram.shape}, but has shape {gram.shape}.")
        for name in ("count", "energy"):
            check_range(name, snapshot[name], 0, 1e300)
        self.load = as_vector("load", snapshot["load"], len(self.load))
        self.gram, self.count, self._energy = gram, float(snapshot["count"]), float(snapshot["energy"])
        self._lingering[:] = 0
