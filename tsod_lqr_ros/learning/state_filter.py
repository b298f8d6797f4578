"""Sensor noise: a Kalman filter for a state that is measured directly, and a test for needing one.

Least squares on raw measurements is biased, because the regressor carries the sensor noise. The
filtered state is uncorrelated with the next prediction error, so regressing on it is not. That
holds only while the errors are white, so the process noise is tuned to make them so.
"""

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.lqr.lapack import solve

_LEAST_PROCESS_NOISE = 1e-3  # of the prediction error's variance; keeps the filter listening
_FIRST_PROCESS_NOISE = 0.1  # at least, of the sensor's variance
_MEMORY = 2000  # steps
_SLOW_STATE = 0.7  # least A_ii for which sensor noise can be told from a wrong A
_SIGNIFICANT = 3.6  # standard deviations
_LEAST_CORRELATION = 0.15
_CHECK_EVERY = 8
_LEAST_SAMPLES = 24


class StateFilter:
    def __init__(self, sensor_variance: Array, process_variance: Array, step_size: Array) -> None:
        self.sensor = sensor_variance
        self.process = np.maximum(process_variance, _FIRST_PROCESS_NOISE * sensor_variance)
        self._information = np.ones_like(sensor_variance)  # about log(process noise)
        self._floor = 1e-12 * step_size**2
        self._eye = np.eye(len(sensor_variance))
        self.restart()

    def restart(self) -> None:
        """Take the next measurement as it is."""
        self._covariance: Array = np.diag(self.sensor)
        self._gain = self._eye
        self._past_errors = np.zeros_like(self.sensor)
        self.memory: Array = np.zeros_like(self.sensor)  # how much of a state's error survives a step

    def correct(self, predicted: Array, measured: Array) -> Array:
        return np.asarray(predicted + self._gain.dot(measured - predicted))

    def tune(self, error: Array, error_variance: Array) -> None:
        """One Gauss-Newton step on log(process noise): errors that persist call for more."""
        gain = np.clip(self._gain.diagonal(), 0, 1)
        slope = gain * (1 - gain) / (2 - gain) * self._past_errors
        weighted = slope / (error_variance + self._floor)
        self._information += weighted * slope - (self._information - 1) / _MEMORY
        self.process = self.process * np.exp(np.clip(weighted * error / self._information, -1, 1))
        self._past_errors = self.memory * self._past_errors + error

    def advance(self, a: Array, error_variance: Array) -> None:
        """Prepare the next correction."""
        self.memory = np.clip((a - a.dot(self._gain)).diagonal(), -0.99, 0.99)
        carried = a.dot(self._covariance).dot(a.T)
        least = np.maximum(error_variance / 2 - self.sensor - carried.diagonal(), _LEAST_PROCESS_NOISE * error_variance)
        self.process = np.minimum(np.maximum(self.process, least), error_variance)
        prior = carried + np.diag(self.process + self._floor)
        self._gain = solve(prior + np.diag(self.sensor), prior).T
        covariance = self._gain * self.sensor
        self._covariance = (covariance + covariance.T) / 2


class SensorNoiseTest:
    """Sensor noise of variance r gives successive raw residuals the covariance −A_ii·r."""

    def __init__(self, n: int) -> None:
        self._sums = np.zeros((3, n))  # of residual², of its product with the one before, and of that squared
        self._last: Array = np.zeros(n)
        self._pending: list[Array] = []
        self._count = 0

    def add(self, residual: Array) -> bool:
        """True when it is time for another `estimate`."""
        self._pending.append(residual)
        self._count += 1
        if self._count % _CHECK_EVERY:
            return False
        self._catch_up()
        if self._count == _MEMORY:
            self._sums /= 2
            self._count //= 2
        return True

    def _catch_up(self) -> None:
        rows = np.array([self._last, *self._pending])
        products, self._last, self._pending = rows[1:] * rows[:-1], rows[-1], []
        self._sums += np.array((rows[1:] ** 2, products, products**2)).sum(axis=1)

    def interrupt(self) -> None:
        self._catch_up()
        self._last = np.zeros_like(self._last)

    def estimate(self, a: Array, detected: bool) -> Array | None:
        """Each state's sensor variance, if there is clear evidence or it was `detected` before."""
        square, lagged, spread = self._sums
        if self._count < _LEAST_SAMPLES or not (detected or (lagged < -_LEAST_CORRELATION * square).any()):
            return None
        persistence = a.diagonal()
        correlation = np.where(persistence > _SLOW_STATE, -lagged / (square + 1e-300), 0.0)
        # Scored against the products' own spread, so that one jolt cannot pass for sensor noise.
        score = correlation * square / np.sqrt(spread + 1e-300)
        clear = max(score.max(), score.sum() / len(score) ** 0.5) > _SIGNIFICANT
        if not (detected or (clear and correlation.max() > _LEAST_CORRELATION)):
            return None
        variance = np.clip(correlation, 0, 0.5) * square / self._count
        return np.asarray(variance / np.maximum(persistence, _SLOW_STATE))
