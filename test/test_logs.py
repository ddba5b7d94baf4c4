"""Recordings as people save them read the same as clean ones, or get a message that names the cause."""

import numpy as np
import pytest
from helpers import two_tank
from hypothesis import given
from hypothesis import strategies as st

from lodempc_ros.config._errors import InputError
from lodempc_ros.logs._read import read_log
from lodempc_ros.logs._recorder import Recorder

ROWS = [[k, round(0.25 + 0.0123 * k, 4), round(0.125 + 0.0031 * k, 4), 1.5e-4 * (k % 2)] for k in range(6)]
LINES = [f"{t},{a:.4f},{b:.4f},{u:.6f}" for t, a, b, u in ROWS]
CLEAN = "t,x1,x2,u\n" + "\n".join(LINES) + "\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def timed(stamps, header="time"):
    return f"{header},x1,x2,u\n" + "".join(
        f"{s},{line.partition(',')[2]}\n" for s, line in zip(stamps, LINES, strict=True)
    )


def read(tmp_path, content, **options):
    path = tmp_path / "log.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_log(path, two_tank(), **options)


def as_rows(log):
    return np.column_stack([log.times, *(log.columns[name] for name in ("x1", "x2", "u"))])


SAME = {
    "semicolons and decimal commas": GERMAN,
    "a separator hint": "sep=;\n" + GERMAN,
    "quoted decimal commas": "".join('"' + line.replace(";", '","') + '"\n' for line in GERMAN.splitlines()),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": "# " + CLEAN.replace(",", "   "),
    "byte-order mark and CRLF": "\ufeff" + CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "code page": CLEAN.replace(",u\n", ",u (m³/s)\n").encode("cp1252"),
    "title rows": "Run 7, by the night shift\nSample time,1,,\n\n" + CLEAN,
    "units and case": CLEAN.replace("t,x1,x2,u", "Time (s), X1 [m], X2 / m, U"),
    "a row of units": CLEAN.replace("\n", "\ns,m,m,m^3/s\n", 1),
    "topics as headers": CLEAN.replace("x1,x2,u", "/tank1/level,tank2/level,pump/command"),
    "millimetres": "t,x1 (mm),x2_cm,u\n" + "".join(f"{t},{1e3 * a},{1e2 * b},{u}\n" for t, a, b, u in ROWS),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "a column of remarks": CLEAN.replace("\n", ",fine\n"),
    "blank rows": CLEAN.replace("\n", "\n,,,\n\n"),
    "no last line end": CLEAN[:-1],
    "a line cut off": CLEAN + "6,0.32",
    "a number cut off": CLEAN + "6,0.3238,0.1436,0.0",
    "zeros after a power cut": CLEAN + "\0" * 100,
    "a repeated row and header": CLEAN.replace(LINES[2], f"{LINES[2]}\nt,x1,x2,u\n{LINES[2]}"),
    "newest first": "t,x1,x2,u\n" + "\n".join(LINES[::-1]) + "\n",
    "midnight": timed(["23:59:57", "23:59:58", "23:59:59", "00:00:00", "00:00:01", "00:00:02"]),
    "noon": timed([f"11:59:5{k} AM" for k in (7, 8, 9)] + [f"12:00:0{k} PM" for k in range(3)]),
    "dates": timed([f"01/02/2024 23:59:5{k}" for k in (7, 8, 9)] + [f"02/02/2024 00:00:0{k}" for k in range(3)]),
    "ISO": timed([f"2024-03-31T10:00:0{k}.500+02:00" for k in range(6)], "when"),
    "milliseconds": timed([5000 + 1000 * k for k in range(6)], "t [ms]"),
    "nanoseconds since 1970": timed([(1_700_000_000 + k) * 10**9 for k in range(6)], "timestamp"),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_it_reads_the_same_as_a_clean_file(content, tmp_path):
    assert as_rows(read(tmp_path, content)) == pytest.approx(np.array(ROWS))


REFUSED = {
    "decimal commas": (GERMAN.replace(";", ","), "line 2 has 7 cells.*semicolons"),
    "a short row": (CLEAN.replace(LINES[2], "2,0.2746,0.0"), "line 4 has 3 cells"),
    "text": (CLEAN.replace("0.2746", "0.27O6"), "line 4, column 'x1': '0.27O6' is no number"),
    "a spreadsheet error": (timed([0, 1, "#DIV/0!", 3, 4, 5]), "line 4.*is no number"),
    "infinity": (CLEAN.replace("0.2746", "inf"), "line 4.*not finite"),
    "a step back": (timed([0, 1, 2, 1, 4, 5]), "line 5: the time steps back"),
    "hours or minutes": (timed([f"10:0{k}" for k in range(6)]), "hours and minutes, or minutes and seconds"),
    "spreadsheet dates": (timed([45000 + k / 86400 for k in range(6)]), "count days"),
    "one time": (timed([0] * 6), "same time"),
    "thousands or decimals": ('t,x1\n0,"1,234"\n1,"1,240"\n', "decimal or group thousands"),
    "two columns of one name": (CLEAN.replace("x2", "x1"), "could each be x1"),
    "another kind of unit": (CLEAN.replace("x1", "x1 (V)"), "is in V, but m is needed"),
    "no header": (CLEAN.partition("\n")[2], "no header"),
    "no time": (CLEAN.replace("t,", "row,"), "--column t=HEADER"),
    "no rows": ("t,x1\n", "no rows"),
    "a workbook": (b"PK\3\4....", "workbook"),
}


@pytest.mark.parametrize(("content", "message"), REFUSED.values(), ids=REFUSED)
def test_it_is_refused_with_its_cause(content, message, tmp_path):
    with pytest.raises(InputError, match=f"log.csv: .*{message}"):
        read(tmp_path, content)


def test_blank_cells_are_missing_and_a_coarse_clock_is_spread(tmp_path):
    log = read(tmp_path, timed([0, 0, 1, 1, 2, 2]).replace("0.2746", "").replace("0.1343", "#N/A"))
    assert log.times == pytest.approx(0.5 * np.arange(6))
    assert np.argwhere(np.isnan(as_rows(log))).tolist() == [[2, 1], [3, 2]]


@given(st.integers(len(CLEAN) // 2, len(CLEAN)))
def test_a_file_cut_anywhere_never_gives_a_wrong_number(tmp_path_factory, length):
    rows = as_rows(read(tmp_path_factory.mktemp("cut"), CLEAN[:length]))
    assert rows == pytest.approx(np.array(ROWS[: len(rows)]))
    assert len(rows) >= CLEAN[:length].count("\n") - 1


def test_a_recorder_writes_at_once_and_keeps_an_earlier_recording(tmp_path):
    path = tmp_path / "run.csv"
    recorder = Recorder(path, ["t", "x"], overwrite=False)
    recorder.write([0, 0.1])
    assert path.read_text() == "t,x\n0.0,0.1\n"
    with pytest.raises(InputError, match="earlier recording"):
        Recorder(path, ["t"], overwrite=False)
    assert path.read_text() == "t,x\n0.0,0.1\n"
    recorder.close()


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
def test_a_bag_reads_like_the_csv(storage, tmp_path):
    rosbag2, typesys = pytest.importorskip("rosbags.rosbag2"), pytest.importorskip("rosbags.typesys")
    store, kind = typesys.get_typestore(typesys.Stores.ROS2_JAZZY), "std_msgs/msg/Float64"
    with rosbag2.Writer(tmp_path / "bag", version=9, storage_plugin=rosbag2.StoragePlugin[storage]) as writer:
        topics = ("tank1/level", "tank2/level", "pump/command/applied", "pump/command")
        connections = [writer.add_connection(f"/rig/{topic}", kind, typestore=store) for topic in topics]
        for time, *values in ROWS:
            for lag, (connection, value) in enumerate(zip(connections, [*values, 9.0], strict=True)):
                writer.write(
                    connection, (100 + time) * 10**9 + lag * 10**5, store.serialize_cdr(store.types[kind](value), kind)
                )
    file = next(path for path in (tmp_path / "bag").iterdir() if path.suffix != ".yaml")
    for path in (tmp_path / "bag", file):
        assert as_rows(read_log(path, two_tank())) == pytest.approx(np.array(ROWS))
    assert "rig/tank1/level" in read_log(file).columns
    file.write_bytes(file.read_bytes()[:200])
    with pytest.raises(InputError, match="not a readable rosbag2"):
        read_log(tmp_path / "bag", two_tank())
