from types import SimpleNamespace

import pytest


@pytest.fixture(scope="session")
def arm(tmp_path_factory):
    """Three joints, whose links, friction and rotors are not as described."""
    import driven  # not at the top, which is read where there is no MuJoCo too

    folder = tmp_path_factory.mktemp("arm")
    (model := folder / "model.urdf").write_text(driven.THREE_JOINTS)
    real = driven.real_robot(model, seed=1)
    time, poses, efforts = driven.log_of(real, delay=1)
    log = driven.write_table(folder / "log.csv", time, poses, efforts)
    return SimpleNamespace(model=model, real=real, log=log, time=time, poses=poses, efforts=efforts)


@pytest.fixture(autouse=True)
def no_page(monkeypatch, tmp_path):
    """Plots take longer than fits."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tsod_lqr_ros.study.figures.png", lambda _: b"")
