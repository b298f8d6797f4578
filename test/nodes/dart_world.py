"""config/cartpole.sdf in DART, Gazebo's physics engine, behind the bridge config's topics.

As Gazebo does, it starts paused, publishes state and clock at every step, repeats them with a frozen
stamp while paused, and keeps the last force.
"""

from xml.etree import ElementTree

import dartpy
import yaml
from ros_support import Peer
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64
from support import ROOT

WORLD = ROOT / "config/cartpole.sdf"
BRIDGE = yaml.safe_load((ROOT / "config/gazebo_bridge.yaml").read_text())
TOPICS = {entry["ros_type_name"].rpartition("/")[2]: entry["ros_topic_name"] for entry in BRIDGE}


def plugin_joints(plugin):
    return [name.text for name in ElementTree.parse(WORLD).findall(f".//plugin[@filename='{plugin}']/joint_name")]


def load_world():
    world = dartpy.utils.SdfParser.readWorld(WORLD.as_uri())
    return world, world.getSkeleton(0)


class DartWorld(Peer):
    def __init__(self):
        super().__init__()
        self.world, self.robot = load_world()
        self.STEP = self.world.getTimeStep()
        self.names = plugin_joints("gz-sim-joint-state-publisher-system")
        self.joints = [self.robot.getJoint(name) for name in self.names]
        self.driven = self.robot.getJoint(*plugin_joints("gz-sim-apply-joint-force-system"))
        self.states = self.node.create_publisher(JointState, TOPICS["JointState"], 10)
        self.clock = self.node.create_publisher(Clock, TOPICS["Clock"], 10)
        self.forces = self.listen(Float64, TOPICS["Float64"])
        self.paused, self.ticks, self.largest_lean = True, 0, 0.0

    def lean(self):
        """Of the pole from the vertical, as a sine."""
        return self.robot.getBodyNode("pole").getWorldTransform().rotation()[0, 2]

    def reset(self):
        self.ticks = 0
        self.robot.resetPositions()
        self.robot.resetVelocities()

    def run_to(self, ticks):
        """The world itself counts them, so this needs no limit on the time that a slow machine takes."""
        assert not self.paused
        self.until(lambda: self.ticks >= ticks, patience=float("inf"))

    def step(self):
        if not self.paused:
            self.driven.setForce(0, self.forces[-1].data if self.forces else 0.0)
            self.world.step()
            self.ticks += 1
            self.largest_lean = max(self.largest_lean, abs(self.lean()))
        state = JointState(name=self.names, effort=[0.0] * len(self.names))
        state.position = [joint.getPosition(0) for joint in self.joints]
        state.velocity = [joint.getVelocity(0) for joint in self.joints]
        stamp = state.header.stamp
        stamp.sec, stamp.nanosec = divmod(round(self.ticks * self.world.getTimeStep() * 1e9), 10**9)
        self.clock.publish(Clock(clock=stamp))
        self.states.publish(state)
