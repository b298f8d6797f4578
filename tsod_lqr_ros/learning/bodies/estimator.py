"""Keeps the belief up to date from positions and efforts: in control, in shadow mode and over a log alike."""

import math
from collections import deque
from typing import Any

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.bodies.belief import Belief, BeliefFilter
from tsod_lqr_ros.learning.bodies.model import PER_BODY, RigidBodies, inertial_parameters
from tsod_lqr_ros.learning.bodies.prior import BodyPrior
from tsod_lqr_ros.learning.bodies.regression import Regression, Row

_RECALLED = 14  # rows
_STRENGTH = 0.06  # the share by which the motors may be off, and with them any mass that is weighed by their efforts
_MISFIT = 3.0  # times the loads' drift in a second, which may pass for weight; set on simulated worn arms
_STATED = 0.02  # the share by which a stated payload may be off


class BodyEstimator:
    def __init__(self, bodies: RigidBodies, prior: BodyPrior, limit: Array, period: float) -> None:
        self.bodies = bodies
        self.regression = Regression(bodies, period)
        self._filter = BeliefFilter(bodies, prior, limit)
        self._payload_prior = prior.payload
        self.start_from(self._filter.first)

    def start_from(self, belief: Belief) -> None:
        """The rows under way are dropped."""
        self.belief = belief
        self._earlier = deque([belief], maxlen=_RECALLED)
        self.regression.restart()

    def earlier(self) -> Belief:
        """The belief of a third of a second ago, except that a payload may have been let go since."""
        earlier, mass = self._earlier[0], self.bodies.payload.start
        if self.belief.mean[mass] < earlier.mean[mass] - 3 * earlier.covariance[mass, mass] ** 0.5:
            earlier = self._filter.with_payload(earlier, self.belief.mean[self.bodies.payload], self._payload_prior)
        return earlier

    def update(self) -> Row | None:
        """With the next row, if one is due."""
        row = self.regression.row(float(self.belief.mean[self.bodies.lateness]))
        if row is not None:
            self.add(row)
        return row

    def add(self, row: Row) -> None:
        belief = self._filter.updated(self.belief, row)
        if np.isfinite(belief.mean.sum() + belief.covariance.trace()):
            self.belief = belief
            self._earlier.append(belief)

    def note_holding(self, pose: Array, effort: Array) -> None:
        """This effort has held the arm still."""
        y = self.bodies.regressor(np.outer([1.0, 0.0, 0.0], pose)[None])[0]
        self.add(Row(y[:, :-1], effort - y[:, -1], np.ones(len(pose)), 0.0))

    def with_payload(self, belief: Belief, mass: float, centre: Array) -> Belief:
        """`centre` is in the last link's frame."""
        payload = inertial_parameters(mass, self._hand.dot(np.append(centre, 1.0)), np.zeros((3, 3)))
        covariance = _STATED**2 * np.outer(payload, payload)
        if mass:  # nothing was said of its own inertia
            covariance[4:, 4:] += self._payload_prior[4:, 4:] * mass**2 / self._payload_prior[0, 0]
        return self._filter.with_payload(belief, payload, covariance)

    @property
    def _hand(self) -> Array:
        """The last link's frame, from its joint's anchor."""
        chain = self.bodies.chain
        return np.asarray(chain.hand - np.outer(chain.anchors[chain.hand_joint], [0, 0, 0, 1]))

    def findings(self) -> dict[str, Any]:
        """As `GuardedLqr.body` gives them, but for the joints' names."""
        bodies, mean = self.bodies, self.belief.mean
        deviations = np.sqrt(np.abs(self.belief.covariance.diagonal()))
        found: dict[str, Any] = {}
        for name, at, described in (
            ("friction", bodies.dry, 0.0),
            ("damping", bodies.viscous, bodies.chain.damping.diagonal()),
            ("rotor", bodies.rotor, bodies.chain.armature.diagonal()),
        ):
            found[name] = np.maximum(mean[at] + described, 0.0).tolist()
            found[f"{name}_std"] = deviations[at].tolist()
        found["lateness"], found["lateness_std"] = float(mean[bodies.lateness]), float(deviations[bodies.lateness])
        (mass, *moment), mass_std = mean[bodies.payload][:4], deviations[bodies.payload][0]
        axes, origin = self._hand[:, :3], self._hand[:, 3]
        centre = centre_std = np.zeros(3)
        if mass > 2 * mass_std:
            lever = np.array(moment) / mass
            slope = axes.T.dot(np.column_stack((-lever, np.eye(3)))) / mass
            spread = slope.dot(self.belief.covariance[bodies.payload, bodies.payload][:4, :4]).dot(slope.T)
            centre = (lever - origin).dot(axes)
            centre_std = np.sqrt(np.abs(spread.diagonal()))
        # Loads that have to drift fast stand for what the model lacks, and some of that passes for weight.
        weight = bodies.regressor(np.outer([1.0, 0.0, 0.0], bodies.chain.pose)[None])[0, :, bodies.payload.start]
        misfit = np.linalg.norm(self.belief.wander) / np.linalg.norm(weight) if weight.any() and mass_std else 0.0
        # What it has carried from the start passes for a part of its last link.
        hand = PER_BODY * bodies.chain.hand_joint
        hidden = 0.0 if mass_std else math.hypot(deviations[hand], mean[hand] - bodies.described[hand])
        found["payload"] = {
            "mass": max(float(mass), 0.0),
            "mass_std": math.hypot(mass_std, _STRENGTH * mass, _MISFIT * misfit, hidden),
            "centre": centre.tolist(),
            "centre_std": centre_std.tolist(),
        }
        return found


def as_lines(findings: dict[str, Any]) -> dict[str, str]:
    def text(values: Any, deviations: Any) -> str:
        return ", ".join(f"{v:.3g} ± {std:.2g}" for v, std in zip(np.ravel(values), np.ravel(deviations), strict=True))

    lines = {
        name: text(findings[name], findings[f"{name}_std"]) for name in ("friction", "damping", "rotor", "lateness")
    }
    return lines | {"payload (kg)": text(findings["payload"]["mass"], findings["payload"]["mass_std"])}
