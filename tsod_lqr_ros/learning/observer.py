"""The state that the gain acts on: the measurement itself, or its filtered value if sensors are noisy."""

from collections.abc import Callable

import numpy as np

from tsod_lqr_ros.arrays import Array, Snapshot, as_vector, check_range
from tsod_lqr_ros.learning.options import LearnerOptions
from tsod_lqr_ros.learning.state_filter import SensorNoiseTest, StateFilter

# A filter leans on the model, and encoder steps pass for noise. So it is used only where noise dominates the cost.
_WORTH_STARTING, _WORTH_KEEPING = 0.36, 0.2


class Observer:
    def __init__(self, options: LearnerOptions, process_variance: Array, step_size: Array, seeks: bool) -> None:
        self._step_size = step_size
        self._seeks_noise = options.measurement_std is None and seeks
        sensor = as_vector(
            "measurement_std", 0.0 if options.measurement_std is None else options.measurement_std, len(step_size)
        )
        check_range("measurement_std", sensor.min(), 0, np.inf)
        self._given = sensor**2
        self.first_error_variance = process_variance + self._given + np.sqrt(process_variance) * sensor
        self._start(self._given, process_variance)

    def _start(self, sensor_variance: Array, process_variance: Array) -> None:
        self.filter = StateFilter(sensor_variance, process_variance, self._step_size) if sensor_variance.any() else None
        self._test = SensorNoiseTest(len(sensor_variance))
        self._correction = self._last_correction = np.zeros(len(sensor_variance))  # measured minus filtered

    def correct(self, predicted: Array, measured: Array) -> Array:
        assert self.filter is not None
        state = self.filter.correct(predicted, measured)
        self._last_correction, self._correction = self._correction, measured - state
        return state

    def interrupt(self) -> None:
        """The last measurement is taken as it is."""
        self._test.interrupt()
        if self.filter is not None:
            self.filter.restart()
            self._correction = np.zeros_like(self._correction)

    def learn(self, a: Array, error: Array, error_variance: Array, share_of_cost: Callable[[Array], float]) -> None:
        raw_residual = error
        if self.filter is not None:
            self.filter.tune(error, error_variance)
            raw_residual = error - a.dot(self._last_correction)
        if not (self._seeks_noise and self._test.add(raw_residual)):
            return
        sensor = self._test.estimate(a, detected=self.filter is not None)
        if sensor is not None and share_of_cost(sensor) < (_WORTH_KEEPING if self.filter else _WORTH_STARTING):
            self.filter = None
        elif sensor is not None and self.filter is not None:
            self.filter.sensor = sensor
        elif sensor is not None:
            self.filter = StateFilter(sensor, error_variance - 2 * sensor, self._step_size)

    def snapshot(self) -> Snapshot:
        none = np.zeros_like(self._given)
        sensor, process = (none, none) if self.filter is None else (self.filter.sensor, self.filter.process)
        return {"sensor_variance": sensor.copy(), "process_variance": process.copy()}

    def restore(self, snapshot: Snapshot) -> None:
        sensor, process = (
            np.abs(as_vector(name, snapshot[name], len(self._given)))
            for name in ("sensor_variance", "process_variance")
        )
        self._start(sensor if self._seeks_noise else self._given, process)
