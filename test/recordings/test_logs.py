"""Logs as other programs write them. Each is of x⁺ = 0.9 x + 0.5 u, at 10 ms."""

import json
import subprocess
import sys

import bags
import numpy as np
import pytest
from bags import EPOCH, STORE
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.io import savemat
from support import trajectory

from tsod_lqr_ros import TsodError
from tsod_lqr_ros.identification.dataset import load_datasets
from tsod_lqr_ros.identification.identify import identify
from tsod_lqr_ros.identification.prior import is_prior
from tsod_lqr_ros.identification.request import Request
from tsod_lqr_ros.plants.linear import LinearPlant
from tsod_lqr_ros.recordings.bags.definitions import Definitions
from tsod_lqr_ros.recordings.bags.storage import Channel
from tsod_lqr_ros.recordings.quaternions import quaternion_of

X, U = (v[:400, 0].round(6) for v in trajectory(LinearPlant([[0.9]], [[0.5]], 0.001), 400, excitation=0.2))
STEPS = range(400)


def fitted(paths, state="x", command="u", period=None, **options):
    request = Request([state], [command], period, **options)
    (dataset,) = load_datasets(paths if isinstance(paths, list) else [paths], request)
    return identify(dataset, request)


def assert_true(result, warning=None):
    assert result.usable
    assert result.dataset.period == 0.01
    assert result.data.delay_steps == 0
    np.testing.assert_allclose(result.source.theta.ravel(), [0.9, 0.5], atol=0.003)
    assert warning in result.warnings[0] if warning else result.warnings == []


def table(folder, header, row, name="log.csv"):
    (folder / name).write_text("\n".join([*filter(None, [header]), *map(row, STEPS)]) + "\n")
    return folder / name


TIMES = {
    "log_time": lambda k: 1_700_000_000 * 10**9 + 10**7 * k,
    "TimeUS": lambda k: 13_550_000 + 10_000 * k,
    "millis": lambda k: 52_340 + 10 * k,
    "Zeit [ms]": lambda k: 10 * k,
    "sim_time": lambda k: 5 + k / 100,
    "%time": lambda k: 12 * 10**9 + 10**7 * k,
    "clock": lambda k: f"23:59:{58 + k / 100:06.3f}" if k < 200 else f"00:00:{k / 100 - 2:06.3f}",
    "Date": lambda k: f"03/04/2026 1:02:{k / 100:06.3f} PM",
    "sec,nanosec": lambda k: "{},{}".format(*divmod(5 * 10**9 + 10**7 * k, 10**9)),
    "header.stamp.secs,header.stamp.nsecs": lambda k: "{},{}".format(*divmod(10**7 * k, 10**9)),
    "loop_time,uptime (s)": lambda k: f"{0.001 * (k * 7 % 5)},{k / 100}",
    "receive_time,sensor_stamp": lambda k: f"{EPOCH + k // 8 * 0.08 + k * 1e-6:.6f},{10_000 * k + 7}",
}


@pytest.mark.parametrize("header", TIMES)
def test_time_is_found_wherever_loggers_put_it(tmp_path, header):
    assert_true(fitted(table(tmp_path, f"{header},x,u", lambda k: f"{TIMES[header](k)},{X[k]},{U[k]}")))


def test_a_unit_in_the_row_below_is_read(tmp_path):
    assert_true(fitted(table(tmp_path, "time,x,u\nms,m,N", lambda k: f"{10 * k},{X[k]},{U[k]}")))


@pytest.mark.parametrize(("name", "words"), [("timeTick", "--time-unit"), ("n", "'n' advances evenly")])
@pytest.mark.parametrize("period", [None, 0.02])
def test_time_in_doubt_is_asked_for(tmp_path, name, words, period):
    path = table(tmp_path, f"{name},x,u", lambda k: f"{52_340 + 10 * k},{X[k]},{U[k]}")
    with pytest.raises(TsodError, match=words):
        fitted(path, period=period)
    assert_true(fitted(path, time=name, time_unit="ms"))


def test_rows_are_never_counted_in_silence(tmp_path):
    path = table(tmp_path, "x,u", lambda k: f"{X[k]},{U[k]}")
    assert_true(fitted(path, period=0.01), "rows are taken to be 0.01 s apart")
    assert_true(fitted(path, period=0.01, time="none"))


def test_columns_without_a_header_go_by_number(tmp_path):
    assert_true(fitted(table(tmp_path, "", lambda k: f"{TIMES['sec,nanosec'](k)},base,{X[k]},{U[k]}"), "3", "4"))
    assert_true(fitted(table(tmp_path, "", lambda k: f"{k / 100} {X[k]} {U[k]}"), "1", "2"))


def test_one_table_per_topic_is_joined_on_time(tmp_path):
    state = table(tmp_path, "%time,field.data", lambda k: f"{TIMES['%time'](k)},{X[k]}", "x.csv")
    command = table(tmp_path, "%time,field.data", lambda k: f"{TIMES['%time'](k) + 10**6},{U[k]}", "u.csv")
    for paths in ([state, command], tmp_path):
        assert_true(fitted(paths, "x.csv:field.data", "/u:data"))
    with pytest.raises(TsodError, match="Say which"):
        fitted(tmp_path, "field.data", "/u:data")


def test_plotjugglers_stamps_win_over_its_arrival_times(tmp_path):
    def rows(k):
        return f"{EPOCH + k / 50},,{5 + k / 100},{X[k]}\n{EPOCH + k / 50 + 0.001},{U[k]},,"

    path = table(tmp_path, "__time,/cmd/data,/js/header/stamp,/js/wheel/velocity", rows)
    for names in (("/js/wheel/velocity", "/cmd/data"), ("/js:velocity[wheel]", "/cmd:data")):
        assert_true(fitted(path, *names), "simulation time")


def test_a_rare_command_leaves_no_holes_in_the_state(tmp_path):
    path = table(tmp_path, "__time,u,x", lambda k: f"{k / 100},,{X[k]}" + f"\n{k / 100 + 0.001},{U[k]}," * (k % 5 == 0))
    assert len(fitted(path, period=0.05).dataset.transitions.time) == 79


def test_foxgloves_rows_of_one_number_each(tmp_path):
    def rows(k):
        return (
            f"{k / 100},{EPOCH + k / 100},,/s.data,{X[k]}\n{k / 100 + 0.001},{EPOCH + k / 100 + 0.001},,/c.data,{U[k]}"
        )

    assert_true(
        fitted(table(tmp_path, "elapsed time,receive time,header.stamp,topic,value", rows), "/s.data", "/c.data")
    )


def test_derived_signals_in_a_table(tmp_path):
    def row(k):
        return ",".join(map(str, (k / 100, *quaternion_of(0.2, X[k], 3), X[k] / 2 + 1, U[k], -U[k])))

    path = table(tmp_path, "t,q.x,q.y,q.z,q.w,a-b (m),left,right", row)
    for state in ("q.pitch", "2 * a-b (m) - 2", "0.5 * q.pitch + a-b (m) - 1"):
        assert_true(fitted(path, state, "left, -1 * right"))
    assert fitted(path, "a-b (m)", "left").source.b == pytest.approx(0.25, abs=0.002)


def test_mat_files_and_their_structs(tmp_path):
    savemat(
        tmp_path / "log.mat", {"t": np.arange(400) / 100, "log": {"x": np.vstack((U, X))}, "u": U[:, None], "Ts": 1}
    )
    assert_true(fitted(tmp_path / "log.mat", "log.x[1]"))
    savemat(tmp_path / "log.mat", {"t": np.arange(400) / 100, "x": X * 1j, "u": U})
    with pytest.raises(TsodError, match="complex"):
        fitted(tmp_path / "log.mat")


@pytest.mark.parametrize(
    ("content", "words"),
    [(b"ULog\x01\x12\x35\x01" + bytes(99), "ulog2csv"), (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "-v7")],
    ids=["ulog", "mat 7.3"],
)
def test_a_format_that_is_not_read_says_how_to_export_it(tmp_path, content, words):
    (tmp_path / "log").write_bytes(content)
    with pytest.raises(TsodError, match=words):
        fitted(tmp_path / "log")


def test_a_terminal_without_unicode_gets_the_result(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    path = table(tmp_path, "t,x,u", lambda k: f"{k / 100},{X[k]},{U[k]}")
    command = [sys.executable, "-m", "tsod_lqr_ros.cli", "identify", path, "--state", "x", "--command", "u"]
    assert b"+-" in subprocess.check_output(command)


def geometry(name, *fields):
    return STORE.types[f"geometry_msgs/msg/{name}"](*fields)


def with_commands(folder, states, **options):
    rows = states + [["/u", EPOCH + k / 100 + 0.001, bags.array([U[k]])] for k in STEPS]
    return bags.write(folder / "bag", sorted(rows, key=lambda row: row[1]), **options)


def test_exact_stamps_win_over_bursts_of_arrivals(tmp_path):
    def message(k):
        return geometry("Vector3Stamped", bags.header(EPOCH + 0.2 + k / 100), geometry("Vector3", X[k], 0, 0))

    states = [["/x", EPOCH + (k // 6 * 6 + 5) / 100 + 0.002 + k % 6 * 1e-5, message(k)] for k in STEPS]
    assert_true(fitted(with_commands(tmp_path, states), "/x:vector.x", "/u:data[0]"))


@pytest.mark.parametrize(("field", "options"), [("timestamp", {}), ("tick", {"time": "/x:tick", "time_unit": "us"})])
def test_a_field_serves_in_place_of_a_header(tmp_path, field, options):
    store = get_typestore(Stores.ROS2_HUMBLE)
    store.register(get_types_from_msg(f"uint64 {field}\nfloat32 value\n", "fmu/msg/Value"))
    rows = [
        [topic, EPOCH + k // 4 * 0.04 + k * 1e-6, store.types["fmu/msg/Value"](10**7 + k * 10**4 + late, values[k])]
        for k in STEPS
        for topic, values, late in (("/x", X, 0), ("/u", U, 1000))
    ]
    assert_true(fitted(bags.write(tmp_path / "bag", rows, store=store), "/x:value", "/u:value", **options))


def test_a_transform_is_taken_by_its_frame_and_never_mixed(tmp_path):
    def message(k, frame, x):
        moved = geometry("Transform", geometry("Vector3", x, 0, 0), geometry("Quaternion", *quaternion_of(0, x, 0)))
        return STORE.types["tf2_msgs/msg/TFMessage"](
            [geometry("TransformStamped", bags.header(EPOCH + k / 100), frame, moved)]
        )

    states = [["/tf", EPOCH + k / 100, message(k, *part)] for k in STEPS for part in (("base", X[k]), ("mast", 0.3))]
    path = with_commands(tmp_path, states)
    for field in ("translation.x", "rotation.pitch"):
        assert_true(fitted(path, f"/tf:transforms[base].transform.{field}", "/u:data[0]"))
    with pytest.raises(TsodError, match="mixes the frames 'base' and 'mast'"):
        fitted(path, "/tf:transforms[0].transform.translation.x", "/u:data[0]")


def test_an_idl_schema_may_include_others():
    parts = {
        "rig/msg/Outer": '#include "Inner.idl"\nmodule rig { module msg { struct Outer { rig::msg::Inner a; }; }; };',
        "rig/msg/Inner": "// generated\n#pragma once\nmodule rig { module msg { struct Inner { double b; }; }; };",
    }
    text = "".join(f"{'=' * 80}\nIDL: {name}\n{idl}\n" for name, idl in parts.items())
    codec = Definitions().codec(Channel("/x", "rig/msg/Outer", text, "ros2idl"))
    assert codec.decode(b"\0\1\0\0" + np.float64(2.5).tobytes()).a.b == 2.5


COLUMNS = {"time": [0.0, 0.1, 0.2, 0.3], "x": [1.0, 2.0, 4.0, 3.0], "u": [5.0, 6.0, 7.0, 8.0]}
RECORDS = [dict(zip(COLUMNS, row, strict=True)) for row in zip(*COLUMNS.values(), strict=True)]


def small(path, state="x"):
    transitions = load_datasets([path], Request([state], ["u"]))[0].transitions
    return np.hstack(transitions[1:4]).tolist()


@pytest.mark.parametrize(
    ("text", "state"),
    [
        (json.dumps({"rig": "bench", **COLUMNS}), "x"),
        ("\ufeff" + json.dumps(RECORDS, indent=2), "x"),
        ("\r\n".join(map(json.dumps, RECORDS)) + "\r\n", "x"),
        (json.dumps([row | {"x": {"pose": [0, row["x"]]}} for row in RECORDS]), "x.pose[1]"),
        (json.dumps({name: dict(enumerate(column)) for name, column in COLUMNS.items()}), "x"),
        (json.dumps({"columns": list(COLUMNS), "data": [list(row.values()) for row in RECORDS]}), "x"),
    ],
)
def test_json_logs(tmp_path, text, state):
    (tmp_path / "log.json").write_text(text, encoding="utf-8")
    assert small(tmp_path / "log.json", state) == [[1, 5, 2], [2, 6, 4], [4, 7, 3]]
    assert not is_prior(tmp_path / "log.json")


def test_a_folder_of_runs_gives_them_all_and_joins_none(tmp_path):
    for number in (1, 2):
        np.savetxt(tmp_path / f"run{number}.csv", np.transpose([*COLUMNS.values()]), header="time x u", comments="")
    (tmp_path / "settings.json").write_text('{"gain": 3}')
    assert small(tmp_path) == 2 * [[1, 5, 2], [2, 6, 4], [4, 7, 3]]


def test_a_matlab_object_is_passed_over_or_named(tmp_path):
    def element(kind, data):
        return np.array([kind, len(data)], "<u4").tobytes() + data + bytes(-len(data) % 8)

    def words(kind, *values):
        return element(kind, np.array(values, "<u4").tobytes())

    handle = element(14, words(6, 13, 0) + words(5, 1, 1) + element(1, b"") + words(6, 0xDD000000))
    names = b"".join(element(1, name) for name in (b"logged", b"MCOS", b"timeseries"))
    for name, arrays in (("mixed.mat", COLUMNS), ("only.mat", {})):
        savemat(tmp_path / name, arrays)
        with (tmp_path / name).open("ab") as file:
            file.write(element(14, words(6, 17, 0) + names + handle))
    assert small(tmp_path / "mixed.mat") == [[1, 5, 2], [2, 6, 4], [4, 7, 3]]
    with pytest.raises(TsodError, match="only a MATLAB object.*Save its numbers as arrays"):
        small(tmp_path / "only.mat")
