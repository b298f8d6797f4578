"""A description's first parameter file, with its offline data, and a flawed robot to fly it on. Needs no ROS."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from tsod_lqr_ros import GuardedLqr
from tsod_lqr_ros.check.trials import physical_fleet
from tsod_lqr_ros.files import write_atomically
from tsod_lqr_ros.plants.flaws import Hardware
from tsod_lqr_ros.settings.declaration import build
from tsod_lqr_ros.settings.parameter_file import read_parameters
from tsod_lqr_ros.settings.parameters import SimulatorParameters
from tsod_lqr_ros.settings.starter.choices import RecordOptions
from tsod_lqr_ros.study.closed_loop import ClosedLoop
from tsod_lqr_ros.study.generated import generate

ARM_POSE = {"shoulder": -0.5, "elbow": 1.0}
_RECORDED = {}


def recorded(folder, model, **wishes):
    """What `tsod-lqr record --model` writes, with a prior in place of the bags. Each test gets its own copy."""
    key = model.read_bytes(), model, repr(sorted(wishes.items()))
    if key not in _RECORDED:
        with TemporaryDirectory() as draft:
            generate(Path(draft), RecordOptions(model, **wishes))
            files = (path for path in Path(draft).rglob("*") if path.is_file())
            _RECORDED[key] = {path.relative_to(draft): path.read_bytes() for path in files}
    for name, content in _RECORDED[key].items():
        write_atomically(folder / name, content)
    return folder / "params.yaml"


class Flown(ClosedLoop):
    """Masses 25 % off, 14-bit encoders, differenced velocities, dry friction, and lag."""

    def __init__(self, file, seed=0, learning=True, friction=2.0, **overrides):
        self.values = read_parameters([file], "tsod_controller")
        robot = physical_fleet(build(SimulatorParameters, self.values)).robot(seed)
        flaws = replace(robot.flaws, dry_friction=friction * np.array(robot.flaws.dry_friction))
        self.plant = robot.plant
        self.period = 1 / self.values["rate"]
        self.half = robot.plant.n // 2
        self.home = robot.plant.operating_state
        self.controller = GuardedLqr.from_file(file, seed=seed, **overrides)
        self.controller.set_learning(learning)
        hardware = Hardware(robot.plant, flaws, self.period, self.home, seed)
        super().__init__(self.controller._stepper, hardware, np.random.default_rng(seed))
        self.time = 0.0
        self.commands = []

    def run(self, seconds, reference=None):
        """The true positions. `reference` gives the state to ask for at each time."""
        positions = []
        for _ in range(round(seconds / self.period)):
            if reference is not None:
                self.controller.set_reference(reference(self.time))
            positions.append(self.hardware.state[: self.half])
            self.step()
            self.commands.append(self.cycle.sent.copy())
            assert self.controller.mode == "controlling", self.controller.cause
            self.time += self.period
        return np.array(positions)

    def sine_error(self, joint, with_velocity=False):
        """RMS from 8 s on, for 0.4 rad at 0.2 Hz."""
        start, pace, axes = self.time, 0.4 * np.pi, np.eye(2 * self.half)

        def reference(time):
            wave = 0.4 * np.array([np.sin(pace * (time - start)), pace * np.cos(pace * (time - start)) * with_velocity])
            return self.home + wave @ axes[[joint, self.half + joint]]

        self.run(8, reference)
        times = self.time + np.arange(round(5 / self.period)) * self.period
        errors = self.run(5, reference) - [reference(time)[: self.half] for time in times]
        return np.sqrt(np.mean(errors**2, axis=0)).max()

    def step_error(self):
        """RMS from 6 s after a step of 1.2 rad on up to three joints, each towards its further bound."""
        low, high = (np.array(self.values[name])[:3] - self.home[:3] for name in ("state_min", "state_max"))
        target, count = self.home.copy(), min(self.half, 3)
        target[:count] += np.where(high > -low, 1.2, -1.2)[:count]
        self.controller.set_reference(target)
        self.run(6)
        return np.sqrt(np.mean((self.run(2) - target[: self.half]) ** 2, axis=0)).max()
