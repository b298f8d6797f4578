"""The time of one whole step, beside what a user would write instead."""

import time
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module

import numpy as np
from scipy.linalg import solve_discrete_are, sqrtm

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.bench.plants import R, bench_plant
from tsod_lqr_ros.control.cycle import ControlCycle
from tsod_lqr_ros.control.stepper import Stepper
from tsod_lqr_ros.control.timing import Timing
from tsod_lqr_ros.learning.methods import learner_of
from tsod_lqr_ros.learning.offline import OfflineSource
from tsod_lqr_ros.learning.options import LearnerOptions
from tsod_lqr_ros.learning.tsod import TsodLqr
from tsod_lqr_ros.lqr.riccati import solve_lqr

SIZES = ((4, 1), (12, 4), (36, 12))
_ROUNDS = 10  # the contenders take turns, so that a slow spell of the machine hits them all

Step = Callable[[Array], Array]


class Transcription:
    """Algorithm 1 straight from the paper, with one sample per step and β scaled to the noise."""

    def __init__(self, source: OfflineSource, q: Array, r: Array) -> None:
        self._source, self._q, self._r = source, q, r
        self._v, self._cross = source.precision.copy(), source.precision @ source.theta
        self._z: Array | None = None
        self._rng = np.random.default_rng(0)

    def __call__(self, x: Array) -> Array:
        n = len(x)
        if self._z is not None:
            self._v += np.outer(self._z, self._z)
            self._cross += np.outer(self._z, x)
        theta = np.linalg.solve(self._v, self._cross)
        log_ratio = (np.linalg.slogdet(self._v)[1] - np.linalg.slogdet(self._source.precision)[1]) / 2
        beta = self._source.noise_std.mean() * np.sqrt(2 * (log_ratio - np.log(0.05)))
        sample = theta + beta * np.linalg.inv(sqrtm(self._v).real) @ self._rng.standard_normal(theta.shape)
        a, b = sample[:n].T, sample[n:].T
        p = solve_discrete_are(a, b, self._q, self._r)
        gain = -np.linalg.solve(self._r + b.T @ p @ b, b.T @ p @ a)
        if np.abs(np.linalg.eigvals(theta[:n].T + theta[n:].T @ gain)).max() < 1:
            self._gain = gain
        u: Array = getattr(self, "_gain", gain) @ x
        self._z = np.concatenate((x, u))
        return u


def _contenders(n: int, m: int, a: Array, b: Array, source: OfflineSource) -> dict[str, Step]:
    q, r = np.eye(n), R * np.eye(m)
    gain = solve_lqr(a, b, q, r).gain

    def solving(solver: Callable[[], object]) -> Step:
        return lambda x: (solver(), gain.dot(x))[1]

    cycle = ControlCycle(learner_of([source], q, r, LearnerOptions(seed=0, hold_steps=1)), Timing(0.02, "state"))
    steps: dict[str, Step] = {
        "scipy solve": solving(lambda: solve_discrete_are(a, b, q, r)),
        "step": TsodLqr([source], q, r, seed=0, hold_steps=1).step,
        "guarded step": Stepper(cycle),
        "paper's step": TsodLqr([source], q, r, seed=0, hold_steps=1, method="paper").step,
        "transcription": Transcription(source, q, r),
    }
    with suppress(ImportError):
        control, _ = import_module("control"), import_module("slycot")
        steps["dlqr with slycot"] = solving(lambda: control.dlqr(a, b, q, r, method="slycot"))
    return steps


def time_steps(n: int, m: int, steps: int) -> dict[str, Array]:
    """Seconds of each step of each contender, in closed loop. They are the loop's own, without the fits beside it."""
    robot, source, _ = bench_plant(n, m)
    contenders = _contenders(n, m, robot.a, robot.b, source)
    states, rng = {name: np.zeros(n) for name in contenders}, np.random.default_rng(1)
    times: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(_ROUNDS):
        for name, step in contenders.items():
            for _ in range(max(steps // _ROUNDS, 1)):
                start = time.thread_time()
                command = step(states[name])
                times[name].append(time.thread_time() - start)
                states[name] = robot.step(states[name], command, rng)
    return {name: np.array(seconds) for name, seconds in times.items()}
