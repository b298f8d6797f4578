"""The loop's side of the twin. It joins the regulator, the experience, the fits and the judge, and decides nothing."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tsod_lqr_ros.arrays import Array, Mask, Snapshot
from tsod_lqr_ros.errors import UnusableDataError
from tsod_lqr_ros.learning.account import HARMED, MISFITS, NO_EFFECT
from tsod_lqr_ros.learning.learner import AnyPolicy, Drive, Learner
from tsod_lqr_ros.learning.offline import OfflineSource
from tsod_lqr_ros.learning.options import LearnerOptions
from tsod_lqr_ros.learning.twin import stored
from tsod_lqr_ros.learning.twin.design import Objective, TwinPolicy
from tsod_lqr_ros.learning.twin.estimate import Candidate, Estimate
from tsod_lqr_ros.learning.twin.experience import Experience
from tsod_lqr_ros.learning.twin.fit import Belief
from tsod_lqr_ros.learning.twin.judge import Entry, Judge
from tsod_lqr_ros.learning.twin.kernel import FOLLOWS, STUCK_STEPS, WAKE, WEIGHT
from tsod_lqr_ros.learning.twin.refit import Refitter, Request
from tsod_lqr_ros.learning.twin.regulator import Regulator, Signals
from tsod_lqr_ros.learning.twin.schedule import FitSchedule
from tsod_lqr_ros.learning.twin.stillness import BLOCK
from tsod_lqr_ros.learning.twin.terms import Known
from tsod_lqr_ros.learning.twin.worker import ProcessWorker
from tsod_lqr_ros.lqr.policy import Equilibrium, Policy
from tsod_lqr_ros.lqr.riccati import Job

_USUAL_PERIOD = 0.01  # seconds, where none is known; it sets only how many steps a fit is given
_BAN = 100  # ticks without a fit after a policy has failed, doubled each time


class TwinLearner(Learner):
    """state → `Regulator` → command, and beside that  rows → `Experience` → `Refitter` → `Judge` → policy."""

    EXPLORATION = 0.1

    def __init__(self, sources: list[OfflineSource], q: ArrayLike, r: ArrayLike, options: LearnerOptions) -> None:
        super().__init__(sources, q, r, options)
        self._sources = sources
        self._sent: Array | None = None
        self._spare: Regulator | None = None  # runs a fallback
        self._falls_back = False
        self._travels = False  # whether the reference has moved since the robot was last still
        self._resting = True
        self._there = False
        self._load_asked = np.zeros(self.n)  # as it was when the last fit began
        self._load_step = np.zeros(self.n)  # from the load of the policy in force to that of the last winner
        endless = np.full(self.m, np.inf)
        self.set_drive(Drive(np.zeros(self.m), -endless, endless, _USUAL_PERIOD))

    def set_drive(self, drive: Drive) -> None:
        known = Known.of(self.options, self.layout, -drive.zero, self.solver.q, self.solver.r)
        refitter = Refitter(self._sources, self.options, known)
        terms = refitter.priors[0]
        self._drive = drive
        self._hidden = known.hidden if known.hidden.any() else None
        self._wakes = terms.bears_weight  # whether the load is to be found anew
        self._signals = Signals(self.n, self.m, drive.mixed)
        self._fits = FitSchedule(refitter, drive.period, drive.mixed)
        simulator = self._design(refitter.estimate(Belief.prior(terms), terms.simulator)._replace(fitted=False))
        self._regulator = Regulator(self._signals, simulator.policy)
        self._experience = Experience(self._fits, self._signals, drive, simulator.policy.variance)
        self._stillness = self._experience.stillness
        self._judge = Judge(simulator, self._experience.data())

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
        self._fits.worker = ProcessWorker(self._fits.refitter)

    def close(self) -> None:
        self._fits.worker.close()

    @property
    def _objective(self) -> Objective:
        return Objective(self.solver.q, self.solver.r, self.exploration, self._drive.low, self._drive.high)

    def _design(self, estimate: Estimate, shares: ArrayLike = (0, 0)) -> Candidate:
        self._mean_gain(estimate.twin.body)  # names the cause, if there is no gain
        if (designed := self._fits.refitter.design(estimate, self._objective, self.rng)) is None:
            raise UnusableDataError("The identified model cannot be controlled through its drive.")
        return designed._replace(policy=designed.policy.cancelling(*np.asarray(shares)))

    def _redesign(self) -> None:
        self._judge.redesign(lambda old: self._design(old.estimate, old.policy.shares), self.load)
        self._fits.drop()
        self._obey_judge(self.load)

    def _obey_judge(self, load: Array | None = None) -> None:
        """The only way to another policy. By default it has its own load, and what the load has since moved by."""
        policy = self._judge.passed.policy
        load = policy.load + self._regulator.load - self.policy.load if load is None else load
        self._regulator.take(policy, load, self.learning)

    def set_exploration(self, exploration: float | None) -> None:
        before = self.exploration
        super().set_exploration(exploration)
        if self.exploration != before:
            self._redesign()

    def set_learning(self, learning: bool) -> None:
        super().set_learning(learning)
        if not learning:
            self._fits.drop()
            self._regulator.sample = 0

    def set_reference(self, reference: Array | None, change: Array | None = None) -> None:
        super().set_reference(reference, change)
        aim = self._signals.aim
        jump = aim[: self.n] - (0.0 if reference is None else reference)
        aim[: self.n] = 0.0 if reference is None else reference
        aim[self.n :] = 0.0 if change is None else change
        self._travels = self._travels or bool(jump.any())
        push = self.policy.gain.dot(jump)
        self._judge.excuse(BLOCK * float(self.solver.q.dot(jump).dot(jump) + self.solver.r.dot(push).dot(push)))

    def set_mix(self, to_learner: Array, to_robot: Array) -> None:
        self._signals.mix[:], self._signals.unmix[:] = to_learner, to_robot

    def set_resting(self, resting: bool, there: bool = False) -> None:
        self._there = there
        self._wakes, self._resting = self._wakes or (resting and not self._resting), resting

    def stuck(self) -> Mask:
        return np.asarray(self._regulator.stuck > STUCK_STEPS)

    def _note_sent(self, sent: Array) -> None:
        self._sent = sent
        self._signals.sent[:] = self._signals.unmix.dot(sent) if self._drive.mixed else sent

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
            verdict = finished[0]
            self._judge.hear(*finished)
            self._load_step = (verdict.fitted.policy.load - self._load_asked) * (verdict.winner == 0)
            if self.options.hold_steps == 1:
                self._promote()
        signals = self._signals
        follows = self.transition is not None
        self._sent = None
        signals.measured[:] = measured
        signals.flags[FOLLOWS] = follows
        if self._spare is not None:
            self._spare.measure(adapt=False)
        signals.flags[WAKE] = self._wakes
        signals.flags[WEIGHT] = follows and not self._stillness.still
        self._regulator.measure(self.learning and not self.unanswered)
        self._wakes &= not follows
        if self.learning and self._resting:
            self._experience.add_row(follows)
        else:
            self._experience.skip_row()

    def _promote(self) -> None:
        if self._judge.promote():
            self._obey_judge(self._regulator.load + self._load_step)

    def command(self, fallback: AnyPolicy | None = None, rest: Equilibrium | None = None) -> Array:
        self._falls_back = fallback is not None
        if isinstance(fallback, Policy):
            return fallback.command(self.state, self._on_their_way, rest)
        if not isinstance(fallback, TwinPolicy):
            self._spare = None
        elif self._spare is None or self._spare.policy is not fallback:
            self._spare = Regulator(self._signals, fallback, self._regulator.filter)
        if rest is not None:
            self._signals.rest[:] = rest.command
        pushes = self.learning and self._resting and not (self._there or self.unanswered) and self._spare is None
        command = (self._spare or self._regulator).command(rest is not None, pushes)
        return self._signals.mix.dot(command) if self._drive.mixed else command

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
                self._review()
            if self._fits.is_due(self._experience.screen.surprised, self._regulator.cost.item()):
                self._load_asked = self.load
                self._fits.start(self._request(self._judge.latest.belief))
        return transition is not None

    def _request(self, belief: Belief) -> Request:
        rows = self._experience.history.rows.copy()
        rivals = [(rival.policy, self.load) for rival in self._judge.rivals]
        loop = self._regulator.filter.copy(), self._signals.aim.copy()
        return Request(rows, belief, rivals, *loop, self._objective, int(self.rng.integers(2**52)))

    def _review(self) -> None:
        """Once in each block of steps."""
        judge = self._judge
        errors = np.array(self._recent_errors)[-BLOCK:]
        if self._experience.has_block:
            self._watch_stillness(errors)
        if self._experience.has_changed(errors, np.maximum(self.variance, self.policy.variance)):
            judge.forget_costs()
        if self._falls_back or self.unanswered:
            return
        if judge.review(self._regulator.cost.item(), self._stillness.still, self.load, self._experience.data):
            self._obey_judge()
            self._fits.rest(_BAN * 2 ** min(judge.failures, 10))

    def _watch_stillness(self, errors: Array) -> None:
        judge = self._judge
        before = judge.last_moving
        drift = self._regulator.load - before.load + judge.latest.twin.load_gain.dot(errors.mean(axis=0))
        stopped = self._experience.has_stopped(errors, judge.latest, drift)
        if not self._stillness.blocks:
            judge.note_motion(self.load)
        if stopped:  # at a new place the model's errors add up to another load, which is all that it can now show
            self._wakes |= self._travels
            self._travels = False
        # Joints at rest are plain to see. Any other plant may only look still under a tight gain, which it needs.
        if stopped if self._stillness.has_joints else self.unanswered:
            if before.latest is not judge.latest:
                self._fits.hurry()
            judge.retract()
            if judge.passed.policy is not self.policy:
                self._obey_judge()
        if self.unanswered:  # the load has wound up against whatever holds the robot
            self._regulator.load[:] = before.load + self.policy.load - before.passed.policy.load
            self._wakes = True

    def resample(self) -> Job[None]:
        regulator = self._regulator
        self.counts.samples += 1
        self._promote()
        if self._judge.barren or not regulator.samples:
            self.counts.kept_gain += 1
            self.counts.kept_in_a_row += 1
        else:
            # Samples teach a still robot nothing, and would only make its effort ripple.
            regulator.sample = 0 if self._stillness.still else regulator.sample % regulator.samples + 1
            self.counts.kept_in_a_row = 0
        yield from ()

    def snapshot(self) -> Snapshot:
        judge = self._judge
        if not judge.vouches:
            return self.proven_snapshot()
        present = Entry(judge.latest, judge.passed, self.load)
        return stored.snapshot_of(present, self._experience.data(), self._fits.refitter)

    def proven_snapshot(self) -> Snapshot:
        return stored.snapshot_of(self._judge.proven, self._judge.proven_data, self._fits.refitter)

    def roll_back(self) -> None:
        judge = self._judge
        judge.start_from(judge.proven, judge.proven_data)
        self._experience.replace(judge.proven_data)
        self._experience.screen.calm(self.variance)
        self._obey_judge(judge.proven.load)

    def restore(self, snapshot: Snapshot) -> None:
        data, found = stored.contents_of(snapshot, self._fits.refitter, len(self._signals.row))
        if not len(data.rows):
            return
        self._experience.replace(data)
        if found is not None and stored.was_judged(snapshot):
            passed = self._design(*found)
            entry = Entry(passed.estimate, passed, passed.policy.load)
        else:
            entry = self._judge_anew(self._judge.latest if found is None else found[0])
        self._judge.start_from(entry, self._experience.data())
        self._obey_judge(entry.load)
        self._wakes |= entry.latest.fitted  # the load may have changed since

    def _judge_anew(self, start: Estimate) -> Entry:
        """What comes of a fit to the stored rows, which begins at `start`."""
        judge = self._judge
        verdict = None
        for _ in range(1 if start.fitted else 3):
            verdict = self._fits.refitter(self._request(start.belief)) or verdict
            start = verdict.fitted.estimate if verdict else start
        if verdict is None or not verdict.holds:
            return Entry(judge.latest, judge.passed, self.load)
        judge.hear(verdict, lateness=0)
        judge.promote()
        return Entry(judge.latest, judge.passed, verdict.fitted.policy.load)
