"""TSOD-LQR in its separate steps, so that a control loop can command first and learn afterwards.

Each period: `measure`, then `command` and `commit`, and `update` and `resample`, in either order.
States and commands are deviations from the operating point.
"""

from abc import ABC, abstractmethod
from collections import deque
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from tsod_lqr_ros.arrays import Array, Snapshot, as_cost, check_range
from tsod_lqr_ros.errors import TsodError, UnusableDataError
from tsod_lqr_ros.learning.account import LearnerCounts
from tsod_lqr_ros.learning.layout import Layout
from tsod_lqr_ros.learning.offline import OfflineSource, common_size, typical_sizes
from tsod_lqr_ros.learning.options import MAX_EXPLORATION, LearnerOptions
from tsod_lqr_ros.lqr.policy import Policy
from tsod_lqr_ros.lqr.riccati import Job, RiccatiSolver, finish, solve_lqr

_NOTICEABLE = 0.25  # of a typical offline step
_RECENT, _STICTION = 20, 4.0  # errors, and how much larger friction may make them when the robot stops


class AnyPolicy(Protocol):
    """A `Policy`, or a method's own kind."""

    @property
    def gain(self) -> Array: ...
    @property
    def model(self) -> Array: ...
    @property
    def load(self) -> Array | None: ...


class Drive(NamedTuple):
    """What is known beforehand of the commands, as deviations like them."""

    zero: Array  # where the true command is zero
    low: Array
    high: Array
    period: float


class Learner(ABC):
    EXPLORATION: ClassVar[float]  # the default factor on the samples' width
    learns_first: ClassVar[bool] = False  # whether a command must wait for the sample of its own step

    def __init__(self, sources: list[OfflineSource], q: ArrayLike, r: ArrayLike, options: LearnerOptions) -> None:
        """Refuses the options that the method cannot honour."""
        self.n, self.m = common_size(sources)
        self.options, self.counts = options, LearnerCounts()
        self.layout = options.layout or Layout.of_data(sources)
        self.solver = RiccatiSolver(as_cost("Q", q, self.n, semi=True), as_cost("R", r, self.m))
        self.exploration = self.EXPLORATION if options.exploration is None else options.exploration
        self.signal_size, self.step_size = typical_sizes(sources)
        # Q is what makes states comparable: one that never moved offline may still be noisy.
        weight = np.sqrt(self.solver.q.diagonal())
        self.largest_noise = np.divide(
            (weight * self.step_size).max(), weight, out=self.step_size.copy(), where=weight > 0
        )
        self.rng = np.random.default_rng(options.seed)
        self.learning = True
        self.reference: Array | None = None
        self._motion: Array | None = None  # of the reference
        self.state: Array = np.zeros(self.n)  # as measured
        self.error: Array = np.zeros(self.n)  # of the last one-step prediction
        self.change: Array = np.zeros(self.n)  # of the state, over the transition that was last scored
        self.transition: tuple[Array, Array] | None = None  # [x; u] and the state that followed, until `update`
        self._recent_errors: deque[Array] = deque(maxlen=_RECENT)
        self._on_their_way: deque[Array] = deque([np.zeros(self.m)] * options.delay_steps)
        self._regressor: Array | None = None

    @property
    @abstractmethod
    def policy(self) -> AnyPolicy:
        """The one in force."""

    @property
    @abstractmethod
    def proven(self) -> AnyPolicy:
        """The last policy that proved itself on the robot, or else the first."""

    @property
    @abstractmethod
    def gain(self) -> Array:
        """K, (m, n), as it is flown at this step."""

    @property
    @abstractmethod
    def model(self) -> Array:
        """The mean [A B]. Replaced, never changed in place."""

    @property
    @abstractmethod
    def variance(self) -> Array:
        """Of each state's prediction error."""

    @property
    @abstractmethod
    def beta(self) -> float:
        """The factor on a sample's width, not counting `exploration` for `paper`."""

    @abstractmethod
    def precision(self) -> Array:
        """V_t = ΣU_S + Σ z zᵀ."""

    @abstractmethod
    def command(self, fallback: AnyPolicy | None = None) -> Array:
        """From the learner's own policy, or from an earlier one."""

    @abstractmethod
    def update(self) -> bool:
        """Score the last transition and, unless frozen, learn from it. False if there was none."""

    @abstractmethod
    def resample(self) -> Job[None]:
        """Take the gain of a new sample. If none is admissible, keep the last gain."""

    @abstractmethod
    def snapshot(self) -> Snapshot:
        """Copies of all that was learnt online, and may be stored."""

    @abstractmethod
    def proven_snapshot(self) -> Snapshot:
        """The same, as it was when the `proven` policy was."""

    @abstractmethod
    def roll_back(self) -> None:
        """Forget what was learnt since then. It is quick enough for the loop."""

    @abstractmethod
    def restore(self, snapshot: Snapshot) -> None:
        """Continue from a `snapshot`, which may be another program's."""

    @abstractmethod
    def _redesign(self) -> None:
        """Fly the mean model's gain, for the present cost. Raises `TsodError` if there is none."""

    @abstractmethod
    def _predict(self, regressor: Array) -> Array:
        """The state that follows the command last committed."""

    @property
    def load(self) -> Array | None:
        """The constant offset, (n,), if the model has one."""
        return None

    @property
    def unanswered(self) -> bool:
        """Whether the robot stands still against its commands."""
        return False

    def held_back(self) -> str:
        """Why it learns less, or uses less of what it has learnt, than it could."""
        return ""

    def twin(self) -> dict[str, Any] | None:
        """What was found of the robot, as `GuardedLqr.twin` gives it."""
        return None

    def body(self) -> dict[str, Any] | None:
        """Likewise, as `GuardedLqr.body` does."""
        return None

    def report(self) -> dict[str, str]:
        """Values for /diagnostics."""
        return {}

    @staticmethod
    def remark(source: OfflineSource, period: float) -> str:
        """What the log should say of an offline source."""
        return ""

    def set_payload(self, mass: float, centre: ArrayLike) -> None:
        raise TsodError("A payload can be stated only for an arm with dynamics.")

    def set_drive(self, drive: Drive) -> None:
        """Before the first step."""
        return

    def run_beside_a_clock(self) -> None:
        """The loop runs in real time, and must never wait for learning."""
        return

    def close(self) -> None:
        """End whatever works beside the loop."""
        return

    def trust_present(self) -> None:
        """Supervision starts afresh. This and the next are for a method that has no judge of its own."""
        return

    def end_window(self, deviations: Array, clean: bool, alarmed: bool) -> None:
        """The supervisor has watched these `deviations`, (steps, n). It is `clean` if all were predicted well."""
        return

    def set_learning(self, learning: bool) -> None:
        """Frozen, it holds the estimate's own gain and does not explore."""
        self.learning = learning

    def set_exploration(self, exploration: float | None) -> None:
        """None is the method's default."""
        if exploration is not None:
            check_range("exploration", exploration, 0, MAX_EXPLORATION)
        self.exploration = self.EXPLORATION if exploration is None else exploration

    def set_cost(self, q: ArrayLike, r: ArrayLike) -> None:
        """A cost that is refused changes nothing."""
        previous = self.solver
        self.solver = RiccatiSolver(as_cost("Q", q, self.n, semi=True), as_cost("R", r, self.m))
        try:
            self._redesign()
        except TsodError:
            self.solver = previous
            raise

    def _mean_gain(self, model: Array) -> Array:
        try:
            return solve_lqr(model[:, : self.n], model[:, self.n :], self.solver.q, self.solver.r).gain
        except TsodError as error:
            raise UnusableDataError(f"The identified model cannot be controlled. {error}") from None

    def set_reference(self, reference: Array | None, change: Array | None = None) -> None:
        """`change` is over the coming period."""
        self.reference, self._motion = reference, change

    def aim(self, policy: Policy) -> Policy:
        return policy.aimed_at(self.reference, self.solver.q, self.solver.r, self._motion)

    @property
    def deviation(self) -> Array:
        """Of the state from the reference."""
        return self.state if self.reference is None else self.state - self.reference

    def cost(self, effort: Array) -> float:
        """xᵀQx + uᵀRu."""
        return float(self.solver.q.dot(self.deviation).dot(self.deviation) + self.solver.r.dot(effort).dot(effort))

    def expects_motion(self) -> bool:
        """Whether the command last committed should move the state by more than the model has lately been wrong."""
        if self._regressor is None:
            return False
        change, errors = self._predict(self._regressor) - self.state, self._recent_errors
        change[self.layout.hidden] = 0  # no sensor would show it
        usual = np.sort(np.abs(errors), axis=0)[len(errors) // 2] if len(errors) > _RECENT // 4 else 0.0
        return bool((np.abs(change) > _NOTICEABLE * self.step_size + _STICTION * usual).any())

    def dither(self, deviation: Array) -> Array:
        return deviation * self.rng.standard_normal(self.m)

    def sample_is_due(self, step: int) -> bool:
        return step % self.options.hold_steps == 0

    def measure(self, measured: Array, follows: bool = True) -> None:
        """Take a state. It `follows` if it comes one period after the last one, undisturbed."""
        regressor, self._regressor, self.state = self._regressor, None, measured
        self.transition = (regressor, measured) if follows and regressor is not None else None

    def commit(self, sent: Array) -> None:
        """Note the command that was really sent after the last state."""
        self._on_their_way.append(sent)
        self._regressor = np.concatenate((self.state, self._on_their_way.popleft()))

    def amend(self, sent: Array) -> None:
        """Replace the command last committed."""
        if self._on_their_way:
            self._on_their_way[-1] = sent
        elif self._regressor is not None:
            self._regressor = np.concatenate((self.state, sent))

    def step(self, measured: Array, sample: bool) -> Array:
        """One round of Algorithm 1, with no regard for time."""
        self.measure(measured)  # observe x_t
        self.update()  # add the transition to the belief
        finish(self.resample() if sample else self.refresh())  # draw θ̃_t until its gain K_t is admissible
        command = self.command()  # u_t = K_t x_t
        self.commit(command)
        return command

    def refresh(self) -> Job[None]:
        """Bring the estimate up to date, and keep the gain."""
        yield from ()
