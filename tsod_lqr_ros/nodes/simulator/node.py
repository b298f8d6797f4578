"""tsod_simulator: records offline data from a perturbed model, or stands in for the robot."""

import math
import time
from contextlib import closing, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rosgraph_msgs.msg import Clock

from tsod_lqr_ros.arrays import Array, as_vector
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.files import refuse_existing
from tsod_lqr_ros.nodes.shared import process
from tsod_lqr_ros.nodes.shared.inbox import Handler, Inbox
from tsod_lqr_ros.nodes.shared.messages import Messages, topics_of
from tsod_lqr_ros.nodes.shared.outbox import Outbox
from tsod_lqr_ros.nodes.shared.readers import TopicReader, readers_of
from tsod_lqr_ros.nodes.shared.stopping import StopRequest
from tsod_lqr_ros.plants.flaws import Hardware
from tsod_lqr_ros.recordings.bags.writer import BagWriter
from tsod_lqr_ros.settings.parameters import SimulatorParameters
from tsod_lqr_ros.settings.plant import flaws_of, payload_changes_of, plant_of, trajectory_of

_EPISODE_GAP = 10  # periods of silence, so that no reader joins two episodes
_QUEUE_DEPTH = 1000
_SERVE_EVERY = 0.1


class Simulator:
    def __init__(self, node: Node, stop: StopRequest) -> None:
        process.declare(node, SimulatorParameters)
        p = self._p = process.parameters_of(node, SimulatorParameters)
        process.refuse_changes(node, SimulatorParameters)
        stop.follows_parent &= p.stop_with_parent
        self._node, self._stop = node, stop
        state = p.state_names if p.mode == "record" else p.state
        self._states, self._commands = topics_of("state", state, p.types), topics_of("command", p.command, p.types)
        self._spinner = SingleThreadedExecutor()
        self._spinner.add_node(node)
        self._due = self._served = -math.inf

    def run(self) -> int:
        return self._record() if self._p.mode == "record" else self._stand_in()

    def _open_bag(self, path: Path | None) -> Any:
        types = {topic.name: topic.type_name for topic in (*self._states, *self._commands)}
        return closing(BagWriter(path, types, self._p.storage)) if path else nullcontext()

    def _pace(self, seconds: float) -> None:
        """Wait out one step. After a stall, go on from now instead of catching up in a burst."""
        now = time.monotonic()
        if now - self._served > _SERVE_EVERY:
            self._served = now
            self._spinner.spin_once(0)
        self._due = self._due + seconds if now - self._due < seconds / 2 else now + seconds
        while seconds and not self._stop.cause and (left := self._due - time.monotonic()) > 0:
            time.sleep(min(left, _SERVE_EVERY))

    def _record(self) -> int:
        p, folder = self._p, Path(self._p.bag).expanduser() if self._p.bag else None
        if folder:
            refuse_existing(folder)
        plants = [plant_of(p, model) for model in range(p.models)]
        trajectories = [trajectory_of(p, plant, model) for model, plant in enumerate(plants)]
        states = Outbox(self._node, self._states, _QUEUE_DEPTH, p.topic_prefix, sensed=True)
        commands = Outbox(self._node, self._commands, _QUEUE_DEPTH, p.topic_prefix)
        start, step = time.time_ns(), 0
        for model, trajectory in enumerate(trajectories):
            path = folder / f"model_{model}" if folder and p.models > 1 else folder
            with self._open_bag(path) as bag:
                for state, command in trajectory:
                    if self._stop.cause:
                        self._node.get_logger().warning(f"{self._stop.cause}: the recording is incomplete.")
                        return 1
                    stamp = start + round(step * p.period * 1e9)
                    for outbox, values in ((states, state), (commands, command)):
                        if values is not None:
                            outbox.publish(values.tolist(), stamp)
                            _write(bag, outbox.messages, stamp)
                    step += _EPISODE_GAP if command is None else 1
                    self._pace(p.period / (p.real_time_factor or math.inf))
            self._node.get_logger().info(f"Recorded {p.steps} transitions" + (f" to {path}" if path else ""))
        states.wait_until_delivered()
        commands.wait_until_delivered()
        return 0

    def _stand_in(self) -> int:
        p, plant = self._p, plant_of(self._p)
        if p.substeps > 1 and not plant.continuous:
            raise TsodError("substeps needs a plant in continuous time: cartpole or mujoco.")
        state = as_vector("initial_state", p.initial_state or plant.operating_state, plant.n)
        robot = Hardware(plant, flaws_of(p), p.period, state, p.seed)
        changes = payload_changes_of(p)
        command: Array = np.full(plant.m, np.nan)
        inbox, outbox = Inbox(self._node), Outbox(self._node, self._states, 10, sensed=True)
        for reader in readers_of(self._commands, p.period, math.nan):
            inbox.subscribe(reader.topic.kind, reader.topic.name, self._obey(reader, command))
        sensed, applied = Messages(self._states, sensed=True), Messages(self._commands)
        clock = self._node.create_publisher(Clock, "/clock", 10) if p.publish_clock else None
        rng, interval = np.random.default_rng([p.seed, 2]), p.period / p.substeps
        stamp, moved = 10**9 if clock else time.time_ns(), 0
        nanoseconds, lost = round(interval * 1e9), 0
        with self._open_bag(Path(p.bag).expanduser() if p.bag else None) as bag:
            while not self._stop.cause and not 0 < p.duration <= (moved + 0.5) * interval:
                if clock is not None:
                    clock.publish(Clock(clock=rclpy.time.Time(nanoseconds=stamp).to_msg()))
                else:  # after a stall, stamps that lag the wall clock would look like a backlog
                    lost += max((time.time_ns() - stamp - lost) // nanoseconds, 0) * nanoseconds
                outbox.publish(robot.measured.tolist(), stamp + lost)
                self._pace(interval / (p.real_time_factor or 1.0))
                inbox.deliver()
                if np.isfinite(command).all():  # until then, a hand holds the robot
                    for messages, values in ((sensed, robot.measured), (applied, command)) if bag else ():
                        messages.fill(values.tolist(), stamp)
                        _write(bag, messages, stamp)
                    while changes and changes[0][0] <= moved * interval:
                        robot.carry(changes.pop(0)[1])
                    robot.advance(command, rng, 1 / p.substeps)
                    moved += 1
                stamp += nanoseconds
        return 0

    def _obey(self, reader: TopicReader, command: Array) -> Handler:
        def handle(message: Any, _: float) -> None:
            """As drivers do: keep the last command for ever, and drop one that is not a number."""
            try:
                if (values := reader.read(message, 0.0)[0]) and np.isfinite(values).all():
                    command[reader.topic.places] = values
            except TsodError as error:
                self._node.get_logger().warning(f"Command ignored. {error}", throttle_duration_sec=1.0)

        return handle


def _write(bag: BagWriter | None, messages: Messages, nanoseconds: int) -> None:
    for topic, data in messages.serialised() if bag else ():
        assert bag is not None
        bag.write(topic, nanoseconds, data)


def main() -> int:
    return process.run("tsod_simulator", lambda stop: Simulator(rclpy.create_node("tsod_simulator"), stop).run())
