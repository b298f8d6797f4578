"""Brings older checkpoints into the present form."""

import numpy as np

from tsod_lqr_ros.arrays import Snapshot, as_array, as_matrix, as_vector, check_range
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.learning.twin.kernel import BEGINS, FLAGS, FOLLOWS, WEIGHT

# Old sums cannot show their misfit, so they must not outweigh for long the data that can.
_MOST_WEIGHT = 1000.0
_MOST_TRANSITIONS = 200  # so that they fit into the smallest history


def from_version_1(snapshot: Snapshot) -> Snapshot:
    """`calibrated` kept Σ w wᵀ for each state i, with w = [z; 1; Δx_i − load_i]. `paper` is unchanged."""
    belief = snapshot["belief"]
    if "load" not in belief:
        return snapshot
    rows = as_array("gram", belief["gram"])
    if rows.ndim != 3 or not len(rows) + 2 < rows.shape[1] == rows.shape[2]:
        raise TsodError(f"gram must have shape (n, n+m+2, n+m+2), but has shape {rows.shape}.")
    n, k, count = len(rows), rows.shape[1] - 2, float(belief["count"])
    # Behind a state filter the rows saw slightly different regressors. Each keeps its own fit and error.
    size = np.sqrt(np.abs(rows.diagonal(0, 1, 2)[:, :-1]))[:, :, None] + 1e-150
    unitless = rows[:, :-1, :-1] / size / size.swapaxes(1, 2)
    fits = (np.linalg.pinv(unitless, 1e-12) @ (rows[:, :-1, -1:] / size) / size)[..., 0]
    errors = np.maximum(rows[:, -1, -1] - (fits * rows[:, :-1, -1]).sum(axis=1), 0)
    fits[:, -1] += as_vector("load", belief["load"], n)
    eye = np.eye(k + 1)
    terms = np.vstack((eye[-1:], eye[:-1], eye[:-1], fits))  # the step before is not known, and taken to be alike
    gram = terms @ rows[:, :-1, :-1].mean(axis=0) @ terms.T
    gram[-n:, -n:] += np.diag(errors)
    weight = min(1.0, _MOST_WEIGHT / max(count, 1.0))
    return snapshot | {"belief": {"gram": weight * gram, "count": weight * count, "energy": weight * belief["energy"]}}


def from_version_2(snapshot: Snapshot, n: int, m: int, delay_steps: int) -> Snapshot:
    """`calibrated` kept Σ w wᵀ, with w = [1; z; last z; Δx]. It becomes transitions that have the same mean products.

    Each stands alone, behind a row with its first state and the command before. New data pushes them out in time.
    """
    k, count = n + m, float(snapshot["belief"]["count"])
    gram = as_matrix("gram", snapshot["belief"]["gram"], 1 + 2 * k + n, 1 + 2 * k + n)
    check_range("count", count, 0, 1e300)
    kept = np.r_[1 : 1 + k, 1 + k + n : len(gram)]
    size = int(min(count, _MOST_TRANSITIONS))
    rows = np.zeros((size, 2, k + FLAGS))
    if size:
        weight = min(count, _MOST_WEIGHT) / size
        mean = gram[0, kept] / gram[0, 0]
        covariance = gram[np.ix_(kept, kept)] / gram[0, 0] - np.outer(mean, mean)
        scale = np.sqrt(np.abs(covariance.diagonal())) + 1e-150
        values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
        root = (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1][:, : size - 1]
        # Cosines are orthogonal to each other and to a constant, so the products come out exactly.
        waves = np.cos(np.pi * np.outer(np.arange(size) + 0.5, size - 1 - np.arange(root.shape[1])) / size)
        state, command, last, change = np.split(mean + 2**0.5 * waves @ root.T * scale, [n, k, k + m], axis=1)
        rows[:, 0, :k], rows[:, 0, k + FOLLOWS] = np.hstack((state, command if delay_steps else last)), BEGINS
        rows[:, 1, :k], rows[:, 1, k + FOLLOWS], rows[:, 1, k + WEIGHT] = (
            np.hstack((state + change, command)),
            1,
            weight,
        )
    belief = {"rows": rows.reshape(-1, k + FLAGS), "gram": gram[1 : 1 + k, 1 : 1 + k], "count": size}
    return snapshot | {"belief": belief}
