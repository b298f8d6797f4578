"""The grammar of derived signals."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tsod_lqr_ros import TsodError
from tsod_lqr_ros.recordings.derivation import Combiner, Derivation, Sensors
from tsod_lqr_ros.recordings.expressions import Term, parse, plain
from tsod_lqr_ros.recordings.quaternions import angle_of, quaternion_of

NAMES = ["/js:position[left-1]", "/imu:orientation.pitch", "ns/odom:twist.twist.linear.x", "/a:data[0]", "speed"]


def random_sum(rng, values, depth=0, in_rate=False):
    """Its text, and its value."""
    kind, space = rng.integers(6 if depth < 4 else 1), " " * rng.integers(2)
    if kind == 0:
        return (name := str(rng.choice(NAMES))), values[Term(name, in_rate)]
    text, value = random_sum(rng, values, depth + 1, in_rate or kind == 5)
    number = float(f"{10 ** rng.uniform(-6, 3):.3g}")
    if kind == 4:
        other, added = random_sum(rng, values, depth + 1, in_rate)
        return f"{text} + ({other}) - {number}", value + added - number * (not in_rate)
    return {
        1: (f"{number}{space}*{space}({text})", number * value),
        2: (f"({text}){space}/{space}{number}", value / number),
        3: (f"-{space}({text})", -value),
        5: (text if in_rate else f"rate({space}{text})", value),
    }[kind]


@pytest.mark.parametrize("seed", range(5))
def test_a_random_expression_means_what_its_arithmetic_says(seed):
    rng = np.random.default_rng(seed)
    for shape in rng.integers(2**31, size=200):
        values, others = (
            {Term(name, rate): rng.standard_normal() for name in NAMES for rate in (False, True)} for _ in range(2)
        )
        text, expected = random_sum(np.random.default_rng(shape), values)
        if random_sum(np.random.default_rng(shape), others)[1] == pytest.approx(expected, rel=1e-15, abs=0):
            continue  # its terms cancel, or are lost in rounding beside a constant
        (found,) = parse(text)
        assert found.offset + sum(w * values[t] for t, w in found.weights.items()) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(5))
def test_random_text_is_parsed_or_refused(seed):
    rng, parts, outcomes = np.random.default_rng(seed), [*"+-*/(),[]:.'\" 10ex", "rate(", "1e999", *NAMES], set()
    for _ in range(2000):
        try:
            outcomes.add(all(np.isfinite(s.offset) for s in parse("".join(rng.choice(parts, rng.integers(8))))))
        except TsodError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


@pytest.mark.parametrize("name", [*NAMES, "robot-1/odom:x", "/js:position['7']", "3d/pose:x", " /a : b . c [ d e ] "])
def test_a_plain_name_keeps_its_meaning(name):
    assert parse(name) == [plain(name)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("(" * 500 + "x" + ")" * 500, "more than 8 deep"),
        ("x + " * 10**6, "the limit is 2000"),
        ("x * y", "only by numbers"),
        ("x - x", "constant"),
        ("x / 0", "divides by zero"),
        ("1e999 * x", "not finite"),
        ("rate(rate(x))", "rate of a rate"),
        ("__import__('os').system('true')", "not expected"),
    ],
    ids=range(8),
)
def test_a_bad_expression_is_refused(text, words):
    with pytest.raises(TsodError, match=words):
        parse(text)


def test_angles_are_about_fixed_axes():
    for angles in np.random.default_rng(0).uniform(-1, 1, (50, 3)) * [3, 1.5, 3]:
        quaternion = Rotation.from_euler("xyz", angles).as_quat()
        np.testing.assert_allclose([angle_of(axis, *(-2 * quaternion)) for axis in range(3)], angles, atol=1e-9)
        assert abs(np.dot(quaternion_of(*angles), quaternion)) == pytest.approx(1)
    assert np.isnan(angle_of(1, 0, 0, 0, 0))


def test_commands_are_sent_to_several_fields_and_read_back():
    both = Derivation.of_commands(["/w:data[0], /w:data[1]", "/w:data[0], -1 * /w:data[1]"])
    np.testing.assert_allclose(both.sending()[0] @ [3, 1], [4, 2])
    np.testing.assert_allclose(both.weights @ [4, 2], [3, 1])
    with pytest.raises(TsodError, match="can be read, but not sent"):
        Derivation.of_commands(["/w:data[0] + /w:data[1]"]).sending()


@pytest.mark.parametrize("samples_per_period", [1, 4])
def test_live_recorded_and_simulated_values_are_the_same(samples_per_period):
    derivation = Derivation.of_states(["0.5 * /a:x + 2 * /b:y - 1", "/b:y", "rate(/b:y)", "rate(/a:z)"])
    time, sensors = np.arange(60) * 0.02 / samples_per_period, Sensors(derivation)
    leaves = np.array([sensors([np.sin(t), 3 * t, 0, 7], t) for t in time])
    columns = ([0, 2], [1])
    shares, recorded = [derivation.share(part) for part in columns], np.zeros((40, 4))
    combiner, live = Combiner(shares, 4, 0.02), np.zeros((60, 4))
    for share, part in zip(shares, columns, strict=True):
        recorded[:, share.places] += share.over_time(time, leaves[:, part], 0.02)[1][-40:]
    for row, t in enumerate(time):
        for channel, (share, part) in enumerate(zip(shares, columns, strict=True)):
            live[row, share.places] = combiner.add(channel, leaves[row, part].tolist(), t) or np.nan
    np.testing.assert_allclose(recorded, [[np.sin(t), 3 * t, 3, 7] for t in time[-40:]], atol=1e-9)
    np.testing.assert_allclose(live[-40:], recorded, atol=1e-9)
