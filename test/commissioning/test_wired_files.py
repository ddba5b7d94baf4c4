"""Files without a model: their calibration, how they are saved, and the command that commissions them."""

import re
import shutil
import signal
import textwrap
from pathlib import Path

import numpy as np
import pytest
from emulation import Bench
from helpers import blocks, close_loop, two_tank, wait_for
from hypothesis import given
from hypothesis import strategies as st

from lodempc_ros import ConfigError, load_config
from lodempc_ros.commissioning._calibration import Point, calibrate, mean_and_noise
from lodempc_ros.commissioning._rig_file import RigFile
from lodempc_ros.config._errors import InputError
from lodempc_ros.config.files._file import locate
from lodempc_ros.hardware._calibration import Calibration
from lodempc_ros.model._reachable import reachable_references

WIRED = Path(__file__).with_name("wired.yaml")
SCALE = {"bridge.channels.level.scale": 1e-4}
TRUTH = {"plant.rates.level": "(0.008*pump - level)/12", "plant.noise.level": 0.001, "plant.delay.pump": 3}


@pytest.fixture
def file(tmp_path):
    return Path(shutil.copy(WIRED, tmp_path))


def calibrated(points):
    config = load_config(WIRED)
    found = calibrate(config.sensors[0], [Point(*point) for point in points])
    return found, Calibration(config.replace(found.changes), "level").value


@given(st.floats(1e-6, 1), st.sampled_from([-1, 1]), st.floats(-5, 5), st.sets(st.integers(0, 6), min_size=2))
def test_points_on_a_line_give_that_line(size, sign, offset, tenths):
    found, value = calibrated([((k / 10 - offset) / (sign * size), k / 10) for k in tenths])
    assert "table" not in found.description
    assert value((0.65 - offset) / (sign * size)) == pytest.approx(0.65, abs=1e-4)


def test_points_off_a_line_give_a_table_through_them_and_bad_ones_are_refused():
    found, value = calibrated(points := [(3000, 0.0, 2.0), (1000, 0.6, 2.0), (1500, 0.3, 2.0)])
    assert [value(raw) for raw, *_ in points] == pytest.approx([0.0, 0.6, 0.3])
    assert (value(900) > 0.65, "table" in found.description) == (True, True)
    assert "only 10%" in calibrated([(100, 0.0), (500, 0.06)])[0].warnings[0]
    for points, cause in (
        ([(100, 0.1), (900, 0.1)], "two or more different"),
        ([(800, 0.1, 2.0), (805, 0.5, 2.0)], "hardly differs"),
        ([(100, 0.0), (900, 0.2), (800, 0.4), (2000, 0.6)], "turns round between 0.2 and 0.4"),
    ):
        with pytest.raises(InputError, match=cause):
            calibrated(points)


def test_noise_is_measured_only_at_rest():
    noise = np.random.default_rng(0).normal(0, 3, 2000)
    assert mean_and_noise(800 + noise) == pytest.approx((800, 3), rel=0.05)
    assert mean_and_noise([800.0] * 20) == pytest.approx((800, 12**-0.5))
    with pytest.raises(InputError, match="Wait until it is steady"):
        mean_and_noise(800 + noise[:20] + 2 * np.arange(20))


def test_saving_keeps_the_old_file_the_comments_a_link_and_the_permissions(file, tmp_path):
    file.chmod(0o640)
    (link := tmp_path / "link.yaml").symlink_to(file)
    rig = RigFile(link, "/")
    edit = rig.propose(SCALE)
    assert file.read_text() == WIRED.read_text()
    first, second = rig.save(edit), rig.save(rig.propose({"system.states.level.trip_max": None}))
    assert (first.name, second.name, first.read_text()) == (
        "wired.before_1.yaml",
        "wired.before_2.yaml",
        WIRED.read_text(),
    )
    assert file.read_text() == WIRED.read_text().replace("scale: 1.0", "scale: 0.0001").replace(", trip_max: 0.65", "")
    assert (link.is_symlink(), file.stat().st_mode & 0o777, first.stat().st_mode & 0o777) == (True, 0o640, 0o640)


def test_a_file_without_the_ros_header_is_edited_in_place_too(file):
    file.write_text(text := textwrap.dedent(WIRED.read_text().partition("ros__parameters:\n")[2]))
    edit = RigFile(file, "/").propose(SCALE | {"reference.level": 0.2})
    assert edit.new == text.replace("scale: 1.0", "scale: 0.0001") + "reference:\n  level: 0.2\n"


def test_a_change_that_would_lose_an_edit_or_have_no_effect_is_refused(file, tmp_path):
    rig = RigFile(file, "/")
    edit = rig.propose(SCALE)
    file.write_text(text := WIRED.read_text() + "# A note.\n")
    with pytest.raises(InputError, match="edited since this change was shown"):
        rig.save(edit)
    assert rig.propose(SCALE).new.endswith("# A note.\n")
    file.write_text(text.replace("max: 0.6,", "max: 0.5,"))
    with pytest.raises(InputError, match=r"level\.max has been edited"):
        rig.propose(SCALE)
    file.write_text(text + "/a/lodempc_bridge: {ros__parameters: {bridge: {channels: {level: {scale: 2.0}}}}}\n")
    with pytest.raises(InputError, match=r"yourself: bridge\.channels\.level\.scale: 0\.0001"):
        RigFile(file, "/a").propose(SCALE)
    with pytest.raises(InputError, match="comes with the package"):
        RigFile(locate("two_tank"), "/").propose({"reference.x2": 0.1})
    assert list(tmp_path.iterdir()) == [file]


def test_each_command_takes_a_wired_file_or_says_what_it_lacks(cli, file):
    code, output, errors = cli("check", file)
    assert (code, "has no model yet" in output, "level is not calibrated" in errors) == (0, True, True)
    for words, cause in (
        ("simulate", "has no model yet"),
        ("stress", "has no model yet"),
        ("commission --bounds pump=0:200", "200.00 % is outside the limits of pump"),
        ("commission --bounds pmup=0:50", "Did you mean 'pump'"),
        ("commission --outputs flow", "is no measured state"),
    ):
        code, _, errors = cli(*words.split(), file)
        assert (code, cause in errors) == (2, True), errors
    with pytest.raises(ConfigError, match=r"x1\.rate: is missing"):  # a forgotten equation is still a mistake
        two_tank({"system.states.x1.rate": None})


def test_the_guides_file_is_valid(cli, tmp_path):
    (tmp_path / "rig.yaml").write_text(blocks("docs/commissioning.md", "yaml")[0])
    assert "valid for the bridge" in cli("check", "rig.yaml")[1]


def test_the_starter_becomes_a_wired_file_as_its_comment_says(cli, tmp_path):
    cli("init", "--out", "rig.yaml")
    text = re.sub(r"(?m)^    # (?=bridge:|  )", "    ", (tmp_path / "rig.yaml").read_text())
    text = re.sub(r"(?m)^ +(constants|room|gain|tau|rate|reference):.*\n", "", text)
    (tmp_path / "rig.yaml").write_text(text)
    assert load_config("rig.yaml")["bridge.channels.power.scale"] == 0.1
    assert "valid for the bridge" in cli("check", "rig.yaml")[1]


@pytest.mark.parametrize(
    "key", ["system.inputs.u.weight", "system.inputs.u.noise", "system.states.x1.safe", "plant.nois.u"]
)
def test_a_suggested_key_is_one_that_the_signal_has(key):
    with pytest.raises(ConfigError) as refusal:
        two_tank({key: 1})
    message = str(refusal.value)
    listed = message.rstrip(".").partition(" are: ")[2].split(", ")
    for suggested in re.findall("Did you mean '(.*)'", message) or [
        f"{key.rpartition('.')[0]}.{leaf}" for leaf in listed
    ]:
        try:
            two_tank({suggested: "0"})
        except ConfigError as error:  # only the value may be wrong
            assert not re.search("unknown key|is taken|the rig has no|is a group", str(error))  # noqa: PT017


def test_the_reachable_references_are_those_of_the_equations():
    """With equal valves, x1 = 2 x2 at rest, so the limit of 0.6 m on tank 1 leaves 0.3 m for tank 2."""
    assert reachable_references(two_tank()) == {"x2": (0.0, pytest.approx(0.2995, abs=0.0006))}


def test_one_command_tests_fits_and_saves(ros, file):
    truth = [f"--set={key}={value}" for key, value in TRUTH.items()]
    command = ros.lodempc("commission", file, "--plant", "sim", "--speed", "max", "--bounds=pump=0:60", "--yes", *truth)
    assert command.wait(240) == 0
    assert "of 20 stress trials pass" in command.log.read_text()
    assert "not the model against the rig" in command.log.read_text()
    assert "which is 60 % of its range" in command.log.read_text()
    assert file.with_name("wired.before_1.yaml").read_text() == WIRED.read_text()
    assert "# on AI0" in file.read_text()
    config = load_config(file)
    assert (config.constants["gain"], config.constants["tau"]) == pytest.approx((0.008, 12), rel=0.05)
    assert config.inputs[0].delay == pytest.approx(3, abs=0.5)
    assert close_loop(config.replace(TRUTH | {"reference.level": 0.5})).level[-1] == pytest.approx(0.5, abs=0.006)


def test_an_interrupted_command_leaves_the_device_safe_and_the_file_alone(ros, file):
    pytest.importorskip("pymodbus")
    quick = SCALE | {"controller.sample_time": 0.02, "bridge.command_timeout": 5}
    with Bench(load_config(file, quick | TRUTH), ros.folder) as bench:
        settings = [
            f"--set={key}={value}" for key, value in (quick | {"bridge.port": bench.config["bridge.port"]}).items()
        ]
        command = ros.lodempc("commission", file, "--yes", *settings)
        wait_for(lambda: bench.device.outputs["pump"] > 0, "the first step", 60)
        command.send_signal(signal.SIGINT)
        assert (command.wait(60), bench.device.outputs["pump"]) == (1, 0)
    assert "interrupted" in command.log.read_text()
    assert file.read_text() == WIRED.read_text()


def test_a_bridge_with_raw_counts_keeps_a_controller_from_the_inputs(ros):
    pytest.importorskip("pymodbus")
    quick = {"controller.sample_time": 0.05, "bridge.command_timeout": 5}
    with Bench(two_tank(quick), ros.folder) as bench:
        config = bench.config.replace({"bridge.channels.x2.scale": 1.0, "system.states.x2.check": False})
        config = config.replace({"system.states.x2.trip_max": None})  # which raw counts would pass
        raw, until = ros.listen("raw/x1"), ros.diagnostics()
        ros.start("bridge", config), ros.start("controller", config)
        until("lodempc_bridge", "Tank 2 is not calibrated")
        until("lodempc_controller", "inactive")
        assert wait_for(lambda: raw, "a raw value")[0] == pytest.approx(26096, abs=2000)
        assert {outputs["u"] for _, outputs in bench.history} == {0}
