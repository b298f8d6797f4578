"""TSOD-LQR in its separate steps, so that a control loop can command first and learn afterwards.

Each period: `measure`, then `command`, `commit` and `update` and `resample` in either order.
States and commands are deviations from the operating point.
"""

from collections import deque

import numpy as np
from numpy.typing import ArrayLike

from tsod_lqr_ros.arrays import Array, Snapshot, as_cost, check_range
from tsod_lqr_ros.errors import TsodError, UnusableDataError
from tsod_lqr_ros.learning.account import NO_EFFECT, OVER_BUDGET, SENSITIVE, TIGHTLY_COUPLED, LearnerCounts
from tsod_lqr_ros.learning.budget import Budget
from tsod_lqr_ros.learning.innovations import Innovations, Verdict
from tsod_lqr_ros.learning.methods import method_named
from tsod_lqr_ros.learning.observer import Observer
from tsod_lqr_ros.learning.offline import OfflineSource, common_size, typical_sizes
from tsod_lqr_ros.learning.options import MAX_EXPLORATION, LearnerOptions
from tsod_lqr_ros.learning.sampler import Sampler
from tsod_lqr_ros.learning.tempering import Tempering, trust_in_gains
from tsod_lqr_ros.lqr.policy import Equilibrium, Policy, predict
from tsod_lqr_ros.lqr.riccati import Job, RiccatiSolver, finish, solve_lqr

_EFFORT = 0.1  # of the offline commands' size
_NOTICEABLE = 0.25  # of a typical offline step
_RECENT, _STICTION = 20, 4.0  # errors, and how much larger friction may make them when the robot stops
_OFTEN = 0.2


class Learner:
    def __init__(self, sources: list[OfflineSource], q: ArrayLike, r: ArrayLike, options: LearnerOptions) -> None:
        self.n, self.m = common_size(sources)
        self.options, self.counts = options, LearnerCounts()
        self.delay_steps = options.delay_steps
        self.solver = RiccatiSolver(as_cost("Q", q, self.n, semi=True), as_cost("R", r, self.m))
        self.method = method_named(options.method)(sources, options)
        self.set_exploration(options.exploration)
        self.signal_size, self.step_size = typical_sizes(sources)
        variance = np.mean([source.noise_std**2 for source in sources], axis=0)
        # Q is what makes states comparable: one that never moved offline may still be noisy.
        weight = np.sqrt(self.solver.q.diagonal())
        self.largest_noise = np.divide(
            (weight * self.step_size).max(), weight, out=self.step_size.copy(), where=weight > 0
        )
        self.observer = Observer(options, variance, self.step_size, self.method.FILTERS)
        self.innovations = Innovations(
            self.observer.first_error_variance,
            self.step_size,
            self.largest_noise,
            options.shove_steps,
            options.reject_outliers or self.method.SCREENS,
        )
        self._budget: Budget | None = None
        self._tempering: Tempering | None = None
        self._last_regressor: Array = np.zeros(self.n + self.m)
        self._before = self._last_regressor
        self._sent = np.zeros(self.m)
        self.rng = np.random.default_rng(options.seed)
        self._sampler = Sampler(self.method, options, self.rng)
        self._identity = np.eye(self.n, self.n + self.m)
        self.reference: Array | None = None
        self._motion: Array | None = None  # of the reference
        self._cancels_loads = True
        self.keeps_gain = False  # the simulator's, because no learnt one can be trusted
        self._recent_errors: deque[Array] = deque(maxlen=_RECENT)
        self.state: Array = np.zeros(self.n)
        self.error: Array = np.zeros(self.n)  # of the last one-step prediction
        self._scored = np.zeros(self.n + self.m), self.state
        self.on_their_way: deque[Array] = deque([np.zeros(self.m)] * options.delay_steps)
        self._regressor: Array | None = None
        self.transition: tuple[Array, Array] | None = None
        self._measured = self.state
        self.policy = self.mean_policy()
        simulator = self.method.simulator  # the trust is found once, as that is too slow for the loop
        self._trust = 1.0 if simulator is None else trust_in_gains(simulator.model, self.solver.q, self.solver.r)
        self._anchor()

    @property
    def beta(self) -> float:
        """The factor on a sample's width, not counting `exploration` for `paper`."""
        return self.method.beta(self.exploration)

    @property
    def learns_first(self) -> bool:
        """Whether a command must wait for the sample of its own step."""
        return self.method.LEARNS_FIRST

    @property
    def change(self) -> Array:
        """Of the state, over the transition that was last scored."""
        return self._scored[1] - self._scored[0][: self.n]

    @property
    def young(self) -> bool:
        """Whether each transition still changes the model a lot."""
        return self.innovations.young

    @property
    def unanswered(self) -> bool:
        return self.method.unanswered

    def set_exploration(self, exploration: float | None) -> None:
        """None is the method's default."""
        if exploration is not None:
            check_range("exploration", exploration, 0, MAX_EXPLORATION)
        self.exploration = self.method.EXPLORATION if exploration is None else exploration

    def hold_estimate(self) -> None:
        self.policy = self.mean_policy()

    def set_cost(self, q: ArrayLike, r: ArrayLike) -> None:
        """A cost that is refused changes nothing."""
        previous = self.solver, self._budget, self._tempering
        self.solver = RiccatiSolver(as_cost("Q", q, self.n, semi=True), as_cost("R", r, self.m))
        try:
            self._anchor(anew=True)
            self.policy = self.mean_policy()
        except TsodError:
            self.solver, self._budget, self._tempering = previous
            raise

    def mean_policy(self) -> Policy:
        """The certainty-equivalent policy."""
        model = self.method.model
        try:
            solution = solve_lqr(model[:, : self.n], model[:, self.n :], self.solver.q, self.solver.r)
        except TsodError as error:
            raise UnusableDataError(f"The identified model cannot be controlled. {error}") from None
        return self._policy_of(solution.gain)

    def _policy_of(self, gain: Array) -> Policy:
        method, budget = self.method, self._budget
        if budget is not None and self._tempering is not None:
            gain = budget.gain if self.keeps_gain else self._tempering.apply(gain, method, budget.failed)
        return self.aim(Policy(gain, method.model, method.load, None if self.keeps_gain else method.lag))

    def set_holding_command(self, command: Array) -> None:
        """If holding still takes effort, any gap from the simulator leaves a constant load."""
        if (np.abs(command) > _EFFORT * self.signal_size[self.n :]).any():
            self.method.expect_load()

    def leave_loads(self) -> None:
        """Someone else cancels them, and gives `command` the result."""
        self._cancels_loads = False
        self.method.expect_load()

    def set_reference(self, reference: Array | None, change: Array | None = None) -> None:
        """`change` is over the coming period."""
        self.reference, self._motion = reference, change
        self.policy = self.aim(self.policy)

    def aim(self, policy: Policy) -> Policy:
        if not self._cancels_loads:
            return policy
        return policy.aimed_at(self.reference, self.solver.q, self.solver.r, self._motion)

    @property
    def deviation(self) -> Array:
        """Of the state from the reference."""
        return self.state if self.reference is None else self.state - self.reference

    def state_cost(self) -> float:
        return float(self.solver.q.dot(self.deviation).dot(self.deviation))

    def effort_cost(self, effort: Array) -> float:
        return float(self.solver.r.dot(effort).dot(effort))

    def expects_motion(self) -> bool:
        """Whether the command last committed should move the state by more than the model has lately been wrong."""
        if self._regressor is None:
            return False
        change = predict(self.method.model, self.method.load, self._regressor) - self.state
        errors = self._recent_errors
        usual = np.sort(np.abs(errors), axis=0)[len(errors) // 2] if len(errors) > _RECENT // 4 else 0.0
        return bool((np.abs(change) > _NOTICEABLE * self.step_size + _STICTION * usual).any())

    def dither(self, deviation: Array) -> Array:
        return deviation * self.rng.standard_normal(self.m)

    def sample_is_due(self, step: int) -> bool:
        return step % self.options.hold_steps == 0

    def measure(self, measured: Array, follows: bool = True) -> None:
        """Take a state. It `follows` if it comes one period after the last one, undisturbed."""
        regressor, self._regressor = self._regressor, None
        if regressor is not None:
            self._before, self._last_regressor = self._last_regressor, regressor
        self.state = self._measured = measured
        self.transition = (regressor, measured) if follows and regressor is not None else None
        if self.transition is None:
            self.observer.interrupt()
        elif self.observer.filter is not None:
            predicted = predict(self.method.model, self.method.load, self.transition[0])
            self.state = self.observer.correct(predicted, measured)

    def command(self, policy: Policy | None = None, bounded: bool = True, rest: Equilibrium | None = None) -> Array:
        """From the learner's own policy, or another. If `bounded`, it stays within the budget."""
        policy, budget = policy or self.policy, self._budget if bounded else None
        error, last = policy.ahead(self.state, self.on_their_way), self._sent
        if rest is None and policy.rest is not None:
            rest = policy.rest if budget is None else budget.rest(policy.rest, self.reference, self._motion)
        if rest is not None:
            error, last = error - rest.state, last - rest.command
        command = policy.gain.dot(error if policy.lag is None else error + policy.lag.dot(last))
        if budget is not None:  # the fixed gain has no filter
            raw = error if self.state is self._measured else error + self._measured - self.state
            command = budget.feedback(command, raw, self.method.flawed)
        return command if rest is None else command + rest.command

    def flown_gain(self, policy: Policy | None = None) -> Array:
        """The gain as the budget leaves it."""
        gain = (policy or self.policy).gain
        return gain if self._budget is None else self._budget.flown(gain)

    def held_back(self) -> str:
        """Why it learns less, or uses less of what it has learnt, than it could."""
        if self.method.unanswered:
            return NO_EFFECT
        if self.keeps_gain and self._budget is not None:
            return TIGHTLY_COUPLED
        if self._trust < 0.5:
            return SENSITIVE.format(self._trust)
        if self._budget is not None and self._budget.binding > _OFTEN:
            return OVER_BUDGET
        return self.method.held_back()

    def _share_of_cost(self, sensor_variance: Array) -> float:
        """Zero where no filter should start, because it would lean on a model that cannot bear it."""
        if self._budget is None or self.keeps_gain or self.method.lags or self._trust < 1:
            return 0.0
        return self._budget.share_of_cost(sensor_variance)

    def _anchor(self, anew: bool = False) -> None:
        simulator = self.method.simulator
        if simulator is not None and (anew or self._budget is None or self._budget.simulator is not simulator):
            self._budget = Budget(simulator, self.solver.q, self.solver.r, self.signal_size[: self.n], self._trust)
            self._tempering = Tempering(self._budget.gain, simulator.model, self._trust)

    def commit(self, sent: Array) -> None:
        """Note the command that was really sent after the last state."""
        self._sent = sent
        self.on_their_way.append(sent)
        self._regressor = np.concatenate((self.state, self.on_their_way.popleft()))

    def amend(self, sent: Array) -> None:
        """Replace the command last committed."""
        self._sent = sent
        if self.on_their_way:
            self.on_their_way[-1] = sent
        elif self._regressor is not None:
            self._regressor = np.concatenate((self.state, sent))

    def update(self, learn: bool = True) -> bool:
        """Score the last transition and, if asked, learn from it. False if there was none."""
        transition, self.transition = self.transition, None
        method = self.method
        if transition is not None:
            regressor, measured = transition
            self.error = measured - predict(method.model, method.load, regressor)
            self._recent_errors.append(self.error)
            self._scored = transition
            if self._budget is not None:
                self._budget.notice(regressor, measured, self.error)
            if learn:
                self._learn(regressor, measured)
        if self.observer.filter is not None:
            self.observer.filter.advance(method.model[:, : self.n], self.innovations.variance)
        return transition is not None

    def _learn(self, regressor: Array, measured: Array) -> None:
        if not self.method.attends(regressor, measured):
            if not self.method.unanswered:
                self.counts.learnt += 1
            elif self._budget is not None:
                self._budget.retract()
            return
        verdict = self.innovations.judge(
            self.error, lambda: np.abs(self.method.model - self._identity).dot(np.abs(regressor))
        )
        if verdict is Verdict.OUTLIER:
            self.counts.outliers += 1
            self.observer.interrupt()
            self.state = self._measured
            if self._regressor is not None:
                self._regressor[: self.n] = measured
        elif verdict is Verdict.SHIFT and self.method.shift_load(self.innovations.shift):
            self.counts.load_shifts += 1
        else:
            self.counts.learnt += 1
            self.observer.learn(
                self.method.model[:, : self.n], self.error, self.innovations.variance, self._share_of_cost
            )
            self.method.observe(regressor, self._before, measured)

    def refresh(self) -> Job[bool]:
        """Bring the estimate up to date. If rounding defeats that, the last one stays."""
        self.method.simulator_failed = self._budget is not None and self._budget.failed
        try:
            yield from self.method.refresh(self.innovations.variance)
            self._anchor()
        except (np.linalg.LinAlgError, TsodError):
            return False
        return True

    def resample(self) -> Job[None]:
        """Sample until a gain is admissible. After `max_samples` tries, keep the last gain."""
        self.counts.samples += 1
        tries = self.options.max_samples if (yield from self.refresh()) else 0
        if self.keeps_gain and self._budget is not None:
            self.policy = self._policy_of(self.policy.gain)
            return
        for attempt in range(tries):
            if attempt or (gain := self._sampler.ready(self.solver, self.exploration)) is None:
                yield
                patience = 1 - attempt / max(tries - 1, 1)
                gain = yield from self._sampler.draw(self.solver, self.exploration, patience)
            if gain is not None:
                self.policy, self.counts.kept_in_a_row = self._policy_of(gain), 0
                return
        self.counts.kept_gain += 1
        self.counts.kept_in_a_row += 1

    def step(self, measured: Array, sample: bool) -> Array:
        """One round of Algorithm 1, with no regard for time."""
        self.measure(measured)  # observe x_t
        self.update()  # add the transition to V_t and θ̂_t
        if sample:
            finish(self.resample())  # draw θ̃_t until its gain K_t is admissible
        else:
            finish(self.refresh())
        command = self.command()  # u_t = K_t x_t
        self.commit(command)
        return command

    def snapshot(self) -> Snapshot:
        return {
            "belief": self.method.snapshot(),
            "noise": self.innovations.snapshot(),
            "sensor": self.observer.snapshot(),
        }

    def restore(self, snapshot: Snapshot) -> None:
        self.innovations.restore(snapshot["noise"])
        self.observer.restore(snapshot["sensor"])
        with np.errstate(all="ignore"):
            self.method.restore(snapshot["belief"])
            finish(self.method.refresh(self.innovations.variance))
        self.policy = self.mean_policy()
