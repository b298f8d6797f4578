"""A simulated robot's state as the parameter file's own signals read it."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from tsod_lqr_ros.arrays import Array, wrap_angle
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.recordings.derivation import Combiner, Derivation, Sensors
from tsod_lqr_ros.settings.parameters import ControllerParameters

_AGREES = 0.05


def _field(leaf: str) -> str:
    """A robot's topics may have other names than a generated file's."""
    return leaf.partition(":")[2].replace("'", "").replace('"', "")


class Wiring:
    def __init__(self, p: ControllerParameters, true_signals: Sequence[str]) -> None:
        """`true_signals` give the state from the model's sensors. A file that reads others is taken at its word."""
        self._wraps, self._sensors = np.isin(p.state, p.angles), None
        with suppress(TsodError):  # a table's columns, or signals that no simulator could publish
            self._own = true = Derivation.of_states(p.state, p.angles)
            self._places_of_state = self._own.share(range(len(true.leaves))).places
            if true_signals:
                model = Derivation.of_states(true_signals)
                true = model if set(map(_field, self._own.leaves)) <= set(map(_field, model.leaves)) else true
            fields = list(map(_field, true.leaves))
            self._places = [
                fields.index(_field(leaf)) if true is not self._own else i for i, leaf in enumerate(self._own.leaves)
            ]
            self._combiner = Combiner([self._own.share(range(len(self._places)))], len(p.state), p.period)
            self._sensors = Sensors(true)

    def __call__(self, state: Array, time: float) -> Array | None:
        """None while a rate is not yet known."""
        state = np.where(self._wraps, wrap_angle(state), state)
        if self._sensors is None:
            return state
        leaves = self._sensors(state.tolist(), time)
        values = self._combiner.add(0, [leaves[place] for place in self._places], time)
        if values is not None:
            state[self._places_of_state] = values
        return None if values is None else state

    def misread(self) -> list[int]:
        """The states whose signal does not give them, as with a wrong sign or radius."""
        if self._sensors is None:
            return []
        own, eye = self._own, np.eye(len(self._wraps))
        leaves = np.array([self._sensors(row.tolist(), np.nan) for row in (0 * eye[0], *eye)])[:, self._places]
        wrong = np.abs(own.weights @ (leaves[1:] - leaves[0]).T - eye).max(axis=1) > _AGREES
        return list(np.flatnonzero(wrong & ~own.rates.any(axis=1) & own.weights.any(axis=1)).tolist())
