"""A first parameter file for a robot of which there is only a log."""

import itertools
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.identification.fit import regressors_of
from tsod_lqr_ros.identification.result import Identification
from tsod_lqr_ros.learning.layout import Layout
from tsod_lqr_ros.lqr.lapack import spectral_radius, variances
from tsod_lqr_ros.lqr.riccati import solve_lqr
from tsod_lqr_ros.recordings.formats import open_recording
from tsod_lqr_ros.settings.meanings import is_speed, is_twist
from tsod_lqr_ros.settings.observed import rounded, simulator_parameters
from tsod_lqr_ros.settings.parameter_file import HERE
from tsod_lqr_ros.settings.topics import topics_in

NOTES = {
    "state": "Change these to your robot's topics, and keep the log's names as offline_state and offline_command.",
    "q": "Chosen from the log. Divide all of r by a number to make the robot stiffer.",
    "command_min": "The range of the log's commands. Widen it to the hardware's, and add state_min and state_max.",
    "safe_command": "Sent on a fault. Decide what is safe on this robot.",
    "reference_timeout": "Speeds return to rest after this many seconds without a reference, so keep sending it.",
    "dead_zone": "What the log shows of the drive and the sensors, for `tsod-lqr check`.",
}
_ARRAY = "std_msgs/msg/Float64MultiArray"
_STRENGTHS = (0.7, 1.0, 1.4)
_TIMEOUT = 0.5  # seconds


def parameters_from(result: Identification, offline: Sequence[Path], log: Path, folder: Path) -> dict[str, Any]:
    request, source, posterior = result.request, result.source, result.posterior
    assert source is not None
    n, given = len(request.state), request.operating_point()
    signals = regressors_of(result.data.transitions) + given
    low, high = np.quantile(signals, [0.001, 0.999], axis=0)
    # A robot that has never been near zero is meant to work where it was.
    inside = (low - (high - low) / 4 <= given) & (given <= high + (high - low) / 4)
    point = np.where(inside, given, signals.mean(axis=0))
    if not inside.all():
        away = source.offset + (source.a - np.eye(n)) @ (point - given)[:n]
        scale = source.noise_std + 1e-3 * (high - low)[:n]
        point[n:] = given[n:] - np.linalg.lstsq(source.b / scale[:, None], away / scale, rcond=None)[0]
    reach = np.maximum(high - point, point - low)
    least, most = np.minimum(signals.min(axis=0), point)[n:], np.maximum(signals.max(axis=0), point)[n:]
    q, r = _costs(result, reach)
    values = {
        "rate": float(f"{1 / result.dataset.period:.6g}"),
        **_signals(result, log),
        "offline": [f"{HERE}/{os.path.relpath(path, folder)}" for path in offline],
        "offline_time": request.time,
        "offline_time_unit": request.time_unit,
        "offline_command_timeout": request.command_timeout,
        "msg_paths": list(request.msg_paths),
        "autostart": True,
        "operating_state": rounded(point[:n], 6) * bool(point[:n].any()),
        "operating_command": rounded(point[n:], 3) * bool(point[n:].any()),
        "q": rounded(q),
        "r": rounded(r),
        "command_min": rounded(least - 0.01 * np.abs(least), 3),
        "command_max": rounded(most + 0.01 * np.abs(most), 3),
        "safe_command": rounded(np.clip(0.0, least, most), 3),
        "reference_timeout": max(_TIMEOUT, *rounded(np.array([3 * result.dataset.period]))) * _runs_on(result),
    }
    if posterior is not None:
        values |= simulator_parameters(posterior, source.b, "fixed") | {"motor_strength": []}
    return {name: value for name, value in values.items() if value}


def _runs_on(result: Identification) -> bool:
    """Whether a reference can leave it moving, as it can a base: it takes a twist, or has a speed with no position."""
    assert result.source is not None
    paired = Layout.of_data([result.source]).velocities
    free = [text for place, text in enumerate(result.request.state) if place not in paired]
    return any(map(is_twist, result.request.command)) or any(map(is_speed, free))


def _signals(result: Identification, path: Path) -> dict[str, list[str]]:
    """A bag's own topics, or else arrays in the place of a table's columns."""
    request = result.request
    measured, hidden = len(request.state) - result.hidden, ["none"] * result.hidden
    state, command = list(request.state[:measured]), list(request.command)
    with suppress(TsodError):
        types = {summary.topic: summary.type for summary in open_recording(path, request.msg_paths).contents()[0]}
        if all("/msg/" in types.get(topic, "") for topic in topics_in(state + command)):
            named = [f"{topic}={types[topic]}" for topic in topics_in(state + command)]
            signals = {"state": state + hidden, "command": command, "types": named, "angles": list(request.angles)}
            return signals | {"offline_state": list(request.state) * bool(hidden)}
    live = [
        [f"/{topic}:data[{i}]" for i in range(len(names))] for topic, names in (("state", state), ("command", command))
    ]
    return {
        "state": live[0] + hidden,
        "command": live[1],
        "types": [f"/state={_ARRAY}", f"/command={_ARRAY}"],
        "angles": [live[0][state.index(angle)] for angle in request.angles],
        "offline_state": list(request.state),
        "offline_command": command,
    }


def _costs(result: Identification, reach: Array) -> tuple[Array, Array]:
    """The weights that keep the worst of several flawed robots nearest to rest, within the log's range of commands."""
    source, posterior = result.source, result.posterior
    assert source is not None
    n, found = len(source.a), list[tuple[float, int, Array, Array]]()
    drifts = np.abs(source.a - np.eye(n)).max(axis=0) < 1e-9
    rates = np.isin(np.arange(n), [] if posterior is None else posterior.terms.joints.velocities)
    late = result.data.delay_steps if posterior is None else posterior.lateness.max() / result.dataset.period
    late = max(late - result.data.delay_steps, 0) + 0.5  # the controller foresees the rest
    for loose, calm, effort in itertools.product((0.1, 1, 10), (0.1, 1), 10 ** np.arange(-1.5, 3.1, 0.5)):
        q, r = np.where(drifts, loose, np.where(rates, calm, 1.0)) / reach[:n] ** 2, effort / reach[n:] ** 2
        q[n - result.hidden :] = 0  # they mean nothing to the user
        with suppress(TsodError):
            gain = solve_lqr(source.a, source.b, q, r).gain
            strains = (_strain(source.a, each * source.b, gain, late, source.noise_std, reach) for each in _STRENGTHS)
            found.append((max(strains), len(found), q, r))
    if not found:
        raise TsodError("The commands cannot hold the model that the log shows, so no parameter file was written.")
    *_, q, r = min(found)
    return q / q.max(), r / q.max()


def _strain(a: Array, b: Array, gain: Array, late: float, noise: Array, reach: Array) -> float:
    """Mean square of states and commands over their reach. The log's errors count as sensor noise, and as pushes."""
    (n, m), whole = b.shape, int(late)
    size = n + m * (whole + 1)
    rows = np.eye(size + n + m)  # the state and the last commands; then the noises
    x, sent, sensor, push = np.split(rows, [n, size, size + n])
    commands = np.vstack((gain @ (x + noise[:, None] / 2 * sensor), sent))
    acting = (1 - late % 1) * commands[m * whole : -m] + late % 1 * commands[-m:] + 0.1 * reach[n:, None] * push
    loop, noises = np.hsplit(np.vstack((a @ x + b @ acting, commands[:-m])), [size])
    if (radius := spectral_radius(loop)) >= 1:
        return 1e9 * radius
    shoves = np.append((0.01 * reach[:n]) ** 2, np.zeros(size - n))
    return float((variances(loop, noises @ noises.T + np.diag(shoves))[: n + m] / reach**2).sum())
