"""A flawed robot under its generated file, on a clock that the test owns, with all that a day can bring."""

import numpy as np

from tsod_lqr_ros import GuardedLqr
from tsod_lqr_ros.arrays import wrap_angle
from tsod_lqr_ros.check.trials import physical_fleet
from tsod_lqr_ros.control.timing import Moment
from tsod_lqr_ros.plants.flaws import Hardware
from tsod_lqr_ros.settings.declaration import build
from tsod_lqr_ros.settings.parameter_file import read_parameters
from tsod_lqr_ros.settings.parameters import SimulatorParameters
from tsod_lqr_ros.study.closed_loop import ClosedLoop


def _body(name, mass, centre, inertia):
    return (
        f'<link name="{name}"><inertial><origin xyz="{centre}"/><mass value="{mass}"/>'
        '<inertia ixx="{}" iyy="{}" izz="{}" ixy="0" ixz="0" iyz="0"/></inertial></link>'.format(*inertia)
    )


def _hinge(name, parent, child, at, axis, more, kind="continuous"):
    return (
        f'<joint name="{name}" type="{kind}"><parent link="{parent}"/><child link="{child}"/>'
        f'<origin xyz="{at}"/><axis xyz="{axis}"/>{more}</joint>'
    )


def _urdf(*parts):
    return f'<robot name="r"><link name="world"/>{"".join(parts)}</robot>'


TURNTABLE = _urdf(
    _body("table", 2, "0 0 0", (0.02, 0.02, 0.03)),
    _body("boom", 0.8, "0.15 0 0", (0.001, 0.008, 0.008)),
    _hinge("turn", "world", "table", "0 0 0", "0 0 1", '<limit effort="10" velocity="3"/><dynamics damping="0.1"/>'),
    _hinge(
        "lift",
        "table",
        "boom",
        "0 0 0.1",
        "0 1 0",
        '<limit lower="-1.5" upper="1.5" effort="10" velocity="3"/>',
        "revolute",
    ),
)
STICKY_PENDULUM = _urdf(
    _body("arm", 0.25, "0.03 0 0", (1e-4, 6e-4, 6e-4)),
    _body("pole", 0.2, "0 0 0.1", (7e-4, 7e-4, 1e-5)),
    _hinge("turn", "world", "arm", "0 0 0.3", "0 0 1", '<limit effort="8" velocity="50"/><dynamics friction="0.12"/>'),
    _hinge("hinge", "arm", "pole", "0.08 0 0", "1 0 0", '<dynamics friction="0.035"/>'),
)


class Day(ClosedLoop):
    """The robot's masses are 25 % off. A hand holds it until its first command, and it keeps its last one."""

    def __init__(self, file, seed=0, start=None, payload=0.0, **overrides):
        self.file = file
        self.values = read_parameters([file], "tsod_controller")
        robot = physical_fleet(build(SimulatorParameters, self.values | {"payload": payload})).robot(seed)
        self.plant = robot.plant
        self.period = 1 / self.values["rate"]
        self.half = robot.plant.n // 2
        self.home = self.plant.operating_state
        self.controller = GuardedLqr.from_file(file, seed=seed, **overrides)
        hardware = Hardware(self.plant, robot.flaws, self.period, self.state_at(start), seed)
        super().__init__(self.controller._stepper, hardware, np.random.default_rng(seed))
        self.time = 0.0
        self.clock = 0.0
        self.wraps = [self.values["state"].index(name) for name in self.values.get("angles", [])]
        self.states, self.references, self.modes, self.commands = [], [], [], []

    def state_at(self, place):
        return self.home.copy() if place is None else np.concatenate((place, np.zeros(self.half)))

    @property
    def now(self):
        return Moment(self.clock, self.time)

    @property
    def place(self):
        return self.hardware.state[: self.half]

    def go_to(self, place):
        self.cycle.set_reference(self.state_at(place), self.clock)

    def run(self, seconds, silent=False, held=False, push=0.0, act=None, misread=None):
        """The true states. `act` stands in for the cycle's own step, and `misread` changes each reading."""

        def advance(now):
            sent = (act or self.cycle.advance)(now)
            self.references.append(self.cycle.kind.reference.now + self.home)
            return sent

        first = len(self.states)
        plant = self.hardware._plant
        flow = plant.flow
        if held:
            plant.flow = lambda state, *_: self.state_at(state[: self.half])
        for step in range(round(seconds / self.period)):
            self.control(None if silent else self._reading(misread), advance)
            if self.coast(push=push * (step == 0)) is not None:
                self.commands.append(self.command)
            self.states.append(self.hardware.state)
            self.modes.append(self.cycle.status.mode.value)
            self.time += self.period
            self.clock += self.period
        plant.flow = flow
        return np.array(self.states[first:])

    def _reading(self, misread):
        measured = self.hardware.measured.copy()
        measured = measured if misread is None else misread(measured)
        measured[self.wraps] = wrap_angle(measured[self.wraps])
        return measured

    def deactivate(self):
        """As the node does it."""
        self.run(self.cycle.braking_time, act=lambda now: self.cycle.brake(now, "braking"))
        self.command = self.cycle.deactivate("deactivated")

    def activate(self):
        self.cycle.activate(self.now)
