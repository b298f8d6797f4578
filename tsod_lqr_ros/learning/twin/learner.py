"""The inner loop of the adaptive controller: at each tick it filters, commands, and hands the row to the outer one."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tsod_lqr_ros.arrays import Array, Snapshot
from tsod_lqr_ros.learning.account import HARMED, MISFITS, NO_EFFECT
from tsod_lqr_ros.learning.learner import AnyPolicy, Drive, Learner
from tsod_lqr_ros.learning.offline import OfflineSource
from tsod_lqr_ros.learning.options import LearnerOptions
from tsod_lqr_ros.learning.twin.adaptation import Adaptation
from tsod_lqr_ros.learning.twin.design import Objective, TwinPolicy
from tsod_lqr_ros.learning.twin.kernel import FOLLOWS, WAKE, WEIGHT
from tsod_lqr_ros.learning.twin.process import FITS
from tsod_lqr_ros.learning.twin.refit import Refitter
from tsod_lqr_ros.learning.twin.regulator import Regulator, Signals
from tsod_lqr_ros.learning.twin.stillness import BLOCK
from tsod_lqr_ros.learning.twin.terms import Known
from tsod_lqr_ros.learning.worker import ProcessWorker
from tsod_lqr_ros.lqr.policy import Policy
from tsod_lqr_ros.lqr.riccati import Job

_USUAL_PERIOD = 0.01  # seconds, where none is known; it sets only how many steps a fit is given


class TwinLearner(Learner):
    """state → `Regulator` → command. Which policy that has is up to the `Adaptation`."""

    EXPLORATION = 0.1

    def __init__(self, sources: list[OfflineSource], q: ArrayLike, r: ArrayLike, options: LearnerOptions) -> None:
        super().__init__(sources, q, r, options)
        self._sources = sources
        self._sent: Array | None = None
        self._spare: Regulator | None = None  # runs a fallback
        self._falls_back = False
        endless = np.full(self.m, np.inf)
        self.set_drive(Drive(np.zeros(self.m), -endless, endless, _USUAL_PERIOD))

    def set_drive(self, drive: Drive) -> None:
        self._drive = drive
        self._signals = Signals(self.n, self.m)
        self._known = Known.of(self.options, self.layout, -drive.zero, self.solver.q, self.solver.r)
        self._adopt(self._adaptation_for(self._sources, self._known, self.rng))

    def _adaptation_for(self, sources: list[OfflineSource], known: Known, rng: np.random.Generator) -> Adaptation:
        """It changes nothing, so any thread may call it."""
        refitter = Refitter(sources, self.options, known)
        self._mean_gain(refitter.priors[0].simulator.body)  # names the cause, if there is no gain
        return Adaptation(refitter, self._signals, self._drive, self._objective, rng)

    def _adopt(self, adaptation: Adaptation) -> None:
        refitter = adaptation.fits.refitter
        self._sources = refitter.sources
        self._hidden = refitter.known.hidden if refitter.known.hidden.any() else None
        self._adaptation = adaptation
        self._regulator = self._adaptation.regulator
        self._experience = self._adaptation.experience
        self._stillness = self._experience.stillness
        self._fits = self._adaptation.fits
        self._judge = self._adaptation.judge

    @property
    def policy(self) -> TwinPolicy:
        return self._regulator.policy

    @property
    def proven(self) -> TwinPolicy:
        return self._judge.proven.passed.policy

    @property
    def gain(self) -> Array:
        return np.asarray(self.policy.steady_gains[self._regulator.sample])

    @property
    def model(self) -> Array:
        return self._judge.latest.twin.body

    @property
    def load(self) -> Array:
        return self._regulator.load.copy()

    @property
    def variance(self) -> Array:
        return self._judge.latest.belief.variance

    @property
    def beta(self) -> float:
        return self.exploration

    @property
    def unanswered(self) -> bool:
        return self._stillness.unanswered

    def precision(self) -> Array:
        return np.asarray(sum(source.precision for source in self._sources) + self._experience.gram.total())

    def held_back(self) -> str:
        worth = self._judge.latest.belief.worth
        reason = NO_EFFECT if self.unanswered else HARMED if self._judge.failures else ""
        return self._fits.worker.trouble or reason or (MISFITS.format(worth) if worth < 0.1 else "")

    def twin(self) -> dict[str, Any] | None:
        latest = self._judge.latest
        return latest.findings.as_dict(self._drive.period, self._regulator.load) if latest.fitted else None

    def report(self) -> dict[str, str]:
        belief, _, found, fitted = self._judge.latest
        weights = " ".join(f"{weight:.2f}" for weight in found.weights)
        values = {"gap": f"{found.gap:.3f}", "source weights": weights, "misfit": f"{1 - belief.worth:.3f}"}
        if failures := self._fits.worker.failures:
            values["fit restarts"] = str(failures)
        return values | (found.as_text(self._drive.period, self._regulator.load) if fitted else {})

    def run_beside_a_clock(self) -> None:
        self._fits.worker = ProcessWorker(FITS, self._fits.refitter)

    def close(self) -> None:
        self._fits.worker.close()

    @property
    def _objective(self) -> Objective:
        return Objective(self.solver.q, self.solver.r, self.exploration, self._drive.low, self._drive.high)

    def _redesign(self) -> None:
        self._mean_gain(self.policy.model)  # names the cause, if there is no gain
        self._adaptation.redesign(self._objective)

    def set_exploration(self, exploration: float | None) -> None:
        before = self.exploration
        super().set_exploration(exploration)
        if self.exploration != before:
            self._redesign()

    def set_learning(self, learning: bool) -> None:
        super().set_learning(learning)
        self._adaptation.explores = learning
        if not learning:
            self._fits.drop()
            self._regulator.sample = 0

    def set_reference(self, reference: Array | None, change: Array | None = None) -> None:
        super().set_reference(reference, change)
        aim = self._signals.aim
        jump = aim[: self.n] - (0.0 if reference is None else reference)
        self._adaptation.note_pace(aim[self.n :], change)
        aim[: self.n] = 0.0 if reference is None else reference
        aim[self.n :] = 0.0 if change is None else change
        self._adaptation.travels |= bool(jump.any())
        push = self.policy.gain.dot(jump)
        self._judge.excuse(BLOCK * float(self.solver.q.dot(jump).dot(jump) + self.solver.r.dot(push).dot(push)))

    def _note_sent(self, sent: Array) -> None:
        self._sent = sent
        self._signals.sent[:] = sent

    def commit(self, sent: Array) -> None:
        if self._sent is not None:
            self._regulator.skip()
        super().commit(sent)
        self._note_sent(sent)

    def amend(self, sent: Array) -> None:
        super().amend(sent)
        if self._sent is not None:
            self._note_sent(sent)

    def _predict(self, regressor: Array) -> Array:
        return self._regulator.predict()

    def measure(self, measured: Array, follows: bool = True) -> None:
        if self._hidden is not None:  # from here on, the filter's own prediction stands in
            measured = np.where(self._hidden, self._regulator.predict(), measured)
        super().measure(measured, follows)
        if (finished := self._fits.finished()) is not None:
            self._adaptation.finish_fit(*finished)
            if self.options.hold_steps == 1:
                self._adaptation.promote()
        signals = self._signals
        follows = self.transition is not None
        self._sent = None
        signals.measured[:] = measured
        signals.flags[FOLLOWS] = follows
        if self._spare is not None:
            self._spare.measure(adapt=False)
        signals.flags[WAKE] = self._adaptation.wakes
        signals.flags[WEIGHT] = follows and not self._stillness.still
        self._regulator.measure(self.learning and not self.unanswered)
        self._adaptation.wakes &= not follows
        if self.learning:
            self._experience.add_row(follows)
        else:
            self._experience.skip_row()

    def command(self, fallback: AnyPolicy | None = None) -> Array:
        self._falls_back = fallback is not None
        if isinstance(fallback, Policy):
            return fallback.command(self.state, self._on_their_way)
        if not isinstance(fallback, TwinPolicy):
            self._spare = None
        elif self._spare is None or self._spare.policy is not fallback:
            self._spare = Regulator(self._signals, fallback, self._regulator.filter)
        pushes = self.learning and not self.unanswered and self._spare is None
        return (self._spare or self._regulator).command(pushes)

    def update(self) -> bool:
        transition, self.transition = self.transition, None
        if transition is not None:
            self.error = self._regulator.error.copy()
            self.change = transition[1] - transition[0][: self.n]
            self._recent_errors.append(self.error)
        if self.learning:
            self._fits.tick += 1
            if transition is not None:
                accepted = self._experience.accepts(transition[0], self.error, self.change)
                self.counts.outliers += not accepted
                self.counts.learnt += accepted and not self.unanswered
            if self._fits.tick % BLOCK == 0:
                self._adaptation.review(np.array(self._recent_errors)[-BLOCK:], self._falls_back)
            if self._fits.is_due(self._experience.screen.surprised, self._regulator.cost.item()):
                self._adaptation.start_fit()
        return transition is not None

    def resample(self) -> Job[None]:
        regulator = self._regulator
        self.counts.samples += 1
        self._adaptation.promote()
        if self._judge.barren or not regulator.samples:
            self.counts.kept_gain += 1
            self.counts.kept_in_a_row += 1
        else:
            # Samples teach a still robot nothing, and would only make its effort ripple.
            regulator.sample = 0 if self._stillness.still else regulator.sample % regulator.samples + 1
            self.counts.kept_in_a_row = 0
        yield from ()

    def snapshot(self) -> Snapshot:
        return self._adaptation.snapshot(proven=False)

    def proven_snapshot(self) -> Snapshot:
        return self._adaptation.snapshot(proven=True)

    def roll_back(self) -> None:
        self._adaptation.roll_back()

    def restore(self, snapshot: Snapshot) -> None:
        self._adaptation.restore(snapshot)
