"""What the learner tells of itself: its counts, and its reasons for holding back."""

from dataclasses import dataclass

NO_EFFECT = "the commands have no effect: the robot is held, stuck or switched off, so nothing is learnt"
TIGHTLY_COUPLED = "the joints are too tightly coupled for a learnt gain, so only masses, loads and friction are learnt"
SENSITIVE = "this robot's gain is so sensitive to its model that only {:.0%} of a change is used"
OVER_BUDGET = "the learnt gain departs further from the simulator's than its predictions have earned"


@dataclass
class LearnerCounts:
    learnt: int = 0
    outliers: int = 0
    load_shifts: int = 0
    samples: int = 0
    kept_gain: int = 0  # times that no sample was admissible
    kept_in_a_row: int = 0
