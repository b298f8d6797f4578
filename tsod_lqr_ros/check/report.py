"""What `check` found, as text, as JSON and as a page."""

from typing import Any

import numpy as np

from tsod_lqr_ros.check.bench import LATENESS
from tsod_lqr_ros.check.day import dropout_steps
from tsod_lqr_ros.check.margins import MOST_DELAY, MOST_FACTOR
from tsod_lqr_ros.check.verdict import Check
from tsod_lqr_ros.study.comparison import Comparison
from tsod_lqr_ros.study.pages import Table, format_table, page
from tsod_lqr_ros.text import printable

_MOST_PLOTTED = 8


def verdict(result: Check) -> str:
    if not result.ours:
        return f"It does not hold. {' '.join(result.causes)}"
    runs = result.comparison
    held = f"{runs.runs - runs.falls} of {runs.runs} robots; the fixed gain holds {runs.runs - runs.fixed_falls}."
    return f"It holds {held}" if result.holds else f"It does not hold: only {held} {' '.join(result.causes)}"


def findings(result: Check) -> list[str]:
    if not result.ours or result.gain_margin is None or result.delay_margin is None:
        return [result.understood] * bool(result.understood)
    p, runs, usage = result.parameters, result.comparison, result.usage()
    start = "swung up from hanging" if p.swing_up else "started away from its pose"
    found = [
        result.understood,
        f"The robots were {result.robots}. Each {start}, moved, was shoved, and "
        f"lost its sensors for {1000 * dropout_steps(p) * p.period:.0f} ms.",
    ]
    if attempts := [flight.attempts for flight in result.ours if flight.attempts and not flight.failure]:
        found.append(f"{attempts.count(1)} got up at the first attempt, and none needed more than {max(attempts)}.")
    if runs.ratios:
        errors = Comparison.of(
            *([None if f.failure else f.error_cost for f in fs] for fs in (result.ours, result.fixed))
        )
        found.append(
            f"The cost was {runs.mean:.2f} of the fixed gain's on average, and {runs.worst:.2f} at worst. "
            f"For the errors alone, without the effort, it was {errors.mean:.2f} and {errors.worst:.2f}."
        )
    least, largest = result.gain_margin
    found.append(
        f"Gain margin: the first gain holds with motors from {least:.2g} to "
        f"{'over ' * (largest > 0.999 * MOST_FACTOR)}{largest:.2g} times as strong as the model's."
    )
    beyond = "over " * (result.delay_margin > 0.999 * MOST_DELAY * p.period)
    found.append(
        f"Delay margin: it bears {beyond}{1000 * result.delay_margin:.0f} ms between a state and its command's effect."
    )
    if result.survived:
        lag, delay = (_survived(seconds, p.period) for seconds in result.survived.values())
        found.append(f"While it learns, it survives {lag} motor_lag, or {delay} command_delay, beside the other flaws.")
    if usage.any():
        hardest = int(usage.max(axis=0).argmax())
        found.append(
            f"{p.command[hardest]} comes nearest to its limit: {usage[:, hardest].max():.0%} at most, "
            f"and {np.median(usage[:, hardest]):.0%} as a rule."
        )
    return found + [f"Warning: {warning}" for warning in result.warnings]


def _survived(seconds: float, period: float) -> str:
    return (
        f"{'over ' * (round(seconds / period) >= LATENESS[-1].item())}{1000 * seconds:.0f} ms of" if seconds else "no"
    )


def _runs(result: Check) -> Table:
    pairs = enumerate(zip(result.ours, result.fixed, strict=True), 1)
    rows = [[str(number), *(f.failure or f"holds, cost {f.cost:.3g}" for f in pair)] for number, pair in pairs]
    return [["robot", "this controller", "the fixed gain"], *rows]


def as_text(result: Check) -> str:
    tables = [format_table(result.flaws), format_table(_runs(result))] if result.ours else []
    return "\n\n".join(filter(None, [*tables, printable("\n".join(findings(result))), printable(verdict(result))]))


def as_json(result: Check) -> dict[str, Any]:
    runs = result.comparison
    return {
        "holds": result.holds,
        "verdict": verdict(result),
        "causes": result.causes,
        "warnings": result.warnings,
        "robots": runs.runs,
        "held": runs.runs - runs.falls,
        "held_by_fixed_gain": runs.runs - runs.fixed_falls,
        "cost_over_fixed_gain": runs.ratios,
        "failures": [flight.failure for flight in result.ours if flight.failure],
        "gain_margin": result.gain_margin,
        "delay_margin": result.delay_margin,
        "understood": result.understood,
        "flaws": {
            name: {"value": [float(v) for v in value.split(",")], "from": origin}
            for name, value, origin in result.flaws[1:]
        },
        "survives": result.survived,
        "share_of_limit": result.usage().max(axis=0).tolist() if result.ours else None,
    }


def as_html(result: Check, name: str) -> str:
    images, tables = (
        ({"Every run": _plot(result)}, {"The runs": _runs(result), "The flaws": result.flaws})
        if result.ours
        else ({}, {})
    )
    return page(f"Check of {name}", verdict(result), result.holds, findings(result), images, tables)


def _plot(result: Check) -> bytes:
    from tsod_lqr_ros.study.figures import grid, plain, png

    p = result.parameters
    states = range(min(-(-len(p.state) // 2), _MOST_PLOTTED))
    panels = [("states", i, p.state_names[i]) for i in states] + [
        ("commands", *named) for named in enumerate(p.command[:_MOST_PLOTTED])
    ]
    figure, axes = grid(-(-len(panels) // 2), 2, width=5.8, height=2.0, sharex=True)
    for axis, (kind, index, name) in zip(axes, panels, strict=False):
        for flights, colour, label in ((result.fixed, "0.7", "fixed gain"), (result.ours, "C0", "this controller")):
            for number, flight in enumerate(flights):
                values = getattr(flight, kind)[:, index]
                axis.plot(np.arange(len(values)) * p.period, values, colour, lw=0.7, label=None if number else label)
        axis.set_title(plain(name) + ", from the operating point" * (kind == "states"), loc="left", fontsize=9)
    for axis in axes[len(panels) :]:
        axis.set_visible(False)
    axes[0].legend(fontsize=8, frameon=False)
    figure.supxlabel("time (s)", fontsize=10)
    return png(figure)
