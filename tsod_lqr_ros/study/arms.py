"""A geared arm that picks and places under its generated file, beside computed torque and beside learning off."""

import itertools
from collections.abc import Callable, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.guarded import GuardedLqr
from tsod_lqr_ros.plants.flaws import GEARBOX, Flaws, Hardware
from tsod_lqr_ros.settings.declaration import build
from tsod_lqr_ros.settings.parameter_file import read_parameters
from tsod_lqr_ros.settings.parameters import SimulatorParameters
from tsod_lqr_ros.settings.plant import description_of, mujoco_plant_of
from tsod_lqr_ros.settings.starter.choices import RecordOptions
from tsod_lqr_ros.study.computed_torque import ComputedTorquePid, Gains
from tsod_lqr_ros.study.generated import generate
from tsod_lqr_ros.study.pick_and_place import GRIP, MOVE, ROUND, PickAndPlace, tool_errors

ARM = RecordOptions(
    Path(__file__).parent / "robots/geared_arm.urdf", pose={"shoulder": -0.9, "elbow": 1.4, "bend": 0.8}
)
OURS, STIFF, FROZEN = "TSOD-LQR", "twice as stiff", "learning off"
PID, SOFT_PID = "PID, tuned", "PID, as stiff as the file"
_BANDWIDTHS = 30, 45, 65, 90  # rad/s; the first is the generated file's
_GRID = tuple(itertools.starmap(Gains, itertools.product(_BANDWIDTHS, (0.5, 0.8), (0.15, 0.4))))
_ROUNDS, _TUNING_ROUNDS = 8, 4
_SETTLED = 2  # moves that are judged apart
_LOADS = 0.5, 3.0  # kg
_MASSES_OFF, _GEARS_OFF = 0.15, 0.3  # shares, either way
_ENCODER_STEP = 2 * np.pi / 2**17
_LAG, _DELAY = 0.003, 0.002  # seconds
_WEIGHED_AFTER = 0.5  # seconds into a move


class Outcome(NamedTuple):
    """Of one controller on one robot."""

    errors: Array  # (moves,): the tool's RMS error, in metres
    chatter: float  # RMS change of an effort in one period, as a share of its limit, on the most restless joint
    payload_errors: Array  # (moves,), in kilograms; empty if it estimates none


class Trial:
    """One robot that differs from the description, and its task."""

    def __init__(self, file: Path, seed: int, rounds: int = _ROUNDS) -> None:
        p = build(SimulatorParameters, read_parameters([file], "tsod_simulator"))
        description = description_of(p)
        rng = np.random.default_rng(seed)
        self._file = file
        self._seed = seed
        self._period = p.period
        self._nominal = mujoco_plant_of(p, description)
        self._limits = self._nominal.command_limits()[1]
        masses = 1 + _MASSES_OFF * rng.uniform(-1, 1, description.model.nbody)
        self._plant = mujoco_plant_of(p, description, mass_factor=masses, smooth=False)
        gears: dict[str, Any] = {
            name: share * self._limits * (1 + _GEARS_OFF * rng.uniform(-1, 1, len(self._limits)))
            for name, share in GEARBOX.items()
        }
        self.flaws = Flaws(_ENCODER_STEP, velocity_filter=1.0, motor_lag=_LAG, command_delay=_DELAY, **gears)
        self._task = PickAndPlace.drawn(self._plant.operating_state[: len(self._limits)], rounds, _LOADS, rng)
        self._times: Array = p.period * np.arange(round(rounds * ROUND / p.period), dtype=float)
        self._motion = self._task.motion(self._times)

    def under_pid(self, gains: Gains) -> Outcome:
        pid = ComputedTorquePid(self._nominal, self.flaws.rotor_inertia, gains, self._period)
        return self._run(lambda step, state: pid.step(state, *(part[step] for part in self._motion)))

    def under_tsod(self, learning: bool, stiffer: float = 1.0) -> Outcome:
        """`stiffer` is a factor on the bandwidth that the file asks."""
        values = read_parameters([self._file], "tsod_controller")
        q = np.array(values["q"]) / np.repeat([1.0, stiffer**2], len(self._limits))
        controller = GuardedLqr.from_file(self._file, seed=self._seed, q=q, r=np.array(values["r"]) / stiffer**4)
        controller.set_learning(learning)
        starts = np.round((ROUND * np.arange(len(self._task.payloads)) + GRIP) / self._period)
        weighings = starts + round(_WEIGHED_AFTER / self._period)
        found = []

        def control(step: int, state: Array) -> Array:
            if step in starts:
                move = slice(step + 1, step + 1 + round(MOVE / self._period))
                controller.follow(self._times[move] - self._times[step], self._motion[0][move], self._motion[1][move])
            if learning and step in weighings and (body := controller.body):
                found.append(body["payload"]["mass"])
            return controller.step(state)

        outcome = self._run(control)
        return outcome._replace(payload_errors=np.abs(found - self._task.payloads)) if learning else outcome

    def _run(self, control: Callable[[int, Array], Array]) -> Outcome:
        robot = Hardware(self._plant, self.flaws, self._period, self._plant.operating_state, self._seed)
        rng = np.random.default_rng(self._seed)
        grips = {round(k * ROUND / self._period): mass for k, mass in enumerate(self._task.payloads)}
        poses, efforts = np.zeros((2, len(self._times), len(self._limits)))
        for step in range(len(self._times)):
            if step in grips:
                robot.carry(grips[step])
            poses[step] = robot.state[: len(self._limits)]
            efforts[step] = control(step, robot.measured)
            robot.advance(efforts[step], rng)
        errors = self._task.by_move(self._times, tool_errors(self._nominal, poses, self._motion[0]))
        chatter = np.sqrt(np.mean(np.diff(efforts, axis=0) ** 2, axis=0)) / self._limits
        return Outcome(errors, float(chatter.max()), np.zeros(0))


def run_arms(seeds: Sequence[int], progress: Callable[[str], None]) -> tuple[Gains, dict[str, list[Outcome]]]:
    """The PID's gains, which are tuned on the first robot, and each controller's outcome on each robot."""
    outcomes: dict[str, list[Outcome]] = {OURS: [], SOFT_PID: [], STIFF: [], PID: [], FROZEN: []}
    with TemporaryDirectory() as folder:
        file = generate(Path(folder), ARM)
        progress("tuning the PID")
        first = Trial(file, seeds[0], _TUNING_ROUNDS)
        ranked = sorted(_GRID, key=lambda gains: first.under_pid(gains).errors.mean())
        soft = next(gains for gains in ranked if gains.bandwidth == _BANDWIDTHS[0])
        for number, seed in enumerate(seeds, 1):
            progress(f"running robot {number} of {len(seeds)}")
            trial = Trial(file, seed)
            outcomes[OURS].append(trial.under_tsod(learning=True))
            outcomes[STIFF].append(trial.under_tsod(learning=True, stiffer=2.0))
            outcomes[PID].append(trial.under_pid(ranked[0]))
            outcomes[SOFT_PID].append(trial.under_pid(soft))
            outcomes[FROZEN].append(trial.under_tsod(learning=False))
    return ranked[0], outcomes


def summary_of(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    """Errors of the tool are in millimetres. All but `first_moves` leave out each robot's first two moves."""
    errors = 1000 * np.array([outcome.errors for outcome in outcomes])
    payload = np.concatenate([outcome.payload_errors[_SETTLED:] for outcome in outcomes])
    return {
        "error": float(errors[:, _SETTLED:].mean()),
        "worst_move": float(errors[:, _SETTLED:].max()),
        "first_moves": float(errors[:, :_SETTLED].max()),
        "chatter": max(outcome.chatter for outcome in outcomes),
        "payload_error": float(np.median(payload)) if len(payload) else None,
        "worst_payload_error": float(payload.max()) if len(payload) else None,
        "errors_by_seed": errors.tolist(),
    }
