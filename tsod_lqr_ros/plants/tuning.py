"""A first rate, cost and excitation for a mechanical plant, from its model."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.learning.twin.model import kalman_gains
from tsod_lqr_ros.lqr.lapack import spectral_radius, variances
from tsod_lqr_ros.lqr.riccati import solve_lqr
from tsod_lqr_ros.plants.mujoco_plant import MujocoPlant

RATES = (50.0, 100.0, 200.0, 250.0, 500.0)
TICK = 2 * np.pi / 2**14  # of the encoders that a first tuning must bear; lengths count as a tenth of that
_BANDWIDTH = 30.0  # rad/s, for a robot whose joints are all driven
_PER_STEP = 0.15  # bandwidth times period
_MASS_ERROR, _SAG = 0.25, 0.1
_FALL_PER_STEP = 0.06  # the fastest unstable pole times the period
_SERVO_ROOM, _WHEEL_SPEED = np.pi, 2.0  # a servo's limit where the model gives none; the second in m/s
_TRACTION = 8.0  # m/s² that a wheel on a velocity servo may be asked for
_SERVO_PACE = 6.0  # 1/s at which a joint on a velocity servo closes its error
_MOTION = 0.03  # deviation of the liveliest coordinate while recording, as a share of its reach

# Gives the plant at that period; with random errors in its masses, if there is a seed.
Maker = Callable[[float, int | None], MujocoPlant]


class Tuning(NamedTuple):
    rate: float
    q: Array
    r: Array  # a matrix where the joints are coupled
    excitation: Array
    bandwidth: float = 0.0


def reach_of(plant: MujocoPlant) -> Array:
    """How far each coordinate may stray, at most 1 rad or m."""
    return np.asarray(np.minimum(np.ptp(plant.ranges(), axis=1) / 2, 1.0))


def ticks_of(plant: MujocoPlant) -> Array:
    return np.asarray(TICK * np.where(plant.slides(), 0.1 * reach_of(plant), 1.0))


def limits_of(plant: MujocoPlant) -> Array:
    """(2, m). Where the model gives none, a guess from what gravity can do."""
    given, holding, pushes = plant.command_limits(), plant.operating_command, plant.statics(plant.operating_state)[1]
    if plant.servo is not None:
        usual = _WHEEL_SPEED / axle.radius if (axle := plant.description.axle) else _SERVO_ROOM
        return np.where(np.isfinite(given), given, [holding - usual, holding + usual])
    scale = plant.gravity_scale()[:, None] / (np.abs(pushes) + 1e-300)
    if plant.description.base == "free":
        room = np.where(holding > 0.1 * holding.max(), holding, 0.25 * scale.min(axis=0))
        return np.where(np.isfinite(given), given, [holding - room, holding + room])
    guess = 2 * np.abs(holding) + 2 * scale.min(axis=0)
    return np.where(np.isfinite(given), given, [-guess, guess])


def rate_limits_of(plant: MujocoPlant) -> Array:
    """Of each command, per second. A wheel that slips seems to be fast already, and so is told to go faster."""
    if plant.servo is not None and plant.description.axle is not None:
        return np.full(plant.m, _TRACTION / plant.description.axle.radius)
    return plant.speed_limits() if plant.servo and plant.servo.kind == "position" else np.full(plant.m, np.inf)


def _margin(plant: MujocoPlant) -> Array:
    return np.asarray(np.abs(limits_of(plant) - plant.operating_command).min(axis=0))


def first_guess(make: Maker, rate: float | None = None, hidden: Sequence[int] = ()) -> Tuning:
    """`hidden` are the states that nothing measures."""
    plant = make(1 / (rate or RATES[-1]), None)
    if plant.description.base == "fixed" and plant.m == len(plant.joints):
        return _stiff(make, plant, rate) if plant.servo is None else _servoed(make, plant, rate or RATES[1])
    fastest = np.log(spectral_radius(plant.model()[0])) * (rate or RATES[-1])
    least = next((r for r in RATES[1:] if fastest / r < _FALL_PER_STEP), RATES[-1])
    return _balanced(make, rate or least, hidden)


def _stiff(make: Maker, plant: MujocoPlant, rate: float | None) -> Tuning:
    """R is shaped by the mass matrix, so that a wrist and a shoulder settle equally fast."""
    order = [plant.joints.index(name) for name in plant.actuated]
    inertia, damping, reach = plant.inertia(), plant.damping(), reach_of(plant)
    falling = np.abs(np.linalg.solve(inertia + damping / _BANDWIDTH, plant.statics(plant.operating_state)[0]))
    bandwidth = max(_BANDWIDTH, float(np.sqrt(_MASS_ERROR * falling / (_SAG * reach)).max()))
    rate = rate or next((r for r in RATES if bandwidth <= _PER_STEP * r), RATES[-1])
    # One step of an encoder, differenced, must not ask for much of a motor.
    jolt = (np.abs(inertia[order]) * ticks_of(plant)).max(axis=1) * rate * 3**0.5
    bandwidth = min(_PER_STEP * rate, 1.25 * bandwidth, float((0.2 * _margin(plant) / jolt).min()))
    compliance = np.linalg.inv(bandwidth**2 * inertia + bandwidth * damping)[:, order]
    q, r = np.repeat([1.0, bandwidth**-2], plant.m), compliance.T @ compliance
    return Tuning(rate, q, r, _excitation(make(1 / rate, None), q, r), bandwidth)


def _servoed(make: Maker, plant: MujocoPlant, rate: float) -> Tuning:
    """Every joint has a servo, which does the quick work."""
    assert plant.servo is not None
    q, r = np.repeat([1.0, 1e-3], plant.m), np.full(plant.m, 1.0 if plant.servo.kind == "position" else _SERVO_PACE**-2)
    return Tuning(rate, q, r, _excitation(make(1 / rate, None), q, r))


def _balanced(make: Maker, rate: float, hidden: Sequence[int]) -> Tuning:
    """The weights that keep the worst of several flawed robots furthest from its bounds and limits."""
    plant = make(1 / rate, None)
    (a, b), reach, margin = plant.model(), reach_of(plant), _margin(plant)
    observer = _observer(a, b, hidden, reach, rate)
    robots = [make(1 / rate, seed).model() for seed in range(6)]
    # Coordinates that gravity does not act on, such as a cart's place, may be held more loosely than a lean.
    pull = np.abs(a - np.eye(len(a)))[:, : len(reach)].max(axis=0)
    if plant.servo is not None:  # a servo's spring is no pull of gravity
        pull[np.isin(plant.joints, plant.actuated)] = 0
    drifts, found = pull < 1e-3 * pull.max(), list[tuple[float, int, Array, Array]]()
    for loose, lag, effort in itertools.product((0.01, 0.1, 1, 10), (0.03, 0.1, 0.3), 10 ** np.arange(-2.5, 2.1, 0.5)):
        weights = np.where(drifts, loose, 1.0) / reach**2
        q, r = np.concatenate((weights, lag**2 * weights)), effort / margin**2
        try:
            gain = solve_lqr(a, b, q, r).gain
        except TsodError:
            raise TsodError(
                "The commands cannot balance this robot. Drive other joints, or choose another pose."
            ) from None
        found.append((max(_strain(plant, *robot, gain, margin, rate, observer) for robot in robots), len(found), q, r))
    *_, q, r = min(found)
    return Tuning(rate, q, r, _excitation(plant, q, r))


def _observer(a: Array, b: Array, hidden: Sequence[int], reach: Array, rate: float) -> tuple[Array, Array] | None:
    """[A B], and the gain of a filter like the controller's first, which takes the sensors at their word."""
    if not hidden:
        return None
    stride = np.concatenate((reach / rate, reach))
    sensor = np.where(np.isin(np.arange(len(a)), hidden), np.inf, 1e-4 * stride**2)
    return np.hstack((a, b)), kalman_gains(a, np.diag(stride**2)[None], sensor[None], stride)[0]


def _strain(
    plant: MujocoPlant,
    a: Array,
    b: Array,
    gain: Array,
    margin: Array,
    rate: float,
    observer: tuple[Array, Array] | None,
) -> float:
    """Mean square of states over their reach and commands over their limits, with differenced velocities,
    commands half a period late, encoder steps, and pushes like those of dry friction."""
    n, m, half, reach = len(a), len(gain), len(a) // 2, reach_of(plant)
    # The state, last reading, command, change and push, and the filter's guess; then the noises.
    sizes = [n, half, m, m, m, n * (observer is not None), half, m]
    x, last_seen, last, _, push, guess, counting, pushing = np.split(np.eye(sum(sizes)), np.cumsum(sizes[:-1]))
    seen = x[:half] + ticks_of(plant)[:, None] / 3 * counting
    speeds = (seen - last_seen) * rate
    if (axle := plant.description.axle) is not None and plant.servo:  # a prompt gyro beside late wheels can ring
        speeds += np.outer([axle.radius, 1, 0], x[4] - speeds[1])
    known = np.vstack((seen, speeds))
    known = known if observer is None else guess + observer[1] @ (known - guess)
    command = gain @ known
    guess = guess if observer is None else observer[0] @ np.vstack((known, command))
    pushed = (1 - 2 / rate) * push + 0.03 * margin[:, None] * (4 / rate) ** 0.5 * pushing
    loop, noise = np.hsplit(
        np.vstack((a @ x + b @ ((command + last) / 2 + push), seen, command, command - last, pushed, guess)),
        [-half - m],
    )
    if (radius := spectral_radius(loop)) >= 1:
        return 1e9 * radius
    shoves = np.zeros(len(loop))
    shoves[half:n] = (0.05 * reach) ** 2 / rate
    spread = variances(loop, noise @ noise.T + np.diag(shoves))
    commands, changes, _ = spread[n + half : n + half + 3 * m].reshape(3, m)
    limited = commands / (0.25 * margin) ** 2
    if axle is not None:  # a balancer that meets its rate limit falls
        limited += changes * (rate / (0.25 * rate_limits_of(plant))) ** 2
    return float((spread[:half] / (0.5 * reach) ** 2).sum() + limited.sum())


def _excitation(plant: MujocoPlant, q: Array, r: Array) -> Array:
    """Each command moves the robot about as much as any other, within the range where it is nearly linear."""
    (a, b), reach = plant.model(), reach_of(plant)
    each = 1 / (np.abs(b[len(reach) :]) / reach[:, None]).max(axis=0)
    spread = variances(a + b @ solve_lqr(a, b, q, r).gain, (b * each**2) @ b.T)
    scale = min(_MOTION / (np.sqrt(np.abs(spread[: len(reach)])) / reach).max(), 0.2)
    return np.asarray(np.minimum(scale * each, 0.2 * _margin(plant)))
