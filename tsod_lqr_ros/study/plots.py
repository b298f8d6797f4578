"""The plots of studies, replays and the demo."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.study.figures import grid, plain
from tsod_lqr_ros.study.replay import Replay
from tsod_lqr_ros.study.rollout import Run, sample_steps

if TYPE_CHECKING:
    from tsod_lqr_ros.study.monte_carlo import Outcome

_MEASURES = {"excess": "summed excess cost, in J*", "regret": "regret", "cost": "summed cost"}
_MOST_LINES = 8


def study_figure(outcomes: Sequence["Outcome"], measure: str) -> Figure:
    """One panel per scenario: each method's mean, with the 10th to 90th percentile."""
    names = list(dict.fromkeys(outcome.scenario.name for outcome in outcomes))
    methods = list(dict.fromkeys(outcome.method for outcome in outcomes))
    columns = min(len(names), 3 if len(names) % 3 == 0 else 4)
    figure, axes = grid(math.ceil(len(names) / columns), columns)
    for axis in axes[len(names) :]:
        axis.set_visible(False)
    for outcome in outcomes:
        axis, colour = axes[names.index(outcome.scenario.name)], f"C{methods.index(outcome.method)}"
        label = outcome.method + (f" ({outcome.diverged} of {len(outcome.runs)} diverged)" if outcome.diverged else "")
        steps, curves = sample_steps(outcome.scenario.steps), outcome.curves(measure)
        if len(curves):
            axis.fill_between(steps[1:], *np.percentile(curves[:, 1:], [10, 90], axis=0), color=colour, alpha=0.2, lw=0)
        axis.plot(*((steps[1:], curves.mean(axis=0)[1:]) if len(curves) else ([], [])), color=colour, label=label)
        axis.set(title=plain(outcome.scenario.name), xlabel="step", ylabel=_MEASURES[measure])
        if measure == "regret":
            axis.set_yscale("symlog", linthresh=100)
        elif measure == "excess":
            axis.set_yscale("log")
        axis.legend(fontsize=8, frameon=False)
    return figure


def runs_figure(runs: Mapping[str, Run], names: Sequence[str], period: float) -> Figure:
    """The first two states and the summed cost of runs on the same noise."""
    figure, axes = grid(1, 3)
    for label, run in runs.items():
        time = np.arange(len(run.cost)) * period
        for axis, values in zip(axes, (*run.states.T[:2], np.cumsum(run.cost)), strict=False):
            axis.plot(time, values, lw=1.1, label=label + (" (falls)" if run.diverged else ""))
    for axis, title in zip(axes, (*names[:2], "summed cost"), strict=False):
        axis.set(title=plain(title), xlabel="time (s)")
    axes[2].set_ylim(0, 1.3 * max((run.cost.sum() for run in runs.values() if not run.diverged), default=1.0))
    axes[2].legend(frameon=False)
    return figure


def replay_figure(replay: Replay, names: Sequence[str]) -> Figure:
    figure, (estimate, error, gain) = grid(3, 1, width=10, height=2.7, sharex=True)
    n = replay.models.shape[1]
    _largest(
        estimate,
        replay.time,
        replay.models - replay.offline_model,
        lambda i, j: f"A[{i},{j}]" if j < n else f"B[{i},{j - n}]",
    )
    _largest(gain, replay.time, replay.gains, lambda i, j: f"K[{i},{j}]")
    for state, name in enumerate(names[: min(n, _MOST_LINES)]):
        error.plot(replay.time, replay.errors[:, state], f"C{state}", label=plain(name))
        error.plot(replay.time, replay.offline_errors[:, state], f"C{state}--", lw=0.9)
    error.set(title="RMS one-step prediction error (dashed: the offline model)")
    if (replay.errors > 0).any():
        error.set_yscale("log")
    estimate.set(title="Estimate minus the offline model: the entries that moved most")
    gain.set(title="Gain: the largest entries", xlabel="usable time (s)")
    for axis in (estimate, error, gain):
        axis.legend(fontsize=8, frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def _largest(axis: Any, time: Array, matrices: Array, label: Callable[[int, int], str]) -> None:
    size = np.abs(matrices).mean(axis=0)
    for flat in np.argsort(size, axis=None)[::-1][:_MOST_LINES]:
        row, column = divmod(int(flat), size.shape[1])
        axis.plot(time, matrices[:, row, column], lw=1.1, label=label(row, column))
