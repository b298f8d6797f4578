"""Offline policies, and the trajectories that they give. Policies see deviations only."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.learning.offline import DELTA, RIDGE, tsac_radius
from tsod_lqr_ros.lqr.lapack import spectral_radius
from tsod_lqr_ros.lqr.riccati import RiccatiSolver, finish, solve_lqr
from tsod_lqr_ros.plants.base import Plant

_DIVERGED = 1e9


class OfflinePolicy(Protocol):
    def command(self, state: Array, follows: bool) -> Array:
        """`follows` is False at the start of an episode."""


class ExcitedGain:
    """The plant's own LQR gain, plus Gaussian excitation."""

    def __init__(self, plant: Plant, q: Array, r: Array, excitation: Array, rng: np.random.Generator) -> None:
        self._gain = solve_lqr(*plant.model(), q, r).gain
        self._excitation, self._rng = excitation, rng

    def command(self, state: Array, follows: bool) -> Array:
        noise = self._excitation * self._rng.standard_normal(len(self._gain))
        return np.asarray(self._gain.dot(state) + noise)


class Tsac:
    """Thompson sampling for adaptive control (Kargin et al., COLT 2022).

    A ridge estimate, a new admissible sample every τ₀ steps, and Gaussian excitation during a first
    phase. As in the paper's set 𝒫, a sample is admissible if its gain stabilises the simulator.
    """

    HOLD_STEPS = 10  # τ₀
    EXCITED_SHARE = 0.25
    MAX_SAMPLES = 20

    def __init__(
        self, plant: Plant, q: Array, r: Array, excitation: Array, rng: np.random.Generator, steps: int
    ) -> None:
        self._a, self._b = plant.model()
        self._solver, self._excitation, self._rng = RiccatiSolver(q, r), excitation, rng
        self._noise_std = float(np.sqrt(np.mean(plant.noise_std**2)))
        self._steps, self._step = steps, 0
        self._gram = np.zeros((plant.n + plant.m,) * 2)
        self._cross = np.zeros((plant.n + plant.m, plant.n))
        self._regressor = np.zeros(plant.n + plant.m)
        self._gain: Array = np.zeros((plant.m, plant.n))

    def command(self, state: Array, follows: bool) -> Array:
        if follows:
            self._gram += np.outer(self._regressor, self._regressor)
            self._cross += np.outer(self._regressor, state)
        if self._step % self.HOLD_STEPS == 0:
            with np.errstate(all="ignore"):
                self._resample()
        command: Array = self._gain.dot(state)
        if self._step < self.EXCITED_SHARE * self._steps:
            command += self._excitation * self._rng.standard_normal(len(command))
        self._step += 1
        self._regressor = np.concatenate((state, command))
        return command

    def _resample(self) -> None:
        n = len(self._a)
        values, vectors = np.linalg.eigh(self._gram + RIDGE * np.eye(len(self._gram)))
        theta = (vectors / values) @ vectors.T @ self._cross
        bounding = np.hstack((self._a, self._b)).T
        radius = tsac_radius(self._gram, bounding, self._noise_std, DELTA / (16 * self._steps))
        root = radius * (vectors / np.sqrt(values)) @ vectors.T
        for _ in range(self.MAX_SAMPLES):
            sample = (theta + root @ self._rng.standard_normal(theta.shape)).T
            solution = finish(self._solver.solve(sample[:, :n], sample[:, n:], 1e-6))
            if solution is not None and spectral_radius(self._a + self._b @ solution.gain) < 1:
                self._gain = solution.gain
                return


class Sample(NamedTuple):
    state: Array
    command: Array | None  # None for an episode's last state


def run_episodes(
    plant: Plant,
    policy: OfflinePolicy,
    steps: int,
    rng: np.random.Generator,
    reach: Array | None = None,
    spread: Array | float = 0.0,
) -> Iterator[Sample]:
    """`steps` transitions. An episode that strays beyond `reach` ends, and a new one starts.

    Episodes start at Gaussian deviations of size `spread`. Without noise, nothing else moves a
    state that no command reaches.
    """

    def first_state() -> Array:
        return np.asarray(plant.operating_state + spread * rng.standard_normal(plant.n))

    state, follows = first_state(), False
    for _ in range(steps):
        deviation = state - plant.operating_state
        if reach is not None and (np.abs(deviation) > reach).any():
            yield Sample(state, None)
            state, follows = first_state(), False
            deviation = state - plant.operating_state
        if not np.abs(deviation).max() < _DIVERGED:
            raise TsodError("The simulated plant diverged. Set episode_bounds, or lower excitation.")
        command = plant.operating_command + policy.command(deviation, follows)
        yield Sample(state, command)
        state, follows = plant.step(state, command, rng), True
    yield Sample(state, None)


def transitions(samples: Iterator[Sample]) -> tuple[Array, Array]:
    """Rows [x; u], and the states that followed them."""
    listed = list(samples)
    pairs = [(now, then) for now, then in zip(listed, listed[1:], strict=False) if now.command is not None]
    regressors = [np.hstack((now.state, now.command)) for now, _ in pairs]  # type: ignore[arg-type]
    return np.array(regressors), np.array([then.state for _, then in pairs])
