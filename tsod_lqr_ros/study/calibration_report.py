"""What `calibrate` found, as text and as a page."""

from typing import Any

import numpy as np

from tsod_lqr_ros.calibration.calibrate import Calibration
from tsod_lqr_ros.learning.bodies.model import CREEP
from tsod_lqr_ros.study.pages import Table, format_table, page
from tsod_lqr_ros.text import printable

_SHOWN = 20.0  # seconds
_MOST_PLOTTED = 12


def _figure(value: float, deviation: float) -> str:
    if not deviation:
        return f"{value:.3g}"
    digits = int(np.clip(-np.floor(np.log10(deviation / 3)), 0, 9))
    return f"{round(value, digits) + 0.0:.{digits}f} ± {deviation:.{digits}f}"


def _table(found: dict[str, Any]) -> Table:
    columns = {"friction": "dry friction", "damping": "damping", "rotor": "rotor", "effort_scale": "effort scale"}
    columns = {key: title for key, title in columns.items() if f"{key}_std" in found}
    rows = [
        [
            joint,
            *(_figure(found[key][place], found[f"{key}_std"][place]) for key in columns),
            *(f"{found['error'][when][place]:.3g}" for when in ("before", "after")),
        ]
        for place, joint in enumerate(found["joints"])
    ]
    return [["joint", *columns.values(), "error before", "after"], *rows]


def lines_of(calibration: Calibration, found: dict[str, Any]) -> list[str]:
    where = "the validation logs" if calibration.validated else "parts of the log that were left out in turn"
    lines = ["Units are SI, and ± is one deviation.", f"Errors are the efforts' RMS in motion, on {where}."]
    if (payload := found["payload"])["mass_std"] and (calibration.only_payload or payload["mass"]):
        centre = ", ".join(map(_figure, payload["centre"], payload["centre_std"]))
        place = f", at ({centre}) m in the frame of {calibration.robot.hand}" * any(payload["centre_std"])
        lines.append(f"Payload: {_figure(payload['mass'], payload['mass_std'])} kg{place}.")
    if found["lateness_std"]:
        lines.append(f"The efforts act {_figure(1000 * found['lateness'], 1000 * found['lateness_std'])} ms late.")
    return lines + found["notes"]


def as_text(calibration: Calibration, found: dict[str, Any]) -> str:
    return printable("\n".join([format_table(_table(found)), "", *lines_of(calibration, found)]))


def as_html(calibration: Calibration, found: dict[str, Any]) -> str:
    before, after = (np.linalg.norm(found["error"][when]) for when in ("before", "after"))
    verdict = f"The efforts' error is {before:.3g} with the old description, and {after:.3g} with the new."
    images = {"Measured and predicted efforts": effort_plot(calibration), "Friction": _friction(calibration)}
    title = f"How the robot differs from {calibration.robot.description.path.name}"
    return page(title, verdict, calibration.trusted, lines_of(calibration, found), images, {"Joints": _table(found)})


def effort_plot(calibration: Calibration) -> bytes:
    """In the liveliest stretch of what was not fitted."""
    from tsod_lqr_ros.study.figures import grid, plain, png

    scored, joints = calibration.scored, calibration.robot.joints[:_MOST_PLOTTED]
    rows = scored.rows
    shown = min(round(_SHOWN / rows.seconds), len(rows.time))
    motion = np.cumsum(np.append(0.0, np.abs(rows.speeds).sum(axis=1) * ~rows.loaded))
    start = int((motion[shown:] - motion[:-shown]).argmax())
    part = slice(start, start + shown)
    figure, axes = grid(len(joints), 1, width=11, height=1.8, sharex=True)
    for place, axis in enumerate(axes):
        axis.plot(rows.time[part], scored.measured[part, place], "0.7", lw=3, label="measured")
        axis.plot(rows.time[part], scored.before[part, place], "C1", lw=0.9, label="old description")
        axis.plot(rows.time[part], scored.after[part, place], "C0", lw=0.9, label="new description")
        axis.set_title(plain(joints[place]), loc="left", fontsize=9)
    axes[0].legend(fontsize=8, frameon=False, ncol=3, loc="lower right", bbox_to_anchor=(1, 1))
    axes[-1].set_xlabel("time (s)")
    return png(figure)


def _friction(calibration: Calibration) -> bytes:
    """The dots are what is left of the efforts without friction. Those of a joint that turns round are left out."""
    from tsod_lqr_ros.study.figures import grid, plain, png

    rows, bodies, theta = calibration.rows, calibration.robot.bodies, calibration.found
    joints, dry = calibration.robot.joints[:_MOST_PLOTTED], theta[bodies.dry]
    viscous = theta[bodies.viscous] + bodies.chain.damping.diagonal()
    directions = np.einsum("tii->ti", rows.y[..., bodies.dry])
    lost = calibration.residuals() + dry * directions + viscous * rows.speeds
    figure, axes = grid(-(-len(joints) // 3), min(len(joints), 3))
    for place, axis in enumerate(axes):
        axis.set_visible(place < len(joints))
        if place < len(joints):
            steady = np.flatnonzero(
                (np.abs(directions[:, place] - np.tanh(rows.speeds[:, place] / CREEP)) < 0.1) & ~rows.loaded
            )
            shown = steady[:: 1 + len(steady) // 1500]
            line = np.linspace(rows.speeds[:, place].min(), rows.speeds[:, place].max(), 400)
            axis.plot(rows.speeds[shown, place], lost[shown, place], ".", c="0.7", ms=3, label="measured")
            axis.plot(line, dry[place] * np.tanh(line / CREEP) + viscous[place] * line, "C0", label="fitted")
            axis.set(title=plain(joints[place]), xlabel="speed", ylabel="effort lost to friction")
    axes[0].legend(fontsize=8, frameon=False)
    return png(figure)
