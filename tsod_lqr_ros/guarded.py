"""The node's controller as a library."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tsod_lqr_ros.arrays import Array, as_floats
from tsod_lqr_ros.control.stepper import Stepper
from tsod_lqr_ros.errors import TsodError, choices
from tsod_lqr_ros.identification.checkpoint import made_for, resume, save_checkpoint
from tsod_lqr_ros.settings.controller import cycle_of, prior_of
from tsod_lqr_ros.settings.declaration import build, declared
from tsod_lqr_ros.settings.parameter_file import read_parameters
from tsod_lqr_ros.settings.parameters import ControllerParameters, check_names
from tsod_lqr_ros.settings.topics import command_types


class GuardedLqr:
    """The cycle that `tsod_controller` runs, with its limits and guards, and without ROS. See `from_file`."""

    def __init__(self, stepper: Stepper, command: Sequence[str] = ()) -> None:
        self._stepper, self._cycle = stepper, stepper.cycle
        self._identity = made_for(self._cycle, list(command))

    @classmethod
    def from_file(cls, path: str | Path, **overrides: Any) -> GuardedLqr:
        """Build it from the node's parameter file. A `checkpoint` that exists is resumed. Only `save` writes one.

        Args:
            path: The parameter file.
            overrides: Parameters that replace the file's, such as `seed=1`.

        Raises:
            TsodError: for whatever the node would refuse.
        """
        known = declared(ControllerParameters)
        for name in overrides:
            if name not in known:
                raise TsodError(f"Unknown parameter '{name}'. {choices(name, known)}")
        values = read_parameters([Path(path)], "tsod_controller")
        check_names(values)
        parameters = build(ControllerParameters, values | {name: _plain(value) for name, value in overrides.items()})
        if parameters.shadow:
            raise TsodError("In shadow mode the controller commands nothing. Pass shadow=False.")
        cycle = cycle_of(parameters, prior_of(parameters), field_types=command_types(parameters))
        if parameters.checkpoint and (checkpoint := Path(parameters.checkpoint).expanduser()).exists():
            resume(checkpoint, cycle, made_for(cycle, list(parameters.command)))
        return cls(Stepper(cycle), parameters.command)

    def step(self, x: ArrayLike, efforts: ArrayLike | None = None) -> Array:
        """One period has passed. Returns the command, which is `safe_command` while a guard objects.

        Args:
            x: The state in the robot's units, ordered as `state`. NaN is a fault, as on the robot, but the
                value of a state whose signal is `none` is ignored.
            efforts: What the driver of an arm on servos reports, in N m or N. With them, `body` gives its payload.
        """
        state, n = as_floats("x", x), self._cycle.learner.n
        if state.shape != (n,) and (state.size, n) != (1, 1):
            raise TsodError(f"x must have shape ({n},), but has shape {state.shape}.")
        if efforts is not None:
            self._cycle.kind.note_efforts(np.array(_rows("efforts", efforts, (1, self._cycle.learner.m))[0]))
        return self._stepper(state.reshape(-1)).copy()

    def set_reference(self, x: ArrayLike) -> None:
        """Move smoothly to a state, and hold it. Call it at every step to follow a motion.

        Args:
            x: The n states, in the robot's units. One that is out of bounds raises `TsodError`.
        """
        self._cycle.set_reference(x, self._stepper.time)

    def follow(self, times: ArrayLike, positions: ArrayLike, velocities: ArrayLike | None = None) -> None:
        """Follow a trajectory from the present reference, and hold its end. One that is too fast is slowed.

        Args:
            times: For each point, the seconds from the next `step`. With no points, the robot stops.
            positions: A row for each point, with each state that is not another's velocity, ordered as `state`.
            velocities: Likewise. With them the points are joined by cubics, and otherwise by straight lines.
        """
        requests, now, seconds = self._cycle.requests, self._stepper.time, as_floats("times", times)
        if seconds.ndim != 1:
            raise TsodError(f"times must have shape (points,), but has shape {seconds.shape}.")
        if not len(seconds):
            requests.set_trajectory([], [], now, now)
            return
        shape = len(seconds), len(requests.positions)
        speeds = [[]] * len(seconds) if velocities is None else _rows("velocities", velocities, shape)
        rows = zip(seconds.tolist(), _rows("positions", positions, shape), speeds, strict=True)
        requests.follow(requests.plan(requests.positions, [(*row, []) for row in rows]), now, now)

    def set_learning(self, learning: bool) -> None:
        """Freeze or resume learning.

        Args:
            learning: If False, it holds the last gain that passed, and does not explore.
        """
        self._cycle.set_learning(bool(learning))

    def set_payload(self, mass: float, centre: ArrayLike = (0.0, 0.0, 0.0)) -> None:
        """Say what an arm with `dynamics` now carries, so that it need not find out.

        Args:
            mass: In kilograms.
            centre: Of that mass, in metres, in the last link's frame.
        """
        self._cycle.learner.set_payload(mass, centre)

    def reset(self) -> None:
        """Clear a trip or a fallback, as the service `~/reset` does."""
        self._cycle.reset()

    def save(self, path: str | Path) -> None:
        """Write a checkpoint, as the node does. The node and `from_file` resume it, if given as `checkpoint`.

        Args:
            path: The file. One that exists is replaced, and is never left half written.

        Raises:
            TsodError: if it cannot be written.
        """
        try:
            save_checkpoint(Path(path).expanduser(), self._cycle.snapshot(), self._identity)
        except (OSError, ValueError) as error:
            raise TsodError(f"The checkpoint {path} cannot be written: {error}") from None

    @property
    def twin(self) -> dict[str, Any] | None:
        """What it has found out about the robot, or None before the first fit and with `method: paper`.

        An arm with `dynamics` is never fitted so: see `body`.

        `A` and `B` are over one period, without the drive. `lag` and `delay` are in seconds, and `dead_zone`,
        `friction` and `load` in the command's units, with one value for each command. Each key with `_std` added gives
        the standard deviations.
        """
        return self._cycle.learner.twin()

    @property
    def body(self) -> dict[str, Any] | None:
        """What it believes of an arm with `dynamics`, or None for any other robot.

        An arm on servos has one only while `step` is given its `efforts`.

        `friction`, `damping` and `rotor` have a value for each of `joints`, and `lateness` is in seconds. Each key with
        `_std` added gives the standard deviations. `payload` has `mass` and `centre`, likewise.
        """
        return self._cycle.learner.body()

    @property
    def mode(self) -> str:
        """As in /diagnostics: "controlling", "stopped", "tripped" and so on."""
        return self._cycle.status.mode.value

    @property
    def cause(self) -> str:
        """Why it is in that mode, or nothing."""
        return self._cycle.status.cause


def _rows(name: str, values: ArrayLike, shape: tuple[int, int]) -> list[list[float]]:
    """With one point or one joint, a flat list will do."""
    table = as_floats(name, values)
    if table.shape != shape and not (1 in shape and table.shape == (max(shape),)):
        raise TsodError(f"{name} must have shape {shape}, but has shape {table.shape}.")
    return list(table.reshape(shape).tolist())


def _plain(value: Any) -> Any:
    """Paths and NumPy's numbers, as a parameter file would give them."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [item for entry in map(_plain, value) for item in (entry if isinstance(entry, list) else [entry])]
    return str(value) if isinstance(value, Path) else value
