"""The twin's parameters θ around one simulator: their prior, and the twin that each value of them stands for."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask, as_vector, check_range
from tsod_lqr_ros.learning.layout import Layout
from tsod_lqr_ros.learning.offline import OfflineSource, typical_sizes
from tsod_lqr_ros.learning.options import LearnerOptions
from tsod_lqr_ros.learning.twin import priors
from tsod_lqr_ros.learning.twin.model import Twin, kalman_gains, load_filter
from tsod_lqr_ros.learning.twin.passive import PassiveJoints
from tsod_lqr_ros.learning.twin.priors import KINDS
from tsod_lqr_ros.learning.twin.sensitivity import excess_costs
from tsod_lqr_ros.learning.twin.sensors import Sensors
from tsod_lqr_ros.learning.twin.simulator import Body, Camp
from tsod_lqr_ros.learning.twin.structure import Joints, couplings

_ENCODER_SHARE = 0.3  # of a position's error, where its velocity is not sensed; only the ratio to `pushes` matters
_FOLLOWS = 0.1  # share by which a servo's position may differ from its command at rest
_SYMMETRIC = 0.3  # in B's own norm: less asymmetry than this marks an inverse mass matrix


class Known(NamedTuple):
    """What the user has said of the robot."""

    holding: Array
    delay_steps: int
    sensor_variance: Array | None
    q: Array
    r: Array
    layout: Layout
    velocity_commands: bool

    @classmethod
    def of(cls, options: LearnerOptions, layout: Layout, holding: Array, q: Array, r: Array) -> "Known":
        variance = None
        if options.measurement_std is not None:
            sensor = as_vector("measurement_std", options.measurement_std, len(q))
            check_range("measurement_std", sensor.min(), 0, np.inf)
            variance = sensor**2
        return cls(holding, options.delay_steps, variance, q, r, layout, options.velocity_commands)

    @property
    def hidden(self) -> Mask:
        return self.layout.hidden


class Terms:
    def __init__(self, sources: list[OfflineSource], camp: Camp, joints: Joints, known: Known) -> None:
        source, self.camp, self.joints, self.known = camp.pooled, camp, joints, known
        size, self.stride = typical_sizes(sources)
        n, m = self.n, self.m = source.b.shape
        self.signal, self._sources = size, len(sources)
        self.effort, self.body = size[n:], Body(source, joints)
        self.couplings = couplings(source.b, joints, self.stride, self.effort)
        self.placed = np.isin(np.arange(n), joints.positions).astype(float)
        self.first_errors = priors.FIRST_ERRORS[self.placed.any().item()] * self.stride**2
        self.freedom = 1.0  # the share of their usual variance that a machine's entries are given
        rates, moved, k = self.body.rates, self.body.moved, len(joints.positions)
        self._others = np.array([self.body.rates_of(sources[i].theta) for i in camp.members])
        self._others -= self._others.mean(axis=0)
        self._servos = [
            (place, n + command)
            for command, place in known.layout.servos
            if np.linalg.norm(rates[:, place] + rates[:, n + command]) < _FOLLOWS * np.linalg.norm(rates[:, place])
        ]
        self._choose_entries(size)
        self._passive = [
            PassiveJoints.of(self.body.lift @ rates, joints, self.body.periods, coupling, self.stride)
            for coupling in self.couplings
        ]
        counts = {"entries": len(self._rows), "modes": len(self._modes), "strength": m, "viscous": m * (k > 0)}
        counts |= {"slip": k, "lag": m, "delay": m, "dead_zone": m, "friction": m * (k > 0)}
        counts |= {"passive_friction": len(self._passive[0].joint), "load": len(moved)}
        counts |= {"blend": len(camp.members) * (len(camp.members) > 1), "sensor": n, "pushes": k}
        ends = np.cumsum(list(counts.values())).tolist()
        self.at = {name: slice(end - count, end) for (name, count), end in zip(counts.items(), ends, strict=True)}
        self.size, self.noises = ends[-1], slice(self.at["sensor"].start, None)
        self.chances = [np.array(kind.chances) for kind in KINDS.values()]
        for name, chances in zip(KINDS, self.chances, strict=True):
            chances[1:] *= priors.UNLIKELY if name in priors.OF_MACHINES and not k else 1
        self._viscous_unit = self.effort / np.maximum(np.abs(self.couplings[0]) @ size[:n], 1e-300)
        self._set_prior(source, np.abs(rates[self._rows, self._columns]) / self._units, size)

    def _choose_entries(self, size: Array) -> None:
        """B's real entries are scaled, so that none can change its sign. The others are added to."""
        n, body, rates = self.n, self.body, self.body.rates
        stride, machine = self.stride[body.moved, None], len(self.joints.positions) > 0
        effect = np.abs(rates) * size / stride
        large = effect > priors.NOTICEABLE * effect.max(axis=1, keepdims=True)
        own = body.moved[:, None] == np.arange(len(size))
        self._modes = self._mass_modes()
        wanted = np.where(large | own | (not machine), effect + 0.1 * own + 1e-9, 0.0)
        wanted[:, n:] *= not len(self._modes)
        order = np.argsort(-wanted.round(6).ravel(), kind="stable")[
            : min(np.count_nonzero(wanted), priors.MOST_ENTRIES)
        ]
        self._rows, self._columns = at = np.divmod(np.sort(order), len(size))
        doubt = self.camp.pooled.noise_std[body.moved, None] ** 2 * body.covariance.diagonal()
        self._scaled = (large & (rates**2 > 16 * doubt))[at] & (self._columns >= n)
        self._own = own[at]
        self._units = np.where(self._scaled, rates[at], (stride / size)[at])

    def _mass_modes(self) -> Array:
        """If every joint is driven, B is an inverse mass matrix, and small errors in its entries can make it singular.

        Its changes are then taken in its own norm, and stay symmetric.
        """
        n, m, rates = self.n, self.m, self.body.rates
        none, speeds = np.zeros((0, *rates.shape)), self.couplings[0][:, self.body.moved]
        if not 1 < m == len(rates) == len(self.joints.positions) == np.count_nonzero(speeds):
            return none
        mobility = speeds @ rates[:, n:]
        try:
            root = np.linalg.cholesky((mobility + mobility.T) / 2)
        except np.linalg.LinAlgError:
            return none
        if np.abs(np.linalg.solve(root, np.linalg.solve(root, mobility - mobility.T).T)).max() > _SYMMETRIC:
            return none
        pairs = [(i, i + gap) for gap in range(m) for i in range(m - gap)][: priors.MOST_ENTRIES // 2]
        modes = np.zeros((len(pairs), *rates.shape))
        for mode, (i, j) in zip(modes, pairs, strict=True):
            outer = np.outer(root[:, i], root[:, j])
            mode[:, n:] = speeds.T @ (outer + outer.T) / (2 if i == j else 2 * m**0.5)
        return modes

    def _set_prior(self, source: OfflineSource, shares: Array, size: Array) -> None:
        """The covariance is `offline` plus each kind's `shapes` times its squared size."""
        at, entries = self.at, self.at["entries"]
        self.shapes, self.offline = np.zeros((len(KINDS), self.size, self.size)), np.zeros((self.size, self.size))
        shape = dict(zip(KINDS, self.shapes, strict=True))
        self.least, self.most, self.nudge = np.zeros((3, self.size))

        def give(kind: str, where: slice, alike: float = 0.0, factor: float = 1.0) -> None:
            shape[kind][where, where] = factor**2 * (alike + (1 - alike) * np.eye(where.stop - where.start))
            self.least[where], self.most[where] = KINDS[kind].least, KINDS[kind].most
            self.nudge[where] = 0.02 * KINDS[kind].usual

        for name, kind in KINDS.items():
            if name in at:
                give(name, at[name], kind.alike)
        give("gap", entries)
        give("gap", at["modes"])
        give("damping", at["viscous"])
        give("gap", at["strength"], *((0.99, 1.0) if len(self._modes) else (priors.STRENGTH_ALIKE, priors.STRENGTH)))
        self.least[at["modes"]], self.most[at["modes"]] = -0.6, 2
        if len(self.joints.positions):  # a machine's damping takes energy out; a shove would pass for the opposite
            self.least[at["viscous"]] = 0
            rates = self.body.rates[self._rows, self._columns]
            self.most[entries][self._own] = np.maximum(-rates / self._units, 0)[self._own]
        shape["gap"][entries, entries] = np.diag(shares**2)
        shape["room"][entries, entries] = np.diag(~self._scaled & ~self._own & (not len(self.joints.positions)))
        driven = np.abs(self.couplings[0]).sum(axis=0)[self.body.moved[self._rows]] > 0
        shape["damping"][entries, entries] = np.diag(self._own & ~driven)
        same_row = (self._rows[:, None] == self._rows) * source.noise_std[self.body.moved][self._rows] ** 2
        fit = same_row * self.body.covariance[np.ix_(self._columns, self._columns)]
        self.offline[entries, entries] = fit / np.outer(self._units, self._units)
        pushes = source.b[self.body.moved] * self.effort / self.stride[self.body.moved, None]
        shape["load"][at["load"], at["load"]] = priors.BESIDE**2 * np.eye(len(pushes)) + pushes @ pushes.T
        held = source.b[self.body.moved] * self.known.holding / self.stride[self.body.moved, None]
        self.offline[at["load"], at["load"]] = priors.WEIGHT**2 * held @ held.T
        self.bears_weight = bool((np.abs(self.known.holding) > 0.1 * self.effort).any())
        slopes = self.bodies(np.diag(self.nudge), 0) - (centre := self.bodies(np.zeros((1, self.size)), 0)[0])
        slopes /= self.nudge[:, None, None]
        if len(self.joints.positions):
            self._keep_structure(centre, slopes, shape)
        self.offline += np.diag((1e-2 * self.nudge) ** 2)
        if source.m_delta is not None:
            for name in ("gap", "room", "damping", "slip"):
                total = (slopes**2).sum(axis=(1, 2)).dot(shape[name].diagonal()) * KINDS[name].usual ** 2
                shape[name] *= min(1.0, source.m_delta**2 / max(total, 1e-300))

    def _keep_structure(self, centre: Array, slopes: Array, shape: dict[str, Array]) -> None:
        """A machine's entries err together, since its masses do, and that keeps the balances among them.

        If its gain hangs on such a balance, the entries stay as the simulator has them, and only the drive is learnt.
        """
        n, size, known, entries = self.n, self.signal, self.known, self.at["entries"]
        units, noise = size / size[:n, None], self.stride / size[:n] * (1 - self.placed)
        q, r = known.q * np.outer(size[:n], size[:n]), known.r * np.outer(size[n:], size[n:])
        each = excess_costs(centre * units, slopes[entries] * units, q, r, noise)
        excess = KINDS["gap"].usual ** 2 * each.dot(shape["gap"].diagonal()[entries])
        self.freedom = 1 / (1 + (excess / priors.SENSITIVE) ** 2)
        if known.velocity_commands and self.m < len(self.joints.positions):
            # A quicker servo changes every entry at once. Fitted singly, they let a turn seem to move the lean.
            self.freedom = min(self.freedom, priors.SERVOED)
        for covariance in (shape["gap"], self.offline):
            covariance[entries, entries] *= self.freedom
        shape["damping"] *= self.freedom
        shape["slip"] *= self.freedom
        self.body.keep_chance(1 - self.freedom)

    @property
    def bounds(self) -> tuple[Array, Array]:
        return self.least, self.most

    def covariance(self, sizes: Array) -> Array:
        """The prior's, for a size of each kind."""
        return np.asarray(self.offline + (sizes**2 @ self.shapes.reshape(len(sizes), -1)).reshape(self.offline.shape))

    def tells(self, rows: Array, shares: Array, coupling: int) -> Array:
        """0 for a dead zone or a friction that the rows meet only from one side, where it would pass for a load.

        While sources dispute the commands' sign, the whole drive waits: a long delay would excuse the wrong one.
        """
        told, n = np.ones(self.size), self.n
        signals = {
            "dead_zone": rows[:, n : n + self.m] + self.known.holding,
            "friction": rows[:, :n] @ self.couplings[coupling].T,
            "passive_friction": rows[:, :n] @ self._passive[coupling].joint.T,
        }
        for name, signal in signals.items():
            if self.at[name].stop > self.at[name].start:
                told[self.at[name]] = np.maximum(shares @ (signal > 0), shares @ (signal < 0)) < priors.ONE_SIDED
        if len(self.camp.members) < self._sources and len(rows) < priors.DISPUTE:
            told[self.at["lag"].start : self.at["passive_friction"].stop] = 0
        return told

    def bodies(self, thetas: Array, coupling: int) -> Array:
        """[A B] for each row of `thetas`."""
        at, body, n, (positions, velocities) = self.at, self.body, self.n, self.joints
        rates, entries = np.tile(body.rates, (len(thetas), 1, 1)), thetas[:, at["entries"]]
        rates[:, self._rows, self._columns] += self._units * np.where(self._scaled, np.expm1(entries), entries)
        for name, directions in (("modes", self._modes), ("blend", self._others)):
            if at[name].stop > at[name].start:
                rates += (thetas[:, at[name]] @ directions.reshape(len(directions), -1)).reshape(rates.shape)
        rates[..., n:] *= np.exp(thetas[:, None, at["strength"]])
        if len(positions):
            drag = (thetas[:, at["viscous"]] * self._viscous_unit)[..., None] * self.couplings[coupling]
            rates[..., :n] -= rates[..., n:] @ drag
        for place, command in self._servos:  # only their difference acts; any other twin would rest somewhere else
            rates[..., place] = -rates[..., command]
        bodies = body.lift @ rates @ body.middle + (body.kinematics + np.eye(n, n + self.m))
        bodies[:, positions, velocities] += body.periods * thetas[:, at["slip"]]
        return np.asarray(bodies)

    def twins(self, thetas: Array, coupling: int, like: Twin) -> Twin:
        """A stack, with the filter and sensors of `like`."""
        at = self.at
        return like._replace(
            body=self.bodies(thetas, coupling),
            load=self.camp.pooled.offset + (thetas[:, at["load"]] * self.stride[self.body.moved]) @ self.body.lift.T,
            joint=self.couplings[coupling],
            lag=thetas[:, at["lag"]],
            delay=thetas[:, at["delay"]] + self.known.delay_steps,
            dead_zone=thetas[:, at["dead_zone"]] * self.effort,
            friction=thetas[:, at["friction"]] * self.effort
            if len(self.joints.positions)
            else 0 * thetas[:, at["lag"]],
            passive_joint=self._passive[coupling].joint,
            passive_push=self._passive[coupling].push,
            passive_friction=thetas[:, at["passive_friction"]],
        )

    @cached_property
    def simulator(self) -> Twin:
        """The offline fit as it is, with a flawless drive, and a filter that takes each measurement at its word."""
        source, n, zero = self.camp.pooled, self.n, np.zeros(self.m)
        passive = self._passive[0]
        eye, delay = np.eye(n), zero + self.known.delay_steps
        rate, load_gain = load_filter(source.a, eye, eye, np.ones(n, dtype=bool), self.stride)
        parts = source.theta.T, source.offset, eye, load_gain, self.couplings[0], self.placed, np.zeros((n, 3))
        twin, sensors = (
            Twin(rate, *parts, zero, delay, zero, zero, self.known.holding, *passive, np.zeros(len(passive.joint))),
            Sensors.plain(self.known.hidden),
        )
        if sensors.seen.all():
            return twin
        gains = self.gains(np.zeros((1, self.size)), source.a, sensors, source.noise_std**2 + self.first_errors)
        return self.with_filter(twin, gains[0], sensors)

    def gains(self, thetas: Array, a: Array, sensors: Sensors, variance: Array) -> Array:
        """The filter's gain for each row of `thetas`. `variance` is that of the errors, and sets the noises' scale."""
        (positions, velocities), moved, seen = self.joints, self.body.moved, sensors.seen
        given = sensors.ticks**2 / 12 if self.known.sensor_variance is None else self.known.sensor_variance
        share = np.minimum(thetas[:, self.at["sensor"]] + given / variance + 1e-9, KINDS["sensor"].most)
        blind = ~seen[velocities]
        share[:, positions[blind]] = _ENCODER_SHARE
        process = variance * (1 - share) ** 2
        pushes = variance[positions] / self.body.periods**2 * np.exp(2 * thetas[:, self.at["pushes"]] - 2)
        process[:, velocities[blind]], process[:, positions[blind]] = pushes[:, blind], 0
        covariance = (self.body.lift * process[:, None, moved]) @ self.body.lift.T
        covariance[:, positions, positions] += process[:, positions]
        return kalman_gains(a, covariance, np.where(seen, share * variance, np.inf), self.stride)

    def with_filter(self, twin: Twin, gain: Array, sensors: Sensors) -> Twin:
        (positions, velocities), seen = self.joints, sensors.seen
        entries, blind = np.eye(self.n), ~seen[velocities]
        entries[:, self.body.moved] = self.body.lift
        entries[:, positions[blind]] = entries[:, velocities[blind]]
        rate, load_gain = load_filter(twin.body[:, : self.n], gain, entries[:, seen], seen, self.stride)
        return twin._replace(
            load_rate=rate * max(self.freedom**0.5, 0.02),
            gain=gain,
            load_gain=load_gain,
            differenced=sensors.differenced,
        )
