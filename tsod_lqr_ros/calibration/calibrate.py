"""From a description and runs to findings, and to the θ that is written."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask
from tsod_lqr_ros.calibration.fit import BLOCKS, Fit
from tsod_lqr_ros.calibration.logs import Run, without_long_rests
from tsod_lqr_ros.calibration.mistakes import OTHER_UNITS, UNEXPLAINED, UNRELATED, mistakes, other_units
from tsod_lqr_ros.calibration.prior import Prior
from tsod_lqr_ros.calibration.robot import Robot
from tsod_lqr_ros.calibration.rows import Rows
from tsod_lqr_ros.errors import UnusableDataError
from tsod_lqr_ros.learning.bodies.estimator import BodyEstimator
from tsod_lqr_ros.learning.bodies.regression import MOST_LATENESS

_LEAST_ROWS = 2 * BLOCKS
_VAGUE = 0.25  # share of its value by which a finding is in doubt
_UNTOLD = 0.5  # share of the prior's deviation that is left
_SHOWS = 3.0  # deviations
_WEIGHT = 0.25  # the share by which a robot's weight may be off, where no effort shows it
_SPOILT, _SLIGHT = 2.0, 0.01  # times the error of a fit to the empty robot alone; and of a joint's limit
_OVERRULE = "If you know that the signals are right, give `calibrate` --trust-signals."


class Scored(NamedTuple):
    """Efforts, (rows, n), of rows that were not fitted."""

    rows: Rows
    measured: Array
    before: Array
    after: Array

    def error(self, predicted: Array) -> Array:
        """While the robot moves, if it does. At rest, friction holds it against any effort up to its own size."""
        counted = ~self.rows.loaded
        moves = counted & (self.rows.stillness.min(axis=1) < 0.5)
        return np.asarray(np.sqrt(np.mean((self.measured - predicted)[moves if moves.any() else counted] ** 2, axis=0)))


class Calibration:
    """`found` is the θ that the log shows, and `written` the θ of the corrected description.

    The runs that are `loaded` carry a payload of `stated` kg, which fixes the efforts' scale. Unless it is to
    `trust_signals`, a mistake in them is refused.
    """

    def __init__(
        self,
        robot: Robot,
        runs: Sequence[Run],
        validation: Sequence[Run] = (),
        only_payload: bool = False,
        stated: float = 0.0,
        trust_signals: bool = False,
    ) -> None:
        self.robot = robot
        self.only_payload = only_payload
        self.stated = stated
        self.validated = bool(validation)
        runs = without_long_rests(runs) or runs
        self.prior = Prior(robot, runs, stated)
        rows = self.rows = Rows(robot.bodies, runs)
        if len(rows.y) < _LEAST_ROWS:
            raise UnusableDataError("The log is too short. Record a few seconds at least.")
        if not np.ptp(rows.motions[:, 0], axis=0).max() > 0.01:
            raise UnusableDataError(
                "No joint moves in this log. `tsod-lqr calibrate --propose` writes a motion to record."
            )
        for name, some in (("log", [run for run in runs if not run.loaded]), ("validation log", validation)):
            if found := some and not trust_signals and mistakes(robot, some):
                raise UnusableDataError(" ".join([f"The {name} does not match the description.", *found, _OVERRULE]))
        self.fit = Fit(robot, self.prior, rows, only_payload)
        self.found = self.fit.theta
        self.written = self._with_described_gears(self.found) if only_payload else self.found
        self.scales = np.exp(self.fit.mean[robot.bodies.size :])
        self.deviations = np.sqrt(self.fit.covariance.diagonal().clip(0))
        self._check_fit()
        if stated:
            self._check_load([run for run in runs if not run.loaded])
        self.scored = self._scored(validation)

    @property
    def trusted(self) -> bool:
        """Each joint's efforts are explained, and no worse than before on data that was not fitted."""
        return not (self.unexplained | self._worse()).any()

    def _worse(self) -> Mask:
        scored = self.scored
        return scored.error(scored.after) > 1.1 * scored.error(scored.before) + 1e-3 * self.prior.limit

    def _with_described_gears(self, theta: Array) -> Array:
        theta = theta.copy()
        theta[self.robot.gears] = self.robot.described[self.robot.gears]
        return theta

    def _scored(self, validation: Sequence[Run]) -> Scored:
        rows = Rows(self.robot.bodies, validation) if validation else self.rows
        if len(rows.y) < _LEAST_ROWS:
            raise UnusableDataError("The validation log is too short. Record a few seconds at least.")
        after = rows.predicted(self.written)
        for blocks, theta in () if validation else self.fit.held_out():
            for block in blocks:
                written = self._with_described_gears(theta) if self.only_payload else theta
                after[block] = rows.y[block] @ written + rows.known[block]
        return Scored(rows, self.scales * rows.as_logged(), rows.predicted(self.robot.described), after)

    def _check_fit(self) -> None:
        robot, rows, limit, links = self.robot, self.rows, self.prior.limit, self.robot.bodies.links
        described, fitted = (
            rows.y[..., links] @ theta[links] * self.prior.driven for theta in (robot.described, self.found)
        )
        factor = (described * fitted / limit**2).sum() / ((described**2 / limit**2).sum() + 1e-300)
        sizes = np.abs(np.where(self.prior.driven, self.scales * rows.as_logged(), self._swing()))
        moves = (rows.stillness < 0.5) & ~rows.loaded[:, None]
        moving = moves.mean(axis=0) > 0.1
        left, size = (  # by quantiles, so that a shove or a spike does not decide
            np.nanquantile(np.where(moves | ~moving, each, np.nan), 0.68, axis=0)
            for each in (np.abs(self.residuals()), sizes)
        )
        self.unexplained = (left > UNEXPLAINED * size) & moving
        if self.unexplained.any() and (self.unexplained == moving).all():
            raise UnusableDataError(UNRELATED)
        if not self.only_payload and described.any() and not 1 / OTHER_UNITS < factor < OTHER_UNITS:
            raise UnusableDataError(other_units(factor))

    def _check_load(self, empty: Sequence[Run]) -> None:
        """A payload that is not as stated bends the scales, and so spoils the fit of the runs without it."""
        if not empty or not self.rows.loaded.any():
            raise UnusableDataError("The robot must move both in the log and in the one after --loaded.")
        alone = Calibration(self.robot, empty, trust_signals=True)
        own, joint = (
            np.quantile(np.abs(each), 0.68, axis=0)
            for each in (alone.residuals(), self.residuals()[~self.rows.loaded] / self.scales)
        )
        if (joint > _SPOILT * own + _SLIGHT * self.prior.limit).any():
            raise UnusableDataError(
                f"The log after --loaded does not show {self.stated:g} kg more than the other. "
                "Check which log is which, --loaded-mass and --effort-scale."
            )

    def residuals(self) -> Array:
        """Of the fitted rows, with the lateness and the loads that were found."""
        bodies, mean = self.robot.bodies, self.fit.mean
        efforts = self.scales * self.rows.efforts(float(mean[bodies.lateness]))[0]
        return np.asarray(efforts - mean[bodies.load] - self.rows.predicted(self.found))

    def _swing(self) -> Array:
        """The effort of each joint's own acceleration, by which a passive joint's error is judged."""
        bodies = self.robot.bodies
        accelerations = np.einsum("tii->ti", self.rows.y[..., bodies.rotor])
        return np.asarray(accelerations * bodies.inertia(bodies.chain.pose, self.found).diagonal())

    def findings(self, scale: Array | float = 1.0) -> dict[str, Any]:
        """As `GuardedLqr.body` gives them, with the errors and the notes. The efforts were multiplied by `scale`."""
        scored, bodies = self.scored, self.robot.bodies
        found: dict[str, Any] = {"joints": self.robot.joints} | self._as_believed(self.fit.covariance)
        if not self.prior.driven.any():
            for name in ("friction", "damping"):
                found[f"{name}_std"] = np.hypot(found[f"{name}_std"], _WEIGHT * np.array(found[name])).tolist()
        payload = found["payload"]
        payload["frame"] = self.robot.hand
        if payload["mass"] and not any(payload["centre_std"]):  # its moment is known better than its mass
            own = self._as_believed(self.fit.own_covariance)["payload"]
            loose = np.multiply(own["centre"], payload["mass_std"] / payload["mass"])
            payload |= {"centre": own["centre"], "centre_std": np.hypot(own["centre_std"], loose).tolist()}
        if self.stated:
            payload["mass_std"] = float(self.deviations[bodies.payload.start])
            found["effort_scale"] = (scale * self.scales).tolist()
            found["effort_scale_std"] = np.abs(scale * self.scales * self.deviations[bodies.size :]).tolist()
        found["error"] = {"before": scored.error(scored.before).tolist(), "after": scored.error(scored.after).tolist()}
        return found | {"notes": list(self._notes())}

    def _as_believed(self, covariance: Array) -> dict[str, Any]:
        bodies, size = self.robot.bodies, self.robot.bodies.size
        mean = self.fit.mean[:size].copy()
        mean[self.robot.gears] = self.found[self.robot.gears]
        # An effort that was measured with its position, and not held from then on, seems half a period early.
        mean[bodies.lateness] -= np.clip(mean[bodies.lateness], -self.rows.period / 2, 0.0)
        estimator = BodyEstimator(bodies, self.prior.of_bodies, self.prior.limit, self.rows.period)
        estimator.belief = estimator.belief._replace(
            mean=mean, covariance=covariance[:size, :size], wander=np.zeros(bodies.n)
        )
        return estimator.findings()

    def _named(self, marked: Mask) -> str:
        return ", ".join(name for name, mark in zip(self.robot.joints, marked, strict=True) if mark)

    def _notes(self) -> Iterator[str]:
        """What the log cannot tell, and what the corrected description does not hold."""
        robot, bodies, fit, scored = self.robot, self.robot.bodies, self.fit, self.scored
        if names := self._named(self.unexplained):
            yield f"The efforts of {names} are mostly unexplained, so do not trust those figures."
        if names := self._named(self._worse()):
            yield f"On data that was not fitted, the corrected description is worse than the old one for {names}."
        if robot.has_placeholders():
            yield (
                "The links' inertias look like placeholders. If they are, trust neither a payload nor the deviations, "
                "which take the description to be roughly right. Write rough masses, centres and inertias first."
            )
        for what, at in (("dry friction", bodies.dry), ("damping", bodies.viscous), ("rotor", bodies.rotor)):
            doubt = self.deviations[at]
            if names := self._named(
                (doubt > _UNTOLD * fit.widths[at]) & (doubt > _VAGUE * self.found[at]) & (doubt > 0)
            ):
                yield f"The log tells little of the {what} of {names}."
        if names := self._named(~self.prior.driven):
            yield f"These joints have no effort, and are taken to be passive: {names}."
        if not self.prior.driven.any():
            yield (
                "With no efforts, the log cannot tell how heavy the robot is. It keeps its described weight, and the "
                "friction is only as right as that."
            )
        narrow, wide = (
            self._as_believed(each)["payload"]["mass_std"] for each in (fit.narrow_covariance, fit.covariance)
        )
        if fit.explanation.payload and narrow < _UNTOLD * wide:
            yield (
                "Heavier links can pass for a payload. If the links are right, as after calibrating the empty arm, "
                f"its deviation is only {narrow:.2g} kg."
            )
        if not any(fit.explanation):
            yield "The log shows no error in the links' masses and inertias."
        elif not self.only_payload:
            yield "A log tells only sums of the links' masses and moments, so one link's new mass is no measurement."
        if fit.rival_payload:
            yield f"A payload of {fit.rival_payload:.2g} kg would explain the log about as well. See --payload."
        loads = fit.mean[bodies.load] * (np.abs(fit.mean[bodies.load]) > _SHOWS * self.deviations[bodies.load])
        if names := self._named(np.abs(loads) > scored.error(scored.after) / 2):
            yield f"The efforts of {names} have a constant offset, which no description can hold."
        if self.only_payload and (np.abs(self.found - self.written) > _SHOWS * self.deviations[: bodies.size]).any():
            yield "The friction or the rotors differ from the description too. With --payload they are not written."
        if robot.torque_sensors:
            yield "The friction is what the torque sensors see. The description keeps its own, and its rotors."
        if (bodies.gravity_added or np.any(bodies.chain.weightless)) and (
            fit.explanation.links or fit.explanation.payload
        ):
            yield "The driver is taken to carry the old description's weight. Give it the new masses too."
        rotors = -robot.least_gears[-bodies.n :]
        if rotors.any() and (rotors + self.found[bodies.rotor]).sum() < 0.2 * rotors.sum() and not self.only_payload:
            yield "The log shows none of the described rotors. If it is of torque sensors, give --torque-sensors."
        if abs(fit.mean[bodies.lateness]) > MOST_LATENESS:
            yield f"The efforts and the positions are more than {MOST_LATENESS:g} s apart. Check their clocks."
