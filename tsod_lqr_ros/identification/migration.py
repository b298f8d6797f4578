"""Brings older checkpoints into the present form."""

import numpy as np

from tsod_lqr_ros.arrays import Snapshot, as_array, as_vector
from tsod_lqr_ros.errors import TsodError

# Version 1 cannot show its misfit, so it must not outweigh for long the data that can.
_MOST_WEIGHT = 1000.0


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
