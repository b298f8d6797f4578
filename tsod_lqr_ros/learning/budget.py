"""A bound on the harm of learning, whatever the learner believes.

The simulator has the gain K₀ and the cost to go P₀. If it is right, then adding d to its command costs
dᵀHd, with H = R + BᵀP₀B. The budget scales d down until the running sum of that is covered by

  - a share of the running sum of xᵀQx + (K₀x)ᵀR(K₀x), and
  - what the learner has proved: by how much it has predicted better than the simulator, in P₀'s norm.
    Differenced velocities are easy to predict with a wrong model, so this is capped,
    unless a robot that shows no flaws is running away: then the simulator's gain is nothing to stay near.

A constant d, which cancels a load, is covered only by the simulator's own steady error.
"""

import math
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.lqr.policy import Equilibrium, Policy, asked
from tsod_lqr_ros.lqr.riccati import solve_lqr

_SHARE = 0.3
_PROOF = 4.0  # a departure may be twice as large as the error that calls for it
_MOST = 2.0  # times the price of the simulator's own commands: no proof is worth more
_RUNAWAY = 4.0  # times the cost to go of the offline data's states, or of the first state
_MEMORY = 100  # steps
_LONG_MEMORY = 2000


class Simulator(NamedTuple):
    model: Array  # [A B]
    offset: Array


class Budget:
    def __init__(self, simulator: Simulator, q: Array, r: Array, usual_state: Array, trust: float = 1.0) -> None:
        """The less `trust` a learnt gain deserves, the further the robot must run before it is freed."""
        model, n = simulator.model, len(simulator.offset)
        self.simulator, b = simulator, model[:, n:]
        self.gain, self._cost_to_go = solve_lqr(model[:, :n], b, q, r)
        self._price = r + b.T @ self._cost_to_go @ b
        # What the simulator's own gain costs in a state, the price of its command there, and its cost to go.
        self._forms = np.vstack(
            (q + self.gain.T @ r @ self.gain, self.gain.T @ self._price @ self.gain, self._cost_to_go)
        )
        self._rests = Policy(self.gain, model).rest_map(q, r)
        self._pushes = self._rests[n:] - self.gain @ self._rests[:n]
        self._steady_error, self._noticed, self._steps = np.zeros(n), 0, 0
        self._credit = self._proved = self._effort = self._usual_cost = 0.0
        self._scale, self._trust = 1.0, trust
        self._familiar = float(self._cost_to_go.diagonal().dot(usual_state**2))
        self.failed = False  # whether the robot has ever run away
        self.binding = 0.0  # share of the recent commands that were scaled down

    def notice(self, regressor: Array, following: Array, learners_error: Array) -> None:
        error = following - self.simulator.model.dot(regressor) - self._steady_error
        self._noticed += 1
        self._steady_error += error / min(self._noticed, _MEMORY)
        if self._noticed > 1:
            better = self._cost_to_go.dot(error + learners_error).dot(error - learners_error)
            self._proved += _PROOF * float(better)

    def retract(self) -> None:
        """What seemed proved, or seemed a runaway, was only a robot that does not answer."""
        self._proved, self.failed = 0.0, False

    def rest(self, wanted: Equilibrium, reference: Array | None, change: Array | None) -> Equilibrium:
        """As much of the way from the simulator's equilibrium to the `wanted` one as its steady error covers."""
        n, offset = len(wanted.state), self.simulator.offset
        own = self._rests.dot(asked(n, reference, offset, change))
        state, command = wanted.state - own[:n], wanted.command - own[n:]
        push = command - self.gain.dot(state)
        needed = self._pushes[:, n:].dot(self._steady_error - offset * (self._noticed > 0))
        price, covered = self._price.dot(push).dot(push), _PROOF * self._price.dot(needed).dot(needed)
        if price <= covered:
            return wanted
        scale = math.sqrt(covered / price)
        return Equilibrium(own[:n] + scale * state, own[n:] + scale * command)

    def feedback(self, wanted: Array, error: Array, flawed: bool = False) -> Array:
        """As much of the way from K₀ `error` to `wanted` as can be paid for."""
        cost, effort, cost_to_go = self._forms.dot(error).reshape(3, -1).dot(error).tolist()
        fixed = self.gain.dot(error)
        departure = wanted - fixed
        price = float(self._price.dot(departure).dot(departure))
        self._steps += 1
        self._usual_cost += (cost - self._usual_cost) / min(self._steps, _LONG_MEMORY)
        self._proved *= 1 - 1 / _MEMORY
        self._effort = (1 - 1 / _MEMORY) * self._effort + effort
        self._credit = (1 - 1 / _MEMORY) * self._credit + _SHARE * cost
        credit = self._available(cost_to_go, flawed)
        self._scale = math.sqrt(credit / price) if price > credit else 1.0
        self._credit -= min(credit, price) if credit < math.inf else 0.0
        self.binding += ((self._scale < 1) - self.binding) / _MEMORY
        return wanted if self._scale == 1 else fixed + self._scale * departure

    def _available(self, cost_to_go: float, flawed: bool) -> float:
        """Under a gain that holds the robot, the cost to go falls, even while the cost itself still swings up."""
        if self._steps == 1:
            self._familiar = max(self._familiar, cost_to_go)
        if self._trust**2 * cost_to_go > _RUNAWAY * self._familiar and self._proved > 0 and not flawed:
            self.failed = True
            return math.inf
        return max(self._credit + min(max(self._proved, 0.0), _MOST * self._effort), 0.0)

    def flown(self, wanted: Array) -> Array:
        """The gain that the last command really had."""
        return wanted if self._scale == 1 else self.gain + self._scale * (wanted - self.gain)

    def share_of_cost(self, sensor_variance: Array) -> float:
        """What such noise costs when it passes through the simulator's gain, over the usual cost."""
        cost = sensor_variance.dot((self.gain.T @ self._price @ self.gain).diagonal())
        return float(cost / (self._usual_cost + 1e-300))
