"""Flies a parameter file on robots that differ from its data, and have the flaws of real hardware."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.control.cycle import ControlCycle
from tsod_lqr_ros.control.status import Mode
from tsod_lqr_ros.control.stepper import Stepper
from tsod_lqr_ros.identification.prior import Prior
from tsod_lqr_ros.learning.offline import typical_sizes
from tsod_lqr_ros.plants.base import Plant
from tsod_lqr_ros.plants.flaws import Flaws, Hardware
from tsod_lqr_ros.plants.linear import LinearPlant, relative_errors
from tsod_lqr_ros.settings.parameters import ControllerParameters, SimulatorParameters
from tsod_lqr_ros.settings.plant import description_of, mujoco_plant_of

OFF_BY = 0.25
_SECONDS, _LEAST_STEPS, _MOST_STEPS = 8.0, 100, 2500
_START, _STRAYED = 0.03, 0.3  # of a coordinate's reach
_FRICTION = 0.01  # of a motor's limit


class Robot(NamedTuple):
    plant: Plant
    flaws: Flaws
    start: Array  # this and the next two are relative to the operating point
    shove: Array
    tolerance: Array  # of each state's root mean square, late in the run
    point: Array  # [x; u], added to the plant's own


class Flight(NamedTuple):
    states: Array  # relative to the operating point
    commands: Array
    failure: str  # empty if it held
    cost: float
    error_cost: float  # its part without the effort


@dataclass
class Fleet:
    robot: Callable[[int], Robot]
    nominal: Plant
    described: str


def physical_fleet(p: SimulatorParameters) -> Fleet:
    from tsod_lqr_ros.plants.tuning import limits_of, reach_of, ticks_of

    description = description_of(p)
    nominal = mujoco_plant_of(p, description, payload=0.0, smooth=True)
    reach, flies = reach_of(nominal), description.base == "free"
    rubbing = [wheel.joint for wheel in description.axle.wheels] if description.axle else nominal.joints
    weight = nominal.gravity_scale() if description.base == "fixed" else np.full(len(rubbing), np.inf)
    motors = dict(zip(nominal.actuated, _FRICTION * np.abs(limits_of(nominal)).max(axis=0), strict=False))
    friction = [min(motors.get(name, 1e-3 * most), 0.05 * most) for name, most in zip(rubbing, weight, strict=True)]
    flaws = Flaws(ticks_of(nominal), 1.0, 0.0 if flies else friction, 0.3 * p.period, 0.0, 0.2 * p.period)

    def robot(seed: int) -> Robot:
        rng = np.random.default_rng([p.seed, seed])
        masses = 1 + OFF_BY * (rng.choice([-1, 1], description.model.nbody) if seed > 1 else (-1.0) ** seed)
        plant = mujoco_plant_of(p, description, mass_factor=masses, smooth=False)
        away = _START * reach * rng.uniform(-1, 1, (2, len(reach)))
        start, shove = np.concatenate((away[0], 0 * reach)), np.concatenate((0 * reach, 3 * away[1]))
        tolerance = np.concatenate((_STRAYED * reach, np.full(len(reach), np.inf)))
        return Robot(plant, flaws, start, shove, tolerance, np.zeros(plant.n + plant.m))

    flawed = "encoder steps, differenced velocities, " + "dry friction, " * (not flies) + "motor lag and late commands"
    return Fleet(robot, nominal, f"{description.path.name} with its masses {OFF_BY:.0%} off, {flawed}")


def identified_fleet(p: ControllerParameters, prior: Prior, point: Array) -> Fleet:
    source, (size, step) = prior.sources[0], typical_sizes(prior.sources)
    nominal = LinearPlant(source.a, source.b, np.maximum(source.noise_std, 0.05 * step))
    n, delay = nominal.n, prior.delay_steps if p.delay_steps < 0 else p.delay_steps
    flaws = Flaws(motor_lag=0.3 * p.period, dead_zone=0.05 * size[n:], command_delay=(delay + 0.2) * p.period)

    def robot(seed: int) -> Robot:
        rng = np.random.default_rng([p.seed, seed])
        plant = nominal.scaled(relative_errors((1, n + nominal.m), OFF_BY / 2, OFF_BY, rng))
        start, shove = size[:n] * rng.uniform(-1, 1, (2, n))
        return Robot(plant, flaws, start, shove, 20 * size[:n], point)

    described = f"the identified model with its terms up to {OFF_BY:.0%} off, a dead zone, motor lag and late commands"
    return Fleet(robot, nominal, described)


def fly(cycle: ControlCycle, robot: Robot, seed: int) -> Flight:
    """From a small offset, with a shove halfway."""
    plant, period, controller = robot.plant, cycle.timing.period, Stepper(cycle)
    steps, rng = min(max(round(_SECONDS / period), _LEAST_STEPS), _MOST_STEPS), np.random.default_rng([seed, 2])
    hardware = Hardware(plant, robot.flaws, period, plant.operating_state + robot.start, seed)
    states, commands, failure = [], [], ""
    for step in range(steps):
        states.append(hardware.state - plant.operating_state)
        commands.append(controller(hardware.measured + robot.point[: plant.n]))
        if cycle.status.mode in (Mode.STOPPED, Mode.TRIPPED):
            failure = f"after {step * period:.1f} s, {cycle.status.cause}"
        elif not (np.abs(states[-1]) < 30 * robot.tolerance).all():
            failure = f"after {step * period:.1f} s, the robot had run away"
        if failure:
            break
        hardware.advance(commands[-1] - robot.point[plant.n :], rng, push=robot.shove * (step == steps // 2))
    x, u, solver = np.array(states), np.array(commands), cycle.learner.solver
    late = np.sqrt(np.mean(x[-steps // 4 :] ** 2, axis=0))
    if not failure and (late > robot.tolerance).any():
        worst = int((late / robot.tolerance).argmax())
        failure = f"{cycle.state.names[worst]} stayed {late[worst]:.2g} away"
    effort = u - plant.operating_command - robot.point[plant.n :]  # what holds the robot up is no waste
    errors, efforts = (float((v @ weight * v).sum()) / len(x) for v, weight in ((x, solver.q), (effort, solver.r)))
    return Flight(x, u, failure, errors + efforts, errors)
