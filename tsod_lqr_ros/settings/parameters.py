"""Every parameter of every node. docs/parameters.md is generated from this file."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from tsod_lqr_ros.arrays import MAX_DELAY_STEPS, MAX_SOURCES
from tsod_lqr_ros.control.timing import TRIGGERS
from tsod_lqr_ros.errors import TsodError, nearest
from tsod_lqr_ros.learning.methods import METHODS
from tsod_lqr_ros.learning.options import MAX_EXPLORATION, STABILITY_TESTS, LearnerOptions
from tsod_lqr_ros.recordings.expressions import is_none
from tsod_lqr_ros.recordings.paths import SIMULATED_PREFIX
from tsod_lqr_ros.recordings.time_units import UNITS
from tsod_lqr_ros.settings.declaration import Floats, Ints, Strings, declared, parameter

_FROM_ROS = ("use_sim_time", "start_type_description_service")
_LARGEST_SEED = 2**31 - 1


@dataclass(frozen=True)
class SharedParameters:
    """Shared by the nodes"""

    rate: float = parameter(50.0, "Control rate in Hz.", low=0.01, high=10000)
    state: Strings = parameter((), "The n state [signals](signals.md), such as `TOPIC:FIELD`, or `none`. Required.")
    offline_state: Strings = parameter((), "The state's names in the offline data, if they differ from `state`.")
    command: Strings = parameter((), "The m command signals. Required.")
    types: Strings = parameter((), "`TOPIC=pkg/msg/Type` for each topic that a signal names. Required.")
    q: Floats = parameter(
        (), "State cost: n diagonal entries, or n² row by row. May be semi-definite. I if empty.", live=True
    )
    r: Floats = parameter((), "Command cost: m diagonal entries, or m² row by row. I if empty.", live=True)
    operating_state: Floats = parameter((), "The state to hold, around which the model is linear. Zero if empty.")
    seed: int = parameter(0, "Seed of all random draws.", low=0, high=_LARGEST_SEED)
    storage: str = parameter(
        "mcap", "Of the bags that a node writes. Humble reads only sqlite3 by default.", valid=("mcap", "sqlite3")
    )
    driver_adds_gravity: bool = parameter(
        False, "With `dynamics`: the arm's driver adds the effort that carries its model's weight."
    )
    stop_with_parent: bool = parameter(
        True, "Stop when the program that started the node ends, unless that is a shell."
    )

    @property
    def period(self) -> float:
        return 1 / self.rate

    @property
    def unmeasured(self) -> tuple[int, ...]:
        return tuple(place for place, text in enumerate(self.state) if is_none(text))

    @property
    def state_names(self) -> Strings:
        """`state`, with the offline data's name for each that is `none`."""
        if self.unmeasured and len(self.offline_state) != len(self.state):
            raise TsodError("A state that is none needs offline_state, which names every state in the offline data.")
        return tuple(self.offline_state[i] if is_none(text) else text for i, text in enumerate(self.state))

    command_interface: str = parameter(
        "effort",
        "What the commands are. `mujoco` adds their servos. A balancer on velocity commands learns only its drive.",
        valid=("effort", "velocity", "position"),
    )


@dataclass(frozen=True)
class ControllerParameters(SharedParameters):
    """tsod_controller and tsod_watchdog"""

    autostart: bool = parameter(False, "Configure and activate without a lifecycle manager. Exit if that fails.")
    offline: Strings = parameter((), "Bags, folders of bags, tables or saved priors, most trusted first. Required.")
    offline_command: Strings = parameter((), "Likewise for `command`.")
    offline_time: str = parameter("", "The column or field that holds the time, or `none`. Found if empty.")
    offline_time_unit: str = parameter("", "Its unit. Found, or asked for, if empty.", valid=("", *UNITS))
    offline_command_timeout: float = parameter(
        0.0, "Seconds after which a recorded command counts as zero. 0 holds it.", low=0, high=1e6
    )
    msg_paths: Strings = parameter((), "Folders of `.msg` files for types that a bag does not define.")
    operating_command: Floats = parameter((), "The command that holds `operating_state`. Zero if empty.")
    angles: Strings = parameter((), "Those signals of `state` that wrap at 2π.")
    command_min: Floats = parameter((), "Lower limit of each command. None if empty.")
    command_max: Floats = parameter((), "Upper limit of each command. None if empty.")
    command_rate_max: Floats = parameter((), "Largest change of each command per second. None if empty.", low=0)
    safe_command: Floats = parameter((), "Sent on every fault and stop, at once. Zero if empty.")
    safe_hold: Strings = parameter(
        (), "For each command, the signal of `state` whose last value is its safe command, or `none`."
    )
    safe_action: str = parameter(
        "constant",
        "On a fault: send `safe_command`; hold an arm with `dynamics`; or let a `multirotor` descend.",
        valid=("constant", "hold", "descend"),
    )
    state_min: Floats = parameter(
        (),
        "Lower bound of each state. Crossing it trips, but see `resume_after`. "
        "In a swing-up or a fast flight, a lean counts from the plan.",
    )
    state_max: Floats = parameter((), "Likewise, the upper bound.")
    resume_after: float = parameter(
        0.0,
        "Seconds for which a fallen balancer must be held upright and still, to go on. 0 means never.",
        low=0,
        high=1e3,
    )
    swing_up: str = parameter("", "The file that `record --swing-up` writes. With it, the robot swings itself up.")
    swing_attempts: int = parameter(3, "Swings that may fail in a row before it trips.", low=1, high=1000)
    dynamics: str = parameter(
        "", "The robot's rigid bodies, as `record --model` writes them, to move through its range."
    )
    multirotor: bool = parameter(
        False, "The state is x, y, z, roll, pitch, yaw and their rates in the body's frame; fly at any heading."
    )
    hold_at_start: Strings = parameter(
        (), "Those signals of `state` that stay where control finds them, instead of going to `operating_state`."
    )
    speed_limit: Floats = parameter(
        (), "With `dynamics`: each joint's top speed, also on its way back from a shove. None if empty.", low=1e-6
    )
    smooth_reference: bool = parameter(True, "Turn a step in the reference into a smooth move.")
    reference_speed: Floats = parameter(
        (), "Top speed of each state's reference. Where 0 or empty, it is chosen from the limits.", low=0, high=1e9
    )
    reference_acceleration: Floats = parameter((), "Likewise, its acceleration.", low=0, high=1e9)
    trajectory_speed: Floats = parameter(
        (),
        "With `dynamics` or `multirotor`: each position's top speed along a trajectory. `reference_speed` if empty.",
        low=1e-6,
        high=1e9,
    )
    trajectory_acceleration: Floats = parameter((), "Likewise, its acceleration.", low=1e-6, high=1e9)
    reference: Strings = parameter((), "For each state, a signal that sets its reference, or `none`.")
    reference_timeout: float = parameter(
        0.0, "Seconds without a reference after which speeds return to rest. 0 means never.", low=0, high=1e6
    )
    path_tolerance: Floats = parameter(
        (), "For the action: how far a joint may be off its path, one value or one each. No limit if 0 or empty.", low=0
    )
    goal_tolerance: Floats = parameter((0.02,), "Likewise, off its goal.", low=0)
    stopped_velocity_tolerance: float = parameter(0.01, "Its speed at the goal. 0 means any.", low=0)
    goal_time_tolerance: float = parameter(0.0, "Seconds by which a goal may be late. 0 means any.", low=0)
    blocked_timeout: float = parameter(
        2.0, "Seconds without headway after which a goal is given up.", low=0.01, high=1e6
    )
    pause_timeout: float = parameter(
        30.0, "The same for an arm on servos with `dynamics`, which a pendant may pause.", low=0.01, high=1e6
    )
    hand_over: str = parameter("", "The controller of ros2_control to take the robot from, and to hand it back to.")
    controller_manager: str = parameter("controller_manager", "For `hand_over`: the name of its node.")
    observed_command: Strings = parameter(
        (), "m signals that show another controller's command, for `shadow` and `hand_over`, while none is published."
    )
    measured_effort: Strings = parameter(
        (), "For an arm on positions or velocities: m signals of its efforts, in N m or N, to weigh its payload."
    )
    speed_scaling: str = parameter("", "A signal from 0 to 1: the share of its speed that the robot's driver allows.")
    state_timeout: float = parameter(
        0.0, "Seconds until a state is stale. 0 means 3.25 periods, and at least 65 ms.", low=0, high=1000
    )
    frozen_timeout: float = parameter(
        0.5, "Seconds for which values may stay identical against the model. 0 means for ever.", low=0, high=1000
    )
    breakaway: Floats = parameter(
        (), "The part of each command that friction may swallow. Within it, identical values are no fault.", low=0
    )
    watchdog_timeout: float = parameter(
        0.0, "Seconds of silence until the watchdog acts. 0 as for `state_timeout`.", low=0, high=1000
    )
    require_watchdog: bool = parameter(False, "Command only while a watchdog answers.")
    fallback_gain: Floats = parameter((), "K, m×n row by row, for u = +K x. The last proven gain if empty.")
    trigger: str = parameter("timer", "Tick on a timer, or when the first state topic arrives.", valid=TRIGGERS)
    delay_steps: int = parameter(
        -1, "Periods until a command acts. -1 takes the offline data's.", low=-1, high=MAX_DELAY_STEPS
    )
    shadow: bool = parameter(False, "Learn from another controller's commands, and publish none.")
    method: str = parameter("calibrated", "The default, or the paper's Algorithm 1.", valid=METHODS)
    exploration: float = parameter(
        -1.0,
        "Factor on the samples' width. Negative means 0.1 for `calibrated` and 1 for `paper`.",
        low=-1,
        high=MAX_EXPLORATION,
        live=True,
    )
    excitation: Floats = parameter((), "Deviation of Gaussian noise added to each command.", low=0, high=1e9)
    measurement_std: Floats = parameter(
        (), "Sensor noise, one value or n. Looked for in the data if empty.", low=0, high=1e9
    )
    forgetting: float = parameter(1.0, "Weight that old data keeps at each step.", low=0.9, high=1)
    hold_steps: int = parameter(1, "Steps for which each gain is held.", low=1, high=1e9)
    m_delta: float = parameter(
        -1.0, "M_δ, a bound on the gap's Frobenius norm. Negative means unknown: 0 for `paper`.", low=-1, high=1e9
    )
    alpha: float = parameter(-1.0, "α_S, for `paper`. Negative means TSAC's radius.", low=-1, high=1e12)
    delta2: float = parameter(LearnerOptions.delta2, "δ₂, for `paper`: δ/16T.", low=1e-300, high=1)
    noise_std: float = parameter(-1.0, "The noise that scales β, for `paper`. Negative estimates it.", low=-1, high=1e9)
    stability_test: str = parameter("spectral_radius", "The measure of A + BK.", valid=STABILITY_TESTS)
    max_radius: float = parameter(1.0, "ρ: a gain is admissible if that measure is below it.", low=1e-9, high=1)
    max_cost: float = parameter(math.inf, "M_P: a sample is admissible if Tr P is at most this.", low=1e-300)
    max_samples: int = parameter(LearnerOptions.max_samples, "Tries before the last gain is kept.", low=1, high=1000)
    checkpoint: str = parameter("", "File that keeps what was learnt, and is resumed if it exists.")
    checkpoint_period: float = parameter(10.0, "Seconds between checkpoints.", low=0.01, high=1e6)
    record: str = parameter("", "Folder in which each activation records a new bag of the run.")
    thread_priority: int = parameter(
        0, "SCHED_FIFO priority of the loop; the watchdog takes one more. 0 leaves it alone.", low=0, high=98
    )
    cpu_affinity: Ints = parameter(
        (), "The cores that the controller's loop may run on. All if empty.", low=0, high=4095
    )
    lock_memory: bool = parameter(False, "Keep the process from being swapped out.")
    telemetry_rate: float = parameter(10.0, "Rate of the telemetry topics in Hz.", low=0.01, high=100)

    @property
    def is_effort_arm(self) -> bool:
        return bool(self.dynamics) and self.command_interface == "effort"


@dataclass(frozen=True)
class SimulatorParameters(SharedParameters):
    """tsod_simulator"""

    mode: str = parameter("record", "Record offline data, or stand in for the robot.", valid=("record", "robot"))
    plant: str = parameter("linear", "What is simulated.", valid=("linear", "cartpole", "mujoco"))
    a: Floats = parameter((), "`linear`: A over one period, n×n row by row.")
    b: Floats = parameter((), "`linear`: B, n×m row by row.")
    cartpole: Floats = parameter((1.0, 0.1, 0.5), "`cartpole`: cart kg, point mass kg, length m.", low=1e-6, high=1e6)
    model: str = parameter(
        "", "`mujoco`: a URDF, xacro, SDF or MJCF file. `state` lists positions, then their velocities."
    )
    model_arguments: Strings = parameter((), "`mujoco`: `NAME:=VALUE` for each argument of a xacro file.")
    base: str = parameter("fixed", "`mujoco`: how the robot stands in the world.", valid=("fixed", "wheeled", "free"))
    locked: Strings = parameter((), "`mujoco`: `JOINT=VALUE` for each joint that does not move.")
    wheel_radius: float = parameter(0.0, "`mujoco`: in metres. 0 takes it from the model.", low=0, high=100)
    actuated: Strings = parameter((), "`mujoco`: the joint that each command drives.")
    servo_bandwidth: float = parameter(
        0.0,
        "`mujoco`: in Hz, of the servos that take them. 0 means 4 for positions and 8 for velocities.",
        low=0,
        high=200,
    )
    payload: float = parameter(0.0, "`mujoco`: kilograms added to the model's last body.", low=0, high=1e6)
    payload_changes: Floats = parameter(
        (),
        "`robot`, `mujoco`: pairs of seconds after the first command, and the payload from then on.",
        low=0,
        high=1e6,
    )
    process_noise: Floats = parameter((), "Deviation of the noise added to each state per period.", low=0, high=1e9)
    encoder_step: Floats = parameter((), "`robot`: step of each joint's encoder, one value or n/2.", low=0, high=1e9)
    velocity_filter: float = parameter(
        0.0, "`robot`: above 0, velocities are Δq/Δt, low-passed with this weight on the newest.", low=0, high=1
    )
    dry_friction: Floats = parameter(
        (), "`robot`: of each joint, in N or N m. For `linear`, only driven joints.", low=0, high=1e9
    )
    viscous_friction: Floats = parameter((), "`robot`, `mujoco`: of each joint, in N s/m or N m s.", low=0, high=1e9)
    rotor_inertia: Floats = parameter(
        (), "`robot`, `mujoco`: of each joint's motor, as felt behind its gear, in kg or kg m².", low=0, high=1e9
    )
    joint_stiffness: Floats = parameter(
        (), "`robot`, `mujoco`: of a spring between each rotor and its link, in N/m or N m/rad.", low=0, high=1e9
    )
    motor_lag: float = parameter(0.0, "`robot`: the motors' time constant in seconds.", low=0, high=1e3)
    motor_strength: Floats = parameter(
        (), "`robot`: factor on the effect of each command. 1 if empty.", low=1e-3, high=1e3
    )
    dead_zone: Floats = parameter((), "`robot`: the part of each command that has no effect.", low=0, high=1e9)
    command_delay: float = parameter(0.0, "`robot`: seconds until a command acts, ±30 %.", low=0, high=1e3)
    perturbation: Floats = parameter((), "`linear`: [ΔA ΔB], n×(n+m) row by row, added to the model.")
    perturbation_bound: float = parameter(
        0.0, "`linear`: draw a further change of at most this Frobenius norm.", low=0, high=1e9
    )
    perturbation_relative: float = parameter(
        0.0, "Draw an error of up to this share for each physical parameter or entry of [A − I, B].", low=0, high=0.9
    )
    bag: str = parameter("", "The bag to write; with several `models`, a folder of bags. Never overwritten.")
    steps: int = parameter(3000, "S, the transitions in each bag. For `robot`, see `duration`.", low=1, high=2e6)
    models: int = parameter(1, "Perturbed models to record, one bag each.", low=1, high=MAX_SOURCES)
    policy: str = parameter("gain", "The model's LQR gain plus excitation, or TSAC.", valid=("gain", "tsac"))
    policy_excitation: Floats = parameter(
        (1.0,), "Deviation of the policy's excitation, one value or m.", low=0, high=1e9
    )
    episode_bounds: Floats = parameter((), "Deviation of each state at which an episode restarts.", low=0)
    episode_spread: Floats = parameter((), "Deviation of an episode's random first state.", low=0, high=1e9)
    topic_prefix: str = parameter(SIMULATED_PREFIX, "`record` publishes under this, away from any robot's topics.")
    real_time_factor: float = parameter(
        0.0, "Speed of simulated time. 0 means unlimited for `record` and 1 for `robot`.", low=0, high=1e6
    )
    initial_state: Floats = parameter(
        (), "`robot`: the state held until the first command. `operating_state` if empty."
    )
    substeps: int = parameter(1, "`robot`: states published per period. Not for `linear`.", low=1, high=1000)
    publish_clock: bool = parameter(False, "`robot`: publish `/clock`.")
    duration: float = parameter(
        0.0, "`robot`: exit this many simulated seconds after the first command. 0: never.", low=0
    )


def check_names(names: Iterable[str]) -> list[str]:
    """Refuses a near miss, since a misspelt limit is no limit. Other names only earn a warning."""
    known = [*declared(ControllerParameters), *declared(SimulatorParameters), *_FROM_ROS]
    warnings = []
    for name in names:
        if name in known or name.startswith("qos_overrides."):
            continue
        words = sorted(name.lower().split("_"))
        guess = next((other for other in known if sorted(other.split("_")) == words), None) or nearest(name, known)
        if guess:
            raise TsodError(f"Unknown parameter '{name}'. Did you mean '{guess}'?")
        warnings.append(f"Unknown parameter '{name}' is ignored. The nearest is '{nearest(name, known, 0.0)}'.")
    return warnings
