import pytest

MODELS = {
    "arm": ("arm.urdf", {"pose": {"shoulder": -0.5, "elbow": 1.0}}),
    "servo": ("arm.urdf", {"pose": {"shoulder": -0.5, "elbow": 1.0}, "command_interface": "position"}),
    "balancer": ("balancer.urdf", {}),
    "quadrotor": ("quadrotor.xml", {}),
}


@pytest.fixture(scope="session")
def day_of(tmp_path_factory):
    """Makes a shipped robot under its generated file, and lets it settle."""
    from days import Day
    from robots import recorded
    from support import ROOT

    files = {}

    def make(robot, seed=0, seconds=2.0, **how):
        if robot not in files:
            name, wishes = MODELS[robot]
            files[robot] = recorded(tmp_path_factory.mktemp(robot), ROOT / "config" / name, **wishes)
        day = Day(files[robot], seed, **how)
        day.run(seconds)
        return day

    return make
