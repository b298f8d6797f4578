"""rotorpy's Crazyflie, whose motors lag by 72 ms and whose rotors have drag. Our model of it has neither."""

import numpy as np
from robots import recorded
from rotorpy.vehicles.crazyflie_params import quad_params as CRAZYFLIE
from rotorpy.vehicles.multirotor import Multirotor
from scipy.spatial.transform import Rotation

from tsod_lqr_ros import GuardedLqr
from tsod_lqr_ros.settings.parameter_file import read_parameters

PAYLOAD = 1.2
NOISE = np.repeat([0.001, 0.002, 0.01, 0.02], 3)  # m, rad, m/s and rad/s


def described(folder, p=CRAZYFLIE):
    sites = "".join(f'<site name="{name}" pos="{x} {y} {z}"/>' for name, (x, y, z) in p["rotor_pos"].items())
    motors = "".join(
        f'<motor site="{name}" gear="0 0 1 0 0 {turn * p["k_m"] / p["k_eta"]}" '
        f'ctrlrange="0 {p["k_eta"] * p["rotor_speed_max"] ** 2}"/>'
        for name, turn in zip(p["rotor_pos"], p["rotor_directions"], strict=True)
    )
    yaw_inertia = min(p["Izz"], p["Ixx"] + p["Iyy"])  # no body has more
    (folder / "crazyflie.xml").write_text(
        f'<mujoco><worldbody><body name="base_link"><freejoint/>{sites}'
        f'<inertial pos="0 0 0" mass="{p["mass"]}" diaginertia="{p["Ixx"]} {p["Iyy"]} {yaw_inertia}"/>'
        f"</body></worldbody><actuator>{motors}</actuator></mujoco>"
    )
    return recorded(folder, folder / "crazyflie.xml")


def reference(time):
    """A hover of 4 s, a step of 1 m, and from 10 s a circle of 0.5 m in 6 s."""
    turned = max(time - 10, 0) * 2 * np.pi / 6
    return np.array([(time > 4) * (0.5 + 0.5 * np.cos(turned)), 0.5 * np.sin(turned), 0])


def fly(file, seed, learning=True):
    """The errors of position at the end of the hover and of the step, and in the circle's second turn."""
    period, rng = 1 / read_parameters([file], "tsod_controller")["rate"], np.random.default_rng(seed)
    robot, vehicle = (
        GuardedLqr.from_file(file, seed=seed),
        Multirotor(CRAZYFLIE | {"mass": PAYLOAD * CRAZYFLIE["mass"]}, control_abstraction="cmd_motor_thrusts"),
    )
    robot.set_learning(learning)
    hover = (CRAZYFLIE["mass"] * 9.81 / 4 / CRAZYFLIE["k_eta"]) ** 0.5
    state = {name: np.zeros(3) for name in ("x", "v", "w", "wind")} | {"rotor_speeds": np.full(4, hover)}
    state["q"] = Rotation.from_rotvec(0.05 * rng.standard_normal(3)).as_quat()
    times, errors = np.arange(0, 22, period), []
    for time in times:
        turn = Rotation.from_quat(state["q"])
        measured = np.concatenate((state["x"], turn.as_euler("xyz"), turn.inv().apply(state["v"]), state["w"]))
        if time > 4:
            robot.set_reference([*reference(time), *np.zeros(9)])
        thrusts = robot.step(measured + NOISE * rng.standard_normal(12))
        if robot.mode in ("stopped", "tripped"):
            return np.full(3, np.inf), robot
        state = vehicle.step(state, {"cmd_motor_thrusts": thrusts}, period)
        errors.append(np.linalg.norm(state["x"] - reference(time)))
    return np.array(
        [np.max(errors, where=(a < times) & (times < b), initial=0) for a, b in ((3, 4), (9, 10), (16, 22))]
    ), robot
