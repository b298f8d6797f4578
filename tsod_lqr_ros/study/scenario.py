"""One question for a study: a plant, its offline data and a cost."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array, as_cost
from tsod_lqr_ros.learning.offline import OfflineSource, fit_source
from tsod_lqr_ros.lqr.riccati import LqrSolution, solve_lqr
from tsod_lqr_ros.plants.base import Plant
from tsod_lqr_ros.plants.flaws import Flaws
from tsod_lqr_ros.plants.policies import ExcitedGain, Tsac, run_episodes, transitions

# Makes the robot and the simulators for one seed.
PlantMaker = Callable[[np.random.Generator], tuple[Plant, list[Plant]]]


class Trial(NamedTuple):
    """One seed's draw of a scenario."""

    plant: Plant
    sources: list[OfflineSource]
    q: Array
    r: Array
    optimum: LqrSolution  # of the true model
    operating_command: Array  # as the simulator has it


@dataclass(frozen=True, eq=False)
class Scenario:
    """A robot, its simulators, the cost xᵀQx + uᵀRu, and the methods to compare on them."""

    name: str
    make: PlantMaker
    methods: tuple[str, ...] = ("calibrated", "fixed")
    q: Any = 1.0
    r: Any = 1.0
    steps: int = 1500  # T
    offline_steps: int = 3000  # S, for each simulator
    tsac: bool = False  # otherwise the simulator's own gain plus excitation
    excitation: Any = 1.0
    offline_spread: float = 0.0  # of the first offline state
    m_delta: float | None = None
    sources: tuple[OfflineSource, ...] = ()  # a user's own data
    reverse: bool = False  # list the sources last to first
    sensor_std: Any = 0.0
    flaws: Flaws = field(default_factory=Flaws)
    shove: Any = 0.0  # added to the state in the last 10 of every 500 steps, one way and then the other
    start: Any = 0.0  # deviation of the first state
    skipped: int = 0  # steps of the noise that come before the first
    reach: Any = None  # a run that deviates further has fallen
    references: tuple[tuple[int, Array], ...] = ()  # (step, state)
    command_limits: tuple[Any, Any] = (-np.inf, np.inf)
    nonlinear: bool = False  # then only the plain cost means anything
    labels: tuple[str, ...] = ()  # of the first two states, for plots
    period: float = 0.02
    options: dict[str, Any] = field(default_factory=dict)  # of the learner

    def shove_at(self, step: int) -> Any:
        return self.shove * (-1) ** (step // 500) if step % 500 >= 490 else 0.0

    def draw(self, seed: int) -> Trial:
        plant, simulators = self.make(np.random.default_rng([seed, 0]))
        q, r = as_cost("Q", self.q, plant.n, semi=True), as_cost("R", self.r, plant.m)
        sources = list(self.sources)
        for index, simulator in enumerate(simulators):
            rng = np.random.default_rng([seed, 1, index])
            excitation = np.ones(plant.m) * self.excitation
            policy = (
                Tsac(simulator, q, r, excitation, rng, self.offline_steps)
                if self.tsac
                else ExcitedGain(simulator, q, r, excitation, rng)
            )
            samples = run_episodes(simulator, policy, self.offline_steps, rng, spread=self.offline_spread)
            regressors, following = transitions(samples)
            point = np.concatenate((simulator.operating_state, simulator.operating_command))
            sources.append(fit_source(regressors - point, following - point[: plant.n], m_delta=self.m_delta))
        if self.reverse:
            sources.reverse()
        holding = (simulators[0] if simulators else plant).operating_command
        return Trial(plant, sources, q, r, solve_lqr(*plant.model(), q, r), holding)
