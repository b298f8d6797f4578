"""A robot's day: a start away from its pose, a move, a shove, and a dropout of its sensors."""

from contextlib import closing, suppress
from typing import NamedTuple

import numpy as np

from tsod_lqr_ros.arrays import Array
from tsod_lqr_ros.check.rise import rise
from tsod_lqr_ros.check.trials import Robot
from tsod_lqr_ros.check.wiring import Wiring
from tsod_lqr_ros.control.cycle import ControlCycle
from tsod_lqr_ros.control.kinds.swing_up import SwingUp
from tsod_lqr_ros.control.status import Mode
from tsod_lqr_ros.control.stepper import Stepper
from tsod_lqr_ros.errors import TsodError
from tsod_lqr_ros.plants.flaws import Hardware
from tsod_lqr_ros.settings.motion import reference_signals
from tsod_lqr_ros.settings.parameters import ControllerParameters
from tsod_lqr_ros.study.closed_loop import ClosedLoop

_SECONDS, _ARM_SECONDS, _LEAST_STEPS, _MOST_STEPS = 14.0, 5.0, 200, 4000
_MOVES, _SHOVED, _DROPS_OUT, _LATE = 0.15, 0.5, 0.62, 0.85  # shares of the day
_DROPOUT, _LEAST_DROPOUT = 0.3, 2  # seconds; and periods, for a robot that any fault would drop
_DRIVES = 2.0  # seconds of a move that is asked for by its speed
_AT_A_LIMIT, _LIVES_THERE = 0.005, 0.2  # of a command's range, and of the time
_LAGS, _CLOSE = 0.1, 0.04  # an arm's joint may err by that share of its move, and of its tolerance in any case
_RUNS_AWAY = 30  # tolerances


class Flight(NamedTuple):
    """How a day went. `states` is (steps, n), and `commands` (steps, m)."""

    states: Array  # relative to the operating point
    commands: Array
    failure: str  # empty if it held
    cost: float
    error_cost: float  # its part without the effort
    attempts: int = 0  # to swing up


def dropout_steps(p: ControllerParameters) -> int:
    guarded = p.safe_action != "constant" or bool(p.safe_hold)
    return max(round(_DROPOUT * p.rate) * guarded, _LEAST_DROPOUT)


def fly(cycle: ControlCycle, p: ControllerParameters, robot: Robot, wiring: Wiring, seed: int) -> Flight:
    plant = robot.plant
    steps = min(max(round((_ARM_SECONDS if p.dynamics else _SECONDS) / p.period), _LEAST_STEPS), _MOST_STEPS)
    hardware = Hardware(plant, robot.flaws, p.period, plant.operating_state + robot.start, seed)
    loop = ClosedLoop(Stepper(cycle), hardware, np.random.default_rng([seed, 2]))
    state_offset, command_offset = np.split(robot.point, [plant.n])
    drops_out = round(_DROPS_OUT * steps)
    dropout = range(drops_out, drops_out + dropout_steps(p))
    states, errors, commands = [], [], []
    with closing(cycle.learner):
        attempts, failure = rise(loop, cycle.kind, wiring, robot.point) if isinstance(cycle.kind, SwingUp) else (0, "")
        if failure:
            return Flight(np.zeros((1, plant.n)), cycle.sent[None], failure, np.inf, np.inf, attempts)
        for step in range(steps):
            time = loop.now.clock
            _ask(cycle, p, robot.move, (step - round(_MOVES * steps)) * p.period, time)
            reading = wiring(hardware.measured + state_offset, time)
            loop.control(None if step in dropout else reading)
            commands.append(cycle.sent)
            states.append(hardware.state - plant.operating_state)
            aim = cycle.kind.aim
            errors.append(cycle.envelope.deviation(hardware.state + state_offset, aim) - aim)
            if cause := _lost(cycle, errors[-1], robot, may_stop=dropout.start <= step < dropout.stop + 3):
                failure = f"after {step * p.period:.1f} s, {cause}"
                break
            loop.coast(load=-command_offset, push=robot.shove * (step == round(_SHOVED * steps)))
    x = np.array(errors)
    if attempts:  # the swing may have left whole turns
        states = [cycle.envelope.deviation(state + cycle.envelope.operating_state) for state in states]
    u = np.array(commands)
    if p.dynamics and not failure:
        move = slice(round(_MOVES * steps), round(_SHOVED * steps))
        failure = _lagged(cycle, x[move], np.array(states)[move], robot)
    failure = failure or _strayed(cycle, x[round(_LATE * steps) :], robot) or _saturated(cycle, p, u)
    effort = u - plant.operating_command - command_offset  # what holds the robot up is no waste
    solver = cycle.learner.solver
    error_cost = float((x @ solver.q * x).sum()) / len(x)
    effort_cost = float((effort @ solver.r * effort).sum()) / len(x)
    return Flight(np.array(states), u, failure, error_cost + effort_cost, error_cost, attempts)


def _lost(cycle: ControlCycle, error: Array, robot: Robot, may_stop: bool) -> str:
    """Why the day ends here, or nothing."""
    mode = cycle.status.mode
    if mode in (Mode.TRIPPED, Mode.STILLING) or (mode is Mode.STOPPED and not may_stop):
        return cycle.status.cause
    return "" if (np.abs(error) < _RUNS_AWAY * robot.tolerance).all() else "the robot had run away"


def _ask(cycle: ControlCycle, p: ControllerParameters, move: Array, since: float, time: float) -> None:
    """Through the file's `reference` signals if they give speeds, as from `cmd_vel`."""
    reference, signals = cycle.kind.reference, reference_signals(p)
    pairs = zip(reference.pace.positions, reference.pace.velocities, strict=True) if reference else ()
    speeds = {int(velocity): move[position] / _DRIVES for position, velocity in pairs if velocity in signals}
    with suppress(TsodError):  # the file's bounds may leave no room for a move
        if speeds and 0 <= since < _DRIVES:
            cycle.requests.set_some(list(speeds), list(speeds.values()), time)
        elif speeds and 0 <= since - _DRIVES < p.period:
            cycle.requests.set_some(list(speeds), [0.0] * len(speeds), time)
        elif since == 0:
            cycle.set_reference(cycle.envelope.operating_state + move, time)


def _lagged(cycle: ControlCycle, errors: Array, states: Array, robot: Robot) -> str:
    """A joint that friction keeps still may stay within its tolerance, so each is held to the size of its own move.

    Only the later half counts, since a first move is the one in which the friction is found.
    """
    asked = np.ptp(states - errors, axis=0)
    missed = np.sqrt(np.mean(errors[len(errors) // 2 :] ** 2, axis=0))
    shares = missed / np.maximum(_LAGS * asked, _CLOSE * robot.tolerance)
    worst = int(shares.argmax())
    words = f"{cycle.state.names[worst]} did not follow: it was {missed[worst]:.2g} off in a move of {asked[worst]:.2g}"
    return words * bool(shares[worst] > 1)


def _strayed(cycle: ControlCycle, errors: Array, robot: Robot) -> str:
    late = np.sqrt(np.mean(errors**2, axis=0))
    worst = int((late / robot.tolerance).argmax())
    return f"{cycle.state.names[worst]} stayed {late[worst]:.2g} away" * bool(late[worst] > robot.tolerance[worst])


def time_at_limits(cycle: ControlCycle, commands: Array) -> Array:
    """Each command's share of the time. A limit on which the operating point rests does not count."""
    envelope = cycle.envelope
    rooms = [end - envelope.operating_command for end in (envelope.command_min, envelope.command_max)]
    with np.errstate(all="ignore"):
        reached = [(commands - envelope.operating_command) / room > 1 - _AT_A_LIMIT for room in rooms]
    return np.asarray(sum((at & (room != 0)).mean(axis=0) for at, room in zip(reached, rooms, strict=True)))


def _saturated(cycle: ControlCycle, p: ControllerParameters, commands: Array) -> str:
    shares = np.maximum(*(time_at_limits(cycle, part) for part in np.array_split(commands, 2)))
    worst = int(shares.argmax())
    return f"{p.command[worst]} was at its limit {shares[worst]:.0%} of the time" * bool(shares[worst] > _LIVES_THERE)
