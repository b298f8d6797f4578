"""What `identify` has found."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.identification.dataset import Dataset
from tsod_lqr_ros.identification.fit import CleanData
from tsod_lqr_ros.identification.request import Request
from tsod_lqr_ros.identification.twin.posterior import Posterior
from tsod_lqr_ros.identification.validation import Prediction
from tsod_lqr_ros.learning.offline import OfflineSource, assumption_2

OUTLIERS = "are outliers"


@dataclass
class Identification:
    request: Request
    dataset: Dataset
    data: CleanData  # relative to the operating point
    warnings: list[str]
    problems: list[str] = field(default_factory=list)  # each makes the data unusable
    excitation: Array | None = None  # each signal's independent share of its variance
    source: OfflineSource | None = None
    standard_error: Array | None = None  # of [A B]
    prediction: Prediction | None = None
    hidden: int = 0  # states at the end that were added to the measured ones
    noise_doubt: bool = False  # whether sensor noise is among the problems
    posterior: Posterior | None = None  # where least squares would mislead
    left_out: Counter[str] = field(default_factory=Counter)  # steps, by their fault

    @property
    def usable(self) -> bool:
        return not self.problems

    @property
    def verdict(self) -> str:
        if self.problems:
            return "Not usable. " + " ".join(self.problems)
        source, error = self.source, self.standard_error
        assert source is not None and error is not None
        relative = (error[:, len(error) :] / (np.abs(source.b) + 1e-300)).min(axis=0)
        name = self.request.command[int(relative.argmax())]
        known = f"Usable. The effect of {name} is the least certain, at ±{relative.max():.1%}."
        return known + (" More excitation of it would help most." if relative.max() > 0.05 else "")

    @property
    def twin(self) -> dict[str, Any] | None:
        return self.posterior.as_dict() if self.posterior else None

    def steady_state_gain(self) -> Array | None:
        """(I − A)⁻¹B, if the model settles."""
        if self.source is None or np.abs(np.linalg.eigvals(self.source.a)).max() > 0.999:
            return None
        return np.asarray(np.linalg.solve(np.eye(len(self.source.a)) - self.source.a, self.source.b))

    def as_json(self) -> dict[str, Any]:
        source, error, n = self.source, self.standard_error, len(self.request.state)
        arrays: dict[str, Any] = {
            "A": source and source.a,
            "B": source and source.b,
            "A_std": None if error is None else error[:, :n],
            "B_std": None if error is None else error[:, n:],
            "offset": source and source.offset,
            "noise_std": source and source.noise_std,
            "steady_state_gain": self.steady_state_gain(),
        }
        shares = [] if self.excitation is None else self.excitation.tolist()
        return {
            "usable": self.usable,
            "verdict": self.verdict,
            "warnings": self.warnings + self.problems,
            "state": list(self.request.state),
            "command": list(self.request.command),
            **{name: None if value is None else value.tolist() for name, value in arrays.items()},
            "period": self.dataset.period,
            "delay_steps": self.data.delay_steps,
            "time_base": self.dataset.time_base,
            "transitions": len(self.data.transitions.time),
            "outliers": self.data.outliers,
            "left_out": dict(self.left_out),
            "twin": self.twin,
            "excitation": dict(zip(self.request.names, shares, strict=False)),
            "prediction": self.prediction and {key: value.tolist() for key, value in vars(self.prediction).items()},
            "assumption_2": source and assumption_2(source),
        }
