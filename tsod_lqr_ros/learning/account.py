"""What the learner tells of itself: its counts, and its reasons for holding back."""

from dataclasses import dataclass

NO_EFFECT = "the commands have no effect: the robot is held, stuck or switched off, so nothing is learnt"
MISFITS = "the twin misfits this robot, so its data counts as only {:.0%} of its samples"
HARMED = "the last policy cost far more on the robot than the one before, which has taken over again"
FIT_HUNG = "the process that fits the twin hung, and is being replaced"
FIT_DIED = "the process that fits the twin failed, and is being replaced"


@dataclass
class LearnerCounts:
    learnt: int = 0
    outliers: int = 0
    samples: int = 0
    kept_gain: int = 0  # times that no sample was admissible
    kept_in_a_row: int = 0
