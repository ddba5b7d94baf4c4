import json
import socket

import numpy as np
import pytest
from helpers import read_csv, wait_for
from zoo import rig

from lodempc_ros import load_config
from lodempc_ros.config.files._file import shipped_files


def test_simulate_writes_figures_a_csv_and_a_picture(cli, tmp_path):
    code, out, _ = cli("simulate", "two_tank", "--duration", 400, "--csv", "a.csv", "--plot", "a.png", "--json")
    figures, rows = json.loads(out), read_csv("a.csv")
    assert code == 0
    assert rows.dtype.names[:4] == ("t", "x1", "x2", "u")
    assert rows["t"].tolist() == list(range(401))
    assert (rows["x1"][0], rows["u"][0]) == (0.260958, 2e-4)
    assert figures["control_error"] == pytest.approx(np.mean((rows["x2"] - 0.293578) ** 2))
    assert figures["settling_time"] == np.flatnonzero(np.abs(rows["x2"] - 0.293578) > 0.02 * 0.163099)[-1] + 1
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", shipped_files())
def test_every_shipped_rig_checks(name, cli):
    code, out, _ = cli("check", name)
    assert code == 0
    for word in ("equilibrium", "poles", "controllab", "Smith form", "horizon", "lengthscale"):
        assert word in out


def test_check_prints_the_papers_free_column_and_overridden_tuning(cli):
    assert "∂^2 + 0.03597∂ + 0.00011881" in cli("check", "paper_a")[1]
    lines = cli("check", "two_tank", "--set", "controller.horizon=50")[1].splitlines()
    assert ["controller.horizon", "50", "s", "set"] in [line.split() for line in lines]


def test_check_gives_its_figures_as_json_and_objects_to_a_start_far_outside_the_limits(cli):
    figures = json.loads(cli("check", "two_tank", "--json", "--set", "controller.horizon=50")[1])
    assert figures["equilibrium"]["x2"] == pytest.approx(load_config("two_tank").reference["x2"])
    assert (figures["tuning"]["controller.horizon"], figures["warnings"]) == (50, [])
    assert [real < 0 for real, _ in figures["poles"]] == [True, True]
    assert figures["margins"]["start"]["delay_margin"] >= figures["margins"]["known"]["delay_margin"] > 0
    _, out, err = cli("check", "two_tank", "--set", "system.states.x1.initial=1.2")
    assert "x1.initial: 1.2 is far outside the limits" in err
    assert "see the warnings" in out


def test_check_warns_of_a_register_that_is_too_small(cli):
    assert "holds only 0 to 6.5535e-05" in cli("check", "two_tank", "--set", "bridge.channels.u.scale=1e-9")[2]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("simulate nowhere.yaml", "nowhere.yaml: no such file"),
        ("check two_tank --set controller.horizon", "key=value"),
        ("check two_tank --set controler.horizon=9", "Did you mean 'controller.horizon'"),
        ("check two_tank --set system.states.x1.rate=9**9**9**9", "x1.rate"),
        ("simulate two_tank --duration nan", "finite"),
        ("simulate two_tank --duration 1e12", "Shorten"),
        ("simulate two_tank --csv no/where.csv", "does not exist"),
        ("simulate two_tank --plot a.txt", ".png"),
        ("stress two_tank --trials 0", "at least 1"),
        ("stress two_tank --lag 1e6", "--lag 1e+06: is more than"),
        ("stress two_tank --constants c2r", "Did you mean 'c2R'"),
        ("stress two_tank --set controller.method=excitation", "no loop to stress"),
        ("up two_tank --speed fast", "a number or 'max'"),
        ("up two_tank --namespace a-b", "namespace"),
        ("up two_tank --plant bridge", "bridge.host"),
        ("up two_tank --plant bridge --speed 2", "real time"),
        ("emulate three_tank", "bridge.driver"),
        ("report nothing.csv", "no such file"),
    ],
)
def test_a_mistake_exits_with_2_and_a_remedy(words, message, cli):
    code, _, err = cli(*words.split())
    assert code == 2
    assert message in err


def test_a_recording_is_overwritten_only_when_asked(cli, tmp_path):
    (tmp_path / "a.csv").write_text("precious")
    for command in ("simulate", "up"):
        assert cli(command, "two_tank", "--csv", "a.csv")[0] == 2
    assert (tmp_path / "a.csv").read_text() == "precious"
    assert cli("simulate", "two_tank", "--csv", "a.csv", "--force")[0] == 0
    assert len(read_csv("a.csv")) == 201


def test_report_gives_the_figures_of_each_reference_change(cli, tmp_path):
    t = np.arange(0, 60, 0.01)
    damping, ringing = 0.3, np.sqrt(1 - 0.3**2)
    second = 1 - np.exp(-damping * (t - 20)) * np.sin(ringing * (t - 20) + np.arccos(damping)) / ringing
    x = np.where(t < 20, 1 - np.exp(-t), 1 + second)
    columns = {"t": t, "x": x, "u": 1.0 * (t < 5), "x.reference": 1 + (t >= 20), "x.min": 0, "x.max": 2.2}
    columns |= {"u.min": 0, "u.max": 1, "u.safe": 0}
    table = np.column_stack(np.broadcast_arrays(*columns.values()))
    np.savetxt("a.csv", table, delimiter=",", header=",".join(columns), comments="")
    code, out, _ = cli("report", "a.csv", "--json")
    first, last = json.loads(out)[0]["changes"]
    assert code == 0
    assert first["tracking"]["x"]["settling_time"] == pytest.approx(np.log(50), abs=0.02)
    assert first["tracking"]["x"]["rms_error"] == pytest.approx(np.sqrt(0.5 / 20), rel=0.01)
    assert first["inputs"]["u"] == pytest.approx({"mean": 0.25, "total_variation": 1, "seconds_at_limit": 20})
    assert not first["violations"]
    overshoot = np.exp(-np.pi * damping / ringing)
    assert last["tracking"]["x"]["overshoot"] == pytest.approx(100 * overshoot, rel=1e-3)
    assert last["violations"]["x"] == pytest.approx(
        {"largest": overshoot - 0.2, "seconds": 0.01 * (x > 2.2).sum()}, rel=1e-3
    )
    assert (tmp_path / "a.report.png").exists()


def test_report_overlays_logs_and_takes_limits_from_a_rig_for_a_bare_one(cli, tmp_path):
    cli("simulate", "two_tank", "--csv", "a.csv")
    (tmp_path / "b.csv").write_text("Time;X1;X2;U\n0;0,5;0,2;0\n1;0,7;0,25;0\n2;0,5;0,29;0\n")
    code, out, err = cli("report", "a.csv", "b.csv", "--config", "two_tank", "--plot", "both.svg")
    assert code == 0
    assert "limit violation: x1 by up to 0.1 m, for 1 s" in out
    assert "the rig file's stands in" in err
    assert all(name in (tmp_path / "both.svg").read_text() for name in ("x2, a.csv", "x2, b.csv"))


def test_emulate_listens_on_loopback_whatever_the_host_is(ros):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    emulator = ros.lodempc("emulate", "two_tank", "--set", "bridge.host=plc.invalid", "--set", f"bridge.port={port}")
    wait_for(lambda: "bridge.host=127.0.0.1" in emulator.log.read_text(), "the emulator")
    with socket.create_connection(("127.0.0.1", port), timeout=10) as connection:
        connection.sendall(bytes.fromhex("0007 0000 0006 01 04 0001 0001"))
        reply = connection.recv(100)
    assert reply[:9] == bytes.fromhex("0007 0000 0005 01 04 02")
    assert int.from_bytes(reply[9:], "big") == pytest.approx(13048, abs=100)


def test_simulate_says_what_was_learnt_and_which_sensor_lied(cli):
    lagging = ("simulate", "two_tank", "--duration", 600, "--set", "plant.delay.u=5")
    assert json.loads(cli(*lagging, "--json")[1])["learnt"]["lag"] == pytest.approx(5, rel=0.2)
    assert "`system.inputs.u.delay: " in cli(*lagging)[1]
    code, out, err = cli("simulate", "two_tank", "--set", "schedule.e.time=20", "--set", "schedule.e.stuck.x1=-1")
    assert (code, "sensor_fault" in out) == (0, True)
    assert "Tank 1 reads -1.0000 m" in err


def test_check_says_that_only_a_combination_of_two_alike_lags_is_out_of_reach(cli, tmp_path):
    lags = {name: (f"(u - {name})/10", 0, 1, 0.2) for name in "ab"}
    (tmp_path / "alike.yaml").write_text(rig(lags, {"u": (0, 1, 0.2)}, {"a": 0.5}, 1, 1).to_yaml())
    assert "no input reaches one combination of a and b (pole -0.1)" in cli("check", "alike.yaml")[1]
