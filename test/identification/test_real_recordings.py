"""Other people's recordings. ../shared/data/README.md names their sources."""

import numpy as np
import pytest
from support import shared_data

from tsod_lqr_ros.identification.dataset import load_dataset
from tsod_lqr_ros.identification.identify import identify
from tsod_lqr_ros.identification.request import Request
from tsod_lqr_ros.recordings.formats import open_recording

BASE = (["/odom:twist.twist.linear.x", "/odom:twist.twist.angular.z"], ["/cmd_vel:linear.x", "/cmd_vel:angular.z"])


def identified(name, *signals, **options):
    request = Request(*signals, **options)
    return identify(load_dataset(shared_data(f"robots/{name}"), request), request)


def test_real_turtlebot_has_gains_near_one_once_its_spikes_are_gone():
    result = identified("turtlebot3-real", *BASE, period=0.1)
    assert result.usable
    assert result.data.outliers >= 5
    assert all(0.8 < gain < 1.1 for gain in np.diag(result.steady_state_gain()))


def test_constant_command_is_not_usable():
    assert "/cmd_vel:angular.z stays constant" in identified("turtlebot3-constant-command", *BASE).verdict


@pytest.mark.parametrize("options", [{}, {"command_timeout": 1.0}, {"period": 0.1}])
def test_turtlesim_has_unit_gain(options):
    state = ["/turtle1/pose:linear_velocity", "/turtle1/pose:angular_velocity"]
    result = identified("turtlesim-ros1.bag", state, [f"/turtle1{name}" for name in BASE[1]], **options)
    np.testing.assert_allclose(result.steady_state_gain(), np.eye(2), atol=0.05)


@pytest.mark.long
def test_iiwa_is_timed_in_simulation_time_and_refused():
    state = [f"/joint_states:{field}[joint_a{i}]" for field in ("position", "velocity") for i in range(1, 8)]
    result = identified("iiwa-gazebo", state, [f"/effort_controller/commands:data[{i}]" for i in range(7)])
    assert (result.dataset.period, result.dataset.time_base) == (0.005, "header stamps in simulation time")
    assert "real-time factor 0.5" in result.warnings[0]
    assert "Too little excitation" in result.verdict
    assert not result.usable


def test_car_with_custom_types_is_read_and_not_usable():
    state = [f"/z_vhcl:{name}" for name in ("x", "y", "psi", "v_x", "v_y", "psi_dot")]
    verdict = identified("car-custom-types.bag", state, ["/ecu:motor", "/ecu:servo"]).verdict
    assert "/z_vhcl:psi_dot, /ecu:servo stays constant" in verdict
    assert "/ecu:motor changes fewer than 5 times" in verdict


def test_real_pendulum_integrates_its_velocity():
    result = identified("pendulum.csv", ["position", "velocity"], ["torque"])
    np.testing.assert_allclose(result.source.a[0], [1, result.dataset.period], atol=0.001)
    assert result.source.b[1, 0] > 0


@pytest.mark.parametrize(
    ("name", "total"),
    {
        "empty": 0,
        "no-metadata-mcap": 3177,
        "no-metadata-sqlite3": 3177,
        "old-metadata-v1": 7,
        "service-events-v8": 10,
        "split-mcap": 6074,
        "split-sqlite3": 6074,
        "talker-mcap": 20,
        "talker-mcap/talker.mcap": 20,
        "talker-sqlite3": 20,
        "talker-sqlite3/talker.db3": 20,
        "zstd-file": 775,
        "zstd-message": 1127,
    }.items(),
)
def test_every_format_is_counted_in_full(name, total):
    topics, warnings = open_recording(shared_data(f"formats/{name}")).contents()
    assert sum(topic.messages for topic in topics) == total
    assert not [warning for warning in warnings if "declared" in warning]


@pytest.mark.parametrize("name", ["zstd-file/file_compression_0.db3.zstd", "zstd-message/message_compression_0.db3"])
def test_bare_compressed_files_decode(name):
    topics, _ = open_recording(shared_data(f"formats/{name}")).contents()
    assert "/rosout:level" in [signal for topic in topics for signal in topic.signals]
