"""The twin of a robot that swings up. It waits while the robot is down, and starts from what the swing has taught."""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tsod_lqr_ros.arrays import Array, Snapshot, as_array, as_matrix
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.learning.learner import Learner
from tsod_lqr_ros.learning.offline import OfflineSource
from tsod_lqr_ros.learning.options import LearnerOptions
from tsod_lqr_ros.learning.swing.model import SwingModel, at_rest
from tsod_lqr_ros.learning.swing.plan import Plan
from tsod_lqr_ros.learning.swing.planner import PLANS, Answer, Planner, Request
from tsod_lqr_ros.learning.swing.tracker import exponentials, linearised
from tsod_lqr_ros.learning.twin.adaptation import Adaptation
from tsod_lqr_ros.learning.twin.learner import TwinLearner
from tsod_lqr_ros.learning.worker import ProcessWorker, Worker
from tsod_lqr_ros.lqr.riccati import Job

_MOST_RUNS = 3  # the latest; older ones may be of a robot that has since been changed


class SwingLearner(TwinLearner):
    """While the robot is down, it learns the rigid bodies' θ from each attempt, beside the loop.

    `theta` is the posterior's mean, `tracking` is for the next attempt, and `trouble` says why no new one was found.
    """

    def __init__(
        self,
        sources: list[OfflineSource],
        q: ArrayLike,
        r: ArrayLike,
        options: LearnerOptions,
        model: SwingModel,
        plan: Plan,
        joints: Sequence[str],
    ) -> None:
        super().__init__(sources, q, r, options)
        self.swing, self.joints = model, list(joints)
        self.balancing = True
        self.keeps_twin = False  # whether the twin knows the robot better than a swing could teach it
        self._planner, self._worker = Planner(model), Worker()
        self._runs: deque[Array] = deque(maxlen=_MOST_RUNS)
        self._pending: Future[tuple[Answer | None, Adaptation | None]] | None = None
        self._wait = 0  # ticks until that is taken up
        self._next_twin: Adaptation | None = None
        self._taught: OfflineSource | None = None
        self._stale = False  # whether there are runs that the plan does not rest on
        self._plan, self.theta, self.trouble = plan, model.described, ""
        first = self._planner(self._request([], plan))
        self._hear(first)
        if first.tracking is None:
            raise TsodError(f"No swing-up fits: {self.trouble}.")
        self.tracking = first.tracking
        # The gate must believe a swing, which is far brisker than the offline data.
        brisk = model.period * np.abs(self.tracking.motions[:, 1:]).max(axis=0).ravel()
        self.largest_noise = np.maximum(self.largest_noise, brisk / 2)

    def _request(self, runs: Sequence[Array], plan: Plan | None) -> Request:
        return Request(list(runs), plan, self.exploration, int(self.rng.integers(2**52)))

    def _hear(self, answer: Answer) -> None:
        self.theta = self.theta if answer.theta is None else answer.theta
        if answer.plan is not None and answer.tracking is not None:
            self._plan, self.tracking, self.trouble = answer.plan, answer.tracking, ""
        elif answer.misfit is not None:
            self.trouble = answer.misfit.words(self.swing, self.joints)
        elif answer.theta is None:
            self.trouble = "its motion is that of no robot like the description, so check each signal's sign and unit"

    def _ask(self, request: Request, twin_of: Callable[[Answer | None], Adaptation | None] = lambda _: None) -> None:
        self._pending = self._worker.submit(self._planner, request, lambda answer: (answer, twin_of(answer)))
        self._wait = round(self._planner.allowance(request) / self.swing.period)
        self._next_twin = None

    @property
    def knows_nothing(self) -> bool:
        """And may learn."""
        return self.learning and not self._runs

    def add_run(self, run: Array | None) -> None:
        """A probe or an attempt, with a row [q; u] for each period."""
        self._pending = None
        if self.learning and run is not None:
            self._runs.append(run)
            self.counts.learnt += len(run)
            self._stale = True

    def prepare_plan(self) -> None:
        """Unless it has one, or is making one. The twin that was made for a swing that then failed is dropped."""
        self._next_twin = None
        if self._stale and self.learning and self._pending is None:
            self._ask(self._request(self._runs, self._plan))

    def prepare_twin(self, run: Array | None) -> None:
        """`run` is the attempt under way."""
        self._stale = False  # until this attempt ends
        if self.learning and not self.keeps_twin and run is not None:
            rng = np.random.default_rng(self.rng.integers(2**52))
            self._ask(self._request([*self._runs, run], None), lambda answer: self._twin_of(answer, rng))

    def _twin_of(self, answer: Answer | None, rng: np.random.Generator) -> Adaptation | None:
        with suppress(TsodError, np.linalg.LinAlgError):
            if answer is not None and answer.theta is not None:
                return self._twin_around(self._source_of(answer.theta), rng)
        return None

    def _twin_around(self, source: OfflineSource, rng: np.random.Generator) -> Adaptation:
        return self._adaptation_for([source], self._known._replace(body_is_fitted=True), rng)

    def _source_of(self, theta: Array) -> OfflineSource:
        """The offline data as it would be, had the simulator had these bodies."""
        model, n, m = self.swing, self.n, self.m
        upright = at_rest(model.bodies.chain.pose)
        (by_state,), (by_effort,) = linearised(model, theta, upright)
        pushes = by_effort[:, model.driven]
        load = -by_effort @ model.efforts(upright, theta)[0] - pushes @ self._drive.zero
        rates = np.vstack((np.column_stack((by_state, pushes, load)), np.zeros((m + 1, n + m + 1))))
        step = exponentials(model.period * rates)[:n]
        return replace(self._sources[0], theta=step[:, :-1].T.copy(), offset=step[:, -1])

    @property
    def is_ready(self) -> bool:
        """Whether nothing is left to prepare."""
        return self._pending is None and not (self._stale and self.learning)

    def _take_answer(self) -> None:
        self._wait -= 1
        if self._pending is None or self._wait > 0 or self._worker.is_late(self._pending):
            return
        (answer, self._next_twin), self._pending = self._pending.result(), None
        if answer is not None and self._stale:
            self._stale = False
            self._hear(answer)
            if answer.theta is None:  # or that run would spoil every later fit
                self._runs.pop()

    def start_balancing(self) -> None:
        self.balancing, self._regressor, self._pending = True, None, None
        if self._next_twin is not None:
            self._teach(self._next_twin)
        self._next_twin = None

    def _teach(self, twin: Adaptation) -> None:
        twin.fits.worker, twin.explores = self._fits.worker, self.learning
        self._adopt(twin)
        self._taught = self._sources[0]

    def stop_balancing(self) -> None:
        """The twin forgets the fall."""
        self.balancing, self._sent, self._spare = False, None, None
        self._regulator.filter[:] = 0
        self._experience.skip_row()
        self.roll_back()

    def measure(self, measured: Array, follows: bool = True) -> None:
        if self.balancing:
            super().measure(measured, follows)
        else:
            Learner.measure(self, measured, False)

    def commit(self, sent: Array) -> None:
        if self.balancing:
            super().commit(sent)

    def update(self) -> bool:
        if self.balancing:
            return super().update()
        self._take_answer()
        return False

    def resample(self) -> Job[None]:
        if self.balancing:
            yield from super().resample()

    def _redesign(self) -> None:
        super()._redesign()
        self._pending = self._next_twin = None  # a twin that is being made has the old cost; a plan is asked for again

    def held_back(self) -> str:
        return self._worker.trouble or super().held_back()

    def run_beside_a_clock(self) -> None:
        super().run_beside_a_clock()
        self._worker = ProcessWorker(PLANS, self._planner)

    def close(self) -> None:
        super().close()
        self._worker.close()

    def _with_swings(self, snapshot: Snapshot) -> Snapshot:
        stored: dict[str, Any] = {f"run{number}": run for number, run in enumerate(self._runs)}
        if self._taught is not None:
            stored |= {"theta": self._taught.theta, "offset": self._taught.offset}
        return snapshot | {"swing": stored}

    def snapshot(self) -> Snapshot:
        return self._with_swings(super().snapshot())

    def proven_snapshot(self) -> Snapshot:
        return self._with_swings(super().proven_snapshot())

    def restore(self, snapshot: Snapshot) -> None:
        stored, n, m = snapshot.get("swing", {}), self.n, self.m
        runs = [
            as_array(name, stored[name]).reshape(-1, n // 2 + m) for name in sorted(stored) if name.startswith("run")
        ]
        if "theta" in stored:
            theta, offset = as_matrix("theta", stored["theta"], n + m, n), as_array("offset", stored["offset"])
            source = replace(self._sources[0], theta=theta, offset=offset.reshape(n))
            self._teach(self._twin_around(source, self.rng))
        super().restore(snapshot)
        self.keeps_twin = "twin" in snapshot
        self._runs.extend(runs)
        if runs:
            self._hear(self._planner(self._request(self._runs, self._plan)))
