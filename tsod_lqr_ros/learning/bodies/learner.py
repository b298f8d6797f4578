"""TSOD-LQR for an arm whose joints all take efforts."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tsod_lqr_ros.arrays import Array, Snapshot
from tsod_lqr_ros.learning.arm import Arm, ArmLearner
from tsod_lqr_ros.learning.bodies import stored
from tsod_lqr_ros.learning.bodies.belief import Belief
from tsod_lqr_ros.learning.bodies.design import Design
from tsod_lqr_ros.learning.bodies.estimator import BodyEstimator, as_lines
from tsod_lqr_ros.learning.bodies.law import BodyPolicy, ComputedTorque
from tsod_lqr_ros.learning.bodies.ringing import Ringing
from tsod_lqr_ros.learning.bodies.sway import Sway
from tsod_lqr_ros.learning.learner import AnyPolicy
from tsod_lqr_ros.learning.offline import OfflineSource
from tsod_lqr_ros.learning.options import LearnerOptions
from tsod_lqr_ros.lqr.lapack import cholesky
from tsod_lqr_ros.lqr.riccati import Job

_DESIGN_EVERY, _SAMPLE_EVERY = 0.024, 0.5  # seconds
_SOFT = 0.9


class BodyLearner(ArmLearner):
    """The belief is about the rigid bodies, and the command is computed torque with the gain of a sample."""

    EXPLORATION = 0.1

    def __init__(
        self, sources: list[OfflineSource], q: ArrayLike, r: ArrayLike, options: LearnerOptions, arm: Arm
    ) -> None:
        super().__init__(sources, q, r, options, arm)
        self.estimator = BodyEstimator(arm.bodies, arm.prior, arm.limit, arm.period)
        self.law = ComputedTorque(arm.bodies, arm.limit, arm.speed_limit, arm.period)
        self.obstructed = False  # nothing is learnt meanwhile
        self._before_contact: Belief | None = None
        self._ringing = Ringing(arm.limit, arm.period)
        self._sway = Sway(arm.limit, arm.period)
        self._away: Array = np.zeros(arm.bodies.size)  # the sample, less the mean
        self._since_design = self._since_sample = 0.0
        self._redesign()

    @property
    def policy(self) -> BodyPolicy:
        return self._policy

    @property
    def strain(self) -> Array:
        """The part of the last command that neither the bodies, nor the payload, nor friction account for."""
        return np.asarray(self.law.feedback + self.law.push + self._policy.theta[self.arm.bodies.load])

    @property
    def _allowed(self) -> Array:
        return np.asarray(np.minimum(self._ringing.stiffness, self._sway.stiffness))

    def precision(self) -> Array:
        return np.asarray(np.linalg.pinv(self.estimator.belief.covariance, hermitian=True), dtype=float)

    def _redesign(self) -> None:
        self._design = Design(self.arm.bodies, self.arm.limit, self.solver.q, self.solver.r, self.arm.period)
        self._renew()

    def _renew(self) -> None:
        """The policy, for the present belief and pose."""
        belief, design = self.estimator.belief, self._design
        self.stiffness = design.stiffness(belief, self._allowed)
        self._policy = design.policy(belief, self._away * self.learning, self.law.pose, self.stiffness)
        self.estimator.regression.narrow(float(self._ringing.stiffness.min()))
        self._since_design = 0.0
        # For lateness only the gain is cut. A slower observer would add a lag of its own, and leave no more damping.
        self.law.observer.tune(self._ringing.stiffness * design.bandwidth)
        self.law.take(self._policy, self.stiffness * design.bandwidth)

    def command(self, fallback: AnyPolicy | None = None) -> Array:
        return self.law.command(pushes=self.learning and not self.obstructed)

    def update(self) -> bool:
        self._since_design += self.arm.period
        self._since_sample += self.arm.period
        if self.obstructed or not self.learning:
            self.estimator.regression.restart()
        taken_for_rigid = self._ringing.stiffness.min() > _SOFT
        if self._ringing.softens(self.law.feedback):
            if taken_for_rigid:  # so the ringing came through the low-passes
                self.roll_back()
            else:
                self._renew()
        elif self._sway.softens(self.law.feedback, self.law.feed_forward, float(self.stiffness.max())):
            self._renew()
        elif self.estimator.update() is not None:
            self.counts.learnt += round(self.estimator.regression.seconds / self.arm.period)
        elif self._since_design > _DESIGN_EVERY - 1.5 * self.arm.period:
            self._renew()
        return False

    def sample_is_due(self, step: int) -> bool:
        return self._since_sample >= max(_SAMPLE_EVERY, self.options.hold_steps * self.arm.period)

    def resample(self) -> Job[None]:
        covariance = self.estimator.belief.covariance
        scale = np.sqrt(np.abs(covariance.diagonal())) + 1e-150
        root = cholesky(covariance / np.outer(scale, scale) + 1e-6 * np.eye(len(scale)))
        self._away = np.nan_to_num(self.exploration * scale * root.dot(self.rng.standard_normal(len(scale))))
        self._since_sample = 0.0
        self.counts.samples += 1
        yield from ()

    @property
    def trusted(self) -> Belief:
        """The belief, less what it has learnt while a joint may be held by an obstacle."""
        return self._before_contact or self.estimator.belief

    def note_contact(self, possible: bool) -> None:
        """An obstacle shows in the efforts before it shows in the error."""
        self._before_contact = (self._before_contact or self.estimator.earlier()) if possible else None

    def go_back_to(self, belief: Belief) -> None:
        self.estimator.start_from(belief)
        self._renew()

    def add_load(self, load: Array) -> None:
        mean = self.estimator.belief.mean.copy()
        mean[self.arm.bodies.load] += load
        self.go_back_to(self.estimator.belief._replace(mean=mean))

    def set_payload(self, mass: float, centre: ArrayLike) -> None:
        weight, place = self._plausible_payload(mass, centre)
        if self._before_contact is not None:
            self._before_contact = self.estimator.with_payload(self._before_contact, weight, place)
        self.go_back_to(self.estimator.with_payload(self.estimator.belief, weight, place))

    def held_back(self) -> str:
        soft = [name for name, share in zip(self.arm.joints, self._allowed, strict=True) if share < _SOFT]
        return f"the loop has rung, so these joints are softer than the file asks: {', '.join(soft)}" * bool(soft)

    def body(self) -> dict[str, Any]:
        return {"joints": list(self.arm.joints)} | self.estimator.findings()

    def report(self) -> dict[str, str]:
        return as_lines(self.body()) | {"stiffness": ", ".join(f"{share:.2f}" for share in self.stiffness)}

    def snapshot(self) -> Snapshot:
        return stored.snapshot_of(self.trusted, self._ringing.stiffness)

    def roll_back(self) -> None:
        self.go_back_to(self.estimator.earlier())

    def restore(self, snapshot: Snapshot) -> None:
        belief, self._ringing.stiffness = stored.belief_of(snapshot, self.arm.bodies, self.estimator.belief)
        self._before_contact = None
        self.go_back_to(belief)
