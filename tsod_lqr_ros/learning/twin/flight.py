"""A policy in the loop: its filter, and the calls into kernel.c."""

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.twin import kernel
from tsod_lqr_ros.learning.twin.design import TwinPolicy
from tsod_lqr_ros.learning.twin.kernel import FILTER_SIZE, FLAGS, address, part


class Desk:
    """The arrays that a tick fills for the kernel. They stay in place, so that their addresses are looked up once."""

    def __init__(self, n: int, m: int, framed: bool) -> None:
        self.row, self.aim = np.zeros(n + m + FLAGS + m * m * framed), np.zeros(2 * n)
        self.measured, self.sent, self.flags, mix = np.split(self.row, [n, n + m, n + m + FLAGS])
        self.mix, self.unmix, self.rest, self.out = mix.reshape(-1, m), np.eye(m), np.zeros(m), np.zeros(n + m)
        self.mix[:] = np.eye(m)[: len(self.mix)]
        self.command, self.prediction = self.out[:m], self.out[:n]
        self.at_row, self.at_aim, self.at_rest, self.at_out = map(address, (self.row, self.aim, self.rest, self.out))
        self.at_unmix = address(self.unmix) if framed else None


class Flight:
    def __init__(self, desk: Desk, policy: TwinPolicy, start: Array | None = None) -> None:
        self._desk, self._width, (n, size) = desk, len(desk.row), policy.model.shape
        self.filter = np.zeros(FILTER_SIZE) if start is None else start.copy()
        self.load, self.error = part(self.filter, "load", n), part(self.filter, "error", n)
        self.stuck, self.cost = part(self.filter, "stuck", size - n), part(self.filter, "cost", 1)
        self._at = address(self.filter)
        self.take(policy, policy.load)

    def take(self, policy: TwinPolicy, load: Array) -> None:
        self.policy, self.load[:] = policy, load
        self._twin, self._law, self._gains = address(policy.twin), address(policy.law), address(policy.gains)
        self._stride, self.samples, self.sample = policy.gains.strides[0], len(policy.gains) - 1, 0

    def measure(self, adapt: bool) -> None:
        kernel.fly_measure(self._twin, self._at, self._desk.at_row, self._width, adapt)

    def command(self, given_rest: bool, holds: bool) -> Array:
        desk, gain = self._desk, self._gains + self.sample * self._stride
        rest = desk.at_rest if given_rest else None
        kernel.fly_command(
            self._twin, self._law, gain, self._at, desk.at_row, self._width, desk.at_unmix, desk.at_aim, rest, holds,
            desk.at_out,
        )  # fmt: skip
        return desk.command.copy()

    def predict(self) -> Array:
        """The state that the desk's command leads to."""
        kernel.fly_predict(self._twin, self._at, self._desk.at_row, self._width, self._desk.at_out)
        return self._desk.prediction

    def skip(self) -> None:
        """The desk's command was obeyed for a period in which nothing was measured."""
        kernel.remember(self._at, address(self._desk.sent), len(self._desk.sent))
