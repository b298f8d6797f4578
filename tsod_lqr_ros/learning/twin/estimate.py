"""What a fit hands on: an estimate of the robot, and the policy that was designed for it."""

from typing import NamedTuple

from tsod_lqr_ros.learning.twin.design import TwinPolicy
from tsod_lqr_ros.learning.twin.findings import Findings
from tsod_lqr_ros.learning.twin.fit import Belief
from tsod_lqr_ros.learning.twin.model import Twin


class Estimate(NamedTuple):
    """A posterior, its mean as a twin with the load that it has come to, and both in the user's terms."""

    belief: Belief
    twin: Twin
    findings: Findings
    fitted: bool = True  # false for the simulator itself


class Candidate(NamedTuple):
    """A policy, with the estimate from which it can be designed again."""

    estimate: Estimate
    policy: TwinPolicy
