"""Real node processes, and a robot for them that uses plain rclpy."""

import signal
import subprocess
import sys
import time
from collections import deque

import numpy as np
import rclpy
import yaml
from bags import COMMAND, STATE
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from tsod_lqr_ros.nodes.shared.clock import MACHINE_CLOCK
from tsod_lqr_ros.plants.cartpole import CartPole

PATIENCE = 60.0
SAFE = 0.125
FIVE_PERIODS = 25  # of the robot's steps
COMMAND_TOPIC = "/effort_controller/commands"
# All that a robot needs, but for `offline`.
MINIMAL = {
    "rate": 50.0,
    "state": STATE,
    "command": COMMAND,
    "types": ["/joint_states=sensor_msgs/msg/JointState", f"{COMMAND_TOPIC}=std_msgs/msg/Float64MultiArray"],
    "q": [1.0, 1.0, 1.0, 1.0],
    "r": [0.1],
    "command_min": [-20.0],
    "command_max": [20.0],
    "autostart": True,
}


def write_parameters(path, values):
    path.write_text(yaml.safe_dump({"/**": {"ros__parameters": values}}))
    return path


class Process:
    def __init__(self, command, log, **options):
        self.log = log
        with log.open("wb") as file:
            self.popen = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=file, stderr=subprocess.STDOUT, cwd=log.parent, **options
            )

    def output(self):
        return self.log.read_text(errors="replace")

    def ended(self):
        return self.popen.poll() is not None

    def finish(self):
        return self.popen.wait(PATIENCE)

    def end(self):
        for number in (signal.SIGCONT, signal.SIGINT):
            self.popen.send_signal(number)
        try:
            self.popen.wait(15)
        except subprocess.TimeoutExpired:
            self.popen.kill()
            self.popen.wait()


class Processes:
    def __init__(self, folder):
        self.folder, self.started = folder, []

    def run(self, *command, **options):
        self.started.append(
            Process(list(map(str, command)), self.folder / f"process-{len(self.started)}.log", **options)
        )
        return self.started[-1]

    def node(self, name, *arguments, files=(), popen=None, **values):
        command = (sys.executable, "-m", f"tsod_lqr_ros.nodes.{name}", *self.ros_arguments(arguments, files, values))
        return self.run(*command, **popen or {})

    def ros_arguments(self, arguments, files, values):
        files = [*files]
        if values:
            files.append(write_parameters(self.folder / f"parameters-{len(self.started)}.yaml", values))
        return ["--ros-args", *(part for file in files for part in ("--params-file", str(file))), *arguments]

    def end(self):
        for process in self.started:
            process.end()
            print(process.output())


class Peer:
    """A node in the test's own thread. Its time is counted in its own steps."""

    STEP = 0.004

    def __init__(self):
        self.node = rclpy.create_node("peer")
        self.executor = SingleThreadedExecutor()
        self.executor.add_node(self.node)
        self.statuses, self.steps = {}, 0
        self.time_source = MACHINE_CLOCK
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 100)

    def _on_diagnostics(self, message):
        for status in message.status:
            self.statuses[status.name.rpartition("/")[2]] = status

    def says(self, name="tsod_controller"):
        return self.statuses[name].message if name in self.statuses else ""

    def count(self, key):
        status = self.statuses.get("tsod_controller")
        return next((float(entry.value) for entry in status.values if entry.key == key), 0) if status else 0

    def step(self):
        pass

    def until(self, condition, patience=PATIENCE):
        """Run until the condition holds. Returns the steps that it took."""
        first = self.steps
        self._due = start = self.time_source.steady()
        while not condition():
            assert self.time_source.steady() - start < patience, f"timed out; the controller says '{self.says()}'"
            self.pass_a_step()
        return self.steps - first

    def pass_a_step(self):
        """In real time."""
        self.step()
        self.steps += 1
        self._due = max(self._due + self.STEP, time.monotonic())
        self.executor.spin_once(0)
        while (left := self._due - time.monotonic()) > 0:
            self.executor.spin_once(left)

    def simulate(self, seconds):
        end = self.steps + round(seconds / self.STEP)
        self.until(lambda: self.steps >= end, PATIENCE + 5 * seconds)

    def call(self, kind, name, **fields):
        client = self.node.create_client(kind, name)
        self.until(client.service_is_ready)
        future = client.call_async(kind.Request(**fields))
        self.until(future.done)
        self.node.destroy_client(client)
        return future.result()

    def listen(self, kind, topic, depth=10):
        heard = []
        self.node.create_subscription(kind, topic, heard.append, depth)
        return heard

    def send_reference(self, values, topic="/tsod_controller/reference"):
        publisher = self.node.create_publisher(Float64MultiArray, topic, 1)
        self.until(publisher.get_subscription_count)
        for _ in range(5):  # the subscriber may not yet know of the publisher
            publisher.publish(Float64MultiArray(data=values))
            self.simulate(0.04)

    def close(self):
        self.executor.shutdown()
        self.node.destroy_node()


class Robot(Peer):
    """A nonlinear cart-pole of 1.5 times the simulated mass, at 250 Hz, that keeps its last command."""

    def __init__(self, states="/joint_states", commands=COMMAND_TOPIC):
        super().__init__()
        self.plant, self.rng = CartPole(1.5, 0.15, 0.5), np.random.default_rng(0)
        self.state, self.force, self.commands = np.array([0.0, 0.05, 0.0, 0.0]), 0.0, []
        self.held, self.silent, self.garbled, self.loss, self.delay = True, False, False, 0.0, 0
        self.largest_angle, self.on_their_way = 0.0, deque()
        self.born, self.backlog, self.behind = time.monotonic_ns(), deque(), 0
        self.publisher = self.node.create_publisher(JointState, states, qos_profile_sensor_data)
        self.node.create_subscription(Float64MultiArray, commands, self._on_command, 100)

    def _on_command(self, message):
        self.commands.append((self.time_source.steady(), message.data[0]))
        self.on_their_way.append((self.steps + self.delay, message.data[0]))
        # One command alone may be the safe one, which would not catch the pole.
        self.held = self.held and len({command for _, command in self.commands[-2:]}) < 2

    @property
    def last_command(self):
        return self.commands[-1][1]

    def step(self):
        while self.on_their_way and self.on_their_way[0][0] <= self.steps:
            self.force = self.on_their_way.popleft()[1]
        if not self.held:
            self.state = self.plant.step(self.state, [self.force], self.rng, self.STEP / self.plant.period)
        self.largest_angle = max(self.largest_angle, abs(self.state[1]))
        if not self.silent and self.rng.uniform() >= self.loss:
            self.publish()

    def publish(self):
        x = (self.state * np.nan if self.garbled else self.state).tolist()
        message = JointState(name=["hinge", "slider"], position=[x[1], x[0]], velocity=[x[3], x[2]])
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(self.stamp(), 10**9)
        self.backlog.append(message)
        while len(self.backlog) > self.behind:
            self.publisher.publish(self.backlog.popleft())

    def stamp(self):
        """On a clock of its own, which skips the steps that a stall of the machine has cost."""
        step = round(self.STEP * 1e9)
        self.born += max(round(self.time_source.steady() * 1e9) - self.born - self.steps * step, 0) // step * step
        return self.born + self.steps * step

    def hold_again(self):
        """For the next controller. A command of the last, still on its way, would let go of the pole too soon."""
        while self.commands:
            self.commands.clear()
            self.held, self.state = True, np.array([0, 0.05, 0, 0])
            self.simulate(0.1)

    def until_controlled(self):
        self.until(lambda: self.says().startswith("controlling") and self.count("learnt") > 10)


def becomes_safe(robot):
    steps = robot.until(lambda: robot.last_command == SAFE)
    print(f"safe after {steps * robot.STEP * 50:.1f} periods")
    assert steps <= FIVE_PERIODS
