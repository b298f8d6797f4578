"""Logs of flawed robots under feedback, written as CSV."""

import numpy as np
from scipy.linalg import expm

from tsod_lqr_ros import solve_lqr
from tsod_lqr_ros.plants.cartpole import CartPole
from tsod_lqr_ros.plants.flaws import Flaws, Hardware

STATE, PERIOD = ["arm", "pole", "arm_rate", "pole_rate"], 0.02
SIGNALS = ["--state", *STATE, "--command", "u"]
# arm'' = u, and pole'' = 100 pole + u.
MOTION = np.array([[0, 0, 1, 0, 0], [0, 0, 0, 1, 0], [0, 0, 0, 0, 1], [0, 100, 0, 0, 1], [0, 0, 0, 0, 0.0]])
FLAWED = Flaws([1e-4, 0.0015], 0.7, [0.5, 0], 0.01, 0.2, 0.006)


def write(path, time, states, commands, names=STATE):
    np.savetxt(
        path,
        np.column_stack((time, states, commands)),
        "%.7f",
        ",",
        header=",".join(["time", *names, "u"]),
        comments="",
    )
    return path


def pendulum(path, lengths=(PERIOD,), stamps=None, late=0.014, excitation=3.0, rows=1500):
    """With encoder steps and differenced rates. `lengths` are its steps', and `stamps` what the log says of them."""
    step, rng = expm(MOTION * PERIOD), np.random.default_rng(0)
    gain, moves = solve_lqr(step[:4, :4], step[:4, 4:], [10, 10, 1, 1], 0.1).gain[0], {}
    x, last, states, commands = np.array([0, 0.01, 0, 0, 0]), np.zeros(2), [], []
    for length in np.resize(lengths, rows):
        seen = np.round(x[:2] / 0.002) * 0.002
        states.append([*seen, *(seen - last) / PERIOD])
        commands.append(gain @ states[-1] + excitation * rng.standard_normal())
        first, rest = moves.setdefault(length, [expm(MOTION * part) for part in (late, length - late)])
        x, last = rest @ np.append((first @ x)[:4], commands[-1]), seen
    time = np.append(0, np.cumsum(np.resize(stamps or lengths, rows - 1)))
    return write(path, time, states, commands)


def cartpole(path, flaws=FLAWED, mass=1.25, excitation=1.0, seed=0, rows=1500):
    plant, rng = CartPole(mass, 0.1 * mass, noise_std=[0, 0, 0.003, 0.006]), np.random.default_rng(seed)
    gain, robot = solve_lqr(*plant.model(), 1, 0.1).gain, Hardware(plant, flaws, PERIOD, np.zeros(4), seed)
    states, commands = [], []
    for _ in range(rows):
        states.append(robot.measured)
        commands.append(gain @ robot.measured + excitation * rng.standard_normal())
        robot.advance(commands[-1], rng)
    return write(path, PERIOD * np.arange(rows), states, commands)


def linear_drive(path, seed=0, rows=3000):
    """A slide that follows smooth moves: v' = 3 (u − friction) − 2 v, with some cogging.

    Its dry friction of 0.6 builds up over 0.3 mm. Its loop runs at 1 kHz, and every fifth step is logged.
    The velocity was smoothed afterwards, forwards and backwards.
    """
    rng = np.random.default_rng(seed)
    accelerations = np.repeat(np.ravel([[a, 0, -a, -a, 0, a] for a in rng.uniform(1, 8, rows // 150)]), 125)
    position = velocity = friction = 0.0
    log = []
    for place in accelerations.cumsum().cumsum() / 1000**2:
        seen = round(position / 4e-7) * 4e-7
        command = 4000 * (place - seen) - 30 * velocity
        log.append((seen, command))
        friction = np.clip(friction + 0.6 * velocity / 1000 / 3e-4, -0.6, 0.6)
        speed = velocity + (3 * (command - friction + 0.02 * np.sin(300 * position)) - 2 * velocity) / 1000
        position += (velocity + speed) / 2000
        velocity = speed
    positions, commands = np.transpose(log)
    window = np.hanning(33)[1:-1]
    smoothed = np.convolve(np.gradient(positions, 0.001), window / window.sum(), "same")
    states = np.column_stack((positions, smoothed))[::5]
    return write(path, 0.005 * np.arange(len(states)), states, commands[::5], ["q", "v"])
