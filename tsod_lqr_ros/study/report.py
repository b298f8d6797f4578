"""What `identify` found, as text and as one self-contained HTML page."""

import numpy as np

from tsod_lqr_ros.identification.result import Identification
from tsod_lqr_ros.study.pages import Table, format_table, page
from tsod_lqr_ros.text import printable

_MOST_PLOTTED = 12
_MOST_POINTS = 4000


def _tables(result: Identification) -> dict[str, Table]:
    request, data, dataset = result.request, result.data, result.dataset
    n = len(request.state)
    labels = [f"x{i}" for i in range(n)] + [f"u{i}" for i in range(len(request.command))]
    tables = {
        "Data": [
            ["period", "transitions", "outliers", "delay", "time base"],
            [f"{dataset.period:g} s", str(len(data.transitions.time)), str(data.outliers)]
            + [f"{data.delay_steps} steps", dataset.time_base],
        ],
        "Signals": [["", "signal", "independent excitation"]]
        + [
            [label, name, "" if result.excitation is None else f"{100 * result.excitation[i]:.3g} %"]
            for i, (label, name) in enumerate(zip(labels, request.names, strict=True))
        ],
    }
    if result.left_out:
        tables["Left out"] = [["transitions", "that"], *([str(n), fault] for fault, n in result.left_out.items())]
    source, error, prediction = result.source, result.standard_error, result.prediction
    if source is None or error is None or prediction is None:
        return tables
    if (gain := result.steady_state_gain()) is not None:
        tables["Steady-state gain"] = [["", *labels[n:]]] + [
            [labels[i], *(f"{g:.3f}" for g in gain[i])] for i in range(n)
        ]
    numbers = (source.noise_std, source.offset, prediction.model[-1], prediction.nothing_changes[-1])
    held_out = "held-out " * (result.posterior is None)
    tables[f"Noise per step, and {held_out}RMS error {len(prediction.model)} steps ahead"] = [
        ["", "noise", "offset", "model", "nothing changes", "from noise alone"]
    ] + [[labels[i], *(f"{v[i]:.3g}" for v in (*numbers, prediction.noise_alone[-1]))] for i in range(n)]
    for title, columns in (("A", range(n)), ("B", range(n, len(labels)))):
        tables[f"{title}, ± one standard error"] = [["", *(labels[j] for j in columns)]] + [
            [labels[i], *(f"{source.theta[j, i]:.4g} ±{error[i, j]:.2g}" for j in columns)] for i in range(n)
        ]
    return tables


def text_report(result: Identification) -> str:
    parts = [f"{title}\n{format_table(table)}" for title, table in _tables(result).items()]
    if result.warnings:
        parts.append("\n".join(f"Warning: {printable(warning)}" for warning in result.warnings))
    return "\n\n".join([*parts, printable(result.verdict)])


def html_report(result: Identification) -> str:
    title = f"Identification of {', '.join(path.name for path in result.dataset.paths)}"
    return page(title, result.verdict, result.usable, result.warnings, _images(result), _tables(result))


def _images(result: Identification) -> dict[str, bytes]:
    from tsod_lqr_ros.study.figures import grid, plain, png

    request, transitions, images = result.request, result.data.transitions, {}
    n, count = len(request.state), len(transitions.time)
    if count:
        shown = [*range(min(n, _MOST_PLOTTED)), *range(n, len(request.names))[: _MOST_PLOTTED // 2]]
        rows = np.arange(0, count, max(count // _MOST_POINTS, 1))
        values = np.hstack((transitions.state, transitions.command))[rows] + request.operating_point()
        figure, axes = grid(len(shown), 1, width=11, height=1.4, sharex=True)
        for axis, index in zip(axes, shown, strict=True):
            axis.plot(rows * result.dataset.period, values[:, index], "C0" if index < n else "C1", lw=0.7)
            axis.set_title(plain(request.names[index]), loc="left", fontsize=9)
        axes[-1].set_xlabel("usable time (s)")
        images["The data that was fitted"] = png(figure)
    if (prediction := result.prediction) is not None:
        count, columns = min(n, _MOST_PLOTTED), min(n, 4)
        figure, axes = grid(-(-count // columns), columns, width=3.4, height=2.5)
        for state, axis in enumerate(axes):
            axis.set_visible(state < count)
            for name, errors in vars(prediction).items() if state < count else ():
                axis.plot(np.arange(1, len(errors) + 1), errors[:, state], ".-", label=name.replace("_", " "))
                axis.set_title(plain(request.state[state]), fontsize=9)
            axis.set(xlabel="steps ahead", ylim=(0, None))
        axes[0].legend(fontsize=8, frameon=False)
        images["RMS error of prediction" + " on held-out data" * (result.posterior is None)] = png(figure)
    return images
