"""The process in which the twin is fitted."""

from tsod_lqr_ros.learning.layout import Layout
from tsod_lqr_ros.learning.structure import Joints
from tsod_lqr_ros.learning.twin.design import Objective, TwinPolicy
from tsod_lqr_ros.learning.twin.estimate import Candidate, Estimate
from tsod_lqr_ros.learning.twin.findings import Findings
from tsod_lqr_ros.learning.twin.fit import Belief
from tsod_lqr_ros.learning.twin.judge import Verdict
from tsod_lqr_ros.learning.twin.model import Twin
from tsod_lqr_ros.learning.twin.refit import Refitter, Request
from tsod_lqr_ros.learning.twin.terms import Known
from tsod_lqr_ros.learning.worker import Program, serve

_ASKED = Joints, Known, Layout, Objective, Request
_ANSWERED = Belief, Candidate, Estimate, Findings, Twin, TwinPolicy, Verdict
FITS = Program(__name__, Refitter.of_inputs, (*_ASKED, *_ANSWERED))

if __name__ == "__main__":
    serve(FITS)
