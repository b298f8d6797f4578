"""How well a fit predicts data that it has not seen, several steps ahead."""

from dataclasses import dataclass

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.identification.align import Transitions
from tsod_lqr_ros.identification.fit import regressors_of
from tsod_lqr_ros.learning.offline import OfflineSource
from tsod_lqr_ros.lqr.riccati import solve_lqr

HORIZON = 10
_FOLDS = 5
DRAWS = 200
_MOST_STARTS = 2000


@dataclass
class Prediction:
    """Root mean square errors, (steps ahead, n)."""

    model: Array
    nothing_changes: Array
    noise_alone: Array  # what the true model would make: an unstable plant amplifies its noise

    def ratio(self, other: Array, step: int = -1) -> float:
        """The model's error over `other`'s, as a geometric mean over the states."""
        floor = 1e-9 * self.nothing_changes[step] + 1e-300
        return float(np.exp(np.log((self.model[step] + floor) / (other[step] + floor)).mean()))


def held_out_prediction(transitions: Transitions, source: OfflineSource, refit: bool = True) -> Prediction:
    """Each fifth of the data is predicted from its commands: if `refit`, by a fit to the other four."""
    regressors, following, runs = regressors_of(transitions), transitions.following, transitions.run_lengths()
    count, n = following.shape
    horizon = int(min(HORIZON, np.median(runs) + 1))
    if source.offset.any():
        regressors = np.column_stack((regressors, np.ones(count)))
    scale = np.sqrt(np.einsum("ij,ij->j", regressors, regressors))[:, None]
    edges = np.linspace(0, count, _FOLDS + 1).astype(int)
    folds = [slice(*edge) for edge in zip(edges, edges[1:], strict=False)]
    grams = [regressors[fold].T @ regressors[fold] for fold in folds]
    crosses = [regressors[fold].T @ following[fold] for fold in folds]
    starts = np.flatnonzero(runs >= horizon - 1) - (horizon - 1)
    starts = starts[:: max(len(starts) // _MOST_STARTS, 1)]
    model, still = np.zeros((2, horizon, n))
    for fold, gram, cross in zip(folds, grams, crosses, strict=True):
        rest = (sum(grams) - gram) / (scale * scale.T)
        theta = np.linalg.lstsq(rest, (sum(crosses) - cross) / scale, rcond=1e-13)[0] / scale
        if not refit:
            theta = np.vstack((source.theta, source.offset))[: len(theta)]
        rows = starts[(starts >= fold.start) & (starts < fold.stop)]
        first = state = transitions.state[rows]
        for step in range(horizon):
            state = np.hstack((state, regressors[rows + step, n:])) @ theta
            model[step] += ((following[rows + step] - state) ** 2).sum(axis=0)
            still[step] += ((following[rows + step] - first) ** 2).sum(axis=0)
    covariance, spread = np.zeros((n, n)), []
    for _ in range(horizon):
        covariance = source.a @ covariance @ source.a.T + np.diag(source.noise_std**2)
        spread.append(covariance.diagonal())
    return Prediction(np.sqrt(model / len(starts)), np.sqrt(still / len(starts)), np.sqrt(spread))


def drawn(centre: Array, deviations: Array) -> Array:
    """[A B] of models that the data allows."""
    draws = np.random.default_rng(0).standard_normal((DRAWS, len(deviations)))
    return np.asarray(centre + np.tensordot(draws, deviations, 1)).swapaxes(1, 2)


def share_stabilised(source: OfflineSource, models: Array) -> float:
    """Of a stack of [A B], the share that the source's own LQR gain holds.

    The costs are not known here, so it is the worse of two: unit weights, and each signal weighed by its size.
    """
    n, size = len(source.a), np.sqrt(source.precision.diagonal())
    shares = []
    for weights in (np.ones(len(size)), size**-2):
        try:
            gain = solve_lqr(source.a, source.b, weights[:n], weights[n:]).gain
        except TsodError:
            return 0.0
        shares.append((np.abs(np.linalg.eigvals(models[..., :n] + models[..., n:] @ gain)).max(axis=1) < 1).mean())
    return float(min(shares))
