"""The demo's flawed cart-pole, which is far from its description, under the shipped swing-up file."""

import json

import bags
import numpy as np
import pytest
from support import PERIOD, ROOT, SIMULATED, trajectory

from tsod_lqr_ros import GuardedLqr, TsodError
from tsod_lqr_ros.arrays import wrap_angle
from tsod_lqr_ros.control.errand import why_not_follow
from tsod_lqr_ros.control.kinds.base import Reading
from tsod_lqr_ros.plants.cartpole import CartPole
from tsod_lqr_ros.plants.flaws import Flaws, Hardware

SWING = ROOT / "config/cartpole_swing_up.json"
FLAWS = Flaws([1e-4, 1.5e-3], 0.7, [0.3, 2e-4], 0.01, 0.1, 0.005)
HANGING = (0.0, np.pi, 0.0, 0.0)


@pytest.fixture(scope="module")
def offline(tmp_path_factory):
    path = tmp_path_factory.mktemp("swing") / "simulated"
    bags.write(path, bags.messages(*trajectory(SIMULATED)))
    return [path]


class Rig:
    def __init__(self, offline, start=HANGING, robot=(1.6, 0.16, 0.65), seed=0, **parameters):
        given = {"offline": offline, "swing_up": SWING, "seed": seed} | parameters
        self.controller = GuardedLqr.from_file(ROOT / "config/cartpole.yaml", **given)
        self.hardware = Hardware(CartPole(*robot, noise_std=[0, 0, 0.002, 0.004]), FLAWS, PERIOD, np.array(start), seed)
        self.rng, self.modes, self.furthest = np.random.default_rng(seed), [], 0.0

    def step(self, reading=None):
        self.command = self.controller.step(self.hardware.measured if reading is None else reading)
        self.hardware.advance(self.command, self.rng)
        self.furthest = max(self.furthest, abs(self.hardware.state[0]))
        if self.modes[-1:] != [self.controller.mode]:
            self.modes.append(self.controller.mode)

    def until(self, *modes):
        for _ in range(4000):
            self.step()
            if self.controller.mode in modes:
                return self.controller.mode
        raise AssertionError(f"{self.modes}: {self.controller.cause}")

    def run(self, seconds):
        for _ in range(round(seconds / PERIOD)):
            self.step()

    @property
    def lean(self):
        return abs(wrap_angle(self.hardware.state[1]))

    def stands(self):
        self.until("controlling", "tripped")
        self.run(6)
        return self.controller.mode == "controlling" and self.lean < 0.1


@pytest.mark.parametrize("seed", range(4))
def test_it_probes_gets_up_and_gets_up_again_after_a_blow(offline, seed):
    rig = Rig(offline, seed=seed)
    assert rig.stands()
    assert rig.modes == ["stilling", "probing", "stilling", "swinging", "controlling"]
    rig.hardware.state[3] += 6
    rig.until("stilling")
    assert rig.stands()
    assert (rig.modes.count("probing"), rig.modes.count("swinging")) == (1, 2)
    assert rig.furthest < 1.9


def changed_after_its_probe(offline):
    """It has just missed."""
    rig = Rig(offline, robot=(1.0, 0.1, 0.5))
    rig.until("swinging")
    rig.hardware._plant = CartPole(1.6, 0.16, 0.7).with_friction(FLAWS.dry_friction)
    assert rig.until("stilling", "controlling") == "stilling"
    return rig


def test_it_learns_from_a_miss_although_the_cost_changes_meanwhile(offline):
    rig = changed_after_its_probe(offline)
    rig.run(0.2)
    rig.controller._cycle.set_cost(1.0, 0.05)
    assert rig.stands()


def test_with_learning_off_it_misses_each_time_and_trips_with_the_robot_at_rest(offline):
    rig = Rig(offline, swing_attempts=2)
    rig.controller.set_learning(False)
    rig.until("tripped")
    assert rig.modes.count("swinging") == 2
    assert "no swing-up in 2 attempts: hinge has left the plan" in rig.controller.cause
    assert np.abs(rig.hardware.state[2:]).max() < 0.5
    assert rig.command == 0
    rig.controller.set_learning(True)
    rig.controller.reset()
    assert rig.stands()


def test_the_twin_starts_from_what_the_swing_has_taught(offline):
    rig, truth = Rig(offline), np.hstack(CartPole(1.6, 0.16, 0.65).model())
    before = np.linalg.norm(rig.controller._cycle.learner.model - truth)
    rig.until("controlling")
    assert rig.controller.twin is None
    assert np.linalg.norm(rig.controller._cycle.learner.model - truth) < 0.3 * before


def test_a_checkpoint_spares_the_probe(offline, tmp_path):
    rig = Rig(offline)
    rig.until("swinging")
    rig.controller.save(tmp_path / "probed.npz")
    assert rig.stands()
    rig.controller.save(tmp_path / "stood.npz")
    for name in ("probed.npz", "stood.npz"):
        again = Rig(offline, seed=1, checkpoint=tmp_path / name)
        assert again.stands()
        assert again.modes == ["stilling", "swinging", "controlling"]
    assert Rig(offline, start=(0, 0.05, 0, 0), swing_up="", checkpoint=tmp_path / "stood.npz").stands()


def test_a_robot_that_stands_is_not_swung_and_a_file_without_it_never_swings(offline):
    rig = Rig(offline, start=(0.0, 0.1, 0.0, 0.0))
    assert rig.stands()
    assert rig.modes == ["controlling"]
    rig = Rig(offline, swing_up="")
    rig.run(2)
    assert (rig.modes, rig.furthest < 0.05) == (["tripped"], True)


def test_a_short_rail_is_never_left_even_by_a_spinning_pole(offline):
    rail = {"state_min": [-0.7, -0.7, -np.inf, -np.inf], "state_max": [0.7, 0.7, np.inf, np.inf]}
    rig = Rig(offline, start=(0.3, 2.0, 0.8, 12.0), swing_attempts=4, **rail)
    assert rig.stands()
    assert rig.furthest < 0.7


@pytest.mark.parametrize("fault", ["silence", "frozen"])
def test_a_fault_in_the_swing_brings_the_safe_command_and_a_new_attempt(offline, fault):
    rig = Rig(offline, robot=(1.1, 0.1, 0.5))
    rig.until("swinging")
    rig.run(1.0)
    assert "swinging" in why_not_follow(rig.controller._cycle, new=True)
    reading = rig.hardware.measured * (np.nan if fault == "silence" else 1)
    for _ in range(15):
        rig.step(reading)
    assert (rig.controller.mode, rig.command) == ("stopped", 0)
    assert rig.until("stilling", "swinging") == "stilling"
    assert rig.stands()


@pytest.mark.parametrize("seconds", [-3600, 1e9])
def test_a_jump_of_the_stamps_ends_the_attempt(offline, seconds):
    rig = Rig(offline)
    rig.until("swinging")
    rig.run(0.5)
    cycle, now = rig.controller._cycle, rig.controller._stepper.now
    reading = Reading(rig.hardware.measured, True, now.clock + seconds, None)
    cycle.kind.state(reading)
    assert str(cycle.kind.status(cycle.status, [])) == "stilling: the readings' clock has jumped"


@pytest.mark.parametrize("strength", [-1.0, 0.0])
def test_a_motor_that_is_reversed_or_off_trips_in_its_first_motion(offline, strength):
    rig = Rig(offline, state_min=[], state_max=[], frozen_timeout=0.0)
    rig.hardware._strength = strength * rig.hardware._strength
    rig.run(3)
    assert "slider does not follow its motor" in rig.controller.cause
    assert rig.furthest < 0.5  # it coasts for most of that


def test_a_pole_that_is_held_aside_does_not_send_the_cart_away(offline):
    rig = Rig(offline, start=(0.0, 2.6, 0.0, 0.0))
    for _ in range(100):
        rig.hardware.state[1::2] = 2.6, 0
        rig.step()
    assert "hinge does not swing" in rig.controller.cause


def test_a_goal_is_forgotten_in_a_fall_that_it_did_not_see(offline):
    rig = Rig(offline, start=(0, 0.05, 0, 0), robot=(1.1, 0.1, 0.5))
    rig.controller.set_reference([0.8, 0, 0, 0])
    rig.run(8)
    assert rig.hardware.state[0] > 0.6
    rig.hardware.state[3] += 1
    for _ in range(100):
        rig.step(np.full(4, np.nan))
    assert rig.until("stilling", "controlling") == "stilling"
    assert rig.stands()
    assert abs(rig.hardware.state[0]) < 0.4


def test_a_wrong_zero_is_never_swung(offline):
    rig = Rig(offline)
    for _ in range(2000):
        rig.step(rig.hardware.measured + [0, 1.0, 0, 0])
    assert rig.modes == ["stilling", "tripped"]
    assert "hinge does not come to hang at rest" in rig.controller.cause


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"command_min": [-0.3], "command_max": [0.3]}, "the effort limit of slider, 0.3, is too low"),
        ({"state_max": [0.01, 0.7, np.inf, np.inf]}, "the range of slider"),
        ({"command_min": [], "command_max": []}, "needs a command_min below zero"),
        ({"angles": []}, "hinge may turn right round"),
        ({"method": "paper"}, "cannot go with method: paper"),
    ],
)
def test_a_file_that_cannot_swing_is_refused(offline, parameters, cause):
    with pytest.raises(TsodError, match=cause):
        Rig(offline, **parameters)


@pytest.mark.parametrize(
    "change", [{"version": 2}, {"driven": ["hinge", "slider"]}, {"points": [[0, 0]]}, {"seconds": -1}, {"low": [0]}]
)
def test_a_damaged_file_is_refused_by_name(offline, tmp_path, change):
    (tmp_path / "swing.json").write_text(json.dumps(json.loads(SWING.read_text()) | change))
    with pytest.raises(TsodError, match=r"The swing-up .*swing\.json is (refused|damaged)"):
        Rig(offline, swing_up=tmp_path / "swing.json")


def test_version_1_of_the_file_still_swings(offline):
    assert Rig(offline, robot=(1.1, 0.1, 0.5), swing_up=ROOT / "test/identification/stored/swing-up-1.json").stands()


@pytest.mark.parametrize("resume_after", [0.0, 1.0])
def test_a_fallen_balancer_goes_on_once_it_is_held_still_if_the_file_says_so(offline, resume_after):
    rig = Rig(offline, start=(0.0, 0.05, 0.0, 0.0), robot=(1.2, 0.1, 0.5), swing_up="", resume_after=resume_after)
    rig.run(2)
    rig.hardware.state[3] += 8
    rig.until("stopped", "tripped")
    held = [*np.linspace(0.8, 0.3, 20), *[0.3] * 100, *(0.05 * np.sin(np.arange(100) / 5)), *[0.02] * 45]
    for step, lean in enumerate(held):
        rig.hardware.place(np.array([0.2 + 1e-4 * (step % 2), lean, 0, 0]))
        rig.step()
        assert rig.command == 0
    for step in range(10):
        rig.hardware.place(np.array([0.2 + 1e-4 * (step % 2), 0.02, 0, 0]))
        rig.step()
    rig.run(4)
    assert (rig.controller.mode, rig.lean < 0.1) == (("controlling", True) if resume_after else ("tripped", False))


def test_it_does_not_go_on_while_a_pole_with_no_bounds_hangs(offline):
    bounds = {"state_min": [-1.0, -np.inf, -np.inf, -np.inf], "state_max": [1.0, np.inf, np.inf, np.inf]}
    rig = Rig(offline, start=(1.2, np.pi, 0, 0), swing_up="", resume_after=0.5, **bounds)
    for step, place in enumerate([*np.linspace(1.2, 0, 200), *[0.0] * 100]):
        rig.hardware.place(np.array([place + 1e-4 * (step % 2), np.pi - 0.01, 0, 0]))
        rig.step()
    assert rig.modes == ["stopped"]
