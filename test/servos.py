"""An arm on servos that a pendant can slow, with a hobby arm's play if it is asked for."""

from collections import deque

import numpy as np

from tsod_lqr_ros import GuardedLqr
from tsod_lqr_ros.settings.parameter_file import read_parameters

SUBSTEPS = 10


class Servos:
    """Each joint is a critically damped loop of `pace` rad/s, whose speed is cut to `slider`. A load sags it."""

    def __init__(self, file, pace=25.0, tick=1e-5, dead_band=0.0, backlash=0.0, delay=1, **overrides):
        values = self.values = read_parameters([file], "tsod_controller")
        self.controller = GuardedLqr.from_file(file, **overrides)
        self.period, self.takes_positions = 1 / values["rate"], values["command_interface"] == "position"
        self.pace, self.tick, self.dead_band, self.backlash = pace, tick, dead_band, backlash
        self.home = np.array(values["operating_state"][: len(values["command"])])
        self.motor, self.pose, self.speed = self.home, self.home, 0 * self.home
        self.slider, self.sag = np.inf, 0 * self.home
        self.misread = None
        self._seen = self._counted()
        self._on_its_way = deque([self.home * self.takes_positions] * delay)
        self.poses, self.commands, self.causes = [], [], []

    def _counted(self):
        return np.round(self.pose / self.tick) * self.tick

    def move(self, command):
        step = self.period / SUBSTEPS
        for _ in range(SUBSTEPS):
            if self.takes_positions:
                error = command - self.motor
                error = error - np.clip(error, -self.dead_band, self.dead_band) - self.sag
                change = self.pace**2 * error - 2 * self.pace * self.speed
            else:
                change = self.pace * (command - self.sag - self.speed)
            self.speed = np.clip(self.speed + step * change, -self.slider, self.slider)
            self.motor = self.motor + step * self.speed
            self.pose = np.clip(self.pose, self.motor - self.backlash, self.motor + self.backlash)

    def run(self, seconds, each=lambda: None):
        """The true poses."""
        first = len(self.poses)
        for _ in range(round(seconds / self.period)):
            last, self._seen = self._seen, self._counted()
            state = np.concatenate((self._seen, (self._seen - last) / self.period))
            command = self.controller.step(self.misread(state) if self.misread else state)
            self.poses.append(self.pose)
            self.commands.append(command)
            self.causes.append(self.controller.cause)
            each()
            self._on_its_way.append(command)
            self.move(self._on_its_way.popleft())
        return np.array(self.poses[first:])

    def go_to(self, pose):
        self.controller.set_reference(np.concatenate((pose, 0 * self.home)))

    def set_off(self, goal, seconds=1.2):
        """Along a straight line with the least jerk. Returns where it should be at each step."""
        times = self.period * np.arange(round(seconds / self.period) + 1)
        share, way = times[:, None] / times[-1], goal - self._counted()
        poses = self._counted() + way * share**3 * (10 - 15 * share + 6 * share**2)
        self.controller.follow(times[1:], poses[1:], (way * 30 * share**2 * (1 - share) ** 2 / times[-1])[1:])
        return poses

    def error_of_a_move(self, goal):
        """As a root mean square."""
        wanted = self.set_off(goal)
        error = np.sqrt(np.mean((self.run(len(wanted) * self.period) - wanted) ** 2))
        self.run(0.4)
        return error
