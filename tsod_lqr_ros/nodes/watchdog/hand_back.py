"""Gives the robot of a silent controller to the controller of ros2_control that it was taken from."""

from tsod_lqr_ros.nodes.shared.listing import Holder
from tsod_lqr_ros.nodes.shared.manager import Manager
from tsod_lqr_ros.text import printable


class HandBack:
    """For one silence. Until another controller is seen to hold the robot, it sees to it that ours does."""

    def __init__(self, manager: Manager) -> None:
        self._manager = manager
        self._asked = False
        self.done = False
        self.outcome = ""  # the end of a sentence
        manager.begin()

    def follow(self, braked: bool) -> None:
        manager = self._manager
        if self.done or (listing := manager.look()) is None:
            return
        holder = listing.holder
        self.done = holder in (Holder.OTHER, Holder.THIRD)
        if holder is Holder.NOBODY:
            manager.rescue(listing)
            self._say("but no controller holds the robot")
        elif holder is Holder.THIRD:
            self._say(f"until {listing.third} took over")
        elif holder is Holder.OTHER:
            self._say(f"and handed the robot back to {manager.other}")
        else:
            if self._asked:
                self._say(f"but {manager.name} did not hand the robot back to {manager.other}")
            else:
                self.outcome = ""
            if braked and (not self._asked or manager.is_worth_retrying()):
                self._asked = True
                manager.switch_to(Holder.OTHER, listing)

    def _say(self, outcome: str) -> None:
        self.outcome = f", {printable(outcome)}"
