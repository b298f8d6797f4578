"""Takes the robot from a controller of ros2_control, and gives it back."""

import math
import time
from collections import deque
from enum import Enum, auto

import numpy as np
from rclpy.node import Node

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.control.cycle import ControlCycle
from tsod_lqr_ros.control.status import MODES, Sends
from tsod_lqr_ros.control.take_over import TakeOver
from tsod_lqr_ros.control.timing import Moment
from tsod_lqr_ros.nodes.controller.stale_command import StaleCommand
from tsod_lqr_ros.nodes.shared.listing import Holder, Listing
from tsod_lqr_ros.nodes.shared.manager import ANSWER_WITHIN, Manager
from tsod_lqr_ros.text import printable

_SWITCHES_WITHIN = 1.5 * ANSWER_WITHIN  # so that a stop ends although the manager is silent
_WATCHED_FOR = 0.3  # seconds before it takes over, in which it averages the other's command
_DISCOVERY = 4.0  # seconds for which it waits to hear the other's command; finding a publisher can take three
_AT_REST = 0.005  # rad or m that a joint may move meanwhile


class Stage(Enum):
    WAITING = auto()  # until the cycle's first command
    TAKING = auto()
    HOLDING = auto()
    GIVING = auto()
    GIVEN = auto()  # until it is reset or activated again


class HandOver:
    """From its first command until another controller is seen to hold the robot, it sees to it that one does."""

    def __init__(self, node: Node, manager: Manager, cycle: ControlCycle) -> None:
        self._logger, self._manager, self._cycle = node.get_logger(), manager, cycle
        # Only a robot whose joints are all driven can be asked to stand still.
        places = cycle.requests.positions if cycle.kind.starts_in_place else []
        self._resting = places if len(places) == cycle.learner.m else []
        self._stale_command = StaleCommand(node, manager)
        self.begin()

    def begin(self) -> None:
        self.stage, self.trouble, self._fault_since = Stage.WAITING, "", math.inf
        self._objection = f"{self._manager.name} has not answered yet"
        self._listing: Listing | None = None
        self._watched: deque[tuple[float, Array, Array]] = deque()
        self._deadline = math.inf  # of the stages TAKING and GIVING
        self._asked_to_give = self._dropped = False
        self._ready_since = math.inf  # but for the other's command
        self._manager.begin()
        self._stale_command.forget()

    def objection(self, now: Moment, blocked: str, unheard: str) -> str:
        """Why the cycle, which is not in charge, must not command.

        `blocked` is any other reason, and `unheard` a topic of `observed_command` on which nothing has come yet.
        """
        if self.stage is Stage.GIVEN:
            return self._objection
        if (listing := self._manager.look()) is not None:
            self._listing = listing
            self._objection = self._why_not_switch(listing)
        unrest = self._watch(now)
        if objection := self._objection or unrest or blocked:
            return objection
        self._ready_since = min(self._ready_since, now.steady)
        cycle = self._cycle
        heard = [command for _, _, command in self._watched] + [cycle.observed.present(now.clock)]
        known = [command for command in heard if np.isfinite(command).all()]
        if unheard and not known and now.steady - self._ready_since < _DISCOVERY:
            return f"nothing has come on {unheard} yet, which observed_command names"
        cycle.release()  # a reference that has come by now was not meant for us
        others_command = np.mean(known, axis=0) if known else np.full(cycle.learner.m, np.nan)
        cycle.take_over = TakeOver(cycle.kind, cycle.timing.period, others_command)
        return ""

    def _why_not_switch(self, listing: Listing) -> str:
        manager = self._manager
        for name in (manager.other, *manager.ours):
            if listing.state(name) not in ("active", "inactive"):
                return f"the controller {name} is {listing.state(name)} in {manager.name}"
        if listing.holder is Holder.THIRD:
            return f"{listing.third} holds the robot, and hand_over names {manager.other}"
        return self._stale_command.objection(listing)

    def _watch(self, now: Moment) -> str:
        cycle, watched = self._cycle, self._watched
        if missing := cycle.state.missing():
            return f"no state yet on {missing}"
        if not watched or now.clock != watched[-1][0]:
            watched.append((now.clock, cycle.state.values[self._resting], cycle.observed.present(now.clock)))
        while len(watched) > 1 and not 0 <= now.clock - watched[1][0] < _WATCHED_FOR:
            watched.popleft()
        places = np.array([place for _, place, _ in watched])
        if now.clock - watched[0][0] < _WATCHED_FOR or np.ptp(places, axis=0).max(initial=0) > _AT_REST:
            return f"the robot must first stand still under {self._manager.other}"
        return ""

    def follow(self, now: Moment) -> None:
        """After each of the cycle's turns."""
        if self.stage is Stage.WAITING:
            if self._cycle.in_charge:
                self._take()
        elif self.stage is not Stage.GIVEN:
            if (listing := self._manager.look()) is not None:
                self._act_on(listing)
            if self.stage is Stage.HOLDING:
                self._give_back_after_a_fault(now)
            elif self.stage is not Stage.GIVEN and now.steady > self._deadline:
                self.stage = Stage.HOLDING  # it must assume so, until a list shows otherwise
                self._complain(f"{self._manager.name} has not shown that any controller holds the robot")

    def _take(self) -> None:
        manager, cycle, listing = self._manager, self._cycle, self._listing
        assert listing is not None
        cycle.obeyed = listing.holder is Holder.OURS and not listing.is_active(manager.other)
        if cycle.obeyed:
            self.stage = Stage.HOLDING
        else:
            self._await(Stage.TAKING)
            manager.switch_to(Holder.OURS, listing)
        if cycle.take_over is not None and cycle.take_over.jumped:
            self._logger.warning(
                f"The command of {printable(manager.other)} is unknown or implausible, so the first one here is the "
                "model's own, and may differ. See observed_command."
            )

    def _await(self, stage: Stage) -> None:
        self.stage = stage
        self._deadline = time.monotonic() + _SWITCHES_WITHIN

    def _act_on(self, listing: Listing) -> None:
        manager, holder = self._manager, listing.holder
        self._cycle.obeyed = holder is Holder.OURS
        if holder is Holder.NOBODY:
            manager.rescue(listing)
            self._dropped = True
            self._complain(f"no controller holds the robot, and the log of {manager.name} says why")
        elif holder is not Holder.OURS:
            self._let_go(self._why_let_go(listing))
        elif self.stage is Stage.GIVING and not self._asked_to_give:
            self._asked_to_give = True
            manager.switch_to(Holder.OTHER, listing)
        else:
            self._keep()

    def _keep(self) -> None:
        """Our controllers are active."""
        manager = self._manager
        if self.stage is Stage.TAKING:
            self._logger.info(printable(f"Took over from {manager.other}"))
        if self._asked_to_give:
            self._complain(f"{manager.name} did not hand the robot back to {manager.other}")
        else:
            self.trouble = ""
        self.stage = Stage.HOLDING
        self._dropped = False

    def _why_let_go(self, listing: Listing) -> str:
        manager, ours = self._manager, " or ".join(self._manager.ours)
        if listing.holder is Holder.THIRD:
            return f"{ours} is no longer active, and {listing.third} holds the robot"
        if self.stage is Stage.GIVING:
            return f"it has handed the robot back to {manager.other}"
        if self.stage is Stage.TAKING:
            return f"{manager.name} refused the switch from {manager.other}, and its log says why"
        return f"{ours} is no longer active" + f", so it has handed the robot back to {manager.other}" * self._dropped

    def _give_back_after_a_fault(self, now: Moment) -> None:
        if MODES[self._cycle.status.mode].sends is not Sends.SAFE:
            self._fault_since = math.inf
            self._asked_to_give = False
            return
        self._fault_since = min(self._fault_since, now.steady)
        braked = now.steady - self._fault_since >= self._cycle.braking_time
        if braked and not self._dropped and (not self._asked_to_give or self._manager.is_worth_retrying()):
            self.give_back()

    def give_back(self) -> None:
        """`follow` must go on while the stage is GIVING."""
        if self.stage in (Stage.TAKING, Stage.HOLDING):
            self._await(Stage.GIVING)
            self._asked_to_give = False
            self._manager.look_again()

    def _complain(self, trouble: str) -> None:
        """In the log too, since the node may be ending."""
        if trouble != self.trouble:
            self._logger.error(printable(trouble))
        self.trouble = trouble

    def _let_go(self, cause: str) -> None:
        self.stage, self.trouble, self._objection = Stage.GIVEN, "", f"{cause}; ~/reset takes over again"
        self._cycle.release()
        self._logger.info(printable(f"Let go: {cause}"))

    def destroy(self) -> None:
        self._stale_command.destroy()
        self._manager.destroy()
