"""Recordings as people save them read the same as clean ones, or get a message that names the cause."""

import contextlib
import sqlite3
import tracemalloc
from datetime import datetime, timedelta
from operator import itemgetter

import numpy as np
import pytest
from helpers import two_tank
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from lodempc_ros import load_config
from lodempc_ros.config._errors import InputError
from lodempc_ros.logs._recorder import Recorder
from lodempc_ros.logs.reading._read import read_log

ROWS = [[k, round(0.25 + 0.0123 * k, 4), round(0.125 + 0.0031 * k, 4), 1.5e-4 * (k % 2)] for k in range(6)]
LINES = [f"{t},{a:.4f},{b:.4f},{u:.6f}" for t, a, b, u in ROWS]
CLEAN = "t,x1,x2,u\n" + "\n".join(LINES) + "\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
LABVIEW = "LabVIEW Measurement\t\nTime\t10:58:00,1\n***End_of_Header***\t\n\t\nSamples\t3\t3\t3\t\nX0\t0\t0\t0\t\n"


def timed(stamps, header="time"):
    return f"{header},x1,x2,u\n" + "".join(
        f"{s},{line.partition(',')[2]}\n" for s, line in zip(stamps, LINES, strict=True)
    )


def each_row(form, header=""):
    """`form` gives a row's lines from its four values."""
    return header + "".join(form(*row) + "\n" for row in ROWS)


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
    **{
        f"the time as {header}": timed([k / size for k in range(6)], header)
        for size, headers in {
            1: ("T", "Zeit [s]", "t/s", "X_Value", "Time_s", "uptime"),
            60: ("Minutes", "min", "t_min", "Time in minutes", "Elapsed Time (Min.)", "time/min"),
            3600: ("hours", "Time (hr)"),
            1e-3: ("millis()", "ms", "timeMs", "Time ms", "timestamp_ms"),
            1e-6: ("micros()", "time (µs)"),
        }.items()
        for header in headers
    },
    **{
        f"a temperature {header} before the time": each_row(
            lambda t, a, b, u: f"{20 + t**2},{t},{a},{b},{u}", f"{header},Time,x1,x2,u\n"
        )
        for header in ("T", "t", "T_s", "T_in", "T_min", "T (°C)", "T_out", "h")
    },
    **{
        f"dates like {form}": timed(
            [f'"{datetime(2024, 2, 29, 23, 59, 57) + timedelta(seconds=k):{form}}"' for k in range(6)]
        )
        for form in ("%d-%b-%Y %H:%M:%S", "%d %B %Y %X", "%b %d, %Y %I:%M:%S %p", "%d-%b-%y %X UTC", "%m/%d/%y %X")
    },
    "a spreadsheet's dates": timed([f"{45000 + k / 86400:.11f}" for k in range(6)]),
    "durations": timed([f"{k} sec" for k in range(6)]),
    "units in the cells": each_row(lambda t, a, b, u: f"{t / 60} min,{1e3 * a}mm,{b} m,{u}", "t,x1,x2,u\n"),
    "a code fence": f"```csv\n{CLEAN}```\n",
    "full-width digits": CLEAN.replace("0.2746", "０．２７４６"),
    "totals": CLEAN + "Total,1.68,0.79,0.00045\n",
    "a banner and messages": "ets Jun  8 2016 00:22:57\nrst:0x1,boot:0x13\n"
    + CLEAN.replace(LINES[2], f"Pump set to 40\n{LINES[2]}")
    + "Done\n",
    "LabVIEW": LABVIEW + CLEAN.replace("t,", "X_Value,").replace(",u", ",u,Comment").replace(",", "\t")[:-1],
    "LabVIEW without times": each_row(
        lambda t, a, b, u: LABVIEW * (t == 3) + f"\t{1e3 * a}\t{b}\t{u}".replace(".", ","),
        LABVIEW + "Y_Unit_Label\tmm\tm\t\nDelta_X\t1,0\t1,0\t1,0\nX_Value\tx1\tx2\tu\tComment\n",
    ),
    "LabVIEW with a time for each channel": each_row(
        lambda t, a, b, u: f"{t}\t{a}\t{t}\t{b}\t{t}\t{u}", LABVIEW + "X_Value\tx1\tX_Value\tx2\tX_Value\tu\tComment\n"
    ),
    "a serial monitor": each_row(lambda t, a, b, u: f"10:58:0{t}.000 -> {a},{b},{u}", "10:57:59.000 -> x1,x2,u\n"),
    "a monitor and the device's clock": each_row(
        lambda t, a, b, u: f"[10:58:0{t}.{7 * t % 10}00] {1000 * t} {a} {b} {u}", "[10:57:59.000] millis x1 x2 u\n"
    ),
    "a serial plotter": each_row(lambda t, a, b, u: f"t:{t},x1:{a},x2:{b},u:{u}", "mode:DIO, clock div:1\n"),
    "names with units": each_row(lambda t, a, b, u: f"10:58:0{t}.000 -> x1 = {1e3 * a}mm x2 = {b} m\tu = {u}"),
    "one name a line": each_row(lambda t, a, b, u: f">time:{t}\n>x1:{a}\n>x2:{b}\n>u:{u}"),
    "JSON lines": each_row(lambda t, a, b, u: f'{{"time": "2025-03-04T10:58:0{t}Z", "x1": {a}, "x2": {b}, "u": {u}}}'),
    "a historian": each_row(
        lambda t, a, b, u: f"10:58:0{t},x1,{1e3 * a},mm,192\n10:58:0{t},x2,{b},m,192\n10:58:0{t},u,{u},,192",
        "Timestamp,TagName,Value,Unit,Quality\n",
    ),
    "tags under other headers": each_row(lambda t, a, b, u: f"{t};x1;{a}\n{t};x2;{b}\n{t};u;{u}", "Zeit;Was;Zahl\n"),
    "one tag after another": "entity_id,state,last_changed\nweather.home,sunny,2025-03-04T10:58:00Z\n"
    + "".join(
        f"sensor.{name},{row[k]},2025-03-04T10:58:0{row[0]}Z\n"
        for k, name in enumerate(("x1", "x2", "u"), 1)
        for row in ROWS
    ),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_it_reads_the_same_as_a_clean_file(content, tmp_path):
    assert as_rows(read(tmp_path, content)) == pytest.approx(np.array(ROWS))


REFUSED = {
    "decimal commas": (GERMAN.replace(";", ","), "line 2 has 7 cells.*semicolons"),
    "a short row": (CLEAN.replace(LINES[2], "2,0.2746,0.0"), "line 4 has 3 cells"),
    "text": (CLEAN.replace("0.2746", "0.27O6"), "line 4, column 'x1': '0.27O6' is no number"),
    "a temperature and no time": (timed([21, 35, 42, 45, 46, 46.5], "T"), "no column is the time"),
    "channels with their own times": (
        LABVIEW + "X_Value\tx1\tX_Value\tx2\n0\t1\t0\t1\n1\t1\t2\t1\n",
        "line 9.*own times",
    ),
    "a time in metres": (CLEAN.replace("t,", "time (m),"), "'m' is no known unit of time"),
    "a step back": (timed([0, 1, 2, 1, 4, 5]), "line 5: the time steps back"),
    "hours or minutes": (timed([f"10:0{k}" for k in range(6)]), "hours and minutes, or minutes and seconds"),
    "days or seconds": (timed([45000 + k / 2000 for k in range(6)]), "count days"),
    "one time": (timed([0] * 6), "same time"),
    "thousands or decimals": ('t,x1\n0,"1,234"\n1,"1,240"\n', "decimal or group thousands"),
    "two columns of one name": (CLEAN.replace("x2", "x1"), "could each be x1"),
    "another kind of unit": (CLEAN.replace("x1", "x1 (V)"), "is in V, but m is needed"),
    "no header": (CLEAN.partition("\n")[2], "no header"),
    "no time": (CLEAN.replace("t,", "row,"), "--column t=HEADER"),
    "no rows": ("t,x1\n", "no rows"),
    "a broken workbook": (b"PK\3\4....", "not a readable workbook"),
    "a broken MATLAB file": (b"MATLAB 5.0".ljust(124) + b"\0\1IM" + b"\7" * 99, "not a readable MATLAB file"),
    "a picture": (b"\x89PNG" + bytes(range(256)) * 9, "not a text file"),
}


@pytest.mark.parametrize(("content", "message"), REFUSED.values(), ids=REFUSED)
def test_it_is_refused_with_its_cause(content, message, tmp_path):
    with pytest.raises(InputError, match=f"log.csv: .*{message}"):
        read(tmp_path, content)


def test_blank_cells_are_missing_and_a_coarse_clock_is_spread(tmp_path):
    log = read(tmp_path, timed([0, 0, 1, 1, 2, 2]).replace("0.2746", "").replace("0.1343", "#N/A"))
    assert log.times == pytest.approx(0.5 * np.arange(6))
    assert np.argwhere(np.isnan(as_rows(log))).tolist() == [[2, 1], [3, 2]]


@pytest.mark.parametrize("cell", ["#DIV/0!", "inf", "ovf"])
def test_a_failed_cell_is_named_and_left_blank(cell, tmp_path):
    log = read(tmp_path, CLEAN.replace("0.2746", cell))
    assert np.argwhere(np.isnan(as_rows(log))).tolist() == [[2, 1]]
    assert log.notes == ["line 4 has no finite number for 'x1', and was left blank"]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (
            "# The run of last night\n" + "\n".join(LINES).replace(",", " ") + "\n",
            {"columns": {"t": "1", "x1": "2", "x2": "3", "u": "4"}},
        ),
        (CLEAN.replace(",u", ",u_in").replace("x1", "x1_V"), {"columns": {"u": "u_in", "x1": "x1_V"}}),
        (timed([1000 * k for k in range(6)]), {"time_unit": "ms"}),
        (timed([k / 60 for k in range(6)], "since_min"), {"columns": {"t": "since_min"}}),
        (each_row(lambda t, a, b, u: f"x1:{a},x2:{b},u:{u}"), {"sample_time": 1.0}),
    ],
    ids=["by number", "suffixes that are no units", "a stated unit", "a named time", "no time"],
)
def test_options_say_what_the_file_does_not(content, options, tmp_path):
    assert as_rows(read(tmp_path, content, **options)) == pytest.approx(np.array(ROWS))


def test_without_a_rig_every_column_of_numbers_is_a_signal(tmp_path):
    path = tmp_path / "log.csv"
    rows = "".join(f"0{k + 1}.03.2025;10:00:00;2{k};1,5;3;4;{k > 0};{'ab'[k > 3]}\n" for k in range(9))
    path.write_text(f"Date;Time;T;T_in;T_s;level_cm;pump;mode\n{rows}")
    log = read_log(path)
    assert log.times.tolist() == [86400 * k for k in range(9)]
    assert {name: values[1] for name, values in log.columns.items()} == {
        "T": 21,
        "T_in": 1.5,
        "T_s": 3,
        "level": 4,
        "pump": 1,
    }
    path.write_text("time,name,value\n" + "".join(f"{k},run,{k}\n" for k in range(9)))
    assert read_log(path).signals == ["value"]


def test_temperature_scales_are_converted(tmp_path):
    (tmp_path / "log.csv").write_text("t,T1 (°F),T2_K\n0,32,273.15\n1,212,373.15\n")
    log = read_log(tmp_path / "log.csv", load_config("tclab"))
    assert [*log.columns["T1"], *log.columns["T2"]] == pytest.approx([0, 100, 0, 100])


@pytest.mark.parametrize(
    "stamp", [float, lambda t: datetime(2025, 3, 4) + timedelta(seconds=t), lambda t: timedelta(seconds=t)]
)
def test_a_workbook_reads_like_the_csv(stamp, tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in (["valve", "size"], [1, 2.5], [2, 3.5]):
        book.active.append(row)
    sheet = book.create_sheet("run")
    for row in (["Step test, 1,5 bar"], [], [None, "Time", "x1 (mm)", "x2", "u"]):
        sheet.append(row)
    for t, a, b, u in ROWS:
        sheet.append([None, stamp(t), 1e3 * a, b, u])
    book.save(tmp_path / "log.xlsx")
    assert as_rows(read_log(tmp_path / "log.xlsx", two_tank())) == pytest.approx(np.array(ROWS))
    assert read_log(tmp_path / "log.xlsx", sample_time=1, sheet="Sheet").signals == ["valve", "size"]


def test_matlab_files_read_like_the_csv(tmp_path):
    path, table = tmp_path / "log.mat", np.array(ROWS)
    vectors = dict(zip(("t", "x1", "x2", "u"), table.T, strict=True))
    signals = np.array([(vectors[name], name) for name in ("x1", "x2", "u")], [("values", object), ("label", object)])
    for variables, columns in (
        (vectors | {"gains": [1.0, 2.0, 3.0], "operator": "night shift"}, {}),
        ({"run": vectors}, {}),
        ({"scope": {"time": vectors["t"], "signals": signals}}, {}),
        ({"data": table}, {name: str(k) for k, name in enumerate(vectors, 1)}),
    ):
        savemat(path, variables)
        assert as_rows(read_log(path, two_tank(), columns)) == pytest.approx(table)
    with pytest.importorskip("h5py").File(path, "w", userblock_size=512) as file:  # as `save -v7.3` lays it out
        for name, values in vectors.items():
            file.create_dataset(name, data=values[None]).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    assert as_rows(read_log(path, two_tank())) == pytest.approx(table)


@given(st.lists(st.floats(-1e9, 1e9), min_size=2, max_size=30), st.sampled_from([",.", ";,", "\t,", "\t.", " .", "|."]))
def test_any_numbers_come_back_exactly(tmp_path_factory, values, dialect):
    lines = ["t\0x1\0x2", *(f"{k}\0{value!r}\0{0.5}" for k, value in enumerate(values))]
    text = "\n".join(lines).replace(".", dialect[1]).replace("\0", dialect[0]) + "\n"
    assert read(tmp_path_factory.mktemp("any"), text).columns["x1"].tolist() == values


def test_a_long_file_is_read_whole_and_only_its_used_columns_are_kept(tmp_path):
    def peak(rows):
        text = "".join(f"{k};1,{100 + k % 900};{'7;' * 8}\n" for k in range(rows))
        (tmp_path / "log.csv").write_text(f"t;x1;a;b;c;d;e;f;g;h\n{text}")
        config = two_tank()
        tracemalloc.start()
        log = read_log(tmp_path / "log.csv", config)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert log.columns["x1"] == pytest.approx(1.1 + np.arange(rows) % 900 / 1000)
        return most

    assert peak(40_000) - peak(20_000) < 20_000 * 5 * 16  # two columns of 8 bytes, five times over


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


def write_bag(path, topics, storage="MCAP", service=""):
    """`topics` gives, for each, its value from a row; a list makes it an array."""
    rosbag2, typesys = pytest.importorskip("rosbags.rosbag2"), pytest.importorskip("rosbags.typesys")
    store = typesys.get_typestore(typesys.Stores.ROS2_JAZZY)

    def message(value):
        if isinstance(value, list):
            layout = store.types["std_msgs/msg/MultiArrayLayout"]([], 0)
            return store.types["std_msgs/msg/Float64MultiArray"](layout, np.array(value, dtype=float))
        return store.types["std_msgs/msg/Float64"](value)

    with rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage]) as writer:
        kinds = {topic: message(value(ROWS[0])).__msgtype__ for topic, value in topics.items()}
        connections = {topic: writer.add_connection(topic, kind, typestore=store) for topic, kind in kinds.items()}
        if service:  # rosbag2 stores the service's own definition for the topic of its events
            text = f"{'=' * 80}\nSRV: std_srvs/srv/Trigger\n---\nbool success\nstring message\n"
            events = writer.add_connection(
                service, "std_srvs/srv/Trigger_Event", msgdef=text, rihs01="RIHS01_" + "0" * 64
            )
            writer.write(events, 100 * 10**9, bytes(8))
        for row in ROWS:
            for lag, (topic, value) in enumerate(topics.items()):
                data = store.serialize_cdr(message(value(row)), kinds[topic])
                writer.write(connections[topic], (100 + row[0]) * 10**9 + lag * 10**5, data)
    return path


def rig_topics(space, pump="pump/command/applied"):
    return {f"{space}/{topic}": itemgetter(k) for k, topic in enumerate(("tank1/level", "tank2/level", pump), 1)}


def test_a_bag_of_two_rigs_never_pairs_them(tmp_path):
    other = dict.fromkeys(rig_topics("/b"), lambda row: 9.0)
    bag = write_bag(tmp_path / "both", rig_topics("/a", "pump/command") | other)
    with pytest.raises(InputError, match=r"under /a and /b.+Choose with --namespace"):
        read_log(bag, two_tank())
    for options in ({"namespace": "a"}, {"columns": {"x1": "/a/tank1/level"}}):
        assert as_rows(read_log(bag, two_tank(), **options)) == pytest.approx(np.array(ROWS))
    bag = write_bag(tmp_path / "part", rig_topics("/a", "unused") | {"/pump/command": lambda row: 9.0})
    assert read_log(bag, two_tank()).signals == ["x1", "x2"]


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
def test_a_bag_may_hold_service_events(storage, tmp_path):
    bag = write_bag(tmp_path / "bag", rig_topics(""), storage, service="/reset/_service_event")
    assert as_rows(read_log(bag, two_tank())) == pytest.approx(np.array(ROWS))


def test_a_bag_without_definitions_as_humble_writes_it(tmp_path):
    file = next(write_bag(tmp_path / "bag", rig_topics(""), "SQLITE3").glob("*.db3"))
    with contextlib.closing(sqlite3.connect(file)) as database:
        database.executescript("DROP TABLE message_definitions; UPDATE schema SET schema_version = 3")
    assert as_rows(read_log(file, two_tank())) == pytest.approx(np.array(ROWS))


def test_a_bag_gives_an_input_from_its_field(tmp_path):
    bag = write_bag(tmp_path / "bag", rig_topics("", "unused") | {"/pump/command": lambda row: [9.0, row[3]]})
    config = two_tank({"system.inputs.u": {"message_type": "std_msgs/msg/Float64MultiArray", "field": "data[1]"}})
    assert as_rows(read_log(bag, config)) == pytest.approx(np.array(ROWS))


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
def test_a_bag_reads_like_the_csv(storage, tmp_path):
    write_bag(tmp_path / "bag", rig_topics("/rig") | {"/rig/pump/command": lambda row: 9.0}, storage)
    file = next(path for path in (tmp_path / "bag").iterdir() if path.suffix != ".yaml")
    for path in (tmp_path / "bag", file):
        assert as_rows(read_log(path, two_tank())) == pytest.approx(np.array(ROWS))
    assert "rig/tank1/level" in read_log(file).columns
    file.write_bytes(file.read_bytes()[:200])
    with pytest.raises(InputError, match="not a readable rosbag2"):
        read_log(tmp_path / "bag", two_tank())
