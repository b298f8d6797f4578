"""From the controller's parameters to its `Layout`. The offline data tells only what they do not say."""

import numpy as np

from tsod_lqr_ros.errors import TsodError, choices
from tsod_lqr_ros.learning.layout import Layout
from tsod_lqr_ros.learning.offline import OfflineSource
from tsod_lqr_ros.settings.meanings import is_place, is_speed, joint_of
from tsod_lqr_ros.settings.parameters import ControllerParameters

_FLAT_OUTPUTS = {"x": 0, "y": 1, "z": 2, "yaw": 5}  # what a multirotor's trajectory names


def layout_of(p: ControllerParameters, sources: list[OfflineSource]) -> Layout:
    n, names = len(p.state), p.state_names
    layout = Layout.of_coordinates(n // 2) if _lists_coordinates(p) else Layout.of_data(sources, p.period)
    servos = servos_of(p)
    # Whatever may be a speed must come to rest, so only what is plainly a place counts as one.
    places = np.array([is_place(text) or (text in p.hold_at_start and not is_speed(text)) for text in names])
    places[list(servos.values())] = True
    joints = {joint: place for place, text in enumerate(names) if (joint := joint_of(text))}
    return layout._replace(
        places=layout.places | places,
        hidden=np.isin(np.arange(n), p.unmeasured),
        joints=joints or (_FLAT_OUTPUTS if p.multirotor else {}),
        servos=tuple(servos.items()),
    )


def _lists_coordinates(p: ControllerParameters) -> bool:
    """Whether the state must be positions and then their velocities. Shadow mode may look at any part of an arm."""
    if p.multirotor:
        return len(p.state) % 2 == 0
    return bool(p.dynamics) and len(p.state) == 2 * len(p.command)


def servos_of(p: ControllerParameters) -> dict[int, int]:
    """From each command that is a position to the state that follows it."""
    if p.safe_hold and len(p.safe_hold) != len(p.command):
        raise TsodError(f"safe_hold has {len(p.safe_hold)} entries, but command has {len(p.command)}.")
    named = {place: name for place, name in enumerate(p.safe_hold) if name.lower() != "none"}
    for name in named.values():
        if name not in p.state:
            raise TsodError(f"'{name}' in safe_hold is not a state. {choices(name, [*p.state, 'none'])}")
    return {place: p.state.index(name) for place, name in named.items()}
