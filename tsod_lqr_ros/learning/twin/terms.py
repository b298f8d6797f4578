"""θ in flight: the body as a change from one simulator's, and the noise as shares of the errors that are seen."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask, as_vector, check_range
from tsod_lqr_ros.learning.layout import Layout
from tsod_lqr_ros.learning.offline import OfflineSource, typical_sizes
from tsod_lqr_ros.learning.options import LearnerOptions
from tsod_lqr_ros.learning.pooling import Pool
from tsod_lqr_ros.learning.structure import Joints, couplings
from tsod_lqr_ros.learning.twin import priors
from tsod_lqr_ros.learning.twin.entries import Entries
from tsod_lqr_ros.learning.twin.model import Twin, kalman_gains, load_filter
from tsod_lqr_ros.learning.twin.parameters import Parameters
from tsod_lqr_ros.learning.twin.passive import PassiveJoints
from tsod_lqr_ros.learning.twin.priors import KINDS
from tsod_lqr_ros.learning.twin.sensitivity import excess_costs
from tsod_lqr_ros.learning.twin.sensors import Sensors
from tsod_lqr_ros.learning.twin.simulator import Body

_FOLLOWS = 0.1  # share by which a servo's position may differ from its command at rest


class Known(NamedTuple):
    """What the user has said of the robot."""

    holding: Array
    delay_steps: int
    sensor_variance: Array | None
    q: Array
    r: Array
    layout: Layout
    velocity_commands: bool
    body_is_fitted: bool = False  # to large motions of this very robot, which show it better than standing does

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


class Terms(Parameters):
    """θ around one simulator, whose own body is θ = 0. In the terms of `Body`, and with J from `couplings`:

        rates = (the simulator's + `Entries` + Σ_i blend_i · source i's departure), with B's columns times exp(strength)
        rates[:, :n] −= rates[:, n:] · viscous · J
        [A − I, B] = lift · rates · middle + kinematics + slip

    The robot has only a few rows to give at first, so θ has only the entries that matter, and a narrow prior.
    """

    def __init__(self, sources: list[OfflineSource], group: Pool, joints: Joints, known: Known) -> None:
        self.source = source = group.pooled
        self.members = group.members
        self.known = known
        self.body = body = Body(source, joints)
        signal, increment = typical_sizes(sources)
        n, m = source.b.shape
        k = len(joints.positions)
        self.couplings = couplings(source.b, joints, increment, signal[n:])
        self._passive = [
            PassiveJoints.of(body.lift @ body.rates, joints, body.periods, coupling, increment)
            for coupling in self.couplings
        ]
        self._entries = Entries(body, source.noise_std, self.couplings[0], signal, increment)
        blocks = {
            "entries": len(self._entries.rows),
            "modes": len(self._entries.modes),
            "strength": m,
            "viscous": m if k else 0,
            "slip": k,
            "blend": len(self.members) if len(self.members) > 1 else 0,
        }
        super().__init__(joints, signal, increment, blocks, {"sensor": n, "pushes": k})

        self.first_errors = priors.FIRST_ERRORS[self.has_joints] * increment**2
        self.bears_weight = bool((np.abs(known.holding) > 0.1 * self.effort).any())
        self.freedom = 1.0  # the share of their usual variance that the entries are given
        self._disputed = len(self.members) < len(sources)
        self._departures = np.array([body.rates_of(sources[i].theta) for i in self.members])
        self._departures -= self._departures.mean(axis=0)
        self._viscous_unit = self.effort / np.maximum(np.abs(self.couplings[0]) @ signal[:n], 1e-300)
        self._servos = [
            (place, n + command)
            for command, place in known.layout.servos
            if np.linalg.norm(body.rates[:, place] + body.rates[:, n + command])
            < _FOLLOWS * np.linalg.norm(body.rates[:, place])
        ]
        for name in ("slip", "blend", "load", "sensor", "pushes"):
            self.give(name, name)
        self._set_body_prior()
        self._set_load_prior()
        self._narrow_prior()

    def _set_body_prior(self) -> None:
        entries = self._entries
        where = self.at["entries"]
        self.give("entries", "gap")
        self.give("modes", "gap")
        self.give("viscous", "damping")
        if len(entries.modes):  # these hold each command's own strength
            self.give("strength", "gap", alike=0.99)
        else:
            self.give("strength", "gap", priors.STRENGTH_ALIKE, priors.STRENGTH)
        self.least[self.at["modes"]] = -0.6
        self.most[self.at["modes"]] = 2
        if self.has_joints:  # damping takes energy out; a shove would pass for the opposite
            self.least[self.at["viscous"]] = 0
            self.most[where][entries.own] = np.maximum(-entries.simulated, 0)[entries.own]
        driven = self.couplings[0][:, self.moved[entries.rows]].any(axis=0)
        self.shape("gap")[where, where] = np.diag(entries.simulated**2)
        self.shape("room")[where, where] = np.diag(~entries.scaled & ~entries.own & (not self.has_joints))
        self.shape("damping")[where, where] = np.diag(entries.own & ~driven)
        self.fixed[where, where] = entries.offline_covariance

    def _set_load_prior(self) -> None:
        """A load is most likely one that a command could make, and above all an error in the robot's weight."""
        where = self.at["load"]
        b = (self.source.b / self.increment[:, None])[self.moved]
        pushes = b * self.effort
        held = b * self.known.holding
        self.shape("load")[where, where] = priors.BESIDE**2 * np.eye(len(b)) + pushes @ pushes.T
        self.fixed[where, where] = priors.WEIGHT**2 * held @ held.T

    def _narrow_prior(self) -> None:
        """To what the robot's structure and the user's `m_delta` allow."""
        centre = self.bodies(self.centre[None], 0)[0]
        slopes = (self.bodies(np.diag(self.nudge), 0) - centre) / self.nudge[:, None, None]
        if self.has_joints:
            self.freedom = self._freedom(centre, slopes)
            where = self.at["entries"]
            self.shapes["gap"][where, where] *= self.freedom
            self.fixed[where, where] *= self.freedom
            self.shapes["damping"] *= self.freedom
            self.shapes["slip"] *= self.freedom
            self.body.keep_chance(1 - self.freedom)
        self.fixed += np.diag((1e-2 * self.nudge) ** 2)
        if self.source.m_delta is not None:
            for kind in ("gap", "room", "damping", "slip"):
                total = (slopes**2).sum(axis=(1, 2)).dot(self.shapes[kind].diagonal()) * KINDS[kind].usual ** 2
                self.shapes[kind] *= min(1.0, self.source.m_delta**2 / max(total, 1e-300))

    def _freedom(self, centre: Array, slopes: Array) -> float:
        """A jointed robot's entries err together, since its masses do, and that keeps the balances among them.

        If its gain hangs on such a balance, the entries stay as the simulator has them, and only the drive is learnt.
        """
        state = self.signal[: self.n]
        where = self.at["entries"]
        units = self.signal / state[:, None]
        noise = self.increment / state * (1 - self.placed)
        q = self.known.q * np.outer(state, state)
        r = self.known.r * np.outer(self.effort, self.effort)
        each = excess_costs(centre * units, slopes[where] * units, q, r, noise)
        excess = KINDS["gap"].usual ** 2 * each.dot(self.shapes["gap"].diagonal()[where])
        freedom = float(1 / (1 + (excess / priors.SENSITIVE) ** 2))
        if self.known.velocity_commands and self.m < len(self.joints.positions):
            # A quicker servo changes every entry at once. Fitted singly, they let a turn seem to move the lean.
            return min(freedom, priors.SERVOED)
        return min(freedom, priors.FITTED) if self.known.body_is_fitted else freedom

    def informed(self, rows: Array, shares: Array, coupling: int) -> Array:
        """0 for a dead zone or a friction that the rows meet only from one side, where it would pass for a load.

        While sources dispute the commands' sign, the whole drive waits: a long delay would excuse the wrong one.
        """
        informed = np.ones(self.size)
        states = rows[:, : self.n]
        signals = {
            "dead_zone": rows[:, self.n : self.n + self.m] + self.known.holding,
            "friction": states @ self.couplings[coupling].T,
            "passive_friction": states @ self._passive[coupling].joint.T,
        }
        for name, signal in signals.items():
            if self.at[name].stop > self.at[name].start:
                commoner = np.maximum(shares @ (signal > 0), shares @ (signal < 0))
                # Whole rows can make the threshold exactly, and each processor sums their shares in its own order.
                informed[self.at[name]] = commoner.round(9) < priors.ONE_SIDED
        if self._disputed and len(rows) < priors.DISPUTE:
            informed[self.at["lag"].start : self.at["passive_friction"].stop] = 0
        return informed

    def bodies(self, thetas: Array, coupling: int) -> Array:
        """[A B] for each row of `thetas`."""
        at = self.at
        n = self.n
        body = self.body
        rates = self._entries.changed(body.rates, thetas[:, at["entries"]], thetas[:, at["modes"]])
        if len(self.members) > 1:
            rates += np.tensordot(thetas[:, at["blend"]], self._departures, 1)
        rates[..., n:] *= np.exp(thetas[:, None, at["strength"]])
        if self.has_joints:
            drag = (thetas[:, at["viscous"]] * self._viscous_unit)[..., None] * self.couplings[coupling]
            rates[..., :n] -= rates[..., n:] @ drag
        for place, command in self._servos:  # only their difference acts; any other twin would rest somewhere else
            rates[..., place] = -rates[..., command]
        bodies = body.lift @ rates @ body.middle + (body.kinematics + np.eye(n, n + self.m))
        bodies[:, self.joints.positions, self.joints.velocities] += body.periods * thetas[:, at["slip"]]
        return np.asarray(bodies)

    def twins(self, thetas: Array, coupling: int, like: Twin) -> Twin:
        """A stack, with the filter and sensors of `like`."""
        load = self.source.offset + (thetas[:, self.at["load"]] * self.increment[self.moved]) @ self.body.lift.T
        return like._replace(body=self.bodies(thetas, coupling), load=load, **self._flaws(thetas, coupling))

    def _flaws(self, thetas: Array, coupling: int) -> dict[str, Array]:
        flaws = self.flaws(thetas, self.couplings[coupling], self._passive[coupling])
        return flaws | {"delay": flaws["delay"] + self.known.delay_steps}

    @cached_property
    def simulator(self) -> Twin:
        """The offline fit as it is, with a flawless drive, and a filter that takes each measurement at its word."""
        source = self.source
        eye = np.eye(self.n)
        load_rate, load_gain = load_filter(source.a, eye, eye, np.ones(self.n, dtype=bool), self.increment)
        twin = Twin(
            load_rate=load_rate,
            body=source.theta.T[None],
            load=source.offset[None],
            gain=eye,
            load_gain=load_gain,
            placed=self.placed,
            differenced=np.zeros((self.n, 3)),
            band=np.full(self.n, np.inf),
            holding=self.known.holding,
            **self._flaws(self.centre[None], 0),
        ).first()
        sensors = Sensors.plain(self.known.hidden)
        if self.known.body_is_fitted:  # it predicts speeds better than a coarse encoder's differences give them
            for position, velocity, period in zip(*self.joints, self.body.periods, strict=True):
                if sensors.seen[velocity]:
                    sensors.differenced[velocity] = 1 + position, 1 / period, 0
        if sensors.seen.all():
            return twin
        gains = self.gains(self.centre[None], source.a, sensors, source.noise_std**2 + self.first_errors)
        return self.with_filter(twin, gains[0], sensors)

    def gains(self, thetas: Array, a: Array, sensors: Sensors, variance: Array) -> Array:
        """The filter's gain for each row of `thetas`. `variance` is that of the errors, and sets the noises' scale."""
        positions, velocities = self.joints
        lift = self.body.lift
        blind = ~sensors.seen[velocities]
        given = sensors.ticks**2 / 12 if self.known.sensor_variance is None else self.known.sensor_variance
        share = np.minimum(thetas[:, self.at["sensor"]] + given / variance + 1e-9, KINDS["sensor"].most)
        share[:, positions[blind]] = priors.ENCODER_SHARE
        pushes = variance[positions] / self.body.periods**2 * np.exp(2 * thetas[:, self.at["pushes"]] - 2)
        process = variance * (1 - share) ** 2
        process[:, velocities[blind]] = pushes[:, blind]
        process[:, positions[blind]] = 0
        covariance = (lift * process[:, None, self.moved]) @ lift.T
        covariance[:, positions, positions] += process[:, positions]
        return kalman_gains(a, covariance, np.where(sensors.seen, share * variance, np.inf), self.increment)

    def with_filter(self, twin: Twin, gain: Array, sensors: Sensors) -> Twin:
        """With that Kalman gain, and the observer of the load that goes with it."""
        positions, velocities = self.joints
        seen = sensors.seen
        blind = ~seen[velocities]
        loads = np.eye(self.n)
        loads[:, self.moved] = self.body.lift
        loads[:, positions[blind]] = loads[:, velocities[blind]]
        rate, load_gain = load_filter(twin.body[:, : self.n], gain, loads[:, seen], seen, self.increment)
        return twin._replace(
            load_rate=rate * max(self.freedom**0.5, 0.02),
            gain=gain,
            load_gain=load_gain,
            differenced=sensors.differenced,
        )
