"""The prior of the twin's parameters, in flight and for a log, and the model of its prediction errors.

Each kind of difference between a robot and its simulator has a few possible sizes, as standard deviations, with their
chances. The data weighs them, so a term that a robot lacks costs next to nothing. Two units make the table hold for any
robot: an *effort* is a command's typical size, and an *increment* is a state's typical change in one period.

The thresholds that detect joints, sensors, stillness and new loads are not here, but beside the code that uses them.
"""

from typing import NamedTuple


class Kind(NamedTuple):
    """p(θ_i) = Σ_j chances[j] · N(0, sizes[j]²), within [least, most]. All parameters of a kind share one j."""

    sizes: tuple[float, ...]
    chances: tuple[float, ...]
    least: float
    most: float
    alike: float = 0.0  # the correlation between one command's and another's
    step: float = 0.0  # of a finite difference, if not 2 % of the usual size

    @property
    def usual(self) -> float:
        """The size where a robot has this difference at all."""
        return self.sizes[len(self.sizes) // 2]

    @property
    def nudge(self) -> float:
        return self.step or 0.02 * self.usual


KINDS = {
    # THE DRIVE AND THE JOINTS. In periods.
    "lag": Kind((0.01, 1.0, 5.0), (0.3, 0.6, 0.1), 0, 30, alike=0.9),
    "delay": Kind((0.01, 1.0, 4.0), (0.3, 0.6, 0.1), 0, 11.9, alike=0.9),
    # In efforts.
    "dead_zone": Kind((0.003, 0.3), (0.4, 0.6), 0, 30),
    "friction": Kind((0.003, 0.5, 5.0), (0.3, 0.65, 0.05), 0, 300),
    # At a joint that no command drives: the increments of its speed that dry friction takes in a period.
    "passive_friction": Kind((0.001, 0.1, 1.0), (0.45, 0.5, 0.05), 0, 30),
    # THE BODY IN FLIGHT. Shares of the simulator's own entries of [A − I, B], and of each command's whole effect.
    "gap": Kind((0.02, 0.07, 0.21, 0.6), (0.15, 0.15, 0.6, 0.1), -30, 30),
    # Couplings that the simulator lacks, in increments per typical size of the signal.
    "room": Kind((0.002, 0.2), (0.9, 0.1), -30, 30),
    "damping": Kind((0.002, 0.2), (0.7, 0.3), -30, 30),
    # The share by which a position moves further than its velocity says.
    "slip": Kind((0.002, 0.2), (0.99, 0.01), -0.9, 3),
    # The weight of each source, beyond an equal share.
    "blend": Kind((0.5,), (1.0,), -1, 1),
    # In efforts, or in increments times BESIDE where no command could do the same.
    "load": Kind((0.001, 0.5, 5.0), (0.8, 0.15, 0.05), -1e6, 1e6),
    # THE NOISE IN FLIGHT. The share of a state's prediction error that is its sensor's noise.
    "sensor": Kind((0.003, 0.3), (0.5, 0.5), 0, 0.9),
    # The logarithm of the random pushes on a joint whose velocity is not sensed, over its encoder's noise.
    # Its floor keeps the filter of a quiet robot quick enough for a shove.
    "pushes": Kind((2.0,), (1.0,), -2, 4),
    # THE BODY IN A LOG. Entries and loads of which nothing is known, in the units of `room`.
    "unknown": Kind((30.0,), (1.0,), -1e4, 1e4, step=1e-4),
    # As `slip`, for a velocity whose scale is itself taken from the log.
    "velocity_scale": Kind((0.05,), (1.0,), -0.5, 0.5, step=1e-4),
    # THE NOISE IN A LOG. Logarithms of deviations, in increments.
    "process_noise": Kind((3.0,), (1.0,), -9, 3, step=0.02),
    "sensor_noise": Kind((3.0,), (1.0,), -9, 5, step=0.02),
}
DRIVE = ("lag", "delay", "dead_zone", "friction")  # each command has one of each
FLAWS = (*DRIVE, "load")  # the kinds that the user is told of

# A plant with no joints, such as a heater, is taken to lack these until its data shows them clearly.
OF_JOINTS = ("lag", "delay", "dead_zone", "sensor")
UNLIKELY = 0.01

# In flight.
STRENGTH = 1.4  # a command's whole effect is this much less sure than one entry
STRENGTH_ALIKE = 0.5
SENSITIVE = 5.0  # times the optimal cost; if usual errors in single entries cost the gain more, they are unlikely
SERVOED = 0.002  # the share of their usual variance for the entries of a balancer on velocity servos
FITTED = 0.005  # likewise, for a body that was fitted to a swing-up
# Lags and delays from which a fit may start afresh, if that is better by LEAP in −2 log likelihood.
DRIVES = (*((0.5, delay) for delay in (0.2, 1, 2, 3, 4.5, 6, 8)), (3, 1), (3, 4), (9, 1), (9, 5))
LEAP = 10.0
NEGLIGIBLE = 0.015  # periods or efforts
BESIDE = 0.2
DISPUTE = 25  # rows that settle which way the commands push
ONE_SIDED = 0.97  # of the rows
WEIGHT = 0.3  # the share by which the effort that holds a robot up may be off
NOTICEABLE = 0.03  # of a row's largest effect; a jointed robot's smaller entries are not fitted
MOST_ENTRIES = 100  # of [A B] that are fitted one by one; the largest go first
ENCODER_SHARE = 0.3  # of a position's error, where its velocity is not sensed; only the ratio to `pushes` matters
LEAST_ERROR = 0.01  # increments; no model is trusted to predict better
FIRST_ERRORS = (0.003, 0.05)  # squared increments that the first samples may hide among them; the second with joints
MISFIT = 0.2  # errors with the autocorrelation ρ count as at most 1 / (MISFIT ρ²) samples

# In a log.
SIMULATED = 0.5  # the share by which an entry of the simulator may be off
LACKING = (0.5, 0.003)  # increments, for an entry that it lacks; the second with joints
USUAL_NOISE = -2.0  # the centre of both noises' logarithms
POSITION_NOISE = -6.0  # and of a position's process noise
LEAST_LOG_ERROR = 1e-3  # as LEAST_ERROR
# No robot is exactly a twin, so no length of log removes these deviations: a share of the value, and the least.
ROUGHNESS = {
    "entries": (0.02, 0.0),
    "lag": (0.05, 0.1),
    "delay": (0.03, 0.08),
    "dead_zone": (0.05, 0.005),
    "friction": (0.06, 0.01),
}

# The errors, in both.
TAILS = 5.0  # of their t distribution, so that a shove counts little
FIRST_WEIGHT = 3.0  # samples that the noise which is expected beforehand counts as
SHOVE = 4.0  # errors that add up over SHOVE_STEPS to this much more than is usual, in energy
SHOVE_STEPS = 7
LEAST_SHOVE = 5.0  # times the least error
