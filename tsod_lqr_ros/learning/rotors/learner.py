"""TSOD-LQR for a multirotor."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from tsod_lqr_ros.arrays import Array, Snapshot
from tsod_lqr_ros.errors import UnusableDataError
from tsod_lqr_ros.learning.learner import AnyPolicy, Drive, Learner
from tsod_lqr_ros.learning.offline import OfflineSource
from tsod_lqr_ros.learning.options import LearnerOptions
from tsod_lqr_ros.learning.rotors import stored
from tsod_lqr_ros.learning.rotors.belief import DEVIATION, LEAST, MEAN, MOST, Belief, regression, updated
from tsod_lqr_ros.learning.rotors.design import Gains, body_model, lagging_model
from tsod_lqr_ros.learning.rotors.law import Plan, TrackingLaw
from tsod_lqr_ros.learning.rotors.model import (
    ANGLES,
    DELAY,
    DRAG,
    FORCE,
    GRAVITY,
    HOVER,
    LAG,
    RATES,
    STATES,
    STRENGTH,
    TORQUE,
    VELOCITY,
    Airframe,
    Motors,
    rotation,
)
from tsod_lqr_ros.learning.twin.learner import TwinLearner
from tsod_lqr_ros.lqr.policy import Policy
from tsod_lqr_ros.lqr.riccati import Job, RiccatiSolver, finish

_SAMPLE_EVERY = 0.2  # seconds
_UNKNOWN_MOTORS = np.repeat([GRAVITY / 2, 3.0], 3) ** 2  # of v̇ and ω̇, when control starts


class RotorLearner(Learner):
    """The belief holds at every attitude and speed. The command follows the `plan`, with the gain of a sample.

    It has no one-step predictions for a supervisor to score: it judges each reading itself.
    """

    EXPLORATION = 0.1

    def __init__(
        self,
        sources: list[OfflineSource],
        q: ArrayLike,
        r: ArrayLike,
        options: LearnerOptions,
        heading: float,
        logged: dict[str, Any] | None = None,
    ) -> None:
        """`heading` is the operating point's yaw. `logged` is the twin of offline data that needed one."""
        super().__init__(sources, q, r, options)
        self._sources = sources
        self._heading = heading
        self._logged = logged
        self.plan = Plan(np.zeros((6, 3)), np.array([heading, 0.0, 0.0]))
        self.turn = self._last_turn = rotation(0.0, 0.0, heading)
        self._speeds = np.zeros(6)
        self._row: tuple[Array, Array] | None = None
        self._since_sample = 0.0
        self._resumed = False

    def set_drive(self, drive: Drive) -> None:
        self._drive = drive
        pushes = np.mean([source.b for source in self._sources], axis=0)
        self._effect = np.array(self._logged["B"] if self._logged else pushes)[-4:] / drive.period
        theta = MEAN.copy()
        theta[DELAY] += self.options.delay_steps * drive.period
        if self._logged:  # a simulator's log shows no lag, and proves nothing by that
            theta[LAG:] = np.maximum(theta[LAG:], [np.mean(self._logged["lag"]), np.mean(self._logged["delay"])])
        self.belief = Belief.of(np.clip(theta, LEAST, MOST), np.diag(DEVIATION**2))
        self._motors = Motors(drive.period)
        self._redesign()
        self.restart()

    def restart(self) -> None:
        """Others have commanded the motors until now."""
        self._motors.rest_at(self.law.steady(self.belief.theta))
        self._unknown = 1.0  # the share of the wrench that is still theirs

    def _redesign(self) -> None:
        drive = self._drive
        airframe = Airframe.of(self._effect, -drive.zero, self.solver.r, drive.low, drive.high)
        cost = airframe.mixer.T.dot(self.solver.r).dot(airframe.mixer)
        solver = RiccatiSolver(block_diag(self.solver.q, np.zeros((4, 4))), cost)
        if not finish(self._design(solver, airframe, self.belief.theta)):
            raise UnusableDataError("The identified model cannot be controlled. Give each position a cost in q.")
        self._solver, self.law = solver, TrackingLaw(airframe)

    def _design(self, solver: RiccatiSolver, airframe: Airframe, sample: Array) -> Job[bool]:
        """The cost is on the wrench, so a heavier vehicle keeps its response."""
        period = self._drive.period
        solution = yield from solver.solve(*lagging_model(sample[LAG], period))
        if solution is None:
            return False
        theta, gain = self.belief.theta, solution.gain
        self._gains = Gains.of(gain)
        steady = gain[:, :STATES] / ((1 + self._gains.motor) * theta[STRENGTH])[:, None]
        self._policy = Policy(airframe.mixer.dot(steady), body_model(theta, airframe, period))
        return True

    @property
    def policy(self) -> Policy:
        """The law as it is in a hover."""
        return self._policy

    @property
    def proven(self) -> Policy:
        return self._policy

    @property
    def gain(self) -> Array:
        return self._policy.gain

    @property
    def model(self) -> Array:
        return self._policy.model

    @property
    def variance(self) -> Array:
        return self.step_size**2

    @property
    def beta(self) -> float:
        return self.exploration

    @property
    def hovering(self) -> Array:
        """The command that holds it still."""
        return np.asarray(self.law.airframe.mixer.dot(self.law.steady(self.belief.theta) - HOVER))

    @property
    def coming_rates(self) -> Array:
        """What the commands so far will still add to the body's rates."""
        theta = self.belief.theta
        return np.asarray(theta[STRENGTH] * self._motors.impulse(theta[LAG], theta[DELAY], self.law.steady(theta)))[1:]

    def precision(self) -> Array:
        return np.asarray(np.linalg.pinv(self.belief.theta_covariance, hermitian=True), dtype=float)

    def measure(self, measured: Array, follows: bool = True) -> None:
        super().measure(measured, follows)
        roll, pitch, yaw = measured[ANGLES].tolist()
        self._last_turn, self.turn = self.turn, rotation(roll, pitch, yaw + self._heading)
        last, self._speeds = self._speeds, np.concatenate((self.turn.dot(measured[VELOCITY]), measured[RATES]))
        self._row = None
        if self.transition is not None:  # now, since the next command is committed before `update`
            turn, speeds = (self._last_turn + self.turn) / 2, (last + self._speeds) / 2
            self._row = regression(self.belief.theta, turn, speeds, self._motors)

    def command(self, fallback: AnyPolicy | None = None) -> Array:
        return self.law.command(self.belief.theta, self._gains, self.plan, self.state, self.turn, self._motors)

    def commit(self, sent: Array) -> None:
        super().commit(sent)
        self._motors.ask(HOVER + self.law.airframe.effect.dot(sent))

    def _predict(self, regressor: Array) -> Array:
        return np.asarray(self.model.dot(regressor - np.concatenate((np.zeros(STATES), self.hovering))))

    def update(self) -> bool:
        period, transition, self.transition = self._drive.period, self.transition, None
        self._since_sample += period
        self._unknown *= math.exp(-period / MEAN[LAG])
        if transition is not None:
            self.error = transition[1] - self._predict(transition[0])
            self._recent_errors.append(self.error)
        if self._row is None or not self.learning:
            self.belief = self.belief.placed(self._speeds)
            return False
        belief = updated(self.belief, self._speeds, *self._row, period, self._unknown**2 * _UNKNOWN_MOTORS)
        self.belief = belief if np.isfinite(belief.covariance.sum()) else self.belief.placed(self._speeds)
        self.counts.outliers += bool(belief.outlying.any())
        self.counts.learnt += not belief.outlying.any()
        return False

    def sample_is_due(self, step: int) -> bool:
        return self._since_sample >= max(_SAMPLE_EVERY, self.options.hold_steps * self._drive.period)

    def resample(self) -> Job[None]:
        self._since_sample = 0.0
        self.counts.samples += 1
        away = self.exploration * self._deviation * self.rng.standard_normal(len(MEAN))
        sample = np.clip(self.belief.theta + away, LEAST, MOST)
        self.counts.kept_gain += not (yield from self._design(self._solver, self.law.airframe, sample))

    @property
    def _deviation(self) -> Array:
        return np.asarray(np.sqrt(np.abs(self.belief.theta_covariance.diagonal())))

    def twin(self) -> dict[str, Any] | None:
        if not (self.counts.learnt or self._resumed):
            return None
        theta, deviation = self.belief.theta, self._deviation
        found = self._findings(theta)
        others = [self._findings(theta + away) for away in np.diag(deviation)]
        spread = {name: np.linalg.norm([other[name] - found[name] for other in others], axis=0) for name in found}
        return {name: found[name].tolist() for name in found} | {f"{name}_std": spread[name].tolist() for name in found}

    def _findings(self, theta: Array) -> dict[str, Array]:
        airframe, each = self.law.airframe, np.ones(self.m)
        model = body_model(theta, airframe, self._drive.period)
        return {
            "A": model[:, :STATES],
            "B": model[:, STATES:],
            "lag": theta[LAG] * each,
            "delay": theta[DELAY] * each,
            "dead_zone": 0 * each,
            "friction": 0 * each,
            "load": airframe.mixer.dot(HOVER - self.law.steady(theta)),
            "mass_ratio": np.array(1 / theta[0]),
            "drag": np.array(theta[DRAG]),
        }

    def report(self) -> dict[str, str]:
        theta, deviation = self.belief.theta, self._deviation
        places: dict[str, Any] = {"lag (s)": [LAG], "delay (s)": [DELAY], "drag (1/s)": [DRAG], "strength": STRENGTH}
        places |= {"force (m/s²)": FORCE, "torque (rad/s²)": TORQUE}
        return {
            label: ", ".join(f"{mean:.3g} ± {std:.2g}" for mean, std in zip(theta[at], deviation[at], strict=True))
            for label, at in places.items()
        }

    def snapshot(self) -> Snapshot:
        return stored.snapshot_of(self.belief)

    def proven_snapshot(self) -> Snapshot:
        return self.snapshot()

    def roll_back(self) -> None:
        """No supervisor asks for it."""

    def restore(self, snapshot: Snapshot) -> None:
        if "rotors" in snapshot:
            self.belief = stored.belief_of(snapshot)
        elif (twin := self._twin_in(snapshot)) is not None:
            theta = stored.from_twin(twin, self.law.airframe.mixer, self._drive.period)
            self.belief = Belief.of(theta, np.diag(DEVIATION**2))
        else:
            return
        self._resumed = True
        self._redesign()

    def _twin_in(self, snapshot: Snapshot) -> dict[str, Any] | None:
        """Of an earlier release."""
        earlier = TwinLearner(self._sources, self.solver.q, self.solver.r, self.options)
        try:
            earlier.set_drive(self._drive)
            earlier.restore(snapshot)
            return earlier.twin()
        finally:
            earlier.close()
