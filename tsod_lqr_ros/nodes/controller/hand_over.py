"""Takes the robot from a controller of ros2_control, and gives it back."""

import math
from collections import deque
from enum import Enum, auto

import numpy as np
from rclpy.node import Node

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.control.cycle import ControlCycle
from tsod_lqr_ros.control.status import MODES, Sends
from tsod_lqr_ros.control.take_over import TakeOver
from tsod_lqr_ros.control.timing import Moment
from tsod_lqr_ros.nodes.shared.manager import ANSWER_WITHIN, Manager
from tsod_lqr_ros.text import printable

_ASK_EVERY = 0.5  # seconds
_WATCHED_FOR = 0.3  # seconds before it takes over, in which it averages the other's command
_AT_REST = 0.005  # rad or m that a joint may move meanwhile


class Stage(Enum):
    WAITING = auto()  # until the cycle's first command
    TAKING = auto()
    HOLDING = auto()
    GIVING = auto()
    GIVEN = auto()  # until it is reset or activated again


class HandOver:
    def __init__(self, node: Node, manager: Manager, cycle: ControlCycle) -> None:
        self._logger, self._manager, self._cycle = node.get_logger(), manager, cycle
        # Only a robot whose joints are all driven can be asked to stand still.
        places = cycle.requests.positions if cycle.follower.starts_in_place else []
        self._resting = places if len(places) == cycle.learner.m else []
        self.begin()

    def begin(self) -> None:
        self.stage, self.trouble, self._fault_since = Stage.WAITING, "", math.inf
        self._objection = f"{self._manager.name} has not answered yet"
        self._states: dict[str, str] = {}
        self._watched: deque[tuple[float, Array, Array]] = deque()
        self._manager.listing.forget()

    def objection(self, now: Moment) -> str:
        """Why the cycle, which is not in charge, must not command."""
        if self.stage is Stage.GIVEN:
            return self._objection
        if (states := self._poll(now)) is not None:
            self._states, self._objection = states, self._why_not_switch(states)
        objection = self._watch(now)
        self._cycle.release()  # a reference that has come by now was not meant for us
        return self._objection or objection

    def _poll(self, now: Moment) -> dict[str, str] | None:
        manager = self._manager
        if now.steady - manager.listing.sent_at > _ASK_EVERY and not manager.listing.pending and manager.is_there():
            manager.ask()
        return manager.states()

    def _why_not_switch(self, states: dict[str, str]) -> str:
        for name in (self._manager.other, *self._manager.ours):
            if states.get(name) not in ("active", "inactive"):
                return f"the controller {name} is {states.get(name, 'not loaded')} in {self._manager.name}"
        return ""

    def _watch(self, now: Moment) -> str:
        cycle, watched = self._cycle, self._watched
        if missing := cycle.state.missing():
            return f"no state yet on {missing}"
        if not watched or now.clock != watched[-1][0]:
            watched.append((now.clock, cycle.state.values[self._resting], cycle.observed.present(now.clock)))
        while len(watched) > 1 and not 0 <= now.clock - watched[1][0] < _WATCHED_FOR:
            watched.popleft()
        _, places, commands = map(np.array, zip(*watched, strict=True))
        if now.clock - watched[0][0] < _WATCHED_FOR or np.ptp(places, axis=0).max(initial=0) > _AT_REST:
            return f"the robot must first stand still under {self._manager.other}"
        cycle.take_over = TakeOver(cycle.follower, cycle.timing.period, commands.mean(axis=0))
        return ""

    def follow(self, now: Moment) -> None:
        """After each of the cycle's turns."""
        if self.stage is Stage.WAITING:
            if self._cycle.in_charge:
                self._take()
        elif self.stage is Stage.HOLDING:
            self._hold(now)
        elif self.stage is not Stage.GIVEN:
            self._await_switch()

    def _take(self) -> None:
        manager, cycle = self._manager, self._cycle
        on = [name for name in manager.ours if self._states[name] != "active"]
        off = [manager.other] * (self._states[manager.other] == "active")
        self.stage, cycle.obeyed = (Stage.TAKING, False) if on or off else (Stage.HOLDING, True)
        if self.stage is Stage.TAKING:
            manager.switch(on, off)
        if cycle.take_over is not None and cycle.take_over.jumped:
            self._logger.warning(
                f"The command of {printable(manager.other)} is unknown or implausible, so the first one here is the "
                "model's own, and may differ. See observed_command."
            )

    def _await_switch(self) -> None:
        manager, taking = self._manager, self.stage is Stage.TAKING
        if (answer := manager.switching.answer()) is None and manager.switching.pending:
            return
        self.stage = Stage.HOLDING  # with no answer it must assume so, until the next list of controllers is in
        if answer is not None and answer.ok and taking:
            self._cycle.obeyed = True
            self._logger.info(printable(f"Took over from {manager.other}"))
        elif answer is not None and answer.ok:
            self._let_go(f"it has handed the robot back to {manager.other}")
        elif answer is not None and taking:
            self._let_go(f"{manager.name} refused the switch from {manager.other}, and its log says why")
        elif not taking:
            self.trouble = f"{manager.name} did not hand the robot back to {manager.other}"

    def _hold(self, now: Moment) -> None:
        manager, cycle = self._manager, self._cycle
        if (states := self._poll(now)) is not None:
            cycle.obeyed = all(states.get(name) == "active" for name in manager.ours)
            if not cycle.obeyed:
                self._let_go(f"{' or '.join(manager.ours)} is no longer active")
                return
        if MODES[cycle.status.mode].sends is not Sends.SAFE:
            self._fault_since, self.trouble = math.inf, ""
            return
        self._fault_since = min(self._fault_since, now.steady)
        tried_lately = self.trouble and now.steady - manager.switching.sent_at < ANSWER_WITHIN
        if now.steady - self._fault_since >= cycle.braking_time and not tried_lately:
            self.give_back()

    def give_back(self) -> None:
        """`follow` must go on while the stage is GIVING."""
        if self.stage in (Stage.TAKING, Stage.HOLDING):
            self.stage = Stage.GIVING
            self._manager.hand_back()

    def _let_go(self, cause: str) -> None:
        self.stage, self.trouble, self._objection = Stage.GIVEN, "", f"{cause}; ~/reset takes over again"
        self._cycle.release()
        self._logger.info(printable(f"Let go: {cause}"))

    def destroy(self) -> None:
        self._manager.destroy()
