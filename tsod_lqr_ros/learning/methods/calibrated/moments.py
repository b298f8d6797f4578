"""All that `calibrated` keeps of the robot's transitions: Σ w wᵀ, with w = [1; z; last z; Δx]."""

import numpy as np

from tsod_lqr_ros.arrays import Array, Snapshot, as_matrix, check_range
from tsod_lqr_ros.lqr.lapack import cholesky

_REST = 0.01  # motion with less than this share of the remembered motion's energy counts as rest
_CHANCE = 2.0  # times the misfit that a right model shows by chance
_SAMPLES_PER_TERM = 4  # before the errors say anything about the model's form


def centred(sums: Array) -> Array:
    """The sums about their means. The first entry of each term must be 1."""
    return np.asarray(sums - sums[:, :1] * (sums[0] * ((1 - 1e-12) / max(sums[0, 0], 1e-300))))


class Moments:
    def __init__(self, signal_size: Array, offset: Array, forgetting: float) -> None:
        n, k = self._n, self._k = len(offset), len(signal_size)
        self._weight, self._forgetting = signal_size**-2, forgetting
        eye = np.eye(1 + 2 * k + n)
        lag, change = eye[1 + k + n : 1 + 2 * k] - eye[1 + n : 1 + k], eye[-n:] - offset[:, None] * eye[0]
        self._terms, self._jitter = np.vstack((eye[: 1 + k], lag, change)), 1e-11 * eye
        self._sums: Array = 0 * eye
        self._pending: list[Array] = []  # added in one product, which is faster
        self._one, self._count, self._energy = np.ones(1), 0.0, 0.0
        self.keep()

    @property
    def count(self) -> float:
        return self._count + len(self._pending)

    @property
    def mature(self) -> bool:
        return self.count > _SAMPLES_PER_TERM * self._k

    def add(self, regressor: Array, last: Array, change: Array) -> None:
        self._pending.append(np.concatenate((self._one, regressor, last, change)))

    def gram(self) -> Array:
        if self._pending:
            rows = np.array(self._pending)
            keep = self._survival(rows) if self._forgetting < 1 else 1.0
            self._sums, self._count = keep * self._sums + rows.T.dot(rows), keep * self._count + len(rows)
            self._pending = []
        return self._sums

    def terms(self) -> Array:
        """The sums of [1; z; last u − u; Δx − offset]. The third takes up a motor's lag and late commands."""
        return np.asarray(self._terms.dot(self.gram()).dot(self._terms.T))

    def keep(self) -> None:
        self._kept = self.gram(), self._count

    def discard(self) -> None:
        """Go back to the last `keep`."""
        (self._sums, self._count), self._pending = self._kept, []

    def _survival(self, rows: Array) -> float:
        """Forget only while motion brings something to replace what is lost."""
        k = self._k
        energy = ((rows[:, 1 : 1 + k] - rows[:, 1 + k : 1 + 2 * k]) ** 2).dot(self._weight)
        activity = min(1.0, energy.mean() * self._count / (_REST * self._energy + 1e-300))
        keep = (1 - (1 - self._forgetting) * activity) ** len(rows)
        self._energy = keep * self._energy + energy.sum()
        return float(keep)

    def start_segment(self) -> None:
        """Give the data so far an offset of its own, so that a new load is not read as a new B."""
        gram = self.gram()
        self._sums, self._count = centred(gram), max(self._count - min(gram[0, 0], 1), 0.0)
        self._sums[0] = self._sums[:, 0] = 0

    def misfit(self) -> tuple[float, Array]:
        """ρ, and each state's sum of squared errors under the best linear model.

        ρ is the share of those errors that the step before explains, in the worst state. A right model leaves none.
        """
        gram, n, k = self.gram(), self._n, self._k
        size = np.sqrt(np.abs(gram.diagonal())) + 1e-150
        rows = cholesky(gram / size / size[:, None] + self._jitter)[-n:] ** 2
        errors = rows[:, 1 + k :].sum(axis=1)
        share = (rows[:, 1 + k : 1 + 2 * k].sum(axis=1) / errors).max()
        misfit = max(share - _CHANCE * k / (self.count - k), 0.0) if self.mature else 0.0
        return float(misfit), errors * size[-n:] ** 2

    def snapshot(self) -> Snapshot:
        return {"gram": self.gram().copy(), "count": self._count, "energy": self._energy}

    def restore(self, snapshot: Snapshot) -> None:
        gram = as_matrix("gram", snapshot["gram"], *self._sums.shape)
        for name in ("count", "energy"):
            check_range(name, snapshot[name], 0, 1e300)
        self._sums, self._pending = gram, []
        self._count, self._energy = float(snapshot["count"]), float(snapshot["energy"])
        self.keep()
