"""An arm whose joints all take positions, or all take velocities."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from tsod_lqr_ros.arrays import Array, Snapshot, as_matrix, as_vector, check_range
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.learning.arm import Arm, ArmLearner
from tsod_lqr_ros.learning.bodies.estimator import as_lines
from tsod_lqr_ros.learning.learner import AnyPolicy
from tsod_lqr_ros.learning.offline import OfflineSource
from tsod_lqr_ros.learning.options import LearnerOptions
from tsod_lqr_ros.learning.servos.belief import LeadEstimator, Leads
from tsod_lqr_ros.learning.servos.payload import PayloadEstimator
from tsod_lqr_ros.learning.servos.terms import ACCELERATION, DELAY, FRICTION, SPEED
from tsod_lqr_ros.learning.servos.trim import Trim
from tsod_lqr_ros.lqr.policy import Policy
from tsod_lqr_ros.lqr.riccati import Job, solve_lqr

MOST_SAG = 0.25  # rad of lead that no motion accounts for
_SLACK = 0.025  # rad by which any joint may lag, for a dead band or backlash
_MOST_TRIM = 0.015  # rad
_MOST_PHASE = 0.5  # a loop's rate times the lag of the servo inside it
_SHEDS = 2.0  # of lead, for each unit by which a joint is ahead
_MOST_JERK = 100.0  # rad/s³
_MOST_EARLY, _SMOOTHING = 0.003, 0.015  # rad, and seconds
_LEAST_LAG = 0.03  # seconds


class ServoLearner(ArmLearner):
    """u = r + φ(r, r′, r″) · w + t on positions, and u = r′ + φ · w + k (r − q + t) on velocities.

    The servos are the quick feedback. The lead φ · w is the posterior's mean, t is the `Trim`, and k is the LQR gain of
    an integrator, as far as the servo's lag allows.
    """

    EXPLORATION = 0.0

    def __init__(
        self,
        sources: list[OfflineSource],
        q: ArrayLike,
        r: ArrayLike,
        options: LearnerOptions,
        arm: Arm,
        estimator: LeadEstimator,
    ) -> None:
        super().__init__(sources, q, r, options, arm)
        self.estimator = estimator
        self.terms = estimator.terms
        self.payload = PayloadEstimator(arm)
        self.trim = Trim(_MOST_TRIM * self.terms.unit, arm.period)
        self.obstructed = False  # from outside, now or just before
        self.watches = False  # another controller moves the arm
        self._model = sources[0].theta.T
        self._redesign()
        self.motion = np.outer([1.0, 0, 0], arm.bodies.chain.pose)
        self._early: Array = np.zeros(self.m)  # the lead for the jerk, which a delay calls for
        self.aim_at(self.motion, arm.bodies.chain.pose)
        self.off: Array = np.zeros(self.m)  # q − r

    @property
    def policy(self) -> Policy:
        return self._policy

    @property
    def lag(self) -> Array:
        """Seconds by which each joint follows its command."""
        weights = self.terms.for_the_command(self.estimator.belief.mean)
        return weights[:, ACCELERATION if self.terms.takes_velocities else SPEED]

    @property
    def _lag_std(self) -> Array:
        term = ACCELERATION if self.terms.takes_velocities else SPEED
        return np.asarray(np.sqrt(np.abs(self.estimator.belief.covariance[:, term, term])))

    def precision(self) -> Array:
        return np.asarray(block_diag(*np.linalg.pinv(self.estimator.belief.covariance, hermitian=True)))

    def _redesign(self) -> None:
        eye = np.eye(self.m)
        self._asked = np.zeros(self.m)
        if self.terms.takes_velocities:
            gain = solve_lqr(eye, self.arm.period * eye, self.solver.q[: self.m, : self.m], self.solver.r).gain
            self._asked = -gain.diagonal()
        self._renew()

    def _renew(self) -> None:
        quickest = _MOST_PHASE / (np.maximum(self.lag, _LEAST_LAG) + self._lag_std + self.arm.period)
        self._pace = np.minimum(self._asked, quickest)
        self.trim_rate: Array = self._pace / 4 if self.terms.takes_velocities else quickest
        self._policy = Policy(np.hstack((-np.diag(self._pace), np.zeros((self.m, self.m)))), self._model)

    def aim_at(self, motion: Array, pose: Array) -> None:
        """`motion` is the reference's [r; r′; r″] over the coming period, which begins at `pose`."""
        weights = self.terms.for_the_command(self.estimator.belief.mean)
        period, unit = self.arm.period, self.terms.unit
        # A plan that starts from the measured pose begins with a spike of acceleration, which would kick the arm.
        jerk = np.clip((motion[2] - self.motion[2]) / period, -_MOST_JERK * unit, _MOST_JERK * unit)
        self.motion = np.array([motion[0], motion[1], self.motion[2] + period * jerk])
        parts = self.terms.of_motion(self.motion) * weights
        early = np.clip(weights[:, DELAY] * weights[:, ACCELERATION] * jerk, -_MOST_EARLY * unit, _MOST_EARLY * unit)
        self._early = self._early + min(period / _SMOOTHING, 1.0) * (early - self._early)
        moving = parts[:, :FRICTION].sum(axis=1) + self._early
        most = MOST_SAG * self.terms.unit
        self.holding: Array = np.minimum(np.maximum(parts[:, FRICTION:].sum(axis=1), -most), most)
        self._lead = moving + self.holding
        self.feed_forward: Array = self._lead + (motion[1] if self.terms.takes_velocities else pose)

    def command(self, fallback: AnyPolicy | None = None) -> Array:
        if self.terms.takes_velocities:
            return np.asarray(self.feed_forward + self._pace * (self.trim.value - self.off))
        # A slight hold may have passed for friction or weight. So a joint that its lead drives too far loses it.
        way = np.sign(self._lead)
        shed = np.minimum(_SHEDS * np.maximum(way * self.off - self.least_leash / 2, 0.0), way * self._lead)
        return np.asarray(self.feed_forward + self.trim.value - way * shed)

    def settle(self, grain: Array) -> None:
        """While the reference rests. A lead that keeps a joint from its goal, beyond what the trim takes, is wrong."""
        self.trim.settle(-self.off, self.trim_rate, grain)
        self.estimator.trust()
        if (wrong := self.trim.is_spent & (self.trim.value * self.holding < 0)).any():
            self.estimator.add_lead(wrong * self.trim.value * self.per_radian)
            self.trim.value = self.trim.value * ~wrong

    def need(self, pose: Array, speed: Array) -> tuple[Array, Array]:
        """The command that goes with a joint's measured motion, and its *leash*: how far it may lag for all that.

        Both go by the belief of a moment ago, since a joint that is held back passes for a slow servo at first.
        """
        belief = self.estimator.earlier
        terms = self.terms.of_motion(np.array([pose, speed, self.motion[2]]))
        lead = (terms * self.terms.for_the_command(belief.mean)).sum(axis=1)
        command = lead + (speed if self.terms.takes_velocities else pose)
        terms[:, FRICTION] = 1
        doubt = 2 * belief.deviation(terms) + self.terms.softness(belief.mean) + np.abs(belief.mean[:, FRICTION])
        late = np.abs(self.lag * speed) * self.terms.takes_velocities  # only the feedback makes up for a late start
        return command, self.least_leash + np.minimum(doubt / self.per_radian + late, MOST_SAG * self.terms.unit)

    @property
    def per_radian(self) -> Array:
        """The command that stands for a unit of lead."""
        return self._asked if self.terms.takes_velocities else np.ones(self.m)

    @property
    def least_leash(self) -> Array:
        return _SLACK * self.terms.unit

    def update(self) -> bool:
        if not self.learning:
            self.estimator.restart()
            return False
        self.payload.update()
        if (row := self.estimator.watch() if self.watches else self.estimator.update(self.obstructed)) is not None:
            self.counts.learnt += round(row.seconds / self.arm.period) * (not self.obstructed)
            self._renew()
        return False

    def sample_is_due(self, step: int) -> bool:
        """A sample's lead would only shake the arm, and its own moves tell all that there is to learn."""
        return False

    def resample(self) -> Job[None]:
        yield from ()

    def set_payload(self, mass: float, centre: ArrayLike) -> None:
        weighing = self.payload.estimator
        weighing.start_from(weighing.with_payload(weighing.belief, *self._plausible_payload(mass, centre)))
        self.estimator.expect_a_load()

    def held_back(self) -> str:
        return self.payload.doubt

    def body(self) -> dict[str, Any] | None:
        return self.payload.findings()

    def report(self) -> dict[str, str]:
        lags = ", ".join(f"{lag:.3g} ± {std:.2g}" for lag, std in zip(self.lag, self._lag_std, strict=True))
        return {"servo lag": lags} | (as_lines(body) if (body := self.body()) else {})

    def snapshot(self) -> Snapshot:
        belief = self.estimator.earlier
        return {"servos": {name: getattr(belief, name).copy() for name in ("mean", "covariance", "noise")}}

    def roll_back(self) -> None:
        self.estimator.start_from(self.estimator.earlier._replace(settling=0.0))
        self._renew()

    def restore(self, snapshot: Snapshot) -> None:
        """The load may be another by now, so it starts as in the prior."""
        if "servos" not in snapshot:
            raise TsodError("it was made without dynamics, unlike this controller.")
        stored, first, kept = snapshot["servos"], self.estimator.first, self.terms.lasting
        m, count = first.mean.shape
        mean = as_matrix("mean", stored["mean"], m, count)
        covariance = as_matrix("covariance", np.reshape(stored["covariance"], (-1, count)), m * count, count)
        covariance = covariance.reshape(m, count, count) * np.outer(kept, kept) + first.covariance * ~kept
        noise = as_vector("noise", stored["noise"], m)
        check_range("lead", np.abs(mean / self.terms.deviations).max(), 0, 100)
        check_range("variance", np.einsum("jaa->ja", covariance).min(), -1e-12, np.inf)
        check_range("noise", noise.min(), 1e-300, np.inf)
        self.estimator.start_from(Leads(mean * kept, covariance, noise, first.settling))
        self._renew()
