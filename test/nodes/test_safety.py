import signal
import sys
from contextlib import suppress

import numpy as np
import pytest
from ros_support import MINIMAL, SAFE, becomes_safe, write_parameters
from std_srvs.srv import Trigger

from tsod_lqr_ros.identification.checkpoint import made_for, resume
from tsod_lqr_ros.settings.controller import cycle_of, prior_of
from tsod_lqr_ros.settings.declaration import build
from tsod_lqr_ros.settings.parameters import ControllerParameters


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGQUIT])
def test_a_signal_ends_in_the_safe_command(robot, start, number):
    controller = start(safe_command=[SAFE])
    robot.until_controlled()
    controller.popen.send_signal(number)
    becomes_safe(robot)
    robot.until(lambda: controller.ended() and number.name in robot.says())
    assert (robot.last_command, controller.finish()) == (SAFE, 0)
    assert number.name in controller.output()


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP])
def test_the_watchdog_answers_a_killed_or_hung_controller(robot, start, number):
    controller = start(safe_command=[SAFE], require_watchdog=True)
    robot.until(lambda: "no watchdog" in robot.says())
    watchdog = start(node="watchdog", safe_command=[SAFE])
    robot.until_controlled()
    robot.until(lambda: robot.says("tsod_watchdog") == "watching" and robot.last_command != SAFE)
    controller.popen.send_signal(number)
    becomes_safe(robot)
    robot.until(lambda: "silent" in robot.says("tsod_watchdog"))
    assert robot.last_command == SAFE
    assert "sent the safe command" in watchdog.output()


def test_the_watchdog_outlasts_ctrl_c_for_a_hung_controller(robot, start):
    controller = start(safe_command=[SAFE], require_watchdog=True)
    watchdog = start(node="watchdog", safe_command=[SAFE], watchdog_timeout=0.5)
    robot.until_controlled()
    robot.until(lambda: robot.says("tsod_watchdog") == "watching")
    controller.popen.send_signal(signal.SIGSTOP)
    watchdog.popen.send_signal(signal.SIGINT)
    robot.until(lambda: watchdog.ended() and robot.last_command == SAFE)
    assert watchdog.finish() == 0


def test_the_watchdog_keeps_quiet_after_a_clean_exit(robot, start):
    controller = start(require_watchdog=True, watchdog_timeout=0.5)
    start(node="watchdog", watchdog_timeout=0.5)
    robot.until_controlled()
    controller.popen.send_signal(signal.SIGINT)
    robot.until(lambda: controller.ended() and robot.says("tsod_watchdog") == "no controller is in charge")
    robot.simulate(0.1)
    heard = len(robot.commands)
    robot.simulate(1)
    assert (len(robot.commands), robot.says("tsod_watchdog")) == (heard, "no controller is in charge")


@pytest.mark.parametrize(("fault", "cause"), [("silent", "stale"), ("garbled", "not finite")])
def test_bad_states_give_the_safe_command_and_control_resumes(robot, start, fault, cause):
    controller = start(safe_command=[SAFE])
    robot.until_controlled()
    setattr(robot, fault, True)
    becomes_safe(robot)
    robot.until(lambda: cause in robot.says())
    assert robot.last_command == SAFE
    setattr(robot, fault, False)
    robot.until(lambda: robot.says().startswith("controlling") and robot.last_command != SAFE)
    assert cause in controller.output()


def test_a_bounds_trip_latches_until_reset(robot, start_here):
    start_here(robot, safe_command=[SAFE], state_max=[1.0, 1.0, float("inf"), float("inf")])
    robot.until_controlled()
    robot.state[0] = 1.5
    becomes_safe(robot)
    assert "position[slider] is out of bounds" in robot.call(Trigger, "/tsod_controller/reset").message
    robot.step, robot.state = robot.publish, np.zeros(4)
    robot.simulate(0.5)
    assert (robot.says()[:7], robot.last_command) == ("tripped", SAFE)
    assert robot.call(Trigger, "/tsod_controller/reset").success
    robot.until(lambda: robot.last_command != SAFE)


FAILING = """
import sys
from tsod_lqr_ros.nodes.controller import node as controller
from tsod_lqr_ros.learning.twin.learner import TwinLearner as Learner
update = Learner.update
Learner.update = lambda self, *rest: update(self, *rest) if self.counts.learnt < 60 else 1 / 0
sys.exit(controller.main())
"""


def test_an_exception_ends_in_the_safe_command(robot, processes, bag, tmp_path):
    file = write_parameters(tmp_path / "p.yaml", {**MINIMAL, "offline": [str(bag)], "safe_command": [SAFE]})
    controller = processes.run(sys.executable, "-c", FAILING, "--ros-args", "--params-file", file)
    robot.until(lambda: controller.ended() and "ZeroDivisionError" in robot.says())
    robot.until(lambda: robot.last_command == SAFE)
    assert controller.finish() != 0


@pytest.mark.long
def test_the_checkpoint_loads_after_sigkill_at_any_moment(robot, start, bag, tmp_path):
    path, rng, counts = tmp_path / "learnt.npz", np.random.default_rng(0), []
    values = {"checkpoint": str(path), "checkpoint_period": 0.01, "offline": [str(bag)]}
    parameters = build(ControllerParameters, MINIMAL | values)
    prior = prior_of(parameters)

    def stored_count():
        with np.load(path) as stored:
            return int(stored["belief.count"])

    for run in range(8):
        robot.hold_again()
        controller = start(**values)
        robot.until(lambda: len({command for _, command in robot.commands}) > 30 and path.exists())
        if run in (2, 5):  # what was learnt is stored only once it has flown a whole trial
            robot.until(lambda: stored_count() > counts[-1] + 30)
        robot.simulate(rng.uniform(0, 0.1))
        controller.popen.kill()
        robot.until(controller.ended)
        cycle = cycle_of(parameters, prior)
        resume(path, cycle, made_for(cycle, MINIMAL["command"]))
        counts.append(cycle.learner.snapshot()["belief"]["count"])
    assert "Resumed" in controller.output()
    assert counts == sorted(counts)
    assert counts[-1] > counts[0] + 60


def test_a_checkpoint_for_another_rate_is_refused_and_kept(robot, start, tmp_path):
    path = tmp_path / "learnt.npz"
    first = start(checkpoint=str(path), checkpoint_period=1000)
    robot.until_controlled()
    first.end()
    saved, second = path.read_bytes(), start(checkpoint=str(path), rate=25)
    robot.until(second.ended)
    assert "made for a rate of 50 Hz, but the rate is 25 Hz" in second.output()
    assert path.read_bytes() == saved


def test_a_full_disk_does_not_stop_the_loop(robot, start, tmp_path):
    def refused():
        with suppress(FileExistsError):  # each failed write removes its partial file
            (tmp_path / ".learnt.npz.partial").symlink_to("/dev/full")
        return "No space left" in robot.says()

    start(checkpoint=str(tmp_path / "learnt.npz"), checkpoint_period=0.2)
    robot.until_controlled()
    robot.until(refused)
    learnt = robot.count("learnt")
    robot.until(lambda: refused() and robot.count("learnt") > learnt + 50)
    assert robot.largest_angle < 0.2
