"""What a first rate, cost and excitation are chosen from, for a mechanical plant."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array, Mask
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.learning.twin.model import kalman_gains
from tsod_lqr_ros.lqr.lapack import spectral_radius, variances
from tsod_lqr_ros.lqr.riccati import solve_lqr
from tsod_lqr_ros.plants.mujoco_plant import MujocoPlant

RATES = (50.0, 100.0, 200.0, 250.0, 500.0)
TICK = 2 * np.pi / 2**14  # of the encoders that a first tuning must bear; lengths count as a tenth of that
_FALL_PER_STEP = 0.06  # the fastest unstable pole times the period
_MOTION = 0.03  # deviation of the liveliest coordinate while recording, as a share of its reach
_LOOSENESS = (0.01, 0.1, 1, 10)  # the cost of a coordinate that gravity does not act on, over that of a lean
_LAGS = (0.03, 0.1, 0.3)  # seconds: a velocity costs as the distance that it covers in this time
_EFFORTS = 10 ** np.arange(-2.5, 2.1, 0.5)  # the cost of a command at its limit

# Gives the plant at that period; with random errors in its masses, if there is a seed.
Maker = Callable[[float, int | None], MujocoPlant]


class Tuning(NamedTuple):
    """A rate in Hz, the cost xᵀQx + uᵀRu, and the deviation of the noise on each command while recording."""

    rate: float
    q: Array
    r: Array  # a matrix where the joints are coupled
    excitation: Array
    bandwidth: float = 0.0  # rad/s, of an arm on efforts


def reach_of(plant: MujocoPlant) -> Array:
    """How far each coordinate may stray, at most 1 rad or m."""
    return np.asarray(np.minimum(np.ptp(plant.ranges(), axis=1) / 2, 1.0))


def ticks_of(plant: MujocoPlant) -> Array:
    return np.asarray(TICK * np.where(plant.slides(), 0.1 * reach_of(plant), 1.0))


def pulled(plant: MujocoPlant, effect: Array) -> Mask:
    """The coordinates that gravity or a spring acts on, from a column of `effect` for each."""
    pull = np.abs(effect).max(axis=0)
    if plant.servo is not None:  # a servo's spring is no pull of gravity
        pull[np.isin(plant.joints, plant.actuated)] = 0
    return np.asarray(pull > 1e-3 * pull.max())


def excitation_of(plant: MujocoPlant, q: Array, r: Array, margin: Array) -> Array:
    """Each command moves the robot about as much as any other, within the range where it is nearly linear."""
    a, b = plant.model()
    reach = reach_of(plant)
    each = 1 / (np.abs(b[len(reach) :]) / reach[:, None]).max(axis=0)
    spread = variances(a + b @ solve_lqr(a, b, q, r).gain, (b * each**2) @ b.T)
    scale = min(_MOTION / (np.sqrt(np.abs(spread[: len(reach)])) / reach).max(), 0.2)
    return np.asarray(np.minimum(scale * each, 0.2 * margin))


@dataclass(frozen=True)
class CostSearch:
    """For a robot with fewer commands than coordinates. Of a grid of costs, it takes the one with the least

        max over flawed robots of  Σ var(position) / (reach / 2)² + Σ var(command) / (margin / 4)².

    The robots have wrong masses, differenced velocities, commands half a period late, encoder steps, and pushes like
    those of dry friction.
    """

    make: Maker
    margin: Array  # (m,): from the holding command to its nearer limit
    hidden: Sequence[int]  # the states that nothing measures
    rate_limits: Array | float = np.inf  # (m,): of each command per second, where the robot falls if it meets them
    gyro: Array | None = None  # (coordinates,): how much each velocity takes from a prompt gyro on the second
    coarseness: float = 1.0  # of the encoders, over `TICK`

    def tuning(self, rate: float | None) -> Tuning:
        rate = rate or self._least_rate()
        plant = self.make(1 / rate, None)
        a, b = plant.model()
        reach = reach_of(plant)
        observer = self._observer(a, b, reach, rate)
        robots = [self.make(1 / rate, seed).model() for seed in range(6)]
        # Coordinates that gravity does not act on, such as a cart's place, may be held more loosely than a lean.
        leans = pulled(plant, (a - np.eye(len(a)))[:, : len(reach)])
        leans |= not leans.any()  # where nothing is pulled, all cost alike
        found = []
        for loose, lag, effort in itertools.product(_LOOSENESS, _LAGS, _EFFORTS):
            weights = np.where(leans, 1.0, loose) / reach**2
            q = np.concatenate((weights, lag**2 * weights))
            r = effort / self.margin**2
            try:
                gain = solve_lqr(a, b, q, r).gain
            except TsodError:
                raise TsodError(
                    "The commands cannot balance this robot. Drive other joints, or choose another pose."
                ) from None
            found.append((max(self._strain(plant, *robot, gain, rate, observer) for robot in robots), q, r))
        _, q, r = min(found, key=lambda entry: entry[0])
        return Tuning(rate, q, r, excitation_of(plant, q, r, self.margin))

    def _least_rate(self) -> float:
        fastest = np.log(spectral_radius(self.make(1 / RATES[-1], None).model()[0])) * RATES[-1]
        return next((rate for rate in RATES[1:] if fastest / rate < _FALL_PER_STEP), RATES[-1])

    def _observer(self, a: Array, b: Array, reach: Array, rate: float) -> tuple[Array, Array] | None:
        """[A B], and the gain of a filter like the controller's first, which takes the sensors at their word."""
        if not self.hidden:
            return None
        stride = np.concatenate((reach / rate, reach))
        sensor = np.where(np.isin(np.arange(len(a)), self.hidden), np.inf, 1e-4 * stride**2)
        return np.hstack((a, b)), kalman_gains(a, np.diag(stride**2)[None], sensor[None], stride)[0]

    def _strain(
        self, plant: MujocoPlant, a: Array, b: Array, gain: Array, rate: float, observer: tuple[Array, Array] | None
    ) -> float:
        n, m = b.shape
        reach = reach_of(plant)
        half = len(reach)
        # The state, last reading, command, change and push, and the filter's guess; then the noises.
        sizes = [n, half, m, m, m, n * (observer is not None), half, m]
        x, last_seen, last, _, push, guess, counting, pushing = np.split(np.eye(sum(sizes)), np.cumsum(sizes[:-1]))
        seen = x[:half] + self.coarseness * ticks_of(plant)[:, None] / 3 * counting
        speeds = (seen - last_seen) * rate
        if self.gyro is not None:
            speeds += np.outer(self.gyro, x[half + 1] - speeds[1])
        known = np.vstack((seen, speeds))
        known = known if observer is None else guess + observer[1] @ (known - guess)
        command = gain @ known
        guess = guess if observer is None else observer[0] @ np.vstack((known, command))
        pushed = (1 - 2 / rate) * push + 0.03 * self.margin[:, None] * (4 / rate) ** 0.5 * pushing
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
        limited = commands / (0.25 * self.margin) ** 2 + changes * (rate / (0.25 * self.rate_limits)) ** 2
        return float((spread[:half] / (0.5 * reach) ** 2).sum() + limited.sum())
