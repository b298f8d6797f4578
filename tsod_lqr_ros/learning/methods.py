"""The methods. A new one is a subclass of `Learner` in a folder of its own, and an entry here."""

from numpy.typing import ArrayLike

from tsod_lqr_ros.errors import TsodError, choices
from tsod_lqr_ros.learning.learner import Learner
from tsod_lqr_ros.learning.offline import OfflineSource
from tsod_lqr_ros.learning.options import LearnerOptions
from tsod_lqr_ros.learning.paper.learner import PaperLearner
from tsod_lqr_ros.learning.twin.learner import TwinLearner

METHODS: dict[str, type[Learner]] = {"calibrated": TwinLearner, "paper": PaperLearner}


def learner_of(sources: list[OfflineSource], q: ArrayLike, r: ArrayLike, options: LearnerOptions) -> Learner:
    if options.method not in list(METHODS):
        raise TsodError(f"Unknown method '{options.method}'. {choices(str(options.method), METHODS)}")
    return METHODS[options.method](sources, q, r, options)
