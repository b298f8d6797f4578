"""Many seeds of each scenario, in parallel, and their summary."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from tqdm import tqdm

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.study.rollout import run_methods, sample_steps
from tsod_lqr_ros.study.scenario import Scenario


class Curves(NamedTuple):
    """Running sums at `sample_steps`."""

    cost: Array
    regret: Array
    excess: Array


@dataclass
class Outcome:
    scenario: Scenario
    method: str
    runs: list[Curves | None]  # None where it diverged

    @property
    def diverged(self) -> int:
        return self.runs.count(None)

    def curves(self, name: str) -> Array:
        """(runs that did not diverge, points)"""
        return np.array([getattr(run, name) for run in self.runs if run is not None])

    def as_json(self) -> dict[str, Any]:
        steps = self.scenario.steps
        summary: dict[str, Any] = {"scenario": self.scenario.name, "method": self.method, "steps": steps}
        summary |= {"runs": len(self.runs), "diverged": self.diverged}
        measures = [("cost", "cost", 1 / steps), ("excess_cost", "excess", 1 / steps), ("regret", "regret", 1.0)]
        for key, name, scale in measures[: 1 if self.scenario.nonlinear else None]:
            ends = [None if run is None else float(getattr(run, name)[-1] * scale) for run in self.runs]
            finite = [end for end in ends if end is not None]
            mean, std = (float(np.mean(finite)), float(np.std(finite))) if finite else (None, None)
            summary[key] = {"mean": mean, "std": std, "by_seed": ends}
        return summary


def _one_seed(scenario: Scenario, seed: int) -> dict[str, Curves | None]:
    at = sample_steps(scenario.steps) - 1
    return {
        method: None
        if run.diverged
        else Curves(*(np.cumsum(values)[at] for values in (run.cost, run.cost - run.optimal_cost, run.excess)))
        for method, run in run_methods(scenario, seed).items()
    }


def run_study(scenarios: Sequence[Scenario], seeds: Sequence[int], jobs: int = -1) -> list[Outcome]:
    """Runs on joblib's active back end. The result does not depend on the back end or on `jobs`."""
    tasks = [delayed(_one_seed)(scenario, seed) for scenario in scenarios for seed in seeds]
    finished = Parallel(n_jobs=jobs, return_as="generator")(tasks)
    results = list(tqdm(finished, total=len(tasks), unit="seed", disable=None))
    return [
        Outcome(scenario, method, [results[i * len(seeds) + j][method] for j in range(len(seeds))])
        for i, scenario in enumerate(scenarios)
        for method in scenario.methods
    ]
