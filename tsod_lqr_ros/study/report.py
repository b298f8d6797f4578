"""What `identify` found, as text and as one self-contained HTML page."""

from base64 import b64encode
from collections.abc import Sequence
from html import escape

import numpy as np

from tsod_lqr_ros.identification.identify import Identification
from tsod_lqr_ros.learning.offline import assumption_2
from tsod_lqr_ros.text import printable

Table = list[list[str]]  # the first row is the header

_MOST_PLOTTED = 12
_MOST_POINTS = 4000
_STYLE = """body{font:15px/1.5 system-ui,sans-serif;max-width:70em;margin:2em auto;padding:0 1em;color:#222}
table{border-collapse:collapse;display:block;overflow-x:auto}img{max-width:100%}
td,th{padding:.2em .8em;text-align:left;border-bottom:1px solid #ddd;font-variant-numeric:tabular-nums}
.verdict{padding:.7em 1em;border-left:5px solid #b22;background:#fbeeee;overflow-wrap:anywhere}
.usable{border-color:#282;background:#eef8ee}"""


def format_table(rows: Sequence[Sequence[str]]) -> str:
    cells = [[printable(cell).replace("\n", "\\n") for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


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
    source, error, prediction = result.source, result.standard_error, result.prediction
    if source is None or error is None or prediction is None:
        return tables
    for title, columns in (("A", range(n)), ("B", range(n, len(labels)))):
        tables[f"{title}, ± one standard error"] = [["", *(labels[j] for j in columns)]] + [
            [labels[i], *(f"{source.theta[j, i]:.4g} ±{error[i, j]:.2g}" for j in columns)] for i in range(n)
        ]
    if (gain := result.steady_state_gain()) is not None:
        tables["Steady-state gain"] = [["", *labels[n:]]] + [
            [labels[i], *(f"{g:.3f}" for g in gain[i])] for i in range(n)
        ]
    numbers = (source.noise_std, source.offset, prediction.model[-1], prediction.nothing_changes[-1])
    tables[f"Noise per step, and held-out RMS error {len(prediction.model)} steps ahead"] = [
        ["", "noise", "offset", "model", "nothing changes", "from noise alone"]
    ] + [[labels[i], *(f"{v[i]:.3g}" for v in (*numbers, prediction.noise_alone[-1]))] for i in range(n)]
    check, met = assumption_2(source), {True: "yes", False: "no"}
    tables["The paper's Assumption 2 (it presumes unit noise, and is not needed to run)"] = [
        ["", "found", "needed", "met"],
        ["S", str(source.transitions), str(check["transitions_needed"]), met[bool(check["long_enough"])]],
        ["λ_min(U_S)", f"{check['smallest_eigenvalue']:.3g}", f"{check['eigenvalue_needed']:.3g}"]
        + [met[bool(check["excited_enough"])]],
    ]
    return tables


def text_report(result: Identification) -> str:
    parts = [f"{title}\n{format_table(table)}" for title, table in _tables(result).items()]
    if result.warnings:
        parts.append("\n".join(f"Warning: {printable(warning)}" for warning in result.warnings))
    return "\n\n".join([*parts, printable(result.verdict)])


def html_report(result: Identification) -> str:
    def text(value: object) -> str:
        return escape(printable(str(value)))

    body = [
        f"<h1>Identification of {text(', '.join(path.name for path in result.dataset.paths))}</h1>",
        f'<p class="verdict{" usable" * result.usable}">{text(result.verdict)}</p>',
        "<ul>" + "".join(f"<li>{text(warning)}</li>" for warning in result.warnings) + "</ul>",
    ]
    for title, table in _tables(result).items():
        tags = ["th"] + ["td"] * (len(table) - 1)
        rows = ["".join(f"<{tag}>{text(cell)}</{tag}>" for cell in row) for row, tag in zip(table, tags, strict=True)]
        body.append(f"<h2>{text(title)}</h2><table><tr>{'</tr><tr>'.join(rows)}</tr></table>")
    for title, image in _images(result).items():
        body.append(f'<h2>{title}</h2><img alt="{title}" src="data:image/png;base64,{b64encode(image).decode()}">')
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f"<title>tsod-lqr identify</title><style>{_STYLE}</style>\n" + "\n".join(body) + "</html>\n"
    )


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
        images["RMS error of prediction on held-out data"] = png(figure)
    return images
