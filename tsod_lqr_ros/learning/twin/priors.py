"""How a robot may differ from its simulator, before it has moved. Every physical assumption of the twin is here.

Each kind of difference has a few possible sizes, as standard deviations, with their chances. The data weighs them, so
a term that a robot lacks costs next to nothing. An *effort* is the size of a command in the offline data, and a
*stride* is a state's typical change in one period there.
"""

from typing import NamedTuple


class Kind(NamedTuple):
    sizes: tuple[float, ...]
    chances: tuple[float, ...]
    least: float
    most: float
    alike: float = 0.0  # the correlation between one command's and another's

    @property
    def usual(self) -> float:
        """The size where a robot has this difference at all."""
        return self.sizes[len(self.sizes) // 2]


KINDS = {
    # Shares of the simulator's own entries of [A − I, B], and of each command's whole effect.
    "gap": Kind((0.02, 0.07, 0.21, 0.6), (0.15, 0.15, 0.6, 0.1), -30, 30),
    # Couplings that the simulator lacks, in strides per typical size of the signal.
    "room": Kind((0.002, 0.2), (0.9, 0.1), -30, 30),
    "damping": Kind((0.002, 0.2), (0.7, 0.3), -30, 30),
    # The share by which a position moves further than its velocity says.
    "slip": Kind((0.002, 0.2), (0.99, 0.01), -0.9, 3),
    # In periods.
    "lag": Kind((0.01, 1.0, 5.0), (0.3, 0.6, 0.1), 0, 30, alike=0.9),
    "delay": Kind((0.01, 1.0, 4.0), (0.3, 0.6, 0.1), 0, 11.9, alike=0.9),
    # In efforts.
    "dead_zone": Kind((0.003, 0.3), (0.4, 0.6), 0, 30),
    "friction": Kind((0.003, 0.5, 5.0), (0.3, 0.65, 0.05), 0, 300),
    # At a joint that no command drives: the strides of its speed that dry friction takes in a period.
    "passive_friction": Kind((0.001, 0.1, 1.0), (0.45, 0.5, 0.05), 0, 30),
    # In efforts too, or in strides times BESIDE where no command could do the same.
    "load": Kind((0.001, 0.5, 5.0), (0.8, 0.15, 0.05), -1e6, 1e6),
    # The share of a state's prediction error that is its sensor's noise.
    "sensor": Kind((0.003, 0.3), (0.5, 0.5), 0, 0.9),
    # The logarithm of the random pushes on a joint whose velocity is not sensed, over its encoder's noise.
    # Its floor keeps the filter of a quiet robot quick enough for a shove.
    "pushes": Kind((2.0,), (1.0,), -2, 4),
    # The weight of each source, beyond an equal share.
    "blend": Kind((0.5,), (1.0,), -1, 1),
}

# A plant with no joints, such as a heater, is taken to lack these until its data shows them clearly.
OF_MACHINES, UNLIKELY = ("lag", "delay", "dead_zone", "sensor"), 0.01
REPORTED = ("lag", "delay", "dead_zone", "friction", "load")
STRENGTH, STRENGTH_ALIKE = 1.4, 0.5  # a command's whole effect is this much less sure than one entry
SENSITIVE = 5.0  # times the optimal cost; if usual errors in a machine's entries cost its gain more, they are unlikely
SERVOED = 0.002  # the share of their usual variance for the entries of a balancer on velocity servos
# Lags and delays from which a fit may start afresh, if that is better by LEAP in −2 log likelihood.
DRIVES = (*((0.5, delay) for delay in (0.2, 1, 2, 3, 4.5, 6, 8)), (3, 1), (3, 4), (9, 1), (9, 5))
LEAP = 10.0
NEGLIGIBLE = 0.015  # periods or efforts
BESIDE = 0.2
DISPUTE = 25  # rows that settle which way the commands push
ONE_SIDED = 0.97  # of the rows
WEIGHT = 0.3  # the share by which the effort that holds a robot up may be off
NOTICEABLE = 0.03  # of a row's largest effect; a machine's smaller entries are not fitted
MOST_ENTRIES = 100  # of [A B] that are fitted one by one; the largest go first
LEAST_ERROR = 0.01  # strides; no model is trusted to predict better
FIRST_ERRORS = (0.003, 0.05)  # squared strides that the first samples may hide among them; the second for a machine
FIRST_WEIGHT = 3.0  # samples that the offline data's noise counts as
TAILS = 5.0  # of the errors' t distribution, so that a shove counts little
MISFIT = 0.2  # errors with the autocorrelation ρ count as at most 1 / (MISFIT ρ²) samples
SHOVE, SHOVE_STEPS = 4.0, 7  # errors that add up over so many steps to this much more than is usual, in energy
LEAST_SHOVE = 0.05  # strides
