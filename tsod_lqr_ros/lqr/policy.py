"""One gain with the model that goes with it:  u = K x̂ + v.

x̂ is the state predicted for the moment that u takes effect, which makes K optimal under delay.
v puts the closed loop's equilibrium as near to the reference as the model allows, in Q's norm.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.lqr.lapack import solve

# Only decides among commands that hold the same state, so it leaves no error that matters.
_EFFORT_WEIGHT = 1e-8


@dataclass(frozen=True, eq=False)
class Policy:
    gain: Array  # K, (m, n)
    model: Array  # [A B], (n, n+m)
    load: Array | None = None
    feedforward: Array | None = None  # v, (m,)

    def aimed_at(self, reference: Array | None, q: Array, r: Array) -> "Policy":
        if reference is None and self.load is None:
            return self if self.feedforward is None else Policy(self.gain, self.model)
        n = len(self.model)
        a, b = self.model[:, :n], self.model[:, n:]
        pushes = np.column_stack((b, np.zeros(n) if self.load is None else self.load))
        settled = solve(np.eye(n) - a - b.dot(self.gain), pushes)
        response, drift = settled[:, :-1], settled[:, -1]
        weighted = response.T.dot(q)
        miss = -drift if reference is None else reference - drift
        feedforward = solve(weighted.dot(response) + _EFFORT_WEIGHT * r, weighted.dot(miss)[:, None])[:, 0]
        return Policy(self.gain, self.model, self.load, feedforward)

    def command(self, state: Array, on_their_way: Iterable[Array]) -> Array:
        for sent in on_their_way:
            state = predict(self.model, self.load, np.concatenate((state, sent)))
        command: Array = self.gain.dot(state)
        return command if self.feedforward is None else command + self.feedforward


def predict(model: Array, load: Array | None, regressor: Array) -> Array:
    following: Array = model.dot(regressor)
    return following if load is None else following + load
