"""What a stop does to an arm whose position servos sag."""

import numpy as np
from robots import ARM_POSE, recorded
from servos import Servos
from support import ROOT


def test_its_safe_command_holds_it_up(tmp_path):
    arm = Servos(recorded(tmp_path, ROOT / "config/arm.urdf", pose=ARM_POSE, command_interface="position", rate=100.0))
    arm.sag = np.array([0, 0.06, 0.04])
    arm.run(1)
    arm.go_to(arm.home + np.array([0.8, -0.4, 0.4]))
    before = arm.run(3)[-1]
    safe = arm.controller._cycle.deactivate("stopped")
    np.testing.assert_allclose(safe - arm.sag, before, atol=0.003)
