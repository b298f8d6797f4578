import json
from dataclasses import replace

import numpy as np
import pytest
from bags import COMMAND, STATE
from support import HEAVY, PERIOD, ROOT, SIMULATED, Loop, source_of

from tsod_lqr_ros import TsodError
from tsod_lqr_ros.identification.checkpoint import made_for, resume, save_checkpoint
from tsod_lqr_ros.identification.dynamics import load_dynamics
from tsod_lqr_ros.identification.prior import Prior, save_prior
from tsod_lqr_ros.identification.request import Request
from tsod_lqr_ros.identification.seeding import load_offline

REQUEST = Request(STATE, COMMAND, PERIOD)
# Written once by the release that introduced each version. Never regenerate them.
RELEASED = ROOT / "test/identification/stored"


@pytest.fixture
def prior(tmp_path):
    save_prior(tmp_path / "prior.json", Prior([source_of(SIMULATED), source_of(HEAVY)], 2), REQUEST)
    return tmp_path / "prior.json"


def test_a_prior_comes_back_whole(prior):
    loaded = load_offline([prior], REQUEST)
    assert loaded.delay_steps == 2
    for name, value in vars(source_of(HEAVY)).items():
        np.testing.assert_array_equal(getattr(loaded.sources[1], name), value)


def test_a_prior_serves_another_operating_point(prior):
    (source, _) = load_offline([prior], replace(REQUEST, operating_command=[2.0])).sources
    np.testing.assert_allclose(source.offset, 2 * source.b[:, 0])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"period": 0.01}, "made for a rate of 100 Hz"),
        ({"state": STATE[::-1]}, "made for state"),
        ({"version": 2}, "format version 2"),
        ({"format": "other"}, "is not a tsod_lqr_ros prior"),
        ({"sources": [{"theta": [1]}]}, "theta must have shape"),
        ({"sources": 5}, "is damaged"),
        ({"period": 0}, "is damaged"),
    ],
)
def test_a_prior_for_something_else_is_refused_by_name(prior, change, words):
    prior.write_text(json.dumps(json.loads(prior.read_text()) | change))
    with pytest.raises(TsodError, match=words):
        load_offline([prior], REQUEST)


def saved(path, **options):
    loop = Loop(**options)
    loop.run(500, load=0.5)
    save_checkpoint(path, loop.learner.snapshot(), made_for(loop.cycle, COMMAND))
    return loop


@pytest.mark.parametrize("options", [{}, {"measurement_std": 0.001}, {"method": "paper", "exploration": 0.0}])
def test_a_checkpoint_resumes_what_was_learnt(tmp_path, options):
    before, after = saved(tmp_path / "c", **options), Loop(**options)
    resume(tmp_path / "c", after.cycle, made_for(after.cycle, COMMAND))
    np.testing.assert_equal(after.learner.snapshot(), before.learner.snapshot())
    np.testing.assert_allclose(after.learner.model, before.learner.model, rtol=0.1, atol=0.005)


def test_a_wrong_or_damaged_checkpoint_is_refused(tmp_path):
    cycle = saved(tmp_path / "c").cycle
    with pytest.raises(TsodError, match=r"made for command \['/effort"):
        resume(tmp_path / "c", cycle, made_for(cycle, ["/other:data"]))
    for content in ((tmp_path / "c").read_bytes()[:900], b"", b"text"):
        (tmp_path / "bad").write_bytes(content)
        with pytest.raises(TsodError, match="is refused"):
            resume(tmp_path / "bad", cycle, made_for(cycle, COMMAND))


def test_version_1_files_still_open():
    (source,) = load_offline([RELEASED / "prior-1.json"], REQUEST).sources
    np.testing.assert_allclose(source.b, SIMULATED.b, atol=2e-4)
    loop = Loop()
    resume(RELEASED / "checkpoint-1.npz", loop.cycle, made_for(loop.cycle, COMMAND))
    np.testing.assert_allclose(loop.learner.model[2:, 4], HEAVY.b[2:, 0], rtol=0.15)


@pytest.mark.parametrize("version", [2, 3])
def test_later_checkpoints_still_open_with_their_load(version):
    loop = Loop()
    resume(RELEASED / f"checkpoint-{version}.npz", loop.cycle, made_for(loop.cycle, COMMAND))
    np.testing.assert_allclose(loop.learner.model[2:, 4], HEAVY.b[2:, 0], rtol=0.15)
    np.testing.assert_allclose(loop.learner.load[2:], 0.5 * HEAVY.b[2:, 0], rtol=0.15)


def test_version_1_dynamics_still_open():
    chain, joints = load_dynamics(RELEASED / "dynamics-1.json")
    assert (joints, chain.pose.tolist(), chain.parents) == (["waist", "shoulder", "elbow"], [0, -0.5, 1], [-1, 0, 1])
