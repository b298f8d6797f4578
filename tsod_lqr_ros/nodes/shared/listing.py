"""Who holds the robot's joints, by the controller manager's list of its controllers."""

from collections.abc import Iterable
from enum import Enum, auto
from typing import Any

_MOVING = ("position", "velocity", "acceleration", "effort")  # others, such as a stiffness, hold no joint


class Holder(Enum):
    OURS = auto()  # all of our forward controllers
    OTHER = auto()  # the controller that `hand_over` names
    THIRD = auto()  # any other that has claimed one of the joints
    NOBODY = auto()


class Listing:
    """One answer of `list_controllers`. An interface is named as in `elbow/effort`."""

    def __init__(self, controllers: Iterable[Any], ours: list[str], other: str) -> None:
        self._controllers = {controller.name: controller for controller in controllers}
        self._ours = ours
        self._other = other

    def state(self, name: str) -> str:
        return str(self._controllers[name].state) if name in self._controllers else "not loaded"

    def type(self, name: str) -> str:
        return str(self._controllers[name].type)

    def is_active(self, name: str) -> bool:
        return self.state(name) == "active"

    def commanded_by(self, names: list[str]) -> set[str]:
        """The command interfaces of those controllers, active or not."""
        loaded = (self._controllers[name] for name in names if name in self._controllers)
        return {interface for controller in loaded for interface in controller.required_command_interfaces}

    @property
    def third(self) -> str:
        """The name of a third controller that holds one of the joints, if any does."""
        needed = self.commanded_by(self._ours) or self.commanded_by([self._other])
        joints = {interface.rpartition("/")[0] for interface in needed}
        contested = needed | {f"{joint}/{kind}" for joint in joints for kind in _MOVING}
        for name, controller in self._controllers.items():
            is_third = name != self._other and name not in self._ours
            if is_third and self.is_active(name) and contested.intersection(controller.claimed_interfaces):
                return str(name)
        return ""

    @property
    def holder(self) -> Holder:
        if all(map(self.is_active, self._ours)):
            return Holder.OURS
        if self.is_active(self._other):
            return Holder.OTHER
        return Holder.THIRD if self.third else Holder.NOBODY
