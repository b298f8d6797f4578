"""The topics on which an arm is told its payload, and tells it."""

import numpy as np
from geometry_msgs.msg import Inertia, Vector3
from std_msgs.msg import Float64MultiArray


def test_a_load_that_the_stand_in_grips_is_reported(peer, processes, arm_file):
    estimates = peer.listen(Float64MultiArray, "/tsod_controller/payload_estimate")
    processes.node("simulator", files=[arm_file], mode="robot", publish_clock=True, payload_changes=[1.5, 1.2])
    processes.node("controller", files=[arm_file], use_sim_time=True, trigger="state")
    peer.until(lambda: estimates)
    assert estimates[0].data[0] < 0.2
    peer.until(lambda: abs(estimates[-1].data[0] - 1.2) < 0.3)
    assert len(estimates[-1].data) == 5
    assert estimates[-1].data[1] > 0


def test_a_stated_payload_is_believed_and_one_in_grams_is_not(peer, processes, arm_file):
    """With no robot, so that nothing but the message can tell it."""
    controller = processes.node("controller", files=[arm_file])
    estimates = peer.listen(Float64MultiArray, "/tsod_controller/payload_estimate")
    publisher = peer.node.create_publisher(Inertia, "/tsod_controller/payload", 1)
    peer.until(lambda: estimates)
    stated = Inertia(m=0.8, com=Vector3(x=0.3, z=0.05))
    peer.until(lambda: publisher.publish(stated) or estimates[-1].data[0] > 0.5)
    peer.until(lambda: publisher.publish(Inertia(m=800.0)) or "Payload ignored" in controller.output())
    heard = len(estimates)
    peer.until(lambda: len(estimates) > heard)
    np.testing.assert_allclose(np.delete(estimates[-1].data, 1), [0.8, 0.3, 0.0, 0.05], atol=1e-6)
