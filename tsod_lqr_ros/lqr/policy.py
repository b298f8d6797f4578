"""One gain with the model that goes with it:  u = ū + K (x̂ − x̄).

x̂ is the state predicted for the moment that u takes effect, which makes K optimal under delay.
(x̄, ū) is the equilibrium of the model that is nearest to the reference, in Q's norm.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.lqr.lapack import inverse, solve

# Only decides among commands that hold the same state, so it leaves no error that matters.
_EFFORT_WEIGHT = 1e-8


class Equilibrium(NamedTuple):
    state: Array
    command: Array


class Policy(NamedTuple):
    gain: Array  # K, (m, n)
    model: Array  # [A B], (n, n+m)
    load: Array | None = None
    rest: Equilibrium | None = None  # None for zero
    rests: Array | None = None  # `rest_map`, once it has been needed

    def rest_map(self, q: Array, r: Array) -> Array:
        """From [reference; load] to [x̄; ū]."""
        n = len(self.model)
        a, b = self.model[:, :n], self.model[:, n:]
        drift = inverse(np.eye(n) - a - b.dot(self.gain))
        response = drift.dot(b)
        weighted = response.T.dot(q)
        nearest = solve(weighted.dot(response) + _EFFORT_WEIGHT * r, weighted)
        push = np.concatenate((nearest, -nearest.dot(drift)), axis=1)
        state = response.dot(push)
        state[:, n:] += drift
        return np.concatenate((state, self.gain.dot(state) + push))

    def aimed_at(self, reference: Array | None, q: Array, r: Array, change: Array | None = None) -> "Policy":
        """`change` is the reference's over the coming period. To the model it is one more load."""
        if reference is None and self.load is None:
            return self if self.rest is None else self._replace(rest=None)
        n = len(self.model)
        rests = self.rest_map(q, r) if self.rests is None else self.rests
        rest = rests.dot(asked(n, reference, self.load, change))
        return Policy(self.gain, self.model, self.load, Equilibrium(rest[:n], rest[n:]), rests)

    def command(self, state: Array, on_their_way: Iterable[Array]) -> Array:
        for sent in on_their_way:
            state = predict(self.model, self.load, np.concatenate((state, sent)))
        rest = self.rest
        return np.asarray(self.gain.dot(state) if rest is None else self.gain.dot(state - rest.state) + rest.command)


def asked(n: int, reference: Array | None, load: Array | None, change: Array | None) -> Array:
    """What `Policy.rest_map` is applied to."""
    given = np.zeros(2 * n)
    if reference is not None:
        given[:n] = reference
    if load is not None:
        given[n:] = load
    if change is not None:
        given[n:] -= change
    return given


def predict(model: Array, load: Array | None, regressor: Array) -> Array:
    following: Array = model.dot(regressor)
    return following if load is None else following + load
