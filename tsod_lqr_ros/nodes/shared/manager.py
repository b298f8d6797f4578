"""ros2_control's controller manager: which controllers are active, and the switch between ours and the other one."""

import math
import time
from typing import Any

from rclpy.node import Node

from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.nodes.shared.inbox import HiddenFromExecutor
from tsod_lqr_ros.nodes.shared.listing import Holder, Listing
from tsod_lqr_ros.nodes.shared.messages import Topic
from tsod_lqr_ros.settings.parameters import ControllerParameters

ANSWER_WITHIN = 2.0  # seconds
_ASK_EVERY = 0.1  # seconds; for as long, a dropped controller goes unnoticed
_RESCUE_EVERY = 0.5  # seconds, once both controllers have failed to start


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
    """Only its list says who holds the robot.

    Even a strict switch stops the old controller first, and does not restart it if the new one fails. The manager also
    stops a controller whose update fails. So the answer to a switch only tells when to ask for the list.
    """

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
        self._listing = Call(node, ListControllers, f"{self.name}/list_controllers")
        self._switching = Call(node, SwitchController, f"{self.name}/switch_controller")
        self.begin()

    def begin(self) -> None:
        """Forgets all that it has seen and tried."""
        self._switching.forget()
        self._before: Holder | None = None  # the holder when the last switch was sent
        self._tried: list[Holder] = []  # since somebody was last seen to hold the robot
        self._asked_while_switching = self._other_failed = False
        self.look_again()

    def is_there(self) -> bool:
        return bool(self._listing.client.service_is_ready() and self._switching.client.service_is_ready())

    def look_again(self, after: float = 0.0) -> None:
        """Drops a list that is on its way, and asks for a new one after that many seconds."""
        self._listing.forget()
        self._ask_at = time.monotonic() + after

    def look(self) -> Listing | None:
        """To be called at every turn. Gives each new list, but none from before the last switch."""
        if self._switching.answer() is not None:
            self.look_again()
        if time.monotonic() >= self._ask_at and not self._listing.pending and self.is_there():
            self._ask_at = time.monotonic() + _ASK_EVERY
            self._asked_while_switching = self._switching.pending
            self._listing.send(self._listing.client.srv_type.Request())
        if (answer := self._listing.answer()) is None:
            return None
        listing = Listing(answer.controller, self.ours, self.other)
        holder = listing.holder
        if self._asked_while_switching and holder is self._before:
            return None  # the question may have overtaken the switch
        self._switching.forget()
        if holder is Holder.NOBODY:
            self._other_failed |= Holder.OTHER in self._tried
        else:
            self._tried.clear()
        return listing

    def switch_to(self, holder: Holder, listing: Listing) -> None:
        """To ours or to the other. A strict switch is refused, and changes nothing, if `listing` is out of date."""
        on, off = (self.ours, [self.other]) if holder is Holder.OURS else ([self.other], self.ours)
        request = self._switching.client.srv_type.Request()
        request.activate_controllers = [name for name in on if not listing.is_active(name)]
        request.deactivate_controllers = [name for name in off if listing.is_active(name)]
        request.strictness = request.STRICT
        request.timeout.sec = int(ANSWER_WITHIN / 2)
        # Within one cycle of the manager's loop. Otherwise newer managers run neither controller for some cycles.
        request.activate_asap = True
        self._before = listing.holder
        self._tried = [*self._tried[-2:], holder]
        self._switching.send(request)
        self.look_again(after=_ASK_EVERY)  # in case the answer is lost

    def rescue(self, listing: Listing) -> None:
        """Nobody holds the robot. It tries the other controller and ours in turn."""
        if len(self._tried) < 3 or self._since_switch() > _RESCUE_EVERY:
            self.switch_to(Holder.OURS if self._tried[-1:] == [Holder.OTHER] else Holder.OTHER, listing)

    def is_worth_retrying(self) -> bool:
        """Of a hand-back. If the other controller fails to start, each try drops the robot for a moment."""
        return not self._other_failed and self._since_switch() > ANSWER_WITHIN

    def _since_switch(self) -> float:
        return time.monotonic() - self._switching.sent_at

    def destroy(self) -> None:
        for call in (self._listing, self._switching):
            self._node.destroy_client(call.client)
