"""What the watchdog knows of whether its commands reach the robot."""

import math
import time

from tsod_lqr_ros.nodes.shared.outbox import Outbox


class Delivery:
    """For one silence. A command that is published before the two sides have discovered each other is lost."""

    def __init__(self, outbox: Outbox, heartbeat: str) -> None:
        self._outbox = outbox
        self._heartbeat = heartbeat
        self._had_subscribers = False  # when the last command went out
        self.reached_at = math.inf  # on the steady clock
        self.account = "has sent nothing yet"

    def publish(self, command: list[float], nanoseconds: int) -> None:
        # Asked before the next command, since that one cannot have been acknowledged yet.
        if self.reached_at == math.inf and self._had_subscribers and self._outbox.is_acknowledged():
            self.reached_at = time.monotonic()
            self.account = "sent the safe command"
        if self.reached_at == math.inf:
            self._look_for_subscribers()
        self._outbox.publish(command, nanoseconds)

    def _look_for_subscribers(self) -> None:
        topic = self._outbox.unheard(besides=self._heartbeat)
        self._had_subscribers = not topic
        if topic:
            self.account = f"cannot deliver the safe command, as it has found no subscriber to {topic}"
        else:
            self.account = "sent the safe command, which is not acknowledged yet"
