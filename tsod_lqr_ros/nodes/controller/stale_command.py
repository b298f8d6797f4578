"""Whether a hand-back would send the arm back to where it was taken over.

As it starts, joint_trajectory_controller holds what its position interfaces were last told. Unless we write to them
too, that is its own last command.
"""

from rcl_interfaces.msg import ParameterType
from rcl_interfaces.srv import GetParameters
from rclpy.node import Node

from tsod_lqr_ros.nodes.shared.listing import Listing
from tsod_lqr_ros.nodes.shared.manager import Call, Manager

_PARAMETER = "set_last_command_interface_value_as_state_on_activation"


class StaleCommand:
    """Asks the other controller for the parameter that decides it."""

    def __init__(self, node: Node, manager: Manager) -> None:
        self._node = node
        self._manager = manager
        namespace, slash, _ = manager.name.rpartition("/")  # a manager's controllers share its namespace
        self._name = node.resolve_service_name(f"{namespace}{slash}{manager.other}")
        self._call = Call(node, GetParameters, f"{self._name}/get_parameters")
        self.forget()

    def forget(self) -> None:
        self._call.forget()
        self._objection = f"{self._name} has not said yet whether its {_PARAMETER} is false"

    def objection(self, listing: Listing) -> str:
        """Why the arm must not be taken over, if so. It asks again at each call, so a change is noticed."""
        manager, call = self._manager, self._call
        left_alone = listing.commanded_by([manager.other]) - listing.commanded_by(manager.ours)
        goes_stale = any(interface.endswith("/position") for interface in left_alone)
        if not goes_stale or "JointTrajectoryController" not in listing.type(manager.other):
            return ""
        if (answer := call.answer()) is not None:
            flags = [value.bool_value for value in answer.values if value.type == ParameterType.PARAMETER_BOOL]
            self._objection = "" if flags == [False] else self._refusal(has_parameter=bool(flags))
        if not call.pending and call.client.service_is_ready():
            call.send(GetParameters.Request(names=[_PARAMETER]))
        return self._objection

    def _refusal(self, has_parameter: bool) -> str:
        remedy = f"set its parameter {_PARAMETER} to false"
        if not has_parameter:
            remedy = f"update it to a version that has the parameter {_PARAMETER}, and set that to false"
        return f"after a hand-back, {self._name} would return to the pose of the take-over: {remedy}"

    def destroy(self) -> None:
        self._node.destroy_client(self._call.client)
