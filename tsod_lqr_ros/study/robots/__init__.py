"""The MuJoCo robots of the studies, with the cost, limits, encoders and friction that each would have.

None has a motor at every joint. `record` gives such an arm `dynamics`, without which these studies fly.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tsod_lqr_ros.share import config_file

_FOLDER = Path(__file__).parent
_TURN = 2 * np.pi
Floats = tuple[float, ...]


@dataclass(frozen=True)
class Robot:
    """`q` has an entry for each state, and `r`, `limit` and `excitation` for each command."""

    file: Path
    actuated: tuple[str, ...]
    period: float
    q: Floats
    r: Floats
    limit: Floats
    excitation: Floats  # in the offline data
    start: Floats  # this and the rest are per joint
    reach: Floats  # beyond this it has fallen
    tick: Floats
    friction: Floats
    push: Floats  # deviation of the random change of velocity in a period
    pose: Floats | float = 0.0


def familiar() -> dict[str, Robot]:
    """The method was tuned on these."""
    # fmt: off
    return {
        "cart-pole": Robot(
            config_file("cartpole.urdf"), ("slider",), 0.02, (10, 1, 1, 0.1), (0.3,), (20,), (1,),
            (0, 0.05), (2, 0.8), (5e-5, _TURN / 4096), (0.4, 3e-4), (0.004, 0.008), pose=(0, -0.1)),
        "double pendulum": Robot(
            _FOLDER / "double_pendulum.xml", ("rail",), 0.01, (1, 10, 10, 0.1, 0.1, 0.1), (0.03,), (60,), (2,),
            (0, 0.02, -0.02), (2, 0.8, 0.8), (2e-5, _TURN / 16384, _TURN / 16384), (0.5, 2e-4, 2e-4),
            (0.002, 0.002, 0.002)),
        "elastic drive": Robot(
            _FOLDER / "elastic_drive.xml", ("motor",), 0.01, (10, 10, 0.1, 0.1), (2,), (3,), (0.2,),
            (0.3, 0), (10, 3), (_TURN / 4096,) * 2, (0.03, 0), (0.03, 0.03)),
        "reaction wheel": Robot(
            _FOLDER / "reaction_wheel.xml", ("wheel",), 0.01, (10, 1e-3, 0.1, 1e-3), (5,), (1,), (0.03,),
            (0.04, 0), (0.6, 1e3), (_TURN / 8192, _TURN / 1024), (1e-4, 3e-3), (0.004, 0.02)),
        "crane": Robot(
            _FOLDER / "crane.xml", ("bridge", "trolley"), 0.02, (10, 10, 5, 5, 1, 1, 0.5, 0.5), (0.01, 0.03),
            (80, 40), (6, 3), (0.2, -0.2, 0, 0), (3, 3, 1, 1), (1e-4, 1e-4, _TURN / 4096, _TURN / 4096),
            (2, 0.8, 2e-3, 2e-3), (0.002, 0.002, 0.008, 0.008)),
        "ball and beam": Robot(
            _FOLDER / "ball_beam.xml", ("beam",), 0.02, (2, 20, 0.2, 2), (2,), (2,), (0.1,),
            (0, 0.1), (0.8, 0.5), (_TURN / 4096, 5e-4), (0.01, 2e-3), (0.01, 0.003)),
        "spherical pendulum": Robot(
            _FOLDER / "spherical_pendulum.xml", ("x", "y"), 0.02, (5, 5, 5, 5, 1, 1, 0.2, 0.2), (0.03, 0.2),
            (50, 20), (2.5, 1), (0, 0, 0.04, -0.04), (1.5, 1.5, 0.7, 0.7), (5e-5, 5e-5, _TURN / 4096, _TURN / 4096),
            (0.8, 0.3, 2e-4, 2e-4), (0.003, 0.003, 0.006, 0.006)),
        "pendubot": Robot(
            _FOLDER / "pendubot.xml", ("shoulder",), 0.01, (10, 10, 0.5, 0.5), (2,), (4,), (0.1,),
            (0.03, -0.02), (1, 1), (_TURN / 8192,) * 2, (0.02, 2e-4), (0.004, 0.006)),
        "tilting plate": Robot(
            _FOLDER / "tilting_plate.xml", ("roll", "pitch"), 0.02, (2, 2, 40, 40, 0.1, 0.1, 3, 3), (5, 5),
            (1.5, 1.5), (0.05, 0.05), (0, 0, 0.06, -0.05), (0.7, 0.7, 0.25, 0.25),
            (_TURN / 4096, _TURN / 4096, 4e-4, 4e-4), (6e-3, 6e-3, 1e-3, 1e-3), (0.01, 0.01, 0.002, 0.002)),
        "sprung carts": Robot(
            _FOLDER / "sprung_carts.xml", ("first", "third"), 0.02, (200, 200, 200, 1, 1, 1), (0.03, 0.03),
            (25, 25), (1.5, 1.5), (0.05, -0.02, 0.02), (0.5, 0.5, 0.5), (1e-4,) * 3, (0.4, 0.1, 0.3), (0.008,) * 3),
        "twin pendulums": Robot(
            _FOLDER / "twin_pendulums.xml", ("rail",), 0.01, (5, 10, 10, 1, 0.2, 0.2), (0.05,), (40,), (1.5,),
            (0, 0.02, 0.02), (1.5, 0.7, 0.7), (2e-5, _TURN / 8192, _TURN / 8192), (0.6, 3e-4, 1e-4),
            (0.002, 0.002, 0.004)),
        "wheeled stick": Robot(
            _FOLDER / "wheeled_stick.xml", ("roll_wheel", "pitch_wheel"), 0.01,
            (10, 10, 1e-3, 1e-3, 0.1, 0.1, 1e-3, 1e-3), (3, 3), (1.2, 1.2), (0.04, 0.04), (0.03, -0.03, 0, 0),
            (0.5, 0.5, 1e3, 1e3), (_TURN / 16384, _TURN / 16384, _TURN / 2048, _TURN / 2048),
            (1e-4, 1e-4, 4e-3, 4e-3), (0.003, 0.003, 0.02, 0.02)),
        "tower crane": Robot(
            _FOLDER / "tower_crane.xml", ("slew", "trolley"), 0.02, (10, 20, 10, 10, 1, 1, 0.5, 0.5), (0.1, 0.1),
            (15, 15), (1, 1), (0.3, -0.1, 0, 0), (2, 0.6, 1, 1), (_TURN / 16384, 1e-4, _TURN / 4096, _TURN / 4096),
            (0.3, 0.4, 1e-3, 1e-3), (0.003, 0.002, 0.008, 0.008)),
        "leg": Robot(
            _FOLDER / "leg.xml", ("knee", "hip"), 0.005, (10, 10, 10, 0.2, 0.2, 0.2), (0.1, 0.1), (30, 30),
            (0.5, 0.5), (0.003, 0, 0), (1, 1.5, 1.5), (_TURN / 16384,) * 3, (1e-3, 0.1, 0.1), (0.0005, 0.001, 0.001)),
    }
    # fmt: on


def unseen() -> dict[str, Robot]:
    """These were written after tuning had ended. Whoever tunes on them must write others."""
    # fmt: off
    return {
        "acrobot": Robot(
            _FOLDER / "acrobot.xml", ("hip",), 0.01, (10, 10, 1, 1), (1,), (10,), (0.3,),
            (0.01, 0), (1, 1.5), (_TURN / 16384,) * 2, (5e-4, 0.04), (0.001, 0.002)),
        "flexible link": Robot(
            _FOLDER / "flexible_link.xml", ("hub",), 0.01, (30, 10, 10, 0.3, 0.05, 0.05), (0.5,), (5,), (0.3,),
            (0.2, 0, 0), (2, 1, 1), (_TURN / 8192,) * 3, (0.1, 0, 0), (0.005, 0.01, 0.01)),
        "hook and load": Robot(
            _FOLDER / "hook_and_load.xml", ("trolley",), 0.02, (20, 10, 10, 1, 0.5, 0.5), (0.01,), (80,), (5,),
            (0.2, 0, 0.05), (3, 1, 1), (2e-4, _TURN / 4096, _TURN / 4096), (2.5, 3e-3, 2e-3), (0.002, 0.004, 0.008)),
        "seesaw": Robot(
            _FOLDER / "seesaw.xml", ("cart",), 0.02, (50, 20, 1, 0.5), (0.1,), (15,), (1,),
            (0.04, 0), (0.4, 0.5), (_TURN / 4096, 5e-5), (2e-3, 0.4), (0.002, 0.004)),
        "rotary spherical pendulum": Robot(
            _FOLDER / "rotary_spherical.xml", ("first", "second"), 0.01, (2, 2, 10, 10, 0.2, 0.2, 0.2, 0.2), (1, 2),
            (6, 3), (0.25, 0.12), (0, 0, 0.03, -0.03), (1.2, 1.2, 0.6, 0.6), (_TURN / 8192,) * 4,
            (0.06, 0.03, 1e-4, 1e-4), (0.004, 0.004, 0.004, 0.004)),
    }
    # fmt: on
