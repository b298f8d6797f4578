"""Robots that differ from a parameter file's data, and have the flaws of real hardware."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.identification.prior import Prior
from tsod_lqr_ros.learning.offline import typical_sizes
from tsod_lqr_ros.plants.base import Plant
from tsod_lqr_ros.plants.flaws import GEARBOX, Flaws
from tsod_lqr_ros.plants.linear import LinearPlant, relative_errors
from tsod_lqr_ros.settings.parameters import ControllerParameters, SimulatorParameters
from tsod_lqr_ros.settings.plant import SERVO_SPREAD, description_of, mujoco_plant_of

if TYPE_CHECKING:
    from tsod_lqr_ros.plants.mujoco_plant import MujocoPlant

OFF_BY, TWIN_OFF_BY = 0.25, 0.1
_START, _AWAY, _MOVE, _STRAYED = 0.05, 0.25, 0.5, 0.25  # of a coordinate's reach; `_AWAY` if it can rest anywhere
_SHOVE = 0.1  # of that reach, per second
_FRICTION = 0.01  # of a motor's limit
_RESTS = 0.02  # strides that a state may leave unbalanced at its usual size


class Robot(NamedTuple):
    plant: Plant
    flaws: Flaws
    start: Array  # this and the next three are relative to the operating point
    move: Array
    shove: Array
    tolerance: Array  # of each state's root mean square, late in the run
    point: Array  # [x; u], added to the plant's own


@dataclass
class Fleet:
    draw: Callable[[int, float], Robot]  # from a seed, and how far off it is
    nominal: Plant
    flaws: Flaws
    name: str
    understood: str
    signals: list[str]  # the state, from the sensors that the model has
    off_by: float = OFF_BY
    gearboxes: dict[str, Array] = field(default_factory=dict)  # the flaws that they would add, if it is an arm

    def robot(self, seed: int) -> Robot:
        return self.draw(seed, self.off_by)._replace(flaws=self.flaws)


def _can_rest(plant: Plant, size: Array, stride: Array) -> Array:
    """1 for each state that some command can hold away from the operating point, with all others there."""
    a, b = plant.model()
    pulls, pushes = (a - np.eye(len(a))) * size / stride[:, None], b / stride[:, None]
    left = pulls - pushes @ np.linalg.lstsq(pushes, pulls, rcond=None)[0]
    return np.asarray(np.abs(left).max(axis=0) < _RESTS, dtype=float)


def _gearboxes(arm: "MujocoPlant", limits: Array) -> dict[str, Array]:
    """What usual gearboxes add to the description's own values. `limits` is each command's largest effort."""
    if arm.servo or sorted(arm.actuated) != sorted(arm.joints):
        return {}
    efforts = limits[[arm.actuated.index(name) for name in arm.joints]]
    model, dofs = arm.description.model, arm.description.coordinates.dofs
    described = model.dof_frictionloss[dofs], model.dof_damping[dofs], model.dof_armature[dofs]
    pairs = zip(GEARBOX.items(), described, strict=True)
    return {name: np.maximum(share * efforts - own, 0) for (name, share), own in pairs}


def physical_fleet(p: SimulatorParameters) -> Fleet:
    from tsod_lqr_ros.plants.tuning import reach_of, ticks_of
    from tsod_lqr_ros.settings.starter.kinds import kind_of

    description = description_of(p)
    nominal = mujoco_plant_of(p, description, payload=0.0, smooth=True)
    reach, flies, half = reach_of(nominal), description.base == "free", len(nominal.joints)
    rubbing = [wheel.joint for wheel in description.axle.wheels] if description.axle else nominal.joints
    weight = nominal.gravity_scale() if description.base == "fixed" else np.full(len(rubbing), np.inf)
    limits = np.abs(kind_of(nominal).limits()).max(axis=0)
    motors = dict(zip(nominal.actuated, _FRICTION * limits * (not nominal.servo), strict=False))
    friction = [min(motors.get(name, 1e-3 * most), 0.05 * most) for name, most in zip(rubbing, weight, strict=True)]
    # A multirotor's odometry gives its speeds in its own frame, which differences would not.
    flaws = Flaws(ticks_of(nominal), float(not flies), 0.0 if flies else friction, 0.3 * p.period, 0.0, 0.2 * p.period)
    sizes = np.tile(reach, 2)
    free = _can_rest(nominal, sizes, sizes * p.period)[:half]
    low, high = (nominal.ranges() - nominal.operating_state[:half, None]).T

    def draw(seed: int, off_by: float) -> Robot:
        rng = np.random.default_rng([p.seed, seed])
        masses = 1 + off_by * (rng.choice([-1, 1], description.model.nbody) if seed > 1 else (-1.0) ** seed)
        plant = mujoco_plant_of(p, description, SERVO_SPREAD[seed % 3], mass_factor=masses, smooth=False)
        away = reach * rng.uniform(0.5, 1, (3, half)) * rng.choice([-1, 1], (3, half))
        start, move = np.clip([np.where(free, _AWAY, _START), free * _MOVE] * away[:2], 0.8 * low, 0.8 * high)
        start, move, shove = np.append(start, 0 * reach), np.append(move, 0 * reach), np.append(0 * reach, away[2])
        tolerance = np.concatenate((_STRAYED * reach, np.full(half, np.inf)))
        return Robot(plant, flaws, start, move, _SHOVE * shove, tolerance, np.zeros(plant.n + plant.m))

    name = f"{description.path.name} with its masses"
    gearboxes = _gearboxes(nominal, limits)
    return Fleet(draw, nominal, flaws, name, nominal.understood(), kind_of(nominal).state(), gearboxes=gearboxes)


def identified_fleet(p: ControllerParameters, prior: Prior, point: Array, twin: dict[str, Any] | None) -> Fleet:
    source, (size, step) = prior.sources[0], typical_sizes(prior.sources)
    a, b = (twin["A"], twin["B"]) if twin else (source.a, source.b)
    # A twin's errors are mostly its sensors', which are among the flaws.
    nominal = LinearPlant(a, b, np.maximum(source.noise_std * (not twin), 0.05 * step))
    n, delay = nominal.n, prior.delay_steps if p.delay_steps < 0 else p.delay_steps
    flaws = Flaws(motor_lag=0.3 * p.period, dead_zone=0.05 * size[n:], command_delay=(delay + 0.2) * p.period)
    free = _can_rest(nominal, size[:n], step)

    def draw(seed: int, off_by: float) -> Robot:
        rng = np.random.default_rng([p.seed, seed])
        plant = nominal.scaled(relative_errors((1, n + nominal.m), off_by / 2, off_by, rng))
        start, move, shove = size[:n] * rng.uniform(-1, 1, (3, n))
        return Robot(plant, flaws, start, 2 * free * move, shove, 20 * size[:n], point)

    understood = f"The file names no model, so the robot is taken to be linear, with {n} states."
    return Fleet(draw, nominal, flaws, f"the {'twin' if twin else 'identified model'} with its terms", understood, [])
