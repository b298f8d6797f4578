"""The posterior of a multirotor's θ, as a Kalman filter."""

from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.learning.rotors.model import (
    AXIAL_DRAG,
    DAMPING,
    DELAY,
    DRAG,
    FLAPPING,
    FORCE,
    GRAVITY,
    LAG,
    LIFT,
    SIZE,
    SQUARE_DRAG,
    STRENGTH,
    TORQUE,
    UP,
    YAW_DAMPING,
    Motors,
    gyroscopic,
)
from tsod_lqr_ros.lqr.lapack import inverse

# For each entry of θ: the prior's mean and deviation, its drift in a second, and its least and greatest value.
MEAN, DEVIATION, _DRIFT, LEAST, MOST = np.array(
    [
        (1.0, 0.25, 0.01, 0.4, 2.5),  # the thrust's strength: the described mass over the true one
        *[(1.0, 0.25, 0.005, 0.3, 3.0)] * 3,  # the torques'
        *[(0.0, 0.3, 0.1, -5.0, 5.0)] * 3,  # force in m/s², such as the wind's
        *[(0.0, 2.0, 0.2, -40.0, 40.0)] * 2,  # torque in rad/s², such as that of a load off the centre
        (0.0, 0.5, 0.1, -5.0, 5.0),
        *[(0.1, 0.3, 0.003, 0.0, 2.0)] * 2,  # drag and axial drag, 1/s
        (0.0, 0.02, 0.0002, 0.0, 0.3),  # square drag, 1/m
        (0.0, 0.03, 0.0003, -0.2, 0.2),  # lift, 1/m
        (0.0, 0.5, 0.005, -5.0, 5.0),  # flapping, rad/s² for each m/s
        *[(0.0, 1.5, 0.005, 0.0, 10.0)] * 2,  # damping of the tilt and of the yaw, 1/s
        (0.04, 0.025, 0.0005, 0.002, 0.2),  # lag, s
        (0.005, 0.008, 0.0002, 0.0, 0.1),  # delay, s
    ]
).T
LOADS = np.arange(FORCE.start, TORQUE.stop)

_SPEEDS = 6
_ROUGHNESS = np.repeat([0.03, 0.06], 3) ** 2  # of v and ω in a second, that the equations do not explain
_MISFIT = 0.02**2  # likewise, for each unit of their rates of change
_NOISE = 0.002**2, 0.03**2  # of a reading: the least, and the first
_NOISE_MEMORY = 0.5  # seconds
_OUTLIER = 4.0  # deviations
_STILL = 0.01**2  # (rad/s)²
_SEEN_IN_MOTION = _SPEEDS + np.r_[1:4, DAMPING:SIZE]


class Belief(NamedTuple):
    """[v; ω; θ] ~ N(mean, covariance). It is never changed in place."""

    mean: Array  # (6 + SIZE,)
    covariance: Array
    noise: Array  # (6,): the variance of each reading
    error: Array  # (6,): of the last prediction
    outlying: Array  # (6,): the sign of that error where it was an outlier, or 0
    turning: float  # the recent mean of |ω|²

    @classmethod
    def of(cls, theta: Array, covariance: Array) -> "Belief":
        zero = np.zeros(_SPEEDS)
        whole = np.pad(covariance, (_SPEEDS, 0))
        return cls(np.concatenate((zero, theta)), whole, zero + _NOISE[1], zero, zero, 0.0)

    @property
    def theta(self) -> Array:
        return self.mean[_SPEEDS:]

    @property
    def theta_covariance(self) -> Array:
        return self.covariance[_SPEEDS:, _SPEEDS:]

    def placed(self, speeds: Array) -> "Belief":
        """At a reading that does not follow from the last."""
        covariance = np.pad(self.theta_covariance, (_SPEEDS, 0))
        covariance[:_SPEEDS, :_SPEEDS] = np.diag(self.noise)
        return self._replace(mean=np.concatenate((speeds, self.theta)), covariance=covariance)


def regression(theta: Array, turn: Array, speeds: Array, motors: Motors) -> tuple[Array, Array]:
    """[v̇; ω̇] over the last period, and its slopes Y in θ, (6, SIZE). `turn` is the attitude in mid-period."""
    velocity, axis = speeds[:3], turn[:, 2]
    own = velocity.dot(turn)
    wrench, *slopes = motors.acted(theta[LAG], theta[DELAY])
    directions = np.zeros((_SPEEDS, 4))
    directions[:3, 0] = axis
    directions[3:, 1:] = np.eye(3)
    y = np.zeros((_SPEEDS, SIZE))
    y[:, STRENGTH] = directions * wrench
    y[:, LOADS] = np.eye(_SPEEDS)
    y[:3, DRAG] = own[2] * axis - velocity
    y[:3, AXIAL_DRAG] = -own[2] * axis
    y[:3, SQUARE_DRAG] = -(own.dot(own) ** 0.5) * velocity
    y[:3, LIFT] = own[:2].dot(own[:2]) * axis
    y[3:5, FLAPPING] = own[1], -own[0]
    y[[3, 4, 5], [DAMPING, DAMPING, YAW_DAMPING]] = -speeds[3:]
    change = y.dot(theta) + np.concatenate((-GRAVITY * UP, gyroscopic(speeds[3:])))
    y[:, LAG:] = directions.dot((theta[STRENGTH] * slopes).T)
    return change, y


def updated(belief: Belief, speeds: Array, change: Array, y: Array, period: float, doubt: Array) -> Belief:
    """With the reading `speeds`, and the `regression` that led to it, whose `change` has the extra variance `doubt`.

    The speeds are filtered beside θ, so that no noise is differentiated and none passes for a lag under feedback.
    """
    mean = belief.mean.copy()
    mean[:_SPEEDS] += period * change
    step = np.eye(len(mean))
    step[:_SPEEDS, _SPEEDS:] = period * y
    covariance = step.dot(belief.covariance).dot(step.T)
    error = speeds - mean[:_SPEEDS]
    rough = period * (_ROUGHNESS + _MISFIT * change**2) + period**2 * doubt
    foreseen = covariance.diagonal()[:_SPEEDS] + rough + belief.noise
    # One outlier is a shove or a false reading, and teaches nothing. A second of the same sign is a new load.
    outlying = np.sign(error) * (error**2 > _OUTLIER**2 * foreseen)
    drift = period * _DRIFT**2
    drift[LOADS] += (outlying * belief.outlying > 0) * np.minimum((error / period) ** 2, MOST[LOADS] ** 2) / 4
    covariance += np.diag(np.concatenate((rough + (outlying * _OUTLIER * error) ** 2, drift)))
    total = covariance[:_SPEEDS, :_SPEEDS] + np.diag(belief.noise)
    gain = covariance[:, :_SPEEDS].dot(inverse(total))
    rate = min(period / _NOISE_MEMORY, 1.0)
    present = speeds[3:].dot(speeds[3:])
    turning = belief.turning + min(4 * rate, 1.0) * (present - belief.turning)
    if present < _STILL or turning < 2 * belief.noise[3:].sum():  # it may be held, or stand on the ground
        gain[_SEEN_IN_MOTION] = 0
    mean += gain.dot(error)
    shared = gain.dot(covariance[:_SPEEDS])
    covariance += gain.dot(total).dot(gain.T) - shared - shared.T
    mean[_SPEEDS:] = np.clip(mean[_SPEEDS:], LEAST, MOST)
    jitter = np.minimum((error - belief.error) ** 2 / 2, _OUTLIER**2 * belief.noise)
    noise = np.maximum(belief.noise + rate * (jitter - belief.noise), _NOISE[0])
    return Belief(mean, (covariance + covariance.T) / 2, noise, error, outlying, turning)
