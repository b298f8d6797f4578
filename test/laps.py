"""A fast path, and rotorpy's vehicles to fly it."""

from collections import deque

import numpy as np
from crazyflie import NOISE
from rotorpy.controllers.quadrotor_control import SE3Control
from rotorpy.vehicles.multirotor import Multirotor
from scipy.spatial.transform import Rotation

from tsod_lqr_ros import GuardedLqr
from tsod_lqr_ros.settings.parameter_file import read_parameters


def figure_of_eight(lap, laps, period):
    """4 by 2 m, with 3 s to gather speed and 3 s to lose it. The times, and the places, speeds and accelerations."""
    times = np.arange(0, 6 + laps * lap + period / 2, period)
    ramp = np.clip(np.minimum(times, times[-1] - times) / 3, 0, 1)
    phase = 2 * np.pi / lap * period * (ramp**3 * (10 - 15 * ramp + 6 * ramp**2)).cumsum()
    places = np.column_stack((2 * np.sin(phase), np.sin(2 * phase), 0 * phase))
    speeds = np.gradient(places, period, axis=0)
    return times, places, speeds, np.gradient(speeds, period, axis=0)


def fly(file, described, lap, pilot="learning", seed=0, mass=1.0, noise=0.0, delay=0, wind=0.0):
    """The RMS error of the second lap in m, and our controller. `pilot` may also be "frozen" or "rotorpy".

    `mass` and `noise` are factors, `delay` is in periods, and `wind` is in m/s, with gusts of a third of that.
    """
    period, rng = 1 / read_parameters([file], "tsod_controller")["rate"], np.random.default_rng(seed)
    robot, theirs = GuardedLqr.from_file(file, seed=seed), SE3Control(described)
    robot.set_learning(pilot == "learning")
    times, *path = figure_of_eight(lap, 2, period)
    hover = np.full(4, mass * described["mass"] * 9.81 / 4)
    state = {name: np.zeros(3) for name in ("x", "v", "w", "wind")}
    state |= {"q": np.eye(4)[3], "rotor_speeds": np.sqrt(hover / described["k_eta"])}
    vehicle = Multirotor(described | {"mass": mass * described["mass"]}, state, "cmd_motor_thrusts")
    on_their_way, errors, phases = deque([hover] * delay), [], rng.uniform(0, 2 * np.pi, 3)
    for step in range(-round(1 / period), round((3 + 2 * lap) / period)):
        place, speed, acceleration = (part[max(step, 0)] * (step > 0) for part in path)
        if step == 0:
            robot.follow(times[5::5], *(np.pad(part[5::5], ((0, 0), (0, 3))) for part in path[:2]))
        turn = Rotation.from_quat(state["q"])
        seen = np.concatenate((state["x"], turn.as_euler("xyz"), turn.inv().apply(state["v"]), state["w"]))
        seen += noise * NOISE * rng.standard_normal(12)
        if pilot == "rotorpy":
            turn = Rotation.from_euler("xyz", seen[3:6])
            believed = {"x": seen[:3], "q": turn.as_quat(), "v": turn.apply(seen[6:9]), "w": seen[9:]}
            flat = {"x": place, "x_dot": speed, "x_ddot": acceleration, "yaw": 0, "yaw_dot": 0}
            on_their_way.append(theirs.update(0, believed, flat)["cmd_motor_thrusts"])
        else:
            on_their_way.append(robot.step(seen))
        errors.append(np.linalg.norm(state["x"] - place))
        if robot.mode == "tripped" or errors[-1] > 5:
            return np.inf, robot
        state["wind"] = wind * ([0.8, 0.6, 0] + np.sin(step * period * np.array([0.7, 1.1, 1.7]) + phases) / [3, 3, 9])
        state = vehicle.step(state, {"cmd_motor_thrusts": on_their_way.popleft()}, period)
    return np.sqrt(np.mean(np.square(errors[-round(lap / period) :]))), robot
