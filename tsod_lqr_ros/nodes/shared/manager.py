"""ros2_control's controller manager: which controllers are active, and the switch between ours and the other one."""

import math
import time
from typing import Any

from rclpy.node import Node

from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.nodes.shared.inbox import HiddenFromExecutor
from tsod_lqr_ros.nodes.shared.messages import Topic
from tsod_lqr_ros.settings.parameters import ControllerParameters

ANSWER_WITHIN = 2.0  # seconds


class Call:
    """A service that the loop polls, with one request at a time."""

    def __init__(self, node: Node, kind: Any, name: str) -> None:
        self.client = node.create_client(kind, name, callback_group=HiddenFromExecutor())
        self.sent_at, self._number = -math.inf, None

    def send(self, request: Any) -> None:
        self.sent_at, self._number = time.monotonic(), self.client.handle.send_request(request)

    def forget(self) -> None:
        self._number = None

    @property
    def pending(self) -> bool:
        return self._number is not None and time.monotonic() - self.sent_at < ANSWER_WITHIN

    def answer(self) -> Any:
        """None unless the last request's answer has just come."""
        while self._number is not None:
            header, response = self.client.handle.take_response(self.client.srv_type.Response)
            if header is None:
                break
            if header.request_id.sequence_number == self._number:
                self._number = None
                return response
        return None


class Manager:
    def __init__(self, node: Node, parameters: ControllerParameters, commands: list[Topic]) -> None:
        try:
            from controller_manager_msgs.srv import ListControllers, SwitchController
        except ImportError:
            raise TsodError("hand_over needs controller_manager_msgs, which is not installed.") from None
        self._node, self.name, self.other = node, parameters.controller_manager, parameters.hand_over.strip("/")
        # A controller takes its commands on a topic below its own name.
        self.ours = list(dict.fromkeys(node.resolve_topic_name(topic.name).split("/")[-2] for topic in commands))
        if "" in self.ours or self.other in self.ours:
            raise TsodError(
                f"hand_over needs the commands to go to a controller of ros2_control other than {self.other}, "
                "on a topic such as /effort_controller/commands."
            )
        self.listing = Call(node, ListControllers, f"{self.name}/list_controllers")
        self.switching = Call(node, SwitchController, f"{self.name}/switch_controller")

    def is_there(self) -> bool:
        return bool(self.listing.client.service_is_ready() and self.switching.client.service_is_ready())

    def ask(self) -> None:
        self.listing.send(self.listing.client.srv_type.Request())

    def states(self) -> dict[str, str] | None:
        """Of each controller that is loaded, once the answer to `ask` is in."""
        answer = self.listing.answer()
        return answer and {controller.name: controller.state for controller in answer.controller}

    def switch(self, on: list[str], off: list[str]) -> None:
        """All or nothing, so that a controller that fails to start leaves the robot with the present one."""
        request = self.switching.client.srv_type.Request(activate_controllers=on, deactivate_controllers=off)
        request.strictness, request.timeout.sec = request.STRICT, int(ANSWER_WITHIN / 2)
        self.listing.forget()  # its answer would tell of the time before
        self.switching.send(request)

    def hand_back(self) -> None:
        self.switch([self.other], self.ours)

    def destroy(self) -> None:
        for call in (self.listing, self.switching):
            self._node.destroy_client(call.client)
