"""From a description to a robot that follows its reference, on real nodes, against the stand-in."""

import sys

import numpy as np
import pytest
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from ros_support import Peer
from sensor_msgs.msg import JointState
from support import ROOT
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

# On the stand-in's clock, slowed so that three processes fit on one core.
CLOCKED = {"use_sim_time": True, "trigger": "state"}
FLAWED = {"mode": "robot", "perturbation_relative": 0.25, "seed": 5, "publish_clock": True, "real_time_factor": 0.7}


@pytest.fixture
def fly(make_peer, processes, tmp_path):
    def start(model, *arguments, **flaws):
        record = (sys.executable, "-m", "tsod_lqr_ros.cli", "record", "--steps", "1000", "--out", "robot")
        assert processes.run(*record, "--model", ROOT / "config" / model, *arguments).finish() == 0
        peer, files = make_peer(Peer), [tmp_path / "robot/params.yaml"]
        peer.STEP = 0.01
        processes.node("simulator", files=files, **FLAWED, velocity_filter=1.0, **flaws)
        controller = processes.node("controller", files=files, **CLOCKED)
        peer.until(lambda: peer.count("ticks") > 100)
        return peer, controller

    return start


def trajectory(joints, *points):
    made = [
        JointTrajectoryPoint(positions=at, velocities=[0.0] * len(at), time_from_start=Duration(sec=s))
        for s, at in points
    ]
    return JointTrajectory(joint_names=joints, points=made)


def test_the_arm_follows_a_trajectory_by_name_and_goes_on_past_bad_ones(fly):
    peer, controller = fly("arm.urdf", "--pose", "shoulder=-0.5", "elbow=1", encoder_step=[4e-4], dry_friction=[0.3])
    states, joints = peer.listen(JointState, "/joint_states"), ["elbow", "waist", "shoulder"]
    publisher = peer.node.create_publisher(JointTrajectory, "/tsod_controller/joint_trajectory", 10)
    peer.until(lambda: states and publisher.get_subscription_count())
    peer.simulate(0.3)
    publisher.publish(trajectory(joints, (1, [0.6, 0.5, -0.5]), (3, [0.2, 1.2, -1.3])))
    peer.until(lambda: states[-1].position[0] > 0.1)
    for bad in (["knee"], (1, [0.0])), (["waist"], (1, [np.nan])), (["waist"], (2, [0.0]), (1, [0.0])):
        publisher.publish(trajectory(*bad))
    peer.until(lambda: all(np.allclose(state.position, [1.2, -1.3, 0.2], atol=0.01) for state in states[-50:]))
    assert min(np.abs(np.subtract(state.position, [0.5, -0.5, 0.6])).max() for state in states) < 0.02
    assert "no joint 'knee'" in controller.output()


def test_the_balancer_follows_a_twist_and_stops_when_the_messages_do(fly):
    peer, controller = fly("balancer.urdf", encoder_step=[4e-5, 4e-4, 4e-4], dry_friction=[0.005])
    wheels, publisher, twist = (
        peer.listen(JointState, "/joint_states"),
        peer.node.create_publisher(Twist, "/cmd_vel", 1),
        Twist(),
    )
    twist.linear.x, twist.angular.z = 0.4, 0.5

    def speeds():
        """Forward and turning, over the last second."""
        left, right = 0.06 * np.subtract(wheels[-1].position, wheels[-201].position)
        return np.array([(left + right) / 2, (right - left) / 0.22])

    peer.until(lambda: len(wheels) > 201)
    peer.until(lambda: publisher.publish(twist) or np.allclose(speeds(), [0.4, 0.5], rtol=0.1))
    peer.until(lambda: np.abs(speeds()).max() < 0.02)
    assert "tripped" not in controller.output()


def test_the_quadrotor_hovers_and_goes_to_a_reference(fly):
    peer, controller = fly("quadrotor.xml", encoder_step=[4e-5] * 3 + [4e-4] * 3, motor_lag=0.005)
    heard = peer.listen(Odometry, "/odom")

    def is_at(target):
        places = [odometry.pose.pose.position for odometry in heard[-100:]]
        return len(places) == 100 and np.allclose([[p.x, p.y, p.z] for p in places], target, atol=0.05)

    peer.until(lambda: is_at([0, 0, 0]))
    peer.send_reference([1.0, -0.5, 0.8] + [0.0] * 9)
    peer.until(lambda: is_at([1.0, -0.5, 0.8]))
    publisher = peer.node.create_publisher(JointTrajectory, "/tsod_controller/joint_trajectory", 10)
    peer.until(publisher.get_subscription_count)
    publisher.publish(trajectory(["x", "y"], (2, [4.0, 1.0])))
    peer.until(lambda: is_at([4.0, 1.0, 0.8]))
    assert max(odometry.twist.twist.linear.x for odometry in heard) > 1.8
    assert "tripped" not in controller.output()
