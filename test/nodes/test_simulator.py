import bags
import numpy as np
import pytest
from parameter_variants import VARIANTS
from rclpy.serialization import deserialize_message
from rosbags.highlevel import AnyReader
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from support import ROOT, SIMULATED

from tsod_lqr_ros.identification.dataset import load_dataset
from tsod_lqr_ros.identification.request import Request
from tsod_lqr_ros.identification.seeding import load_offline
from tsod_lqr_ros.plants.catalogue import PAPER, PAPER_GAP

CARTPOLE, STAND_IN = ROOT / "config/cartpole.yaml", ROOT / "config/cartpole_robot.yaml"


@pytest.mark.parametrize(("storage", "suffix"), [("mcap", ".mcap"), ("sqlite3", ".db3")])
def test_records_one_whole_standard_bag_per_perturbed_model(processes, tmp_path, storage, suffix):
    values = {"bag": "out", "models": 2, "storage": storage, "perturbation_relative": 0.0, "perturbation_bound": 0.02}
    assert processes.node("simulator", files=[CARTPOLE], **values).finish() == 0
    assert len(list(tmp_path.glob(f"out/*/*{suffix}"))) == 2
    with AnyReader([tmp_path / "out/model_1"]) as reader:
        assert len([reader.deserialize(data, link.msgtype) for link, _, data in reader.messages()]) == 6001
    first, second = load_offline([tmp_path / "out"], Request(bags.STATE, bags.COMMAND, 0.02)).sources
    assert first.transitions == second.transitions == 3000
    assert 0.01 < np.linalg.norm(first.theta - second.theta) < 0.06
    assert np.linalg.norm(first.theta.T - np.hstack(SIMULATED.model())) < 0.035


def test_tsac_on_the_papers_simulator_identifies_it(processes, tmp_path):
    assert processes.node("simulator", files=[ROOT / "config/paper.yaml"], bag="out").finish() == 0
    request = Request([f"/state:data[{i}]" for i in range(3)], [f"/command:data[{i}]" for i in range(2)], 0.02)
    (source,) = load_offline([tmp_path / "out"], request).sources
    np.testing.assert_allclose(source.theta.T, np.hstack(PAPER.model()) + PAPER_GAP, atol=0.08)


def test_publishes_what_it_records_away_from_the_robots_topics(peer, processes, tmp_path):
    heard = peer.listen(JointState, "/simulated/joint_states", 1000)
    on_the_robot = peer.listen(Float64MultiArray, "/effort_controller/commands")
    simulator = processes.node("simulator", files=[CARTPOLE], bag="out", steps=800, real_time_factor=2)
    peer.until(simulator.ended)
    with AnyReader([tmp_path / "out"]) as reader:
        recorded = [deserialize_message(bytes(d), JointState) for c, _, d in reader.messages() if "joint" in c.topic]
    peer.until(lambda: heard and heard[-1] == recorded[-1])
    assert heard == recorded[-len(heard) :]
    assert (len(recorded), on_the_robot) == (801, [])


def test_never_overwrites_a_bag(processes, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/precious").write_text("data")
    simulator = processes.node("simulator", files=[CARTPOLE], bag="out")
    assert simulator.finish() == 1
    assert "exists already" in simulator.output()
    assert [file.name for file in (tmp_path / "out").iterdir()] == ["precious"]


def test_stand_in_runs_with_the_controller_on_its_clock(peer, processes, bag):
    states, clocks = peer.listen(JointState, "/joint_states"), peer.listen(Clock, "/clock")
    processes.node("simulator", files=[CARTPOLE, STAND_IN], publish_clock=True, substeps=4, real_time_factor=0.5)
    peer.until(lambda: states and clocks)
    processes.node("controller", files=[CARTPOLE], offline=[str(bag)], use_sim_time=True)
    peer.until(lambda: peer.count("learnt") > 150)
    assert states[0].position[1] == 67 * 0.0015  # 0.1 rad, in encoder steps
    peer.until(lambda: max(abs(state.position[1]) for state in states[-200:]) < 0.07)
    assert clocks[-1].clock.sec < 100


@pytest.mark.parametrize("name", ["utf-16", "whole numbers", "exponents and quotes", "empty list"])
def test_nodes_read_a_parameter_file_as_people_type_it(processes, tmp_path, name):
    content = VARIANTS[name]
    (tmp_path / "p.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    assert processes.node("simulator", files=[tmp_path / "p.yaml"], bag="out", steps=10).finish() == 0
    assert len(load_dataset(tmp_path / "out", Request(bags.STATE, bags.COMMAND, 0.02)).transitions.time) == 10
