"""Bags of a known model, each with one defect."""

import shutil
import sqlite3
import tracemalloc

import bags
import numpy as np
import pytest
from bags import COMMAND, EPOCH, STATE
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from support import PERIOD, SIMULATED, trajectory

from tsod_lqr_ros import TsodError, solve_lqr
from tsod_lqr_ros.identification.dataset import load_dataset, pool
from tsod_lqr_ros.identification.identify import identify
from tsod_lqr_ros.identification.request import Request
from tsod_lqr_ros.identification.seeding import load_offline
from tsod_lqr_ros.plants.cartpole import CartPole

X, U = trajectory(SIMULATED, 1500)
OTHER = trajectory(SIMULATED, 1500, seed=1)
REQUEST = Request(STATE, COMMAND, PERIOD)


def identified(path, request=REQUEST):
    return identify(load_dataset(path, request), request)


def assert_recovers(result, least=1400, warning=None, outliers=0):
    assert result.usable, result.verdict
    assert (np.abs(result.source.theta.T - np.hstack(SIMULATED.model())) < 4 * result.standard_error).all()
    np.testing.assert_allclose(result.source.noise_std, 0.002, rtol=0.12)
    assert result.source.transitions >= least
    assert result.data.outliers == outliers
    assert warning in " ".join(result.warnings) if warning else result.warnings == []


def states(rows):
    return [row for row in rows if row[0] == "/joint_states"]


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
@pytest.mark.parametrize("compression", [None, "file", "message"])
def test_folder_and_bare_file_give_the_exact_transitions(tmp_path, storage, compression):
    folder = bags.write(tmp_path / "a", bags.messages(X, U), storage, compression).rename(tmp_path / "a #1?")
    before = sorted(folder.iterdir())
    for path in (folder, before[0], folder / "metadata.yaml"):
        transitions = load_dataset(path, REQUEST).transitions
        np.testing.assert_array_equal(np.hstack(transitions[1:4]), np.hstack((X[:-1], U, X[1:])))
    assert sorted(folder.iterdir()) == before


def test_compressed_chunks_and_spare_bytes(tmp_path):
    assert_recovers(identified(bags.write(tmp_path / "bag", bags.messages(X, U), "mcap", "storage", padding=b"\7" * 8)))


@pytest.mark.parametrize("latency", [0.0, 0.001, 0.012, -0.002])
def test_a_command_belongs_to_the_state_that_it_answers(tmp_path, latency):
    rows = sorted(bags.messages(X, U, latency=latency), key=lambda row: row[1])
    np.testing.assert_array_equal(load_dataset(bags.write(tmp_path / "bag", rows), REQUEST).transitions.command, U)


def test_topics_written_one_after_the_other(tmp_path):
    assert_recovers(identified(bags.write(tmp_path / "bag", sorted(bags.messages(X, U), key=lambda row: row[0]))))


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
@pytest.mark.parametrize("keeps_metadata", [True, False])
def test_a_file_cut_short_gives_what_is_whole_and_says_so(tmp_path, storage, keeps_metadata):
    folder = bags.write(tmp_path / "bag", bags.messages(X, U), storage)
    file = sorted(folder.iterdir())[0]
    file.write_bytes(file.read_bytes()[: int(file.stat().st_size * 0.6)])
    if not keeps_metadata:
        (folder / "metadata.yaml").unlink()
    result = identified(folder)
    assert_recovers(result, 600, "cut short")
    assert ("1501 messages are declared" if keeps_metadata else "metadata.yaml is missing") in " ".join(result.warnings)


def test_messages_still_in_sqlites_log_are_read(tmp_path):
    file = next(bags.write(tmp_path / "bag", bags.messages(X, U), "sqlite3").glob("*.db3"))
    database = sqlite3.connect(file)
    late = database.execute("SELECT * FROM messages WHERE id > 200").fetchall()
    database.executescript("DELETE FROM messages WHERE id > 200; PRAGMA journal_mode=WAL; PRAGMA wal_autocheckpoint=0;")
    database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", late)
    database.commit()
    shutil.copytree(tmp_path / "bag", tmp_path / "killed")
    database.close()
    assert_recovers(identified(tmp_path / "killed"), 1500)


def test_split_files_join_in_numeric_order(tmp_path):
    rows, folder = bags.messages(X, U), tmp_path / "split"
    folder.mkdir()
    for part in range(12):
        next(bags.write(tmp_path / str(part), rows[part * 251 : (part + 1) * 251]).glob("*.mcap")).rename(
            folder / f"b_{part}.mcap"
        )
    assert_recovers(identified(folder), 1500, "metadata.yaml is missing")


def not_a_number(rows):
    for row in states(rows)[50::100]:
        row[2].position[0] = np.nan
    rows[321][2].data[0] = np.inf


def empty_arrays(rows):
    for row in states(rows)[::100]:
        row[2].velocity = np.zeros(0)


def changing_order(rows):
    for k, row in list(enumerate(states(rows)))[::3]:
        row[2] = bags.joint_state(X[k], row[1], ("hinge", "slider"))


def another_driver(rows):
    rows[5:5] = [["/joint_states", rows[4][1], bags.joint_state(X[0] + 9, rows[4][1], ("finger", "thumb"))]]


def zero_stamps(rows, every=1):
    for row in states(rows)[::every]:
        row[2].header = bags.header(0)


def stuck_stamps(rows):
    for row in states(rows):
        row[2].header = bags.header(5)


def spikes(rows):
    for row in states(rows)[100::300]:
        row[2].velocity[1] = 120.0


def glitches(rows):
    for row in states(rows)[100::300]:
        row[2].position[0] += 0.05


def gap(rows):
    del rows[1000:1100]


def lost_states(rows):
    del rows[20:3000:40]


def wrapped(rows):
    for row in states(rows):
        row[2].position[1] %= 2 * np.pi


def paused(rows):
    for row in rows[1001:]:
        row[1] += 2.0
    rows[1001:1001] = [["/joint_states", rows[1000][1] + 0.02 * i, rows[1000][2]] for i in range(1, 100)]


@pytest.mark.parametrize(
    ("spoil", "least", "warning", "outliers"),
    [
        (not_a_number, 1460, "31 transitions hold NaN", 0),
        (empty_arrays, 1460, "the array 'velocity' is empty", 0),
        (changing_order, 1500, None, 0),
        (another_driver, 1500, "about other joints", 0),
        (zero_stamps, 1500, None, 0),
        (lambda rows: zero_stamps(rows, 50), 1430, "have a zero stamp", 0),
        (stuck_stamps, 1500, None, 0),
        (spikes, 1480, "outliers", 15),
        (glitches, 1480, "outliers", 15),
        (gap, 1440, "split at 1 gaps", 0),
        (lost_states, 1340, "longer or shorter than the period", 0),
        (wrapped, 1500, "wraps like an angle", 0),
        (paused, 1499, "repeat a time", 0),
    ],
)
def test_a_defect_leaves_the_model_within_its_uncertainty(tmp_path, spoil, least, warning, outliers):
    rows = bags.messages(X.copy(), U.copy())
    spoil(rows)
    assert_recovers(identified(bags.write(tmp_path / "bag", rows)), least, warning, outliers)


def test_simulation_time_with_a_drifting_wall_clock(tmp_path):
    rows = bags.messages(X, U, start=0.0, received=lambda time: EPOCH + 1.9 * time + np.sin(time / 2))
    result = identified(bags.write(tmp_path / "bag", rows), Request(STATE, COMMAND))
    assert_recovers(result, 1500, "simulation time")
    assert result.dataset.period == PERIOD


@pytest.mark.parametrize(("start", "offset"), [(1.0, 30.02), (1.0, 0.0), (500.0, -468.98)])
def test_a_clock_jump_makes_no_false_transition(tmp_path, start, offset):
    rows = bags.messages(X, U, start=1.0) + bags.messages(*OTHER, start=start, received=lambda time: time + offset)
    result = identified(bags.write(tmp_path / "bag", rows))
    assert_recovers(result, 3000, "split at 1")
    assert result.source.transitions == 3000


def test_two_recordings_are_never_joined(tmp_path):
    first = bags.write(tmp_path / "first", bags.messages(X, U))
    second = bags.write(tmp_path / "second", bags.messages(*OTHER, start=EPOCH + 1501 * PERIOD))
    assert identify(pool([load_dataset(path, REQUEST) for path in (first, second)]), REQUEST).source.transitions == 3000
    assert len(load_offline([tmp_path], REQUEST).sources) == 2


@pytest.mark.parametrize("rate", [250, 1000, 130])
def test_faster_states_are_resampled_in_step_with_the_commands(tmp_path, rate):
    plant, rng, gain = (
        CartPole(noise_std=0.0005),
        np.random.default_rng(0),
        solve_lqr(SIMULATED.a, SIMULATED.b, 1, 0.1).gain,
    )
    events = sorted(
        [(k / rate, "state") for k in range(20 * rate)] + [(0.0081 + k * PERIOD, "command") for k in range(999)]
    )
    x, u, now, rows = np.zeros(4), np.zeros(1), 0.0, []
    for time, what in events:
        x, now = plant.step(x, u, rng, (time - now) / PERIOD) if time > now else x, time
        if what == "command":
            u = gain @ x + rng.standard_normal(1)
        message = bags.array(u) if what == "command" else bags.joint_state(x, EPOCH + time)
        rows.append([COMMAND[0].partition(":")[0] if what == "command" else "/joint_states", EPOCH + time, message])
    result = identified(bags.write(tmp_path / "bag", rows))
    assert result.data.delay_steps == 0
    np.testing.assert_allclose(result.source.b[2:], SIMULATED.b[2:], rtol=0.02)
    assert result.source.a[3, 1] == pytest.approx(SIMULATED.a[3, 1], rel=0.03)


@pytest.mark.parametrize("delay", [0, 1, 3])
def test_the_delay_is_found(tmp_path, delay):
    result = identified(bags.write(tmp_path / "bag", bags.messages(X[: 1501 - delay], U[delay:])))
    assert result.data.delay_steps == delay
    assert_recovers(result)


def test_an_offset_is_fitted_apart_from_the_model(tmp_path):
    result = identified(bags.write(tmp_path / "bag", bags.messages(X, U + 5)))
    assert_recovers(result)
    np.testing.assert_allclose(result.source.offset, -5 * SIMULATED.b[:, 0], atol=0.002)


def test_commands_sent_on_change_are_held_or_time_out(tmp_path):
    rng, sent = np.random.default_rng(0), np.arange(1500) % 10 == 0
    levels = np.repeat(rng.standard_normal(150), 10)
    for timeout, u in ((0.0, levels), (0.08, levels * (np.arange(1500) % 10 < 4))):
        x = [0.0]
        for command in u:
            x.append(0.8 * x[-1] + 0.5 * command + 0.01 * rng.standard_normal())
        rows = bags.messages(np.outer(x, [1, 0, 0, 0]), levels[:, None])
        rows = [row for i, row in enumerate(rows) if i % 2 == 0 or sent[i // 2]]
        result = identified(bags.write(tmp_path / str(timeout), rows), Request(STATE[:1], COMMAND, PERIOD, timeout))
        np.testing.assert_allclose(result.source.theta.ravel(), [0.8, 0.5], atol=0.005)


def test_a_custom_type_comes_from_the_bag_a_folder_or_the_installed_ros(tmp_path, monkeypatch):
    text, store = "int16 mode\nstring note\nfloat32[2] spare\nfloat64 force\n", get_typestore(Stores.ROS2_HUMBLE)
    store.register(get_types_from_msg(text, "rig/msg/Drive"))
    rows = bags.messages(X, U)
    for k, row in enumerate(rows[1::2]):
        row[2] = store.types["rig/msg/Drive"](k, "x" * (k % 50), np.zeros(2, np.float32), row[2].data[0])
    path, command = bags.write(tmp_path / "bag", rows, "sqlite3", store=store), ["/effort_controller/commands:force"]
    assert_recovers(identified(path, Request(STATE, command, PERIOD)))
    with sqlite3.connect(path / "bag.db3") as database:
        database.execute("DROP TABLE message_definitions")
    with pytest.raises(TsodError, match="needs the type rig/msg/Drive.*--msg-path"):
        identified(path, Request(STATE, command, PERIOD))
    folder = tmp_path / "install/share/rig/msg"
    folder.mkdir(parents=True)
    (folder / "Drive.msg").write_text(text, encoding="utf-8-sig")
    assert_recovers(identified(path, Request(STATE, command, PERIOD, msg_paths=[str(folder)])))
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path / "install"))
    assert_recovers(identified(path, Request(STATE, command, PERIOD)))


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_memory_does_not_grow_with_other_topics(tmp_path, storage):
    peaks = []
    for count in (30, 600):
        bulk = [["/camera", EPOCH + i * 0.01, bags.array(np.zeros(12_500))] for i in range(count)]
        path = bags.write(tmp_path / str(count), sorted(bags.messages(X, U) + bulk, key=lambda row: row[1]), storage)
        tracemalloc.start()
        load_dataset(path, REQUEST)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 3e6  # of 57 MB more


@pytest.mark.parametrize(
    ("state", "words"),
    [
        ("/joint_state:position[0]", "no topic /joint_state. Did you mean '/joint_states'"),
        ("/joint_states:positon[0]", "Did you mean 'position'"),
        ("/joint_states:position[elbow]", "no joint 'elbow'. Valid choices: slider, hinge"),
        ("/joint_states:effort[hinge]", "the array 'effort' is empty"),
        ("/joint_states:position[7]", "has only 2 entries"),
        ("/joint_states:position", r"not a number. Valid choices: /joint_states:position\[slider\]"),
        ("/joint_states", "is not a signal"),
        ("/joint_states:__class__", "is not a signal"),
    ],
)
def test_a_wrong_signal_is_named_with_the_valid_choices(tmp_path, state, words):
    with pytest.raises(TsodError, match=words):
        identified(bags.write(tmp_path / "bag", bags.messages(X[:50], U[:49])), Request([state], COMMAND))


def test_unreadable_and_oversized_bags_are_refused(tmp_path):
    (tmp_path / "empty.mcap").touch()
    (tmp_path / "junk.db3").write_bytes(b"not a database")
    (tmp_path / "folder").mkdir()
    huge = bags.write(tmp_path / "huge", bags.messages(X, U)) / "metadata.yaml"
    huge.write_text(huge.read_text().replace("1501", "6000000"))
    for name, words in {
        "empty.mcap": "is empty",
        "junk.db3": "not an MCAP",
        "folder": "no bag",
        "huge": "limit",
    }.items():
        with pytest.raises(TsodError, match=words):
            identified(tmp_path / name)


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_random_damage_gives_a_result_or_a_message(tmp_path, storage):
    file = sorted(bags.write(tmp_path / "bag", bags.messages(X[:200], U[:199]), storage).iterdir())[0]
    whole, rng, outcomes = np.frombuffer(file.read_bytes(), np.uint8), np.random.default_rng(0), set()
    for _ in range(150):
        damaged = whole[: rng.integers(len(whole))].copy() if rng.uniform() < 0.3 else whole.copy()
        damaged[rng.integers(len(damaged), size=20)] = rng.integers(256, size=20)
        file.write_bytes(damaged.tobytes())
        try:
            outcomes.add(identified(file).usable)
        except TsodError:
            outcomes.add("refused")
    assert {True, "refused"} <= outcomes
