"""The methods. A new one is a subclass of `Method` in a file of its own, and an entry here."""

from tsod_lqr_ros.errors import TsodError, choices
from tsod_lqr_ros.learning.methods.base import Method
from tsod_lqr_ros.learning.methods.calibrated.method import Calibrated
from tsod_lqr_ros.learning.methods.paper import Paper

METHODS: dict[str, type[Method]] = {"calibrated": Calibrated, "paper": Paper}


def method_named(name: str) -> type[Method]:
    if name not in list(METHODS):
        raise TsodError(f"Unknown method '{name}'. {choices(str(name), METHODS)}")
    return METHODS[name]
