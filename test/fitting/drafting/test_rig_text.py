"""Rig files as editors and web pages leave them, and edits that keep them as they are."""

import pytest
from helpers import ROOT
from hypothesis import given
from hypothesis import strategies as st

from lodempc_ros import ConfigError, load_config
from lodempc_ros.cli._options import write_rig

RIG = """\
# The oven
/**:
  ros__parameters:
    reference: {temp: 45.0}  # by the recipe
    system:
      constants: {K: 0.5, tau: 50.0}  # guesses
      states:
        temp:
          rate: (21 - temp + K*power)/tau
          min: 0.0
          max: 100.0
          initial: 21.0  # a cold start
          unit: °C

      # wired on a Friday
      inputs:
        power: {min: 0.0, max: 100.0, initial: 0.0}
    controller.sample_time: 1.0
"""
SAME = {
    "Latin-1": RIG.replace("The oven", "Der Ofen für 21 °C").encode("latin-1"),
    "Cyrillic": RIG.encode().replace(b"The oven", "Печь".encode("cp1251")),
    "Japanese": RIG.encode().replace(b"guesses", "表の推測".encode("cp932")),
    "a code fence": f"```yaml\n{RIG}```\n".encode(),
    "no-break spaces": RIG.replace("rate: ", "rate:\xa0").replace("\n  ", "\n\xa0\xa0").encode(),
    "tabs": RIG.replace("  ", "\t").encode(),
    "UTF-16": RIG.replace("\n", "\r\n").encode("utf-16"),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_it_reads_the_same_as_a_clean_file_and_can_be_edited(content, tmp_path, capsys):
    (tmp_path / "clean.yaml").write_text(RIG, encoding="utf-8")
    (tmp_path / "rig.yaml").write_bytes(content)
    config = load_config(tmp_path / "rig.yaml")
    assert config.values == load_config(tmp_path / "clean.yaml").values
    write_rig(config.replace({"system.constants.tau": 80}), tmp_path / "out.yaml")
    assert b"tau: 80.0}" in (tmp_path / "out.yaml").read_bytes()
    assert not capsys.readouterr().err


def test_a_comment_in_an_unknown_code_page_keeps_its_bytes(tmp_path):
    (tmp_path / "rig.yaml").write_bytes(SAME["Cyrillic"])
    write_rig(load_config(tmp_path / "rig.yaml"), tmp_path / "out.yaml")
    assert (tmp_path / "out.yaml").read_bytes() == SAME["Cyrillic"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (RIG.encode().replace("°C".encode(), "град".encode("cp1251")), "line 13: .*Save it as UTF-8"),
        (RIG.replace("          min", "\tmin").encode(), "line 10: .*has a tab"),
    ],
)
def test_what_could_mean_several_things_is_refused(content, message, tmp_path):
    (tmp_path / "rig.yaml").write_bytes(content)
    with pytest.raises(ConfigError, match=message):
        load_config(tmp_path / "rig.yaml")


def test_an_edit_changes_only_its_values(tmp_path):
    (tmp_path / "rig.yaml").write_text(RIG, encoding="utf-8")
    changes = {"constants.K": 7e-5, "states.temp": {"initial": 20.5, "noise": 0.1}, "inputs.power.delay": 3}
    config = load_config(tmp_path / "rig.yaml", {"system": changes, "reference.power": 30, "plant.noise.temp": 1})
    write_rig(config, tmp_path / "out.yaml")
    expected = RIG + "    plant:\n      noise:\n        temp: 1.0\n"
    for old, new in {
        "0.5": "7.0e-05",
        "21.0": "20.5",
        "°C\n": "°C\n          noise: 0.1\n",
        "initial: 0.0": "initial: 0.0, delay: 3.0",
        "temp: 45.0": "power: 30.0",
    }.items():
        expected = expected.replace(old, new)
    assert (tmp_path / "out.yaml").read_text(encoding="utf-8") == expected


@given(st.sampled_from(sorted((ROOT / "config").glob("*.yaml"))), st.data())
def test_any_edit_of_a_shipped_file_keeps_its_comments(tmp_path_factory, path, data):
    config, out = load_config(path), tmp_path_factory.mktemp("edit") / "out.yaml"
    keys = [f"system.constants.{name}" for name in (*config.constants, "new")] + ["plant.seed", "excitation.hold"]
    changes = dict.fromkeys(data.draw(st.lists(st.sampled_from(keys + [f"{s.key}.noise" for s in config.sensors]))), 2)
    changes |= dict.fromkeys(data.draw(st.lists(st.sampled_from([f"{s.key}.unit" for s in config.signals]))))
    write_rig(config.replace(changes), out)
    assert load_config(out).values == config.replace(changes).values
    comments = [line for line in path.read_text(encoding="utf-8").splitlines() if line.lstrip().startswith("#")]
    assert [line for line in out.read_text(encoding="utf-8").splitlines() if line in comments] == comments
