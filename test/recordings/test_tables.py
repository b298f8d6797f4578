import json

import numpy as np
import pytest
from support import trajectory

from tsod_lqr_ros import TsodError
from tsod_lqr_ros.identification.dataset import load_dataset
from tsod_lqr_ros.identification.request import Request
from tsod_lqr_ros.plants.linear import LinearPlant
from tsod_lqr_ros.recordings.formats import open_recording

X, U = (values.round(5) for values in trajectory(LinearPlant([[0.9, 0.1], [0, 0.8]], [[0], [1]]), 60))
ROWS = [[f"{k * 0.02:.2f}", *map(str, X[k]), str(U[k % 60, 0])] for k in range(61)]
CLEAN = "\n".join(map(",".join, [["time", "angle", "angular speed", "torque"], *ROWS])) + "\n"
REQUEST = Request(["angle", "angular speed"], ["torque"])


def read(tmp_path, content, request=REQUEST):
    (tmp_path / "table.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_dataset(tmp_path / "table.csv", request)


def with_times(name, times):
    return "\n".join(
        [f"{name},angle,angular speed,torque", *(",".join([times(k), *row[1:]]) for k, row in enumerate(ROWS))]
    )


VARIANTS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": ("Prüfstand, 20 °C\n" + CLEAN).encode("cp1252"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "title rows": "Run 3,,,\nrate,50,,\n,,,\n" + CLEAN,
    "units row": CLEAN.replace("torque\n", "torque\ns,rad,rad/s,Nm\n"),
    "blank rows": CLEAN.replace("\n", "\n\n").replace("0.10,", ",,,\n0.10,", 1),
    "case and spaces": CLEAN.replace("time,angle,angular speed,torque", " Time [s] , ANGLE,Angular_Speed , Torque "),
    "quoted": "\n".join(",".join(f'"{cell}"' for cell in line.split(",")) for line in CLEAN.splitlines()),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "numpy's header": "# " + CLEAN,
    "newest first": "\n".join(CLEAN.splitlines()[:1] + CLEAN.splitlines()[:0:-1]),
    "milliseconds": with_times("time_ms", lambda k: str(20 * k)),
    "rostopic's nanoseconds": with_times("%time", lambda k: str(1_700_000_000 * 10**9 + 20_000_000 * k)),
    "dates": with_times("timestamp", lambda k: f"2026-01-02T03:04:{k * 0.02:06.3f}Z"),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_a_file_as_people_save_it_reads_like_the_clean_one(tmp_path, name):
    dataset = read(tmp_path, VARIANTS[name])
    assert dataset.period == 0.02
    np.testing.assert_array_equal(np.hstack(dataset.transitions[1:4]), np.hstack((X[:-1], U, X[1:])))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN.replace("torque", "torgue"), "no column 'torque'. Did you mean 'torgue'"),
        (CLEAN.replace("time", "torque"), "2 columns named 'torque'"),
        (CLEAN.replace("time", "index"), "no column named time"),
        (CLEAN.replace(ROWS[5][1], "=1+1"), "line 7: '=1\\+1' in the column 'angle' is not a number"),
        (CLEAN.replace(ROWS[5][1], '"1,234"'), "line 7: .* decimal comma or a thousands separator"),
        (CLEAN.replace(ROWS[5][1], "1,5"), "line 7: 5 cells under 4 column names"),
        (CLEAN.partition("\n")[2], "It has no header"),
        ("", "neither a bag nor a table"),
        (b"\x7fELF\x02\0\0\1", "not a text file"),
    ],
)
def test_an_unclear_file_gets_a_message_that_names_the_cause(tmp_path, content, words):
    with pytest.raises(TsodError, match=words):
        read(tmp_path, content)


def test_a_missing_value_costs_only_its_transitions(tmp_path):
    dataset = read(tmp_path, CLEAN.replace(ROWS[5][1], ""))
    assert len(dataset.transitions.time) == 58
    assert "2 transitions hold NaN" in dataset.losses()[0]


def test_rows_that_each_hold_one_topic(tmp_path):
    lines = [f"{t},{a},{b},\n{float(t) + 0.001},,,{u}" for t, a, b, u in ROWS]
    transitions = read(tmp_path, "\n".join(["__time,angle,angular speed,torque", *lines])).transitions
    np.testing.assert_array_equal(np.hstack(transitions[1:3]), np.hstack((X[:-1], U)))


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(300 << 20)
    with pytest.raises(TsodError, match="the limit is 256 MiB"):
        load_dataset(tmp_path / "huge.csv", REQUEST)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_npz_is_read_and_never_unpickled(tmp_path):
    np.savez(tmp_path / "run.npz", x=X, u=U, notes=np.array([Trap(tmp_path / "sprung")], dtype=object))
    transitions = load_dataset(tmp_path / "run.npz", Request(["x[0]", "x[1]"], ["u"], 0.02)).transitions
    np.testing.assert_array_equal(np.hstack(transitions[1:4]), np.hstack((X[:-1], U, X[1:])))
    assert not (tmp_path / "sprung").exists()


def wide(columns):
    return ",".join(f"c{index}" for index in range(columns)) + "\n" + (",".join(["1"] * columns) + "\n") * 2


KEYS = json.dumps({f"k{index}": 1 for index in range(999)})
TOO_LARGE = {
    "wide.csv": (lambda: wide(100_000), "more than 10000 columns"),
    "ragged.csv": (lambda: wide(10_000) + "1,2\n" * 6000, "leave out more than 50000000 cells"),
    "empty rows.json": (lambda: f"[{KEYS}{',{}' * 60_000}]", "leave out more than 50000000 cells"),
    "wide.json": (lambda: json.dumps({f"k{index}": [1, 2] for index in range(10_001)}), "more than 10000 columns"),
    "long row.json": (lambda: json.dumps([{"a": [1] * 1001}]), "more than 1000 keys"),
}


@pytest.mark.parametrize("name", TOO_LARGE)
def test_a_table_past_a_limit_is_refused_with_that_limit(tmp_path, name):
    content, words = TOO_LARGE[name]
    (tmp_path / name).write_text(content())
    with pytest.raises(TsodError, match=words):
        open_recording(tmp_path / name).contents()


def test_a_table_at_the_limit_of_columns_is_read(tmp_path):
    (tmp_path / "wide.csv").write_text(wide(10_000))
    assert open_recording(tmp_path / "wide.csv").evaluate("c9999").tolist() == [1, 1]
