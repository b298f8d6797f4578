import bags
import pytest
import rclpy
from lockstep import Lockstep
from rclpy.signals import SignalHandlerOptions
from robots import ARM_POSE, recorded
from ros_support import MINIMAL, Peer, Processes, Robot
from support import ROOT, SIMULATED, trajectory


@pytest.fixture
def ros(one_core):
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    yield
    rclpy.shutdown()


@pytest.fixture
def processes(one_core, tmp_path):
    started = Processes(tmp_path)
    yield started
    started.end()


@pytest.fixture
def make_peer(ros):
    made = []

    def make(kind, *arguments):
        made.append(kind(*arguments))
        return made[-1]

    yield make
    for peer in made:
        peer.close()


@pytest.fixture
def robot(make_peer):
    return make_peer(Robot)


@pytest.fixture
def peer(make_peer):
    return make_peer(Peer)


@pytest.fixture(scope="session")
def bag(tmp_path_factory):
    return bags.write(tmp_path_factory.mktemp("offline") / "bag", bags.messages(*trajectory(SIMULATED)), "sqlite3")


@pytest.fixture
def start(processes, bag):
    """Starts a node with the least parameters, and any others."""
    return lambda *arguments, node="controller", popen=None, **values: processes.node(
        node, *arguments, popen=popen, **{**MINIMAL, "offline": [str(bag)], **values}
    )


@pytest.fixture
def lockstep(make_peer, processes, tmp_path, monkeypatch):
    """As `processes.node("controller")`, but in this process and on a peer's steps. `capfd` has its log."""
    monkeypatch.chdir(tmp_path)
    started = []

    def start(peer, *arguments, files=(), **values):
        started.append(Lockstep(peer, processes.ros_arguments(arguments, files, values), tmp_path))
        return started[-1]

    yield start
    for controller in started:
        controller.end()


@pytest.fixture
def start_here(lockstep, bag):
    """As `start`, in lockstep with a peer."""
    return lambda peer, **values: lockstep(peer, **{**MINIMAL, "offline": [str(bag)], **values})


@pytest.fixture(scope="session")
def arm_file(tmp_path_factory):
    return recorded(tmp_path_factory.mktemp("arm"), ROOT / "config/arm.urdf", pose=ARM_POSE, rate=100.0)
