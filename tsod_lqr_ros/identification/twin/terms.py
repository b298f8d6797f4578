"""θ for a log: the body and the noises in full, since there may be no simulator to start from."""

from dataclasses import dataclass

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask
from tsod_lqr_ros.identification.twin.log import Log
from tsod_lqr_ros.learning.structure import Joints
from tsod_lqr_ros.learning.twin import priors
from tsod_lqr_ros.learning.twin.model import Twin, kalman_gains
from tsod_lqr_ros.learning.twin.parameters import Parameters
from tsod_lqr_ros.learning.twin.passive import PassiveJoints


@dataclass(eq=False)
class LogTerms(Parameters):
    """θ holds every entry E, (moved states, n+m), of the motion per period, about the log's mean:

        d x[moved] = E ([x; u] − mean) + load,   d x[positions] = periods · (1 + slip) · x[velocities]

    With joints, d is a derivative, so the model holds at any period. Without, it is the change in one step.
    Random pushes act on each state and each command, and each sensor has its own noise.
    """

    joints: Joints
    periods: Array  # how far each position moves in a period at unit velocity
    mean: Array  # of [x; u]
    signal: Array
    increment: Array
    holding: Array
    seen: Mask  # the states that the filter is shown
    coupling: Array  # as `Twin.joint`; zero until it is known
    passive: PassiveJoints  # likewise
    simulator: Array | None = None  # its E; without it the prior says next to nothing
    hidden: Mask | None = None  # the states that the log lacks
    autoregressive: bool = True  # whether each error is taken less what the earlier ones foretell
    absent: Mask | None = None  # parameters that are held at zero

    @classmethod
    def of(cls, log: Log, joints: Joints, periods: Array) -> "LogTerms":
        n = log.n
        m = len(log.holding)
        before, after = log.steps()
        signals = log.signals[log.used]
        signal = signals.std(axis=0) + 1e-9 * np.abs(signals).max(axis=0) + 1e-30
        increment = np.maximum(np.sqrt(((after - before) ** 2).mean(axis=0)), 1e-6 * signal[:n])
        seen = ~np.isin(np.arange(n), joints.velocities)
        passive = PassiveJoints(*np.zeros((2, max(len(periods) - m, 0), n)))
        mean = signals.mean(axis=0)
        return cls(joints, periods, mean, signal, increment, log.holding, seen, np.zeros((m, n)), passive)

    def __post_init__(self) -> None:
        width = len(self.signal)
        n = len(self.increment)
        k = len(self.periods)
        body = {"entries": (n - k) * width, "slip": k}
        super().__init__(self.joints, self.signal, self.increment, body, {"pushes": width, "sensor": n})
        self.units = self.increment[self.moved, None] / self.signal  # of E
        at = self.at
        self.give("entries", "unknown")
        self.give("load", "unknown")
        self.give("slip", "velocity_scale")
        self.give("pushes", "process_noise")
        self.give("sensor", "sensor_noise")
        self.shapes["velocity_scale"][at["slip"], at["slip"]] *= np.where(self.seen[self.joints.velocities], 1, 1e-8)
        self.centre[self.noises] = priors.USUAL_NOISE
        self.centre[at["pushes"]][self.joints.positions] = priors.POSITION_NOISE
        if self.simulator is not None:
            self.centre[at["entries"]] = (self.simulator / self.units).ravel()
            self.shapes["unknown"][at["entries"], at["entries"]] = 0
            self.fixed[at["entries"], at["entries"]] = self._around(self.simulator / self.units)
        if self.absent is not None:
            for covariance in (self.fixed, *self.shapes.values()):
                covariance[self.absent] = covariance[:, self.absent] = 0
            self.fixed[self.absent, self.absent] = 1e-14

    @property
    def sizes(self) -> Array:
        return self.open_sizes(self.usual_sizes(slow_drive=True))

    def likeliest_sizes(self, theta: Array, sizes: Array, curvature: Array, gradient: Array) -> Array:
        """With joints, every flaw stays open. A log can afford that, and one that is wrongly ruled out biases B."""
        return sizes if self.has_joints else super().likeliest_sizes(theta, sizes, curvature, gradient)

    def _around(self, entries: Array) -> Array:
        """Each entry is off by a share of itself. Any state may be damped, and any driven joint braked."""
        own = self.moved[:, None] == np.arange(len(self.signal))
        lacking = np.where(own, priors.LACKING[0], priors.LACKING[self.has_joints])
        covariance = np.diag(((priors.SIMULATED * entries) ** 2 + lacking**2).ravel())
        for push, joint in zip(entries[:, self.n :].T, self.coupling, strict=True):
            brake = np.outer(push, np.append(joint != 0, np.zeros(self.m))).ravel()
            covariance += np.outer(brake, brake)
        return covariance

    def passive_joints(self, theta: Array) -> PassiveJoints:
        change = self.motions(theta[None])[0, : self.n, :-1]
        return PassiveJoints.of(change, self.joints, self.periods, self.coupling, self.increment)

    def roughness(self, theta: Array) -> Array:
        """The deviations of `priors.ROUGHNESS`, one on each row. An entry's leaves the load at zero as it is."""
        at = self.at
        rough = np.zeros(self.size)
        for name, (share, least) in priors.ROUGHNESS.items():
            rough[at[name]] = np.hypot(share * theta[at[name]], least)
        rows = np.diag(rough)
        at_mean = np.kron(np.eye(len(self.moved)), (self.mean / self.signal)[:, None])
        rows[at["entries"], at["load"]] = at_mean * rough[at["entries"], None]
        return np.asarray(rows[rough > 0])

    def motions(self, thetas: Array) -> Array:
        """For each row of `thetas`, the square matrix that gives the change of [x; u; 1]."""
        at = self.at
        width = len(self.signal) + 1
        entries = thetas[:, at["entries"]].reshape(-1, *self.units.shape) * self.units
        motions = np.zeros((len(thetas), width, width))
        motions[:, self.moved, :-1] = entries
        motions[:, self.moved, -1] = thetas[:, at["load"]] * self.increment[self.moved] - entries @ self.mean
        motions[:, self.joints.positions, self.joints.velocities] = self.periods * (1 + thetas[:, at["slip"]])
        return motions

    def bodies(self, thetas: Array, periods: float = 1.0) -> Array:
        """[A B load] over so many periods, which must be a whole number if there are no joints."""
        motions = self.motions(thetas)
        scale = np.append(self.signal, 1.0)
        if self.has_joints:
            steps = _exponential(periods * motions * scale / scale[:, None]) * scale[:, None] / scale
        else:
            steps = np.linalg.matrix_power(np.eye(len(scale)) + motions, round(periods))
        return np.asarray(steps[:, : self.n])

    def twins(self, thetas: Array) -> Twin:
        """A stack, each with its own Kalman filter. Its load is constant."""
        n = self.n
        positions, velocities = self.joints
        bodies = self.bodies(thetas)
        on_states = np.diag(self.increment)
        on_states[positions, velocities] = self.periods / 2 * self.increment[velocities]
        pushes = np.concatenate((np.tile(on_states, (len(thetas), 1, 1)), bodies[..., n:-1] * self.effort), axis=2)
        pushes *= np.exp(thetas[:, None, self.at["pushes"]])
        sensor = np.where(self.seen, (np.exp(thetas[:, self.at["sensor"]]) * self.increment) ** 2, np.inf)
        return Twin(
            load_rate=np.zeros(1),
            body=bodies[..., :-1],
            load=bodies[..., -1],
            gain=kalman_gains(bodies[..., :n], pushes @ pushes.swapaxes(1, 2), sensor, self.increment),
            load_gain=np.zeros((n, n)),
            placed=self.placed,
            differenced=np.outer(~self.seen, [1.0, 0, 0]),
            band=np.full(n, np.inf),
            holding=self.holding,
            **self.flaws(thetas, self.coupling, self.passive),
        )


def _exponential(matrices: Array) -> Array:
    """Of a stack, which Humble's SciPy cannot do."""
    halvings = int(np.clip(np.log2(np.abs(matrices).sum(axis=-1).max() + 1e-9) + 2, 0, 40))
    small = matrices / 2**halvings
    eye = np.eye(matrices.shape[-1])
    total = eye + small / 9
    for order in range(8, 0, -1):
        total = eye + small @ total / order
    for _ in range(halvings):
        total = total @ total
    return np.asarray(total)
