"""The guards, in the order in which they are asked. A new one is a file here, and an entry in this list."""

from tsod_lqr_ros.control.guards.base import Guard
from tsod_lqr_ros.control.guards.bounds import OutOfBounds
from tsod_lqr_ros.control.guards.clock import StoppedClock
from tsod_lqr_ros.control.guards.fallen import Fallen
from tsod_lqr_ros.control.guards.frozen import FrozenValues
from tsod_lqr_ros.control.guards.garbage import Garbage
from tsod_lqr_ros.control.guards.given_up import GivenUp
from tsod_lqr_ros.control.guards.jump import ServoJump
from tsod_lqr_ros.control.guards.readiness import NotReady
from tsod_lqr_ros.control.guards.slamming import Slamming
from tsod_lqr_ros.control.guards.stale import Stale

GUARDS: tuple[type[Guard], ...] = (
    ServoJump,
    Garbage,
    Stale,
    StoppedClock,
    FrozenValues,
    NotReady,
    Fallen,
    OutOfBounds,
    Slamming,
    GivenUp,
)
