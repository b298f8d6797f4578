"""A URDF in PyBullet, which we did not write, under a parameter file. Its wheels roll by contact, and may slip."""

from collections import deque

import numpy as np
import pybullet
from pybullet_utils.bullet_client import BulletClient

from tsod_lqr_ros import GuardedLqr
from tsod_lqr_ros.recordings.derivation import Derivation
from tsod_lqr_ros.settings.parameter_file import read_parameters

STEP, TICK = 0.001, 2 * np.pi / 2**14


class Bullet:
    """The motors lag and are late as the file states. Encoders have 14 bits, and their rates are differenced."""

    def __init__(self, file, model, seed=0, mass=1.2, lean=0.05):
        values = self.values = read_parameters([file], "tsod_controller")
        world = self.world = BulletClient(pybullet.DIRECT)
        self.rng, self.period, self.rolls = np.random.default_rng(seed), 1 / values["rate"], values["base"] == "wheeled"
        world.setGravity(0, 0, -9.81), world.setTimeStep(STEP)
        flags, tilt = pybullet.URDF_USE_INERTIA_FROM_FILE, world.getQuaternionFromEuler([0, lean * self.rolls, 0])
        self.body = world.loadURDF(str(model), [0, 0, 0.06], tilt, useFixedBase=not self.rolls, flags=flags)
        self.joints = {world.getJointInfo(self.body, i)[1].decode(): i for i in range(world.getNumJoints(self.body))}
        for link in (-1, *self.joints.values()):
            weight, _, inertia = world.getDynamicsInfo(self.body, link)[:3]
            scaled = {"mass": mass * weight, "localInertiaDiagonal": mass * np.array(inertia)} if weight else {}
            world.changeDynamics(self.body, link, lateralFriction=1.0, **scaled)
        world.changeDynamics(self.body, -1, linearDamping=0, angularDamping=0)  # with these, it ignores the link
        for index in self.joints.values():
            world.setJointMotorControl2(self.body, index, pybullet.VELOCITY_CONTROL, force=0)
        if self.rolls:
            world.changeDynamics(
                world.createMultiBody(0, world.createCollisionShape(pybullet.GEOM_PLANE)), -1, lateralFriction=1.0
            )
        for name, at in zip(
            values["state"] * (not self.rolls), values["operating_state"][: len(self.joints)], strict=False
        ):
            world.resetJointState(self.body, self.joints[name[name.index("[") + 1 : -1]], at + lean)
        self.controller, self.signals = GuardedLqr.from_file(file, seed=seed), Derivation.of_states(values["state"])
        self.driven, self.counts = [self.joints[name] for name in values["actuated"]], self._counts()
        self.motor = np.array(values.get("operating_command", 0.0)) + np.zeros(len(self.driven))
        self.on_their_way = deque([self.motor] * round(values.get("command_delay", 0.002) / STEP))

    def _counts(self):
        angles = [self.world.getJointState(self.body, index)[0] for index in self.joints.values()]
        return np.round(np.array(angles) / TICK) * TICK

    def _measure(self):
        last, self.counts = self.counts, self._counts()
        fields = {"position": self.counts, "velocity": (self.counts - last) / self.period}
        leaves = {f"/joint_states:{f}[{name}]": v[i] for f, v in fields.items() for name, i in self.joints.items()}
        turn, spin = self.world.getBasePositionAndOrientation(self.body)[1], self.world.getBaseVelocity(self.body)[1]
        leaves["/imu:orientation.pitch"] = (
            self.world.getEulerFromQuaternion(turn)[1] + 0.001 * self.rng.standard_normal()
        )
        rates = np.array(spin) @ np.reshape(self.world.getMatrixFromQuaternion(turn), (3, 3))
        leaves["/imu:angular_velocity.y"] = rates[1] + 0.005 * self.rng.standard_normal()
        return self.signals.weights @ [leaves[leaf] for leaf in self.signals.leaves]

    def _drive(self):
        if self.values.get("command_interface") == "velocity":
            given = {"targetVelocities": self.motor, "forces": [1.0] * len(self.driven)}
            self.world.setJointMotorControlArray(self.body, self.driven, pybullet.VELOCITY_CONTROL, **given)
        else:
            self.world.setJointMotorControlArray(self.body, self.driven, pybullet.TORQUE_CONTROL, forces=self.motor)

    def run(self, seconds, push=0.0, each=lambda: None):
        """The measured states; fewer if a guard stops it. `push` is a force along x for the first tenth of a second."""
        states, kept = [], np.exp(-STEP / self.values.get("motor_lag", 0.003))
        for step in range(round(seconds / self.period)):
            each()
            states.append(self._measure())
            command = self.controller.step(states[-1])
            if self.controller.mode in ("stopped", "tripped"):
                break
            for _ in range(round(self.period / STEP)):
                self.on_their_way.append(command)
                asked = self.on_their_way.popleft()
                self.motor = asked + (self.motor - asked) * kept
                self._drive()
                if push and step * self.period < 0.1:
                    link = -1 if self.rolls else len(self.joints) - 1
                    self.world.applyExternalForce(self.body, link, [push, 0, 0], [0, 0, 0], pybullet.LINK_FRAME)
                self.world.stepSimulation()
        return np.array(states)
