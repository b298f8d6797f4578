import time

import bags
import numpy as np
import pytest
from geometry_msgs.msg import Twist
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from rclpy.qos import qos_profile_sensor_data
from rclpy.time import Time
from ros_support import COMMAND_TOPIC, MINIMAL, Peer, Robot, write_parameters
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, Float64MultiArray
from std_srvs.srv import Trigger
from support import HEAVY, ROOT, SIMULATED, shared_data, trajectory

from tsod_lqr_ros import GuardedLqr, solve_lqr
from tsod_lqr_ros.plants.cartpole import CartPole


def change_state(peer, transition):
    return peer.call(ChangeState, "/tsod_controller/change_state", transition=Transition(id=transition)).success


def set_parameter(peer, name, value):
    parameters = [Parameter(name, value=value).to_parameter_msg()]
    return peer.call(SetParameters, "/tsod_controller/set_parameters", parameters=parameters).results[0]


def test_balances_a_heavier_robot_at_its_rate_with_the_least_parameters(robot, start):
    start()
    names = {"gain": Float64MultiArray, "estimate": Float64MultiArray, "beta": Float64, "cost": Float64}
    heard = {name: robot.listen(kind, f"/tsod_controller/{name}") for name, kind in names.items()}
    robot.until_controlled()
    before, steps = len(robot.commands), 2500
    robot.simulate(steps * robot.STEP)
    times = np.array([time for time, _ in robot.commands])
    print(f"rate {(len(times) - 1) / np.ptp(times):.2f} Hz, largest angle {robot.largest_angle:.3f}")
    assert robot.largest_angle < 0.2
    assert np.median(times[2:] - times[:-2]) == pytest.approx(2 / 50, rel=0.02)
    # In the robot's own steps, five to a period, so that a stall of the machine does not count against it.
    assert 0.97 * steps / 5 <= len(times) - before <= 1.01 * (times[-1] - times[before]) * 50 + 1
    assert heard["estimate"][-1].data[-1] == pytest.approx(HEAVY.b[3, 0], rel=0.25)
    assert [dimension.size for dimension in heard["gain"][-1].layout.dim] == [1, 4]
    assert heard["beta"][-1].data == 0.1
    assert heard["cost"][-1].data > 0


@pytest.mark.parametrize("trigger", ["timer", "state"])
def test_stays_up_with_lost_states_delay_and_doubled_mass_and_follows_a_reference(robot, start_here, trigger):
    robot.loss, robot.delay = 0.1, 5
    start_here(robot, delay_steps=1, trigger=trigger)
    robot.until_controlled()
    robot.simulate(5)
    robot.plant = CartPole(3.0, 0.3, 0.5)
    robot.simulate(8)
    robot.send_reference([0.6, 0.0, 0.0, 0.0])
    robot.until(lambda: abs(robot.state[0] - 0.6) < 0.05)
    positions = []
    for _ in range(60):
        robot.simulate(0.1)
        positions.append(robot.state[0])
    print(f"largest angle {robot.largest_angle:.3f}, mean position {np.mean(positions):.3f}")
    assert robot.largest_angle < 0.4
    assert np.mean(positions) == pytest.approx(0.6, abs=0.2)


@pytest.mark.long
@pytest.mark.parametrize("fifths_late", [1, 3])
def test_a_late_command_does_not_mislead_the_estimate_of_b(robot, start_here, fifths_late):
    robot.delay, estimates = fifths_late, robot.listen(Float64MultiArray, "/tsod_controller/estimate")
    start_here(robot, trigger="state")
    robot.until_controlled()
    robot.until(lambda: robot.count("learnt") > 600)
    ours, prior = (np.linalg.norm(b - HEAVY.b[:, 0]) for b in (estimates[-1].data[4::5], SIMULATED.b[:, 0]))
    print(f"error of B: {ours:.4f}, from {prior:.4f}")
    assert ours < prior


def test_guarded_lqr_gives_the_nodes_commands(peer, lockstep, bag, tmp_path):
    values = {"offline": [str(bag)], "trigger": "state", "seed": 3, "use_sim_time": True, "rate": 50.0}
    file = write_parameters(tmp_path / "p.yaml", MINIMAL | values)
    library, commands = GuardedLqr.from_file(file), peer.listen(Float64MultiArray, COMMAND_TOPIC)
    states, clock = (
        peer.node.create_publisher(JointState, "/joint_states", 1),
        peer.node.create_publisher(Clock, "/clock", 1),
    )
    lockstep(peer, files=[file])
    peer.until(lambda: (clock.publish(Clock()), "no state yet" in peer.says())[1])

    def send(x, step):
        message = JointState(name=["slider", "hinge"], position=x[:2].tolist(), velocity=x[2:].tolist())
        message.header.stamp = Time(nanoseconds=10**9 + step * 20_000_000).to_msg()
        clock.publish(Clock(clock=message.header.stamp))
        states.publish(message)
        peer.simulate(0.02)

    x = np.array([0, 0.05, 0, 0])
    rng = np.random.default_rng(0)
    expected = []
    for step in range(150):
        send(x, step)
        expected.append(library.step(x)[0])
        x = HEAVY.step(x, expected[-1:], rng)
    np.testing.assert_allclose([command.data[0] for command in commands], expected, rtol=1e-9)


class Base(Peer):
    """A wheeled base whose speeds lag their commands and reach 80 % of them."""

    STEP = 0.05

    def __init__(self):
        super().__init__()
        self.speeds, self.commands = np.zeros(2), self.listen(Twist, "/cmd_vel")
        self.publisher = self.node.create_publisher(Odometry, "/odom", qos_profile_sensor_data)

    def step(self):
        asked = [self.commands[-1].linear.x, self.commands[-1].angular.z] if self.commands else [0, 0]
        self.speeds += 0.25 * (0.8 * np.array(asked) - self.speeds)
        message = Odometry()
        message.header.stamp = Time(nanoseconds=self.time_source.wall_nanoseconds()).to_msg()
        message.twist.twist.linear.x, message.twist.twist.angular.z = self.speeds.tolist()
        self.publisher.publish(message)


def test_drives_a_base_from_a_bag_of_driving_by_hand(make_peer, lockstep, tmp_path):
    drive_base(make_peer(Base), lockstep, bags.write(tmp_path / "driven", bags.driven_base()))


def test_drives_a_base_from_a_real_turtlebots_bag(make_peer, lockstep):
    drive_base(make_peer(Base), lockstep, shared_data("robots/turtlebot3-real"))


def drive_base(base, lockstep, bag):
    lockstep(base, files=[ROOT / "config/cmd_vel.yaml"], offline=[str(bag)])
    base.until(lambda: base.says().startswith("controlling"))
    base.send_reference([0.12, -0.5])
    base.until(lambda: np.allclose(base.speeds, [0.12, -0.5], rtol=0.02))
    base.simulate(2)
    np.testing.assert_allclose(base.speeds, [0.12, -0.5], rtol=0.05)
    assert max(abs(command.linear.x) for command in base.commands) <= 0.22


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"offline": ["nowhere"]}, "nowhere does not exist"),
        ({"offline_state": [name.replace("states", "state") for name in bags.STATE]}, "Did you mean '/joint_states'"),
        ({"state": [name.replace("hinge", "hing") for name in bags.STATE]}, "Valid choices: slider, hinge"),
        ({"q": [1, 1, 1]}, "q must have 4 entries"),
        ({"r": [-1]}, "r must be positive definite"),
        ({"comand_max": [1.0]}, "Did you mean 'command_max'"),
        ({"rate": "fast"}, "rate must be a number"),
        ({"rate": 500}, "too slowly for a period"),
        ({"types": ["/joint_states=sensor_msgs/msg/JointStat"]}, "Did you mean 'JointState'"),
        ({"command": [f"{COMMAND_TOPIC}:data[1]"]}, "would be sent as zero"),
        ({"safe_command": [30]}, "safe_command [30.0] must lie between"),
    ],
)
def test_bad_input_fails_with_one_message_and_publishes_nothing(robot, start_here, capfd, values, words):
    controller = start_here(robot, **values)
    robot.until(lambda: words in robot.says())
    (error,) = [line for line in capfd.readouterr().err.splitlines() if "[ERROR]" in line]
    assert words in error
    assert not controller.configured
    assert robot.commands == []


def test_data_that_cannot_identify_the_model_is_refused(robot, start, tmp_path):
    controller = start(offline=[str(bags.write(tmp_path / "bag", bags.messages(*trajectory(SIMULATED, excitation=0))))])
    robot.until(controller.ended)
    assert "Not usable. No independent excitation" in controller.output()
    assert controller.output().count("[ERROR]") == 1
    assert controller.finish() == 1
    assert robot.commands == []


def test_lifecycle_can_be_managed_and_retried(robot, start, bag):
    start(autostart=False, offline=["nowhere"], safe_command=[0.125], q=[1, 1.5, 1, 1], command_max=[20])
    assert not change_state(robot, Transition.TRANSITION_CONFIGURE)
    assert robot.call(GetState, "/tsod_controller/get_state").current_state.label == "unconfigured"
    assert set_parameter(robot, "offline", [str(bag)]).successful
    for _ in range(2):
        robot.hold_again()
        assert change_state(robot, Transition.TRANSITION_CONFIGURE)
        assert robot.commands == []
        assert change_state(robot, Transition.TRANSITION_ACTIVATE)
        robot.until_controlled()
        assert change_state(robot, Transition.TRANSITION_DEACTIVATE)
        robot.until(lambda: robot.says() == "inactive: deactivated" and robot.last_command == 0.125)
        assert change_state(robot, Transition.TRANSITION_CLEANUP)


@pytest.mark.parametrize("seconds", [0, 2])
def test_cost_exploration_and_learning_change_at_run_time(robot, start_here, seconds):
    controller = start_here(robot)
    gains, models = (robot.listen(Float64MultiArray, f"/tsod_controller/{name}") for name in ("gain", "estimate"))
    robot.until_controlled()
    robot.simulate(seconds)
    assert "positive definite" in set_parameter(robot, "q", [1.0, -1.0, 1.0, 1.0]).reason
    assert "exploration must be" in set_parameter(robot, "exploration", 1e9).reason
    assert "unconfigured" in set_parameter(robot, "rate", 10.0).reason
    assert set_parameter(robot, "exploration", 0).successful
    assert robot.call(Trigger, "/tsod_controller/freeze_learning").success
    assert set_parameter(robot, "q", [4, 1, 1, 1]).successful
    seen = max(len(gains), len(models)) + 10
    robot.until(lambda: min(len(gains), len(models)) > seen)
    # The estimate is the latest fit, and the judge may have kept the gain of another model.
    model, frozen_at = controller.node._loop.cycle.learner.policy.model, robot.count("learnt")
    np.testing.assert_allclose(
        gains[-1].data, solve_lqr(model[:, :4], model[:, 4:], [4, 1, 1, 1], 0.1).gain[0], rtol=0.05
    )
    assert models[-1].data == models[-5].data
    assert robot.call(Trigger, "/tsod_controller/resume_learning").success
    robot.until(lambda: robot.count("learnt") > frozen_at + 10)


def test_obeys_namespace_and_remapping_with_the_papers_method(make_peer, start):
    robot = make_peer(Robot, "/left/joint_states", "/left/force")
    start(
        *("-r", "__ns:=/left", "-r", "commands:=force"),
        state=[name[1:] for name in bags.STATE],
        command=["commands:data[0]"],
        types=["joint_states=sensor_msgs/msg/JointState", "commands=std_msgs/Float64MultiArray"],
        method="paper",
        exploration=0.001,
    )
    betas = robot.listen(Float64, "/left/tsod_controller/beta")
    robot.until_controlled()
    robot.until(lambda: betas)
    assert betas[-1].data > 1


def test_shares_joint_states_with_another_driver(robot, start_here):
    start_here(robot)
    own = robot.publish
    robot.publish = lambda: (own(), robot.publisher.publish(JointState(name=["gripper"], position=[0.0])))
    robot.until_controlled()
    robot.simulate(2)
    robot.until_controlled()
    assert robot.largest_angle < 0.2


class DrivenRobot(Peer):
    """A robot under another controller, which answers each state."""

    STEP, stamp = 0.02, Robot.stamp

    def __init__(self):
        super().__init__()
        (self.x, self.u), self.born = trajectory(HEAVY, 6000), time.monotonic_ns()
        self.states = self.node.create_publisher(JointState, "/joint_states", 1)
        self.commands = self.node.create_publisher(Float64MultiArray, COMMAND_TOPIC, 1)

    def step(self):
        x = self.x[self.steps].tolist()
        state = JointState(name=["slider", "hinge"], position=x[:2], velocity=x[2:])
        state.header.stamp.sec, state.header.stamp.nanosec = divmod(self.stamp(), 10**9)
        self.states.publish(state)
        self.commands.publish(Float64MultiArray(data=self.u[self.steps].tolist()))


@pytest.mark.parametrize("trigger", ["timer", "state"])
def test_shadow_mode_learns_from_another_controller_and_publishes_nothing(make_peer, start_here, trigger):
    robot = make_peer(DrivenRobot)
    start_here(robot, shadow=True, trigger=trigger)
    models = robot.listen(Float64MultiArray, "/tsod_controller/estimate")
    robot.until(lambda: models and robot.count("learnt") > 150 and robot.says().startswith("shadow"))
    assert robot.node.count_publishers(COMMAND_TOPIC) == 1
    assert models[-1].data[-1] == pytest.approx(HEAVY.b[3, 0], rel=0.05)


@pytest.mark.parametrize(("storage", "suffix"), [("mcap", "mcap"), ("sqlite3", "db3")])
def test_its_own_recording_serves_as_offline_data(robot, start_here, tmp_path, storage, suffix):
    def in_whole_periods():
        """On its own clock: a stall stops this robot too, so the wall clock would make its commands look late."""
        if robot.steps % 5 == 0:
            if not robot.held:
                robot.state = robot.plant.step(robot.state, [robot.last_command], robot.rng)
            clock.publish(Clock(clock=Time(nanoseconds=robot.stamp()).to_msg()))
            robot.publish()

    clock = robot.node.create_publisher(Clock, "/clock", 10)
    robot.step, robot.stamp = in_whole_periods, lambda: 10**9 + robot.steps * 4_000_000
    first = start_here(
        robot, record=str(tmp_path / "runs"), excitation=[0.5], trigger="state", storage=storage, use_sim_time=True
    )
    robot.until(lambda: robot.count("learnt") > 400)
    first.end()
    assert len(list(tmp_path.glob(f"runs/*/*.{suffix}"))) == 1
    start_here(robot, offline=[str(tmp_path / "runs")], shadow=True, use_sim_time=True)
    models = robot.listen(Float64MultiArray, "/tsod_controller/estimate")
    robot.until(lambda: models)
    assert models[0].data[-1] == pytest.approx(HEAVY.b[3, 0], rel=0.1)
