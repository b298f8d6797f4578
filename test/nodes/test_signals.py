"""Derived signals and integer commands, on real nodes."""

import numpy as np
import pytest
from geometry_msgs.msg import Quaternion
from ros_support import Peer, write_parameters
from sensor_msgs.msg import Imu, JointState
from std_msgs.msg import Float64, Float64MultiArray, Int8

from tsod_lqr_ros import GuardedLqr
from tsod_lqr_ros.plants.cartpole import CartPole

# A cart-pole on wheels of 5 cm, whose encoders turn with the body too.
BALANCER = {
    "state": [
        "0.025 * /wheels:position[left] - 0.025 * /wheels:position[right] + 0.05 * /imu:orientation.pitch",
        "/imu:orientation.pitch",
        "rate(0.025 * /wheels:position[left] - 0.025 * /wheels:position[right]) + 0.05 * /imu:angular_velocity.y",
        "/imu:angular_velocity.y",
    ],
    "command": ["40 * /efforts:data[0], -40 * /efforts:data[1]"],
    "types": [
        "/imu=sensor_msgs/msg/Imu",
        "/wheels=sensor_msgs/msg/JointState",
        "/efforts=std_msgs/msg/Float64MultiArray",
    ],
    "r": [0.1],
}


class Balancer(Peer):
    def __init__(self):
        super().__init__()
        self.plant, self.state, self.rng = CartPole(1.3, 0.13), np.array([0, 0.05, 0, 0]), np.random.default_rng(0)
        self.efforts, self.largest_angle = self.listen(Float64MultiArray, "/efforts"), 0.0
        self.imu, self.wheels = (
            self.node.create_publisher(*topic, 1) for topic in ((Imu, "/imu"), (JointState, "/wheels"))
        )

    def step(self):
        if self.efforts:
            force = (self.efforts[-1].data[0] - self.efforts[-1].data[1]) / 0.05
            self.state = self.plant.flow(self.state, [force], self.STEP / 0.02)
        position, pitch, _, spin = self.state.tolist()
        self.largest_angle, turned = max(self.largest_angle, abs(pitch)), position / 0.05 - pitch
        imu = Imu(orientation=Quaternion(y=np.sin(pitch / 2), w=np.cos(pitch / 2)))
        imu.angular_velocity.y = spin
        self.imu.publish(imu)
        self.wheels.publish(JointState(name=["right", "left"], position=[-turned, turned]))


def test_balances_on_an_imu_and_two_wheels_from_the_simulators_bag(make_peer, processes, lockstep):
    assert (
        processes.node("simulator", **BALANCER, plant="cartpole", bag="bag", steps=1000, process_noise=[0.0]).finish()
        == 0
    )
    robot = make_peer(Balancer)
    lockstep(robot, **BALANCER, offline=["bag"], autostart=True)
    robot.until(lambda: robot.count("learnt") > 50)
    robot.send_reference([0.3, 0.0, 0.0, 0.0])
    robot.until(lambda: abs(robot.state[0] - 0.3) < 0.03)
    robot.simulate(1)
    assert robot.largest_angle < 0.2
    assert all(effort.data[0] == -effort.data[1] for effort in robot.efforts)


@pytest.fixture
def motor(tmp_path):
    rng, x, rows = np.random.default_rng(0), 0.0, ["time,x,u"]
    for step in range(300):
        rows.append(f"{step * 0.02},{x},{(u := rng.integers(-20, 20))}")
        x = 0.9 * x + 0.05 * u
    (tmp_path / "motor.csv").write_text("\n".join(rows))
    return {
        "state": ["/x:data"],
        "command": ["/pwm:data"],
        "offline_state": ["x"],
        "offline_command": ["u"],
        "r": [1e-3],
        "types": ["/x=std_msgs/msg/Float64", "/pwm=std_msgs/msg/Int8"],
        "offline": [str(tmp_path / "motor.csv")],
    }


@pytest.mark.parametrize(("exact", "sent"), [(10.7, 11), (-10.7, -11), (1000.0, 127)])
def test_an_integer_command_is_rounded_and_clipped(peer, lockstep, motor, tmp_path, exact, sent):
    file = write_parameters(tmp_path / "p.yaml", motor)
    floats = ["/x=std_msgs/msg/Float64", "/pwm=std_msgs/msg/Float64"]
    state = exact / GuardedLqr.from_file(file, types=floats).step([1.0])[0]
    states = peer.node.create_publisher(Float64, "/x", 1)
    commands = peer.listen(Int8, "/pwm")
    peer.step = lambda: states.publish(Float64(data=state + 1e-6 * peer.steps))
    lockstep(peer, files=[file], autostart=True)
    peer.until(lambda: commands)
    assert commands[0].data == sent


def test_it_learns_from_the_rounded_command(tmp_path, motor):
    robot, x, sent = GuardedLqr.from_file(write_parameters(tmp_path / "p.yaml", motor), command_max=7.6), np.ones(1), []
    for noise in 0.01 * np.random.default_rng(0).standard_normal(300):
        sent.append(robot.step(x)[0])
        assert robot._cycle.learner._sent == sent[-1]
        x = 0.9 * x + 0.05 * sent[-1] + noise - (len(sent) == 100)
    assert (set(np.mod(sent, 1)), max(sent)) == ({0}, 7)
