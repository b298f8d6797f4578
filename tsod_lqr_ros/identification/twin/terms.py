"""The parameters θ of a log's twin, and the twin that each value of them stands for.

A machine's entries are those of its continuous motion, so they hold at any period. Other plants' are of [A − I, B].
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tsod_lqr_ros.arrays import Array, Indices, Mask
from tsod_lqr_ros.identification.twin.log import Log
from tsod_lqr_ros.learning.twin.model import Twin, kalman_gains
from tsod_lqr_ros.learning.twin.priors import KINDS
from tsod_lqr_ros.learning.twin.structure import Joints

# Deviation, least, most and the step of a slope. Efforts and strides are as in the controller's priors.
_OPEN = {
    "entries": (30.0, -1e4, 1e4, 1e-4),
    "load": (30.0, -1e6, 1e6, 1e-4),
    "slip": (0.05, -0.5, 0.5, 1e-4),
    "lag": (2.0, 0.0, KINDS["lag"].most, 0.02),
    "delay": (4.0, 0.0, KINDS["delay"].most, 0.02),
    "dead_zone": (0.5, 0.0, 3.0, 0.01),
    "friction": (1.0, 0.0, 5.0, 0.01),
    "pushes": (3.0, -9.0, 3.0, 0.02),  # this and the next are logarithms of noises, in strides
    "sensor": (3.0, -9.0, 5.0, 0.02),
}
DRIVE = ("lag", "delay", "dead_zone", "friction")
_ROUGH = {  # a share of the value, and the least
    "entries": (0.02, 0.0),
    "lag": (0.05, 0.1),
    "delay": (0.03, 0.08),
    "dead_zone": (0.05, 0.005),
    "friction": (0.06, 0.01),
}
_SIMULATED = 0.5  # the share by which an entry of the simulator may be off
_LACKING = (0.5, 0.003)  # strides, for an entry that it lacks; the second for a machine


def exponential(matrices: Array) -> Array:
    """Of a stack, which Humble's SciPy cannot do."""
    halvings = int(np.clip(np.log2(np.abs(matrices).sum(axis=-1).max() + 1e-9) + 2, 0, 40))
    small, eye = matrices / 2**halvings, np.eye(matrices.shape[-1])
    total = eye + small / 9
    for order in range(8, 0, -1):
        total = eye + small @ total / order
    for _ in range(halvings):
        total = total @ total
    return np.asarray(total)


@dataclass(frozen=True, eq=False)
class LogTerms:
    joints: Joints
    periods: Array  # how far each position moves in a period at unit velocity
    mean: Array  # this and the next are of [x; u]
    size: Array
    stride: Array
    holding: Array
    seen: Mask  # the states that the filter is shown
    coupling: Array  # as `Twin.joint`
    simulator: Array | None = None  # its entries; without them the prior says next to nothing
    hidden: Mask | None = None  # the states that the log lacks
    echoes: bool = True  # whether each error is taken less what the earlier ones foretell
    absent: Mask | None = None  # parameters that are held at zero

    @classmethod
    def of(cls, log: Log, joints: Joints, periods: Array) -> "LogTerms":
        before, after = log.steps()
        signals, seen = log.signals[log.used], ~np.isin(np.arange(log.n), joints.velocities)
        size = signals.std(axis=0) + 1e-9 * np.abs(signals).max(axis=0) + 1e-30
        stride = np.maximum(np.sqrt(((after - before) ** 2).mean(axis=0)), 1e-6 * size[: log.n])
        return cls(joints, periods, signals.mean(axis=0), size, stride, log.holding, seen, np.zeros((0, 0)))

    @property
    def n(self) -> int:
        return len(self.stride)

    @property
    def is_machine(self) -> bool:
        return len(self.periods) > 0

    @property
    def effort(self) -> Array:
        return self.size[self.n :]

    @cached_property
    def moved(self) -> Indices:
        return np.setdiff1d(np.arange(self.n), self.joints.positions)

    @cached_property
    def units(self) -> Array:
        """Of the entries, (moved, n+m)."""
        return np.asarray(self.stride[self.moved, None] / self.size)

    @cached_property
    def at(self) -> dict[str, slice]:
        n, m = self.n, len(self.holding)
        counts = self.units.size, len(self.moved), len(self.periods), m, m, m, m * self.is_machine, n + m, n
        ends = np.cumsum(counts).tolist()
        return {name: slice(end - count, end) for name, count, end in zip(_OPEN, counts, ends, strict=True)}

    @cached_property
    def table(self) -> Array:
        """`_OPEN` for each parameter, (4, θ)."""
        return np.repeat(list(_OPEN.values()), [part.stop - part.start for part in self.at.values()], axis=0).T

    @cached_property
    def centre(self) -> Array:
        centre, at = np.zeros(self.table.shape[1]), self.at
        centre[at["pushes"]] = centre[at["sensor"]] = -2.0
        centre[at["pushes"]][self.joints.positions] = -6.0
        if self.simulator is not None:
            centre[at["entries"]] = (self.simulator / self.units).ravel()
        return centre

    @cached_property
    def precision(self) -> Array:
        """The prior's."""
        at, deviation = self.at, self.table[0].copy()
        deviation[at["slip"]] *= np.where(self.seen[self.joints.velocities], 1, 1e-4)
        covariance = np.diag(deviation**2)
        if self.simulator is not None:
            covariance[at["entries"], at["entries"]] = self._around(self.simulator / self.units)
        if self.absent is not None:
            covariance[self.absent] = covariance[:, self.absent] = 0
            covariance[self.absent, self.absent] = 1e-14
        scale = np.outer(*2 * [np.sqrt(covariance.diagonal())])
        return np.asarray(np.linalg.inv(covariance / scale) / scale)

    def _around(self, entries: Array) -> Array:
        """Each entry is off by a share of itself. Any state may be damped, and any driven joint braked."""
        n, own = self.n, self.moved[:, None] == np.arange(len(self.size))
        lacking = np.where(own, _LACKING[0], _LACKING[self.is_machine])
        covariance = np.diag(((_SIMULATED * entries) ** 2 + lacking**2).ravel())
        for push, joint in zip(entries[:, n:].T, self.coupling, strict=False):
            brake = np.outer(push, np.append(joint != 0, np.zeros(len(self.holding)))).ravel()
            covariance += np.outer(brake, brake)
        return covariance

    def roughness(self, theta: Array) -> Array:
        """Deviations that no length of log removes, since no robot is exactly a twin. One on each row."""
        rough, at = np.zeros(len(theta)), self.at
        for name, (share, least) in _ROUGH.items():
            rough[at[name]] = np.hypot(share * theta[at[name]], least)
        rows = np.diag(rough)
        rows[at["entries"], at["load"]] = (
            np.kron(np.eye(len(self.moved)), (self.mean / self.size)[:, None]) * rough[at["entries"], None]
        )
        return np.asarray(rows[rough > 0])

    def with_(self, **changes: object) -> "LogTerms":
        return replace(self, **changes)  # type: ignore[arg-type]

    def motions(self, thetas: Array) -> Array:
        """For each row of `thetas`, the square matrix that gives the change of [x; u; 1]."""
        at, width = self.at, len(self.size) + 1
        entries = thetas[:, at["entries"]].reshape(-1, *self.units.shape) * self.units
        motions = np.zeros((len(thetas), width, width))
        motions[:, self.moved, :-1] = entries
        motions[:, self.moved, -1] = thetas[:, at["load"]] * self.stride[self.moved] - entries @ self.mean
        motions[:, self.joints.positions, self.joints.velocities] = self.periods * (1 + thetas[:, at["slip"]])
        return motions

    def bodies(self, thetas: Array, periods: float = 1.0) -> Array:
        """[A B load] over so many periods, which must be a whole number unless it is a machine."""
        motions, scale = self.motions(thetas), np.append(self.size, 1.0)
        if self.is_machine:
            steps = exponential(periods * motions * scale / scale[:, None]) * scale[:, None] / scale
        else:
            steps = np.linalg.matrix_power(np.eye(len(scale)) + motions, round(periods))
        return np.asarray(steps[:, : self.n])

    def drives(self, thetas: Array) -> Array:
        """(4, θs, m), in the order of DRIVE; times are in periods."""
        lag, delay, dead_zone, friction = (thetas[:, self.at[name]] for name in DRIVE)
        return np.array([lag, delay, dead_zone * self.effort, friction * self.effort if self.is_machine else 0 * lag])

    def twins(self, thetas: Array) -> Twin:
        n, (positions, velocities), bodies = self.n, self.joints, self.bodies(thetas)
        entries = np.eye(n) * self.stride
        entries[positions, velocities] = self.periods / 2 * self.stride[velocities]
        pushes = np.concatenate((np.tile(entries, (len(thetas), 1, 1)), bodies[..., n:-1] * self.effort), axis=2)
        pushes *= np.exp(thetas[:, None, self.at["pushes"]])
        sensor = np.where(self.seen, (np.exp(thetas[:, self.at["sensor"]]) * self.stride) ** 2, np.inf)
        gains = kalman_gains(bodies[..., :n], pushes @ pushes.swapaxes(1, 2), sensor, self.stride)
        unseen, placed = np.outer(~self.seen, [1.0, 0, 0]), np.isin(np.arange(n), positions).astype(float)
        joint = self.coupling if self.coupling.size else np.zeros((len(self.holding), n))
        body, load, (lag, delay, dead_zone, friction) = bodies[..., :-1], bodies[..., -1], self.drives(thetas)
        parts = gains, np.zeros((n, n)), joint, placed, unseen, lag, delay, dead_zone, friction, self.holding
        return Twin(np.zeros(1), body, load, *parts, np.zeros((0, n)), np.zeros((0, n)), np.zeros((len(thetas), 0)))
