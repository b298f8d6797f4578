"""A flawed arm behind a controller manager that switches as ros2_control's does, and a client of the action."""

from dataclasses import replace

import numpy as np
from control_msgs.action import FollowJointTrajectory
from controller_manager_msgs.msg import ControllerState
from controller_manager_msgs.srv import ListControllers, SwitchController
from rcl_interfaces.srv import GetParameters
from rclpy.action import ActionClient
from rclpy.duration import Duration
from rclpy.parameter import Parameter
from rclpy.time import Time
from ros_support import COMMAND_TOPIC, Peer
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from tsod_lqr_ros.check.trials import physical_fleet
from tsod_lqr_ros.plants.flaws import Hardware
from tsod_lqr_ros.settings.declaration import build
from tsod_lqr_ros.settings.parameter_file import read_parameters
from tsod_lqr_ros.settings.parameters import SimulatorParameters

JOINTS, FRICTION = ["waist", "shoulder", "elbow"], [0.4, 0.6, 0.3]
PID, OURS, PERIOD = "arm_controller", "effort_controller", 0.01
THIRD, GRIPPER = "velocity_controller", "gripper_controller"
FROM_LAST_COMMAND = "set_last_command_interface_value_as_state_on_activation"
# On the arm's clock. The time-outs leave room for the stalls of a shared core.
CLOCKED = {"use_sim_time": True, "trigger": "state", "watchdog_timeout": 1.0, "state_timeout": 0.5}


def trajectory(*points, joints=JOINTS):
    """Through (seconds, positions), at rest in each."""
    made = [
        JointTrajectoryPoint(
            positions=list(map(float, at)), velocities=[0.0] * len(at), time_from_start=Duration(seconds=time).to_msg()
        )
        for time, at in points
    ]
    return JointTrajectory(joint_names=joints, points=made)


class ManagedArm(Peer):
    """It is 25 % heavier than its model. Its PID writes to the hardware, and leaves zero effort when it is stopped.

    `active` is the one controller that holds the joints, or None. A gripper's controller is always active beside it.
    """

    STEP = 0.0125

    def __init__(self, file, active=PID):
        super().__init__()
        robot = physical_fleet(build(SimulatorParameters, read_parameters([file], "tsod_controller"))).robot(0)
        flaws, start = replace(robot.flaws, dry_friction=FRICTION), robot.plant.operating_state
        self.hardware, self.rng = Hardware(robot.plant, flaws, PERIOD, start, 0), np.random.default_rng(0)
        self.home = self.target = start[:3]
        self.inertia, self.own_efforts, self.first_command = robot.plant.inertia(), [], None
        self.effort = self.integral = robot.plant.resting_command(start)
        self.active, self.loaded, self.refuses, self.switches = active, [PID, OURS, THIRD, GRIPPER], False, []
        self.interfaces = {PID: "effort", OURS: "effort", THIRD: "velocity"}
        self.fails_to_start, self.requests = set(), []
        self.loses_answers = self.always_says_ok = False
        self.command_length = len(JOINTS)
        self.parameters = {FROM_LAST_COMMAND: True}
        self.held, self.reports, self.path, self.commands, self.owed = False, lambda effort: effort, [], [], 0
        self.clock = self.node.create_publisher(Clock, "/clock", 1)
        self.states = self.node.create_publisher(JointState, "/joint_states", 1)
        self.node.create_subscription(Float64MultiArray, COMMAND_TOPIC, self._on_command, 1)
        self.node.create_service(ListControllers, "/controller_manager/list_controllers", self._list)
        switch = self.node.create_service(SwitchController, "/controller_manager/switch_controller", self._switch)
        answer = switch.send_response
        switch.send_response = lambda *arguments: self.loses_answers or answer(*arguments)
        self.node.create_service(GetParameters, f"/{PID}/get_parameters", self._get_parameters)
        self.action = ActionClient(self.node, FollowJointTrajectory, "/tsod_controller/follow_joint_trajectory")

    @property
    def place(self):
        return self.hardware.state[:3]

    def _on_command(self, message):
        self.first_command = self.first_command or list(message.data)
        if self.active == OURS and len(message.data) != self.command_length:
            self.switch_to(None)
        elif self.active == OURS:
            self.effort, self.owed = np.array(message.data), 0
            self.commands.append(self.effort)

    def _describe(self, name):
        needs = ["finger/position"] if name == GRIPPER else [f"{joint}/{self.interfaces[name]}" for joint in JOINTS]
        active = name in (self.active, GRIPPER)
        return ControllerState(
            name=name,
            state="active" if active else "inactive",
            type="joint_trajectory_controller/JointTrajectoryController" if name == PID else "other/Controller",
            required_command_interfaces=needs,
            claimed_interfaces=needs if active else [],
        )

    def _list(self, _, response):
        response.controller = list(map(self._describe, self.loaded))
        return response

    def _get_parameters(self, request, response):
        response.values = [Parameter(n, value=self.parameters.get(n)).get_parameter_value() for n in request.names]
        return response

    def _switch(self, request, response):
        """A strict switch. Past its checks, the old controller stops, whether or not the new one starts."""
        self.requests.append(request)
        (name,) = request.activate_controllers
        fits = request.deactivate_controllers == [self.active] * bool(self.active) and name != self.active
        if fits and name in self.loaded and not self.refuses:
            self.switch_to(None if name in self.fails_to_start else name)
            response.ok = self.active == name or self.always_says_ok
        return response

    def switch_to(self, name):
        self.switches.append(name)
        if self.active in (PID, THIRD):
            self.effort = 0 * self.effort
        # Unless ours writes to them, the position interfaces still hold the PID's last command.
        stale = self.interfaces[PID] == "position" and self.interfaces[OURS] != "position"
        stale = stale and self.parameters.get(FROM_LAST_COMMAND, True)
        if name in (PID, THIRD) and not stale:
            self.target = self.hardware.measured[:3]
        self.active, self.owed = name, 1

    def step(self):
        """Its clock waits a little for each command, since a stall of the core is no part of what is tested."""
        if self.active in (PID, THIRD):
            position, velocity = np.split(self.hardware.measured, 2)
            pull = self.inertia @ (300 * (self.target - position))
            self.integral = self.integral + 4 * PERIOD * pull
            self.effort = pull + self.integral - self.inertia @ (25 * velocity)
            self.own_efforts.append(self.effort)
        elif self.first_command and 0 < self.owed < 4:
            self.owed += 1
            return
        place, self.owed = self.place, 1
        self.hardware.advance(self.effort, self.rng)
        if self.held:
            self.hardware.place(np.append(place, np.zeros(3)))
        self.path.append(self.place)
        stamp, x = self.now().to_msg(), self.hardware.measured.tolist()
        message = JointState(name=JOINTS, position=x[:3], velocity=x[3:], effort=list(self.reports(self.effort)))
        message.header.stamp = stamp
        self.clock.publish(Clock(clock=stamp))
        self.states.publish(message)

    def now(self):
        return Time(nanoseconds=10**11 + len(self.path) * round(PERIOD * 1e9))

    def run(self, seconds):
        """The positions over that much of its own time."""
        first = len(self.path)
        self.until(lambda: len(self.path) >= first + seconds / PERIOD)
        return np.array(self.path[first:])

    def send(self, path, feedback=None, **fields):
        """The goal's handle."""
        self.until(self.action.server_is_ready)
        answer = self.action.send_goal_async(FollowJointTrajectory.Goal(trajectory=path, **fields), feedback)
        self.until(answer.done)
        return answer.result()

    def result(self, handle):
        """The goal's status, error code and text."""
        answer = handle.get_result_async()
        self.until(answer.done)
        return answer.result().status, answer.result().result.error_code, answer.result().result.error_string

    def close(self):
        self.action.destroy()
        super().close()
