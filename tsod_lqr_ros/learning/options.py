"""The learner's options, checked once."""

import math
from dataclasses import dataclass

from numpy.typing import ArrayLike

from tsod_lqr_ros.arrays import MAX_DELAY_STEPS, Array, check_range
from tsod_lqr_ros.errors import TsodError, choices
from tsod_lqr_ros.learning.layout import Layout
from tsod_lqr_ros.learning.offline import DELTA

STABILITY_TESTS = ("spectral_radius", "norm")
DEFAULT_HORIZON = 1500
MAX_EXPLORATION = 100.0


@dataclass(frozen=True, eq=False)
class LearnerOptions:
    """`TsodLqr` describes the public ones."""

    method: str = "calibrated"
    seed: int | None = None
    exploration: float | None = None
    measurement_std: ArrayLike | None = None
    forgetting: float = 1.0
    hold_steps: int = 1
    delay_steps: int = 0
    delta2: float = DELTA / (16 * DEFAULT_HORIZON)
    noise_std: float | None = None
    stability_test: str = "spectral_radius"
    max_radius: float = 1.0
    max_cost: float = math.inf
    max_samples: int = 10
    reject_outliers: bool = True
    shove_steps: int = 25
    layout: Layout | None = None  # found in the offline data, if None
    velocity_commands: bool = False
    true_model: Array | None = None  # [A B] for the paper's own admissible set, in studies

    def __post_init__(self) -> None:
        if (test := self.stability_test) not in STABILITY_TESTS:
            raise TsodError(f"Unknown stability_test '{test}'. {choices(str(test), STABILITY_TESTS)}")
        for name, low, high in (
            ("exploration", 0, MAX_EXPLORATION),
            ("forgetting", 0.9, 1),
            ("hold_steps", 1, 1e9),
            ("delay_steps", 0, MAX_DELAY_STEPS),
            ("delta2", 1e-300, 1),
            ("noise_std", 0, 1e100),
            ("max_radius", 1e-9, 1),
            ("max_cost", 1e-300, math.inf),
            ("max_samples", 1, 1000),
        ):
            if (value := getattr(self, name)) is not None:
                check_range(name, value, low, high)
