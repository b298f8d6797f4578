"""What `replay` found, as text and as a page."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tsod_lqr_ros.identification.twin.posterior import Posterior, forecast_errors
from tsod_lqr_ros.learning.offline import OfflineSource
from tsod_lqr_ros.settings.parameter_file import as_lines
from tsod_lqr_ros.study.differences import Differences
from tsod_lqr_ros.study.figures import grid, plain, png
from tsod_lqr_ros.study.pages import Table, format_table, page
from tsod_lqr_ros.text import printable

_MOST_PLOTTED, _SHOWN, _BINS = 6, 400, 30
PASTE = "To make the stand-in and `check` behave like this robot, add to the parameter file:"
_NO_TWIN = "The log cannot tell how the robot differs: it is too short, too large, or its commands hardly change."


class Report(NamedTuple):
    differences: Differences | None
    parameters: dict[str, Any]  # of the simulator
    errors: Table  # of the controller, as it learnt
    notes: list[str]
    refusal: str = ""  # why no twin was fitted

    @property
    def doubt(self) -> str:
        return self.differences.doubt if self.differences else self.refusal or _NO_TWIN

    @property
    def lines(self) -> list[str]:
        found = self.differences
        return [self.doubt] if self.doubt or not found else [*found.summary(), *found.confusions()]

    def tables(self) -> dict[str, Table]:
        found, tables = self.differences, {"The controller's errors": self.errors}
        if found and not self.doubt:
            rows = [list(row[len(found.parts) == 1 :]) for row in found.rows()]
            header = ["command", "", "the robot, ± one deviation", "the simulator"][-len(rows[0]) :]
            tables["The robot and its simulator"] = [header, *rows]
        return tables

    @property
    def paste(self) -> str:
        return "" if self.doubt else "\n".join(as_lines(self.parameters))


def as_text(report: Report) -> str:
    tables = [format_table(table) for table in report.tables().values()]
    parts = [tables[0], "\n".join(report.notes), *tables[1:], "\n".join(report.lines)]
    return printable("\n\n".join(parts + [f"{PASTE}\n{report.paste}"] * bool(report.paste)))


def as_html(report: Report, name: str, simulator: OfflineSource, names: Sequence[str], learning: bytes) -> str:
    images, (first, *rest) = {}, report.lines
    if report.differences is not None:
        posterior = report.differences.posterior
        images["Measured, and predicted ten steps at a time"] = _predictions(posterior, simulator, names)
        if posterior.terms.has_joints:
            images["Friction"] = _friction(posterior, names[posterior.terms.n :])
    images["How the controller would have learnt"] = learning
    notes, ending = [*rest, *report.notes], {PASTE: report.paste} if report.paste else {}
    return page(
        f"How {name} differs from its simulator", first, not report.doubt, notes, images, report.tables(), ending
    )


def _predictions(posterior: Posterior, simulator: OfflineSource, names: Sequence[str]) -> bytes:
    """Both start each forecast from their own filter, in the liveliest stretch."""
    log, terms = posterior.log, posterior.terms
    theta = posterior.theta.copy()
    theta[: terms.at["pushes"].start] = terms.centre[: terms.at["pushes"].start]
    flawless = terms.twins(theta[None])._replace(load=simulator.offset * log.period / posterior.period)
    states, shown = log.rows[:, : log.n], min(_SHOWN, len(log.rows) - 1)
    motion = np.cumsum(np.minimum(np.abs(np.diff(states, axis=0)) / terms.increment, 3).sum(axis=1) * log.used[1:])
    start = int((motion[shown - 1 :] - motion[: len(motion) - shown + 1]).argmax())
    rows, count = slice(start, start + shown), min(log.n, _MOST_PLOTTED)
    time, twins = np.arange(len(states))[rows] * log.period, {"simulator": flawless, "twin": posterior.twin}
    errors = {label: forecast_errors(twin, log)[0] for label, twin in twins.items()}
    figure, axes = grid(count, 1, width=11, height=1.9, sharex=True)
    for index, axis in enumerate(axes):
        axis.plot(time, states[rows, index], "0.6", lw=3, label="measured")
        for (label, error), colour in zip(errors.items(), ("C1", "C0"), strict=True):
            size = np.sqrt(np.mean(error[log.used, index] ** 2))
            axis.plot(time, (states - error)[rows, index], colour, lw=0.9, label=f"{label}, off by {size:.2g} RMS")
        axis.set_title(plain(names[index]), loc="left", fontsize=9)
        axis.legend(fontsize=8, frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    axes[-1].set_xlabel("fitted time (s)")
    return png(figure)


def _friction(posterior: Posterior, commands: Sequence[str]) -> bytes:
    """The dots are the twin's friction plus what its errors at that speed ask for."""
    terms, log, count = posterior.terms, posterior.log, min(len(commands), _MOST_PLOTTED)
    motions, twin = terms.motions(posterior.theta[None]), posterior.twin
    corrections = posterior.errors @ twin.gain[0].T
    speeds = (log.rows[:, : log.n] - posterior.errors + corrections)[log.used] @ terms.coupling.T
    lacking = posterior.in_commands(motions, corrections[log.used] * np.isin(np.arange(log.n), terms.moved))
    figure, axes = grid(-(-count // 3), min(count, 3), width=5.0, height=3.2)
    for index, axis in enumerate(axes):
        axis.set_visible(index < count)
        if index < count:
            dry, viscous = twin.friction[0, index], posterior.viscous(motions)[0, index]
            bins = np.array_split(speeds[:, index].argsort(), _BINS)
            speed, extra = (np.array([each[rows, index].mean() for rows in bins]) for each in (speeds, lacking))
            line = np.linspace(speed.min(), speed.max(), 400)
            axis.plot(speed, dry * np.sign(speed) + viscous * speed - extra, "o", c="0.6", label="measured")
            axis.plot(line, dry * np.sign(line) + viscous * line, "C0", label="twin")
            axis.set(title=plain(commands[index]), xlabel="speed of its joint", ylabel="command lost to friction")
    axes[0].legend(fontsize=8, frameon=False)
    return png(figure)
