"""The benchmarks' plants, and offline data from a simulator that is 20 % too strong."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.offline import OfflineSource, fit_source
from tsod_lqr_ros.plants.cartpole import CartPole
from tsod_lqr_ros.plants.linear import LinearPlant
from tsod_lqr_ros.plants.policies import ExcitedGain, run_episodes, transitions

R = 0.1


class BenchPlant(NamedTuple):
    robot: LinearPlant
    source: OfflineSource
    regressors: Array  # the offline trajectory's [x; u]


def _chain(n: int, m: int, period: float) -> tuple[Array, Array]:
    """Unit masses in a row, joined by springs, slightly unstable, with m of them driven."""
    masses = n // 2
    springs = 20 * (np.eye(masses, k=1) + np.eye(masses, k=-1) - 2 * np.eye(masses)) + 5 * np.eye(masses)
    rates = np.zeros((n + m, n + m))
    rates[:masses, masses:n], rates[masses:n, :masses] = np.eye(masses), springs
    rates[masses + np.linspace(0, masses - 1, m).round().astype(int), n + np.arange(m)] = 1
    held = expm(rates * period)
    return held[:n, :n], held[:n, n:]


def bench_plant(n: int, m: int, period: float = 0.02, steps: int = 3000) -> BenchPlant:
    """The cart-pole for (4, 1), and otherwise a chain of masses."""
    a, b = CartPole(period=period).model() if (n, m) == (4, 1) else _chain(n, m, period)
    noise, rng = 0.002 * (period / 0.02) ** 0.5, np.random.default_rng(0)
    simulator = LinearPlant(a, 1.2 * b, noise)
    policy = ExcitedGain(simulator, np.eye(n), R * np.eye(m), np.full(m, (0.02 / period) ** 0.5), rng)
    regressors, following = transitions(run_episodes(simulator, policy, steps, rng))
    return BenchPlant(LinearPlant(a, b, noise), fit_source(regressors, following), regressors)
