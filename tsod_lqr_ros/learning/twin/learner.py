"""The loop's side of the twin: it filters, commands, keeps the rows, and takes up what the fits have found."""

from collections import deque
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
from tsod_lqr_ros.learning.twin.design import TwinPolicy, Wish
from tsod_lqr_ros.learning.twin.fit import Belief
from tsod_lqr_ros.learning.twin.flight import Desk, Flight
from tsod_lqr_ros.learning.twin.history import Gram, History
from tsod_lqr_ros.learning.twin.kernel import FOLLOWS, STUCK_STEPS, WAKE, WEIGHT
from tsod_lqr_ros.learning.twin.model import Twin
from tsod_lqr_ros.learning.twin.probation import Probation
from tsod_lqr_ros.learning.twin.refit import Outcome, Refitter, Request
from tsod_lqr_ros.learning.twin.schedule import FitSchedule
from tsod_lqr_ros.learning.twin.screen import Screen
from tsod_lqr_ros.learning.twin.stillness import BLOCK, Stillness
from tsod_lqr_ros.learning.twin.stored import Moment, OwnSnapshot
from tsod_lqr_ros.learning.twin.terms import Known
from tsod_lqr_ros.learning.twin.worker import ProcessWorker
from tsod_lqr_ros.lqr.policy import Equilibrium, Policy
from tsod_lqr_ros.lqr.riccati import Job

_USUAL_PERIOD = 0.01  # seconds, where none is known; it sets only how many steps a fit is given
_ABOUT_AS_GOOD = 1.1  # times the cost of the policy in force
_SLOW = (3.0, 1.5)  # periods of lag and delay, for a multirotor and for an arm; a busy computer passes for one or two
_BAN = 100  # ticks without a fit after a policy has failed, doubled each time


class TwinLearner(Learner):
    EXPLORATION = 0.1

    def __init__(self, sources: list[OfflineSource], q: ArrayLike, r: ArrayLike, options: LearnerOptions) -> None:
        super().__init__(sources, q, r, options)
        self._sources, endless = sources, np.full(self.m, np.inf)
        self._gram = Gram(np.zeros((self.n + self.m, self.n + self.m)), 0, options.forgetting)
        self._sent: Array | None = None
        self._next: tuple[TwinPolicy, Array] | None = None  # waits for the held gain's end
        self._spare: Flight | None = None  # flies a fallback
        self._wakes = self._travels = self._fitted = self._barren = False
        self._resting, self._there = True, False
        self._run = 0  # rows that have followed each other
        self.set_drive(Drive(np.zeros(self.m), -endless, endless, _USUAL_PERIOD))

    def set_drive(self, drive: Drive) -> None:
        self._drive, self._desk = drive, Desk(self.n, self.m, drive.mixed)
        known = Known.of(self.options, self.layout, -drive.zero, self.solver.q, self.solver.r)
        self._hidden = known.hidden if known.hidden.any() else None
        refitter = Refitter(self._sources, self.options, known)
        terms, self._fits = refitter.camps[0], FitSchedule(refitter, drive.period, drive.mixed)
        self._known = self._conclude(Belief.prior(terms), terms.simulator)
        self._flight, self._probation = Flight(self._desk, self._known.policy), Probation()
        self._screen, self._wakes = Screen(self.options.shove_steps, self.variance), terms.bears_weight
        self._history = History(terms.stride, self.m, self._desk.mix.size)
        self._stillness = Stillness(terms.simulator, terms.stride, terms.effort, drive.high - drive.low)
        self._start_afresh()

    @property
    def _wish(self) -> Wish:
        return Wish(self.solver.q, self.solver.r, self.exploration, self._drive.low, self._drive.high)

    def _conclude(self, belief: Belief, twin: Twin) -> Outcome:
        self._mean_gain(twin.body)  # names the cause, if there is no gain
        if (outcome := self._fits.refitter.conclude(belief, twin, self._wish, self.rng)) is None:
            raise UnusableDataError("The identified model cannot be controlled through its drive.")
        return outcome

    @property
    def policy(self) -> TwinPolicy:
        return self._flight.policy

    @property
    def gain(self) -> Array:
        return np.asarray(self.policy.steady_gains[self._flight.sample])

    @property
    def model(self) -> Array:
        return self._known.twin.body

    @property
    def load(self) -> Array:
        return self._flight.load.copy()

    @property
    def variance(self) -> Array:
        return self._known.belief.variance

    @property
    def beta(self) -> float:
        return self.exploration

    @property
    def unanswered(self) -> bool:
        return self._stillness.unanswered

    def precision(self) -> Array:
        return np.asarray(sum(source.precision for source in self._sources) + self._gram.total())

    def held_back(self) -> str:
        worth = self._known.belief.worth
        reason = NO_EFFECT if self.unanswered else HARMED if self._probation.failures else ""
        return self._fits.worker.trouble or reason or (MISFITS.format(worth) if worth < 0.1 else "")

    def twin(self) -> dict[str, Any] | None:
        return self._known.findings.as_dict(self._drive.period, self._flight.load) if self._fitted else None

    def report(self) -> dict[str, str]:
        found, weights = self._known.findings, " ".join(f"{weight:.2f}" for weight in self._known.findings.weights)
        values = {"gap": f"{found.gap:.3f}", "source weights": weights, "misfit": f"{1 - self._known.belief.worth:.3f}"}
        if failures := self._fits.worker.failures:
            values["fit restarts"] = str(failures)
        return values | (found.as_text(self._drive.period, self._flight.load) if self._fitted else {})

    def run_beside_a_clock(self) -> None:
        self._fits.worker = ProcessWorker(self._fits.refitter)

    def close(self) -> None:
        self._fits.worker.close()

    def _redesign(self) -> None:
        terms = self._fits.refitter.camps[0]
        known = self._conclude(self._known.belief, self._known.twin)
        self._known = known._replace(policy=known.policy.cancelling(*self._known.policy.shares))
        known = self._known if self._is_needed(known) else self._conclude(Belief.prior(terms), terms.simulator)
        self._fits.drop()
        self._probation, self._barren = Probation(), False
        self._fly(known.policy, self.load)
        self._start_afresh()

    def _fly(self, policy: TwinPolicy, load: Array) -> None:
        self._flight.take(policy, load)
        self._next = None
        self._flight.sample = int(self.learning and self._flight.samples > 0)

    def set_exploration(self, exploration: float | None) -> None:
        before = self.exploration
        super().set_exploration(exploration)
        if self.exploration != before:
            self._redesign()

    def set_learning(self, learning: bool) -> None:
        super().set_learning(learning)
        if not learning:
            self._fits.drop()
            sound = self._known.share < _ABOUT_AS_GOOD and not (self._probation.failures or self._barren)
            self._switch_to(self._known.policy if sound and self._is_needed(self._known) else self.policy)

    def set_reference(self, reference: Array | None, change: Array | None = None) -> None:
        super().set_reference(reference, change)
        aim, n = self._desk.aim, self.n
        jump = aim[:n] - (0.0 if reference is None else reference)
        aim[:n], aim[n:] = 0.0 if reference is None else reference, 0.0 if change is None else change
        push, self._travels = self.policy.gain.dot(jump), self._travels or bool(jump.any())
        self._probation.excuse(BLOCK * float(self.solver.q.dot(jump).dot(jump) + self.solver.r.dot(push).dot(push)))

    def set_mix(self, to_learner: Array, to_robot: Array) -> None:
        self._desk.mix[:], self._desk.unmix[:] = to_learner, to_robot

    def set_resting(self, resting: bool, there: bool = False) -> None:
        self._there = there
        self._wakes, self._resting = self._wakes or (resting and not self._resting), resting

    def stuck(self) -> Mask:
        return np.asarray(self._flight.stuck > STUCK_STEPS)

    def _show_command(self) -> None:
        if self._sent is not None:
            self._desk.sent[:] = self._desk.unmix.dot(self._sent) if self._drive.mixed else self._sent

    def commit(self, sent: Array) -> None:
        if self._sent is not None:
            self._flight.skip()
        super().commit(sent)
        self._sent = sent
        self._show_command()

    def amend(self, sent: Array) -> None:
        super().amend(sent)
        if self._sent is not None:
            self._sent = sent
            self._show_command()

    def _predict(self, regressor: Array) -> Array:
        return self._flight.predict()

    def measure(self, measured: Array, follows: bool = True) -> None:
        if self._hidden is not None:  # from here on, the filter's own prediction stands in
            measured = np.where(self._hidden, self._flight.predict(), measured)
        super().measure(measured, follows)
        if (finished := self._fits.finished()) is not None:
            self._take_up(*finished)
        desk, follows, self._sent = self._desk, self.transition is not None, None
        desk.measured[:], desk.flags[FOLLOWS] = measured, follows
        if self._spare is not None:
            self._spare.measure(adapt=False)
        desk.flags[WAKE], desk.flags[WEIGHT] = self._wakes, follows and not self._stillness.still
        self._flight.measure(self.learning and not self.unanswered)
        self._wakes &= not follows
        self._run = self._run + 1 if follows else 0
        if self.learning and self._resting:
            self._history.add(desk.row)
        else:
            self._history.interrupt()
            self._run = 0

    def command(self, fallback: AnyPolicy | None = None, rest: Equilibrium | None = None) -> Array:
        if isinstance(fallback, Policy):
            return fallback.command(self.state, self._on_their_way, rest)
        if not isinstance(fallback, TwinPolicy):
            self._spare = None
        elif self._spare is None or self._spare.policy is not fallback:
            self._spare = Flight(self._desk, fallback, self._flight.filter)
        if rest is not None:
            self._desk.rest[:] = rest.command
        pushes = self.learning and self._resting and not (self._there or self.unanswered) and self._spare is None
        command = (self._spare or self._flight).command(rest is not None, pushes)
        return self._desk.mix.dot(command) if self._drive.mixed else command

    def update(self) -> bool:
        transition, self.transition = self.transition, None
        if transition is not None:
            self.error, self.change = self._flight.error.copy(), transition[1] - transition[0][: self.n]
            self._recent_errors.append(self.error)
        if self.learning:
            self._fits.tick += 1
            if transition is not None:
                self._count_in(transition[0])
            if self._fits.tick % BLOCK == 0:
                self._review()
            if self._fits.is_due(self._screen.surprised, self._flight.cost.item()):
                self._fits.start(self._request(), self.load)
        return transition is not None

    def _count_in(self, regressor: Array) -> None:
        self._gram.add(regressor)
        if self._screen.rejects(self.error, self.change):
            self.counts.outliers += 1
            self._history.withhold(1)
        elif not self.unanswered:
            self.counts.learnt += 1
            self._fits.fresh += not self._stillness.still

    def _request(self) -> Request:
        flight, seed = self._flight, int(self.rng.integers(2**52))
        rows, aim = self._history.rows.copy(), self._desk.aim.copy()
        return Request(rows, self._known.belief, flight.policy, flight.filter.copy(), aim, self._wish, seed)

    def _watch_stillness(self, errors: Array) -> None:
        stillness, rows = self._stillness, self._history.rows[-BLOCK - 1 :, : self.n + self.m]
        if self._drive.mixed:
            rows = np.hstack((rows[:, : self.n], rows[:, self.n :].dot(self._desk.mix.T)))
        was_still = stillness.still
        before, flight = self._moving[0], self._flight
        drift = flight.load - before.load + self._known.twin.load_gain.dot(errors.mean(axis=0))
        stillness.judge(
            rows, errors, self._known.findings.drive[2:].sum(axis=0), drift, self._known.belief.sensors.seen
        )
        if was_still and not stillness.still:
            self._fits.fresh += self._history.grant(BLOCK)
        if not stillness.blocks:
            self._moving.append(self._present())
        elif stillness.still and not was_still:  # it may have stopped within the block before
            self._fits.fresh -= min(self._history.withhold(BLOCK * (stillness.blocks + 1)), self._fits.fresh)
            self._fits.drop()
            # At a new place the model's errors add up to another load, and a still robot can show nothing else.
            self._wakes, self._travels = self._wakes or self._travels, False
        # Joints at rest are plain to see. Any other plant may only look still under a tight gain, which it needs.
        if (stillness.still and not was_still) if stillness.has_joints else self.unanswered:
            if before.known is not self._known:
                self._known, self._fitted, self._next = before.known, before.fitted, None
                self._fits.hurry()
            if before.policy is not self.policy:
                self._switch_to(before.policy)
        if self.unanswered:  # the load has wound up against whatever holds the robot
            flight.load[:], self._wakes = before.load + self.policy.load - before.policy.load, True

    def _present(self) -> Moment:
        return Moment(self._known, self._fitted, self.policy, self.load)

    def _start_afresh(self) -> None:
        self._moving = deque([self._present()], maxlen=2)

    def _review(self) -> None:
        flight, errors = self._flight, np.array(self._recent_errors)[-BLOCK:]
        if min(self._run, self._history.length - 1) >= BLOCK - 1:
            self._watch_stillness(errors)
        usual = np.maximum(self.variance, self.policy.variance)
        if len(errors) and self._screen.review(errors, usual) and not self._stillness.blocks:
            # The robot has changed, so neither its old rows nor what a policy has proved on it still hold.
            fresh, self._probation = self.options.shove_steps + BLOCK, Probation()
            self._history.fade(fresh)
            self._fits.restart(fresh)
            self._fits.hurry()
        if self._spare is None and not self._stillness.still:
            policy = self._probation.review(flight.policy, float(flight.cost[0]))
            if policy is not flight.policy:
                self._switch_to(policy)
                self._fits.rest(_BAN * 2 ** min(self._probation.failures, 10))

    def _switch_to(self, policy: TwinPolicy) -> None:
        """With its own load, and what the load has moved by since the last policy began."""
        self._fly(policy, policy.load + self._flight.load - self.policy.load)

    def _take_up(self, outcome: Outcome, load_then: Array) -> None:
        if self._probation.refutes(self.policy, outcome.foreseen):
            return
        self._known, self._fitted, self._barren = outcome, True, len(outcome.policy.gains) == 1
        self._next = (
            (outcome.policy, load_then)
            if outcome.share <= 1 and not self._barren and self._is_needed(outcome)
            else None
        )
        if self.options.hold_steps == 1:
            self._change_policy()

    def _is_needed(self, known: Outcome) -> bool:
        """A twin that follows its robot only roughly is flown only behind a slow drive."""
        slow = self.options.delay_steps + _SLOW[self._drive.mixed]
        return not self._drive.rough or known.findings.drive[:2].sum(axis=0).max() > slow

    def _change_policy(self) -> None:
        if self._next is not None:
            policy, load_then = self._next
            self._fly(policy, policy.load + self._flight.load - load_then)

    def resample(self) -> Job[None]:
        flight, counts = self._flight, self.counts
        counts.samples += 1
        self._change_policy()
        if self._barren or not flight.samples:
            counts.kept_gain, counts.kept_in_a_row = counts.kept_gain + 1, counts.kept_in_a_row + 1
        else:
            # Samples teach a still robot nothing, and would only make its effort ripple.
            flight.sample, counts.kept_in_a_row = 0 if self._stillness.still else flight.sample % flight.samples + 1, 0
        yield from ()

    def snapshot(self) -> Snapshot:
        known = self._known._replace(twin=self._known.twin._replace(load=self.load)) if self._fitted else None
        snapshot = stored.snapshot_of(
            self._history.rows, self._gram.total(), self._gram.count, known, self._fits.refitter
        )
        return OwnSnapshot(snapshot, self._present())

    def _take_rows(self, snapshot: Snapshot) -> None:
        rows, total, count = stored.rows_of(snapshot, self.n, self.m, len(self._desk.row))
        self._history.replace(rows)
        self._fits.restart(count)
        self._gram = Gram(total, count, self.options.forgetting)
        self._run, self._probation, self._barren = 0, Probation(), False

    def roll_back(self, snapshot: Snapshot) -> None:
        assert isinstance(snapshot, OwnSnapshot)
        self._take_rows(snapshot)
        self._known, self._fitted, policy, load = snapshot.moment
        self._screen.calm(self.variance)
        self._fly(policy, load)
        self._start_afresh()

    def restore(self, snapshot: Snapshot) -> None:
        refitter = self._fits.refitter
        found = stored.outcome_of(snapshot, refitter, self._conclude)
        self._take_rows(snapshot)
        if found is not None:
            self._known, self._fitted = found, True
        for _ in range(3 * (found is None)):
            if (outcome := refitter(self._request())) is not None:
                self._known, self._fitted = outcome, True
        self._fly(self._known.policy if self._is_needed(self._known) else self.policy, self._known.twin.load)
        self._wakes = self._fitted  # the load may have changed since
        self._start_afresh()
