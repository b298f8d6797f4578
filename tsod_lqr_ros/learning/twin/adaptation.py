"""The outer loop of the adaptive controller. It asks for fits, and has the regulator do what the judge decides."""

import numpy as np
from numpy.typing import ArrayLike

from tsod_lqr_ros.arrays import Array, Snapshot
from tsod_lqr_ros.errors import UnusableDataError
from tsod_lqr_ros.learning.learner import Drive
from tsod_lqr_ros.learning.twin import stored
from tsod_lqr_ros.learning.twin.design import Objective
from tsod_lqr_ros.learning.twin.estimate import Candidate, Estimate
from tsod_lqr_ros.learning.twin.experience import Experience
from tsod_lqr_ros.learning.twin.fit import Belief
from tsod_lqr_ros.learning.twin.judge import Entry, Judge, Verdict
from tsod_lqr_ros.learning.twin.refit import Refitter, Request
from tsod_lqr_ros.learning.twin.regulator import Regulator, Signals
from tsod_lqr_ros.learning.twin.schedule import FitSchedule

_BAN = 100  # ticks without a fit after a policy has failed, doubled each time
_STEADY, _CRUISE = 1e-3, 25  # the share by which a steady speed changes in a tick, and for how many ticks


class Adaptation:
    """rows → `experience` → `fits` → `judge` → the `regulator`'s policy and load."""

    def __init__(
        self, refitter: Refitter, signals: Signals, drive: Drive, objective: Objective, rng: np.random.Generator
    ) -> None:
        terms = refitter.priors[0]
        self._refitter = refitter
        self._signals = signals
        self._objective = objective
        self._rng = rng
        self._load_asked = np.zeros(terms.n)  # as it was when the last fit began
        self._load_step = np.zeros(terms.n)  # from the load of the policy in force to that of the last winner
        self.explores = True  # whether a new policy begins with a sample's gain
        self.wakes = terms.bears_weight  # whether the load is to be found anew
        self.travels = False  # whether the reference has moved since the robot was last still
        self._cruised = 0  # ticks for which the reference has kept its speed
        estimate = refitter.estimate(Belief.prior(terms), terms.simulator)._replace(fitted=False)
        simulator = self._design(estimate, (0, 0), objective)
        self.fits = FitSchedule(refitter, drive.period)
        self.regulator = Regulator(signals, simulator.policy)
        self.experience = Experience(self.fits, signals, drive, simulator.policy.variance)
        self.judge = Judge(simulator, self.experience.data())

    @property
    def load(self) -> Array:
        return self.regulator.load.copy()

    def _design(self, estimate: Estimate, shares: ArrayLike, objective: Objective) -> Candidate:
        if (designed := self._refitter.design(estimate, objective, self._rng)) is None:
            raise UnusableDataError("The identified model cannot be controlled through its drive.")
        return designed._replace(policy=designed.policy.cancelling(*np.asarray(shares)))

    def redesign(self, objective: Objective) -> None:
        """An objective that is refused changes nothing."""
        self.judge.redesign(lambda old: self._design(old.estimate, old.policy.shares, objective), self.load)
        self._objective = objective
        self.fits.drop()
        self._obey_judge(self.load)

    def _obey_judge(self, load: Array | None = None) -> None:
        """The only way to another policy. By default it has its own load, and what the load has since moved by."""
        policy = self.judge.passed.policy
        if load is None:
            load = policy.load + self.regulator.load - self.regulator.policy.load
        self.regulator.take(policy, load, self.explores)

    def note_pace(self, before: Array, change: Array | None) -> None:
        """Of the reference, in a period. At a steady speed the model's errors add up to another load."""
        cruises = change is not None and bool(np.abs(change - before).max() < _STEADY * np.abs(change).max())
        self._cruised = self._cruised + 1 if cruises else 0
        self.wakes |= self._cruised == _CRUISE

    def start_fit(self) -> None:
        self._load_asked = self.load
        self.fits.start(self._request(self.judge.latest.belief))

    def _request(self, belief: Belief) -> Request:
        rows = self.experience.history.rows.copy()
        rivals = [(rival.policy, self.load) for rival in self.judge.rivals]
        loop = self.regulator.filter.copy(), self._signals.aim.copy()
        return Request(rows, belief, rivals, *loop, self._objective, int(self._rng.integers(2**52)))

    def finish_fit(self, verdict: Verdict, lateness: float) -> None:
        self.judge.hear(verdict, lateness)
        self._load_step = (verdict.fitted.policy.load - self._load_asked) * (verdict.winner == 0)

    def promote(self) -> None:
        """The gain may change now."""
        if self.judge.promote():
            self._obey_judge(self.regulator.load + self._load_step)

    def review(self, errors: Array, falls_back: bool) -> None:
        """Once in each block of steps, with its prediction errors. A fallback's cost says nothing of the policy."""
        judge = self.judge
        stillness = self.experience.stillness
        if self.experience.has_block:
            self._watch_stillness(errors)
        if self.experience.has_changed(errors, np.maximum(judge.latest.belief.variance, judge.passed.policy.variance)):
            judge.forget_costs()
        if falls_back or stillness.unanswered:
            return
        if judge.review(self.regulator.cost.item(), stillness.still, self.load, self.experience.data):
            self._obey_judge()
            self.fits.rest(_BAN * 2 ** min(judge.failures, 10))

    def _watch_stillness(self, errors: Array) -> None:
        judge = self.judge
        regulator = self.regulator
        stillness = self.experience.stillness
        before = judge.last_moving
        drift = regulator.load - before.load + judge.latest.twin.load_gain.dot(errors.mean(axis=0))
        stopped = self.experience.has_stopped(errors, judge.latest, drift)
        if not stillness.blocks:
            judge.note_motion(self.load)
        if stopped:  # at a new place the model's errors add up to another load, which is all that it can now show
            self.wakes |= self.travels
            self.travels = False
        # Joints at rest are plain to see. Any other plant may only look still under a tight gain, which it needs.
        if stopped if stillness.has_joints else stillness.unanswered:
            if before.latest is not judge.latest:
                self.fits.hurry()
            judge.retract()
            if judge.passed.policy is not regulator.policy:
                self._obey_judge()
        if stillness.unanswered:  # the load has wound up against whatever holds the robot
            regulator.load[:] = before.load + regulator.policy.load - before.passed.policy.load
            self.wakes = True

    def snapshot(self, proven: bool) -> Snapshot:
        """Of the present, if the judge vouches for that and the `proven` one is not asked for."""
        judge = self.judge
        if proven or not judge.vouches:
            return stored.snapshot_of(judge.proven, judge.proven_data, self._refitter)
        return stored.snapshot_of(Entry(judge.latest, judge.passed, self.load), self.experience.data(), self._refitter)

    def roll_back(self) -> None:
        judge = self.judge
        judge.start_from(judge.proven, judge.proven_data)
        self.experience.replace(judge.proven_data)
        self.experience.screen.calm(judge.latest.belief.variance)
        self._obey_judge(judge.proven.load)

    def restore(self, snapshot: Snapshot) -> None:
        data, found = stored.contents_of(snapshot, self._refitter, len(self._signals.row))
        if not data.informative:
            return
        self.experience.replace(data)
        if found is not None and stored.was_judged(snapshot):
            passed = self._design(*found, self._objective)
            entry = Entry(passed.estimate, passed, passed.policy.load)
        else:
            entry = self._judge_anew(self.judge.latest if found is None else found[0])
        self.judge.start_from(entry, self.experience.data())
        self._obey_judge(entry.load)
        self.wakes |= entry.latest.fitted  # the load may have changed since

    def _judge_anew(self, start: Estimate) -> Entry:
        """What comes of a fit to the stored rows, which begins at `start`."""
        judge = self.judge
        verdict = None
        for _ in range(1 if start.fitted else 3):
            verdict = self._refitter(self._request(start.belief)) or verdict
            start = verdict.fitted.estimate if verdict else start
        if verdict is None or not verdict.holds:
            return Entry(judge.latest, judge.passed, self.load)
        judge.hear(verdict, lateness=0)
        judge.promote()
        return Entry(judge.latest, judge.passed, verdict.fitted.policy.load)
