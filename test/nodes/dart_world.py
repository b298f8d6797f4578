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


class GeneratedWorld(Peer):
    """A folder from `record --model`, in the same way. Gazebo's joint controllers are written out here."""

    STEP = 0.002  # half speed

    def __init__(self, folder):
        super().__init__()
        self.world = dartpy.utils.SdfParser.readWorld((folder / "world.sdf").as_uri())
        self.robot, sdf = self.world.getSkeleton(0), ElementTree.parse(folder / "world.sdf")
        bridge = {
            entry["gz_topic_name"]: entry["ros_topic_name"]
            for entry in yaml.safe_load((folder / "bridge.yaml").read_text())
        }
        world, model = (sdf.find(path).get("name") for path in ("world", "world/model"))
        publisher, *drives = sdf.findall("world/model/plugin")
        self.names, self.drives = [name.text for name in publisher], []
        for drive in drives:
            name = drive.findtext("joint_name")
            topic = bridge[drive.findtext("topic", f"/model/{model}/joint/{name}/cmd_force")]
            self.drives.append((self.robot.getJoint(name), drive, self.listen(Float64, topic)))
            if drive.get("name").endswith("::JointController"):
                self.robot.getJoint(name).setActuatorType(dartpy.dynamics.ActuatorType.SERVO)
        self.states = self.node.create_publisher(JointState, bridge[f"/world/{world}/model/{model}/joint_state"], 10)
        self.clock, self.paused, self.ticks = self.node.create_publisher(Clock, bridge["/clock"], 10), True, 0

    def positions(self):
        return [self.robot.getJoint(name).getPosition(0) for name in self.names]

    def step(self):
        for joint, drive, heard in () if self.paused else self.drives:
            command = heard[-1].data if heard else 0.0
            if drive.find("p_gain") is not None:
                p, d, offset = (float(drive.findtext(name)) for name in ("p_gain", "d_gain", "cmd_offset"))
                command = p * (command - joint.getPosition(0)) - d * joint.getVelocity(0) + offset
            joint.setCommand(0, command)
        if not self.paused:
            self.world.step()
            self.ticks += 1
        velocities = [self.robot.getJoint(name).getVelocity(0) for name in self.names]
        state = JointState(name=self.names, position=self.positions(), velocity=velocities)
        state.header.stamp.sec, state.header.stamp.nanosec = divmod(self.ticks * 10**6, 10**9)
        self.clock.publish(Clock(clock=state.header.stamp))
        self.states.publish(state)
