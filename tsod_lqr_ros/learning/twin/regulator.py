"""A policy in the loop: its state observer, and the calls into kernel.c."""

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.twin import kernel
from tsod_lqr_ros.learning.twin.design import TwinPolicy
from tsod_lqr_ros.learning.twin.kernel import FILTER_SIZE, FLAGS, address, part


class Signals:
    """The arrays that a tick shares with the kernel. They stay in place, so that their addresses are looked up once.

    `row` is [measured (n); sent (m); flags], and `aim` is [reference (n); its change (n)].
    """

    def __init__(self, n: int, m: int) -> None:
        self.row = np.zeros(n + m + FLAGS)
        self.aim = np.zeros(2 * n)
        self.measured, self.sent, self.flags = np.split(self.row, [n, n + m])
        self.out = np.zeros(n + m)
        self.command = self.out[:m]
        self.prediction = self.out[:n]
        self.at_row, self.at_aim, self.at_out = map(address, (self.row, self.aim, self.out))


class Regulator:
    """u = ū + K (x̂ − x̄), where x̂ and the load come from the policy's own Kalman filter.

    `load` and `error` (n,) and the running mean `cost` (1,) are views of the filter's state.
    """

    def __init__(self, signals: Signals, policy: TwinPolicy, start: Array | None = None) -> None:
        n = len(policy.model)
        self._signals = signals
        self.filter = np.zeros(FILTER_SIZE) if start is None else start.copy()
        self.load = part(self.filter, "load", n)
        self.error = part(self.filter, "error", n)
        self.cost = part(self.filter, "cost", 1)
        self._at = address(self.filter)
        self.take(policy, policy.load)

    def take(self, policy: TwinPolicy, load: Array, explores: bool = False) -> None:
        self.policy = policy
        self.load[:] = load
        self._twin, self._law, self._gains = map(address, (policy.twin, policy.law, policy.gains))
        self._stride = policy.gains.strides[0]
        self.samples = len(policy.gains) - 1
        self.sample = int(explores and self.samples > 0)  # 0 is the mean's gain

    def measure(self, adapt: bool) -> None:
        kernel.fly_measure(self._twin, self._at, self._signals.at_row, adapt)

    def command(self, holds: bool) -> Array:
        signals = self._signals
        gain = self._gains + self.sample * self._stride
        kernel.fly_command(self._twin, self._law, gain, self._at, signals.at_aim, holds, signals.at_out)
        return signals.command.copy()

    def predict(self) -> Array:
        """The state that the command last sent leads to."""
        kernel.fly_predict(self._twin, self._at, self._signals.at_row, self._signals.at_out)
        return self._signals.prediction

    def skip(self) -> None:
        """The command last sent was obeyed for a period in which nothing was measured."""
        kernel.remember(self._at, address(self._signals.sent), len(self._signals.sent))
