"""A study of a user's own offline data: would it help on a robot that differs from it?"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.control.envelope import Envelope
from tsod_lqr_ros.learning.offline import OfflineSource, typical_sizes
from tsod_lqr_ros.learning.options import LearnerOptions
from tsod_lqr_ros.plants.base import Plant
from tsod_lqr_ros.plants.linear import LinearPlant, relative_errors
from tsod_lqr_ros.study.scenario import Scenario

_LEAST_NOISE = 0.05  # of a typical step; a noiseless robot at rest would have no cost to compare


def _robot(source: OfflineSource, noise: Array, gap: float, rng: np.random.Generator) -> tuple[Plant, list[Plant]]:
    errors = relative_errors(source.theta.T.shape, gap / 2, gap, rng)
    return LinearPlant(source.a, source.b, noise).scaled(errors), []


def own_scenarios(
    sources: list[OfflineSource], options: LearnerOptions, envelope: Envelope, gap: float, **settings: Any
) -> list[Scenario]:
    """The robot is the first source's fit: once as it is, and once with each entry wrong by up to `gap`."""
    noise = np.maximum(sources[0].noise_std, _LEAST_NOISE * typical_sizes(sources)[1])
    centred = tuple(replace(source, offset=0 * source.offset) for source in sources)
    holding = envelope.operating_command
    return [
        Scenario(
            f"robot {size / 2:.0%} to {size:.0%} off" if size else "robot as fitted",
            partial(_robot, sources[0], noise, size),
            methods=("calibrated", "fixed", "dither", "no-offline"),
            sources=centred,
            sensor_std=0.0 if options.measurement_std is None else np.asarray(options.measurement_std),
            command_limits=(envelope.command_min - holding, envelope.command_max - holding),
            options=vars(options),
            **settings,
        )
        for size in dict.fromkeys((0.0, gap))
    ]
