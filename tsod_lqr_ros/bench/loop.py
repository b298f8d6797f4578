"""The controller process beside the bare node, with this process as their robot."""

import gc
import math
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.bench.arm import JOINTS, BenchArm, sway
from tsod_lqr_ros.bench.plants import R, bench_plant
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.identification.prior import Prior, save_prior
from tsod_lqr_ros.identification.request import Request
from tsod_lqr_ros.lqr.riccati import solve_lqr
from tsod_lqr_ros.nodes.sandbox import Sandbox
from tsod_lqr_ros.nodes.shared.inbox import Inbox
from tsod_lqr_ros.nodes.shared.messages import topics_of
from tsod_lqr_ros.nodes.shared.outbox import Outbox
from tsod_lqr_ros.plants.linear import LinearPlant

KINDS = ("controller", "bare")
WITH_A_GOAL = ("goal", "topic", "controller")  # a trajectory by the action, the same by its topic, and none
OF_AN_ARM = ("moving arm", "controller")
ARM_SIZE = (2 * JOINTS, JOINTS)
_STARTS_WITHIN = 30.0
_TYPES = ["joint_states=sensor_msgs/msg/JointState", "commands=std_msgs/msg/Float64MultiArray"]
_LATENCY_RATE = 50.0
_TURN, _SETTLING = 1.0, 0.15  # seconds
_BUSY = "import os\nparent = os.getppid()\nwhile os.getppid() == parent: sum(range(100_000))"


class TickShares(NamedTuple):
    missed: dict[str, list[float]]  # commands that never came, in each turn of each node
    sampled: float  # of the controller's ticks, those that got a new sample
    stolen: float  # processor time that a virtual machine's host gave to others


class _Rig:
    """One node under test, in a namespace of its own, and the plant that it controls."""

    def __init__(
        self, bench: "LoopBench", kind: str, size: tuple[int, int], rate: float, trigger: str, priority: int
    ) -> None:
        n, m = size
        self._plant: BenchArm | LinearPlant
        arm = BenchArm(1 / rate) if size == ARM_SIZE else None
        self._plant, source = (arm, arm.source()) if arm else bench_plant(n, m, 1 / rate)[:2]
        self.period, self._rng = 1 / rate, np.random.default_rng(0)
        self._state, self._command = np.zeros(n), np.zeros(m)
        self.commands, self.answered = 0, 0.0
        self.report: dict[str, str] = {}
        self._kind, self._sent = kind, 0.0
        self._goals: Any = None
        self.namespace = namespace = bench.new_namespace()
        state = [f"joint_states:{field}[j{i}]" for field in ("position", "velocity") for i in range(n // 2)]
        moving = kind != "bare" and trigger == "state"
        if moving:  # as for wheels: scaled, summed and offset
            state[1] = f"0.5 * {state[1]} + 0.05 * {state[0]} - 0.1"
            state[n // 2 + 1] = f"0.5 * {state[n // 2 + 1]} + 0.05 * {state[n // 2]}"
        self._references = bench.node.create_publisher(Float64MultiArray, f"{namespace}/tsod_controller/reference", 1)
        self._paths = bench.node.create_publisher(JointTrajectory, f"{namespace}/tsod_controller/joint_trajectory", 1)
        command = [f"commands:data[{i}]" for i in range(m)]
        self._outbox = Outbox(bench.node, topics_of("state", state, _TYPES), prefix=namespace, sensed=True)
        self.inbox, self._reports = Inbox(bench.node), Inbox(bench.node)
        message = topics_of("command", command, _TYPES)[0].kind
        self.inbox.subscribe(message, f"{namespace}/commands", self._on_command, depth=1000, wakes=True)
        self._reports.subscribe(DiagnosticArray, "/diagnostics", self._on_report)
        parameters: dict[str, Any]
        if kind == "bare":
            gain = solve_lqr(source.a, source.b, 1.0, R).gain
            parameters = {"gain": gain.ravel().tolist(), "rate": rate if trigger == "timer" else 0.0}
        else:
            prior = bench.sandbox.folder / f"{namespace[1:]}.json"
            save_prior(prior, Prior([source]), Request(state, command, 1 / rate))
            parameters = {"state": state, "command": command, "types": _TYPES, "rate": rate, "r": [R] * m}
            parameters |= {"offline": [str(prior)], "trigger": trigger, "autostart": True}
            parameters |= {"command_min": [-1e3] * m, "command_max": [1e3] * m}
            parameters |= arm.parameters(bench.sandbox.folder) if arm else {}
        self._node, service = bench.node, f"{namespace}/tsod_controller/change_state"
        self._switch = None if kind == "bare" else bench.node.create_client(ChangeState, service)
        parameters["thread_priority"] = priority
        module = "bench.bare_node" if kind == "bare" else "nodes.controller"
        self.spawned = time.perf_counter()
        self._process = bench.sandbox.start(module, parameters, [("__ns", namespace)])

    def _on_command(self, message: Any, _: float) -> None:
        self.answered, self.commands, self._command = time.perf_counter(), self.commands + 1, np.array(message.data)

    def _on_report(self, message: Any, _: float) -> None:
        self.report = {entry.key: entry.value for entry in message.status[0].values}

    def publish(self) -> float:
        """Step the plant if it is under control, send its state, and say when."""
        if self.commands:
            self._state = self._plant.step(self._state, self._command, self._rng)
        values, self._sent = self._state.tolist(), time.perf_counter()
        self._outbox.publish(values, time.time_ns())
        return self._sent

    def move_reference(self, time: float) -> None:
        self._references.publish(Float64MultiArray(data=[0.2 * math.sin(time)] + [0.0] * (len(self._state) - 1)))

    def pause(self, paused: bool) -> None:
        """A frozen process would stall the middleware of the others, so each node is asked to idle."""
        self._state, self._command = 0 * self._state, 0 * self._command
        if self._switch is None:
            self._process.process.send_signal(signal.SIGUSR1 if paused else signal.SIGUSR2)
            self.publish()  # wakes it
            return
        step = Transition(id=Transition.TRANSITION_DEACTIVATE if paused else Transition.TRANSITION_ACTIVATE)
        self._switch.wait_for_service(_STARTS_WITHIN)
        answer = self._switch.call_async(ChangeState.Request(transition=step))
        rclpy.spin_until_future_complete(self._node, answer, timeout_sec=_STARTS_WITHIN)

    def set_out(self, seconds: float) -> None:
        """On a trajectory, if it is of such a kind."""
        if self._kind == OF_AN_ARM[0]:
            self._paths.publish(sway(seconds))
        if self._kind not in WITH_A_GOAL[:2]:
            return
        from tsod_lqr_ros.bench.goal import GoalSender

        def keep_up() -> None:
            self.inbox.deliver()
            if time.perf_counter() - self._sent >= self.period:
                self.publish()

        self._goals = self._goals or GoalSender(self._node, self.namespace, seconds)
        self._goals.start(keep_up)
        if self._kind == "topic":
            self._goals.publish()

    def has_priority(self) -> bool:
        return os.sched_getscheduler(self._process.process.pid) & ~os.SCHED_RESET_ON_FORK == os.SCHED_FIFO

    def run_until_first_command(self) -> float:
        while not self.commands:
            if not self._process.running() or time.perf_counter() - self.spawned > _STARTS_WITHIN:
                raise TsodError(f"A node under test sent no command:\n{self._process.output()}")
            self.publish()
            self.inbox.wait(min(self.period, 0.004))
            self.inbox.deliver()
        return self.answered - self.spawned

    def close(self) -> None:
        self._reports.deliver()
        self._process.stop()
        if self._goals is not None:
            self._goals.destroy()
        for part in (self.inbox, self._reports, self._outbox):
            part.destroy()


def _ticks(period: float, count: int) -> Iterator[int]:
    due = time.perf_counter()
    for tick in range(count):
        due = max(due + period, time.perf_counter())
        time.sleep(max(due - time.perf_counter(), 0))
        yield tick


@contextmanager
def _busy(loops: int) -> Iterator[None]:
    started = [subprocess.Popen([sys.executable, "-c", _BUSY]) for _ in range(loops)]
    try:
        yield
    finally:
        for loop in started:
            loop.kill()
            loop.wait()


def _missed(rig: _Rig, seconds: float) -> float:
    start, before = time.perf_counter(), rig.commands
    for _ in _ticks(rig.period, 2**62):
        rig.inbox.deliver()
        if (elapsed := time.perf_counter() - start) >= seconds:
            break
        rig.publish()
    return max(1 - (rig.commands - before) * rig.period / elapsed, 0.0)


def _processor_time() -> Array:
    """Stolen and in all, since boot; NaN where the system does not say."""
    try:
        *others, stolen = map(int, Path("/proc/stat").read_text().split()[1:9])
    except OSError:
        return np.full(2, math.nan)
    return np.array([stolen, stolen + sum(others)])


class LoopBench:
    def __init__(self, sandbox: Sandbox) -> None:
        self.sandbox, self._rigs = sandbox, 0
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        self.node = rclpy.create_node("bench")

    def new_namespace(self) -> str:
        self._rigs += 1
        return f"/bench_{self._rigs}"

    @contextmanager
    def _rig(self, kind: str, size: tuple[int, int], rate: float, trigger: str, priority: int = 0) -> Iterator[_Rig]:
        rig = _Rig(self, kind, size, rate, trigger, priority)
        gc.disable()
        try:
            yield rig
        finally:
            gc.enable()
            rig.close()

    def start_up(self, repeats: int) -> dict[str, list[float]]:
        """Seconds from starting the process to its first command."""
        times: dict[str, list[float]] = {kind: [] for kind in KINDS}
        for kind in KINDS * repeats:
            with self._rig(kind, (4, 1), 250.0, "timer") as rig:
                times[kind].append(rig.run_until_first_command())
        return times

    def latency(self, seconds: float, kinds: tuple[str, ...] = KINDS) -> dict[str, list[float]]:
        """From publishing a state to receiving its command. The two nodes run together, and take turns."""
        times: dict[str, list[float]] = {kind: [] for kind in kinds}
        with ExitStack() as stack:
            rigs = [stack.enter_context(self._rig(kind, (4, 1), _LATENCY_RATE, "state")) for kind in kinds]
            for rig in rigs:
                rig.run_until_first_command()
            for rig in rigs:
                rig.set_out(seconds)
            for tick in _ticks(0.5 / _LATENCY_RATE, round(2 * _LATENCY_RATE * seconds)):
                rig = rigs[tick % 2]
                rig.inbox.deliver()
                sent = rig.publish()
                rig.inbox.wait(rig.period / 2)
                rig.inbox.deliver()
                times[kinds[tick % 2]].append(rig.answered - sent if rig.answered > sent else rig.period / 2)
                if kinds[tick % 2] not in WITH_A_GOAL[:2]:
                    rig.move_reference(tick * rig.period / 2)
        return times

    def missed_ticks(
        self,
        size: tuple[int, int],
        rate: float,
        seconds: float,
        loops: int,
        priority: int,
        kinds: tuple[str, ...] = KINDS,
    ) -> TickShares | None:
        """The nodes take short turns beside busy `loops`, and the other idles. None if `priority` is refused."""
        missed: dict[str, list[float]] = {kind: [] for kind in kinds}
        with ExitStack() as stack:
            rigs = {}
            for kind in kinds:
                rig = rigs[kind] = stack.enter_context(self._rig(kind, size, rate, "timer", priority))
                rig.run_until_first_command()
                if priority and not rig.has_priority():
                    return None
                rig.pause(True)
            spent, turn = _processor_time(), min(_TURN, seconds)
            with _busy(loops):
                for kind in kinds * round(seconds / turn):
                    rigs[kind].pause(False)
                    rigs[kind].set_out(turn)
                    _missed(rigs[kind], _SETTLING)
                    missed[kind].append(_missed(rigs[kind], turn))
                    rigs[kind].pause(True)
            stolen, in_all = _processor_time() - spent
        report = rigs["controller"].report
        ticks = max(int(report.get("ticks", 0)), 1)
        return TickShares(missed, int(report.get("samples", 0)) / ticks, stolen / in_all)

    def close(self) -> None:
        rclpy.try_shutdown()
