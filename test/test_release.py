"""The two promises: what a release stored still opens, and a program written against it still runs.

Nothing in release/ is ever edited. If one of these tests fails, the product has to change.
"""

import ast
import hashlib
import re

import pytest
from helpers import ROOT

from lodempc_ros import Config
from lodempc_ros.config._keys import TABLE
from lodempc_ros.config.equations._expression import FUNCTIONS

FIRST, SECOND, THIRD = ROOT / "test/release", ROOT / "test/release/790641f", ROOT / "test/release/5acc582"
DIGESTS = {
    FIRST: "fd1ad0eb3bc6a9bc1fe398aca15eb170ade5ae7d75282157a9875ab650fcd277",
    SECOND: "fc0e30feb83172b31e69b609704de091b6cc0ea306712f8e8e5712fbce4934d5",
    THIRD: "111f1ddaea1e62396ff177b367a15e4c6a1507677a180ae3a8f704817eb1fc42",
}
PARTS = {
    FIRST: ["files", "library", "gpytorch", "commands", "logs", "names", "nodes"],
    SECOND: ["files", "library", "commands", "logs", "nodes", "panel"],
    THIRD: ["files", "snapshots", "commands", "logs", "memory", "bridge"],
}
NEEDS = {"gpytorch": "gpytorch", "nodes": "serial", "panel": "bokeh", "bridge": "asyncua"}


def name_of(value):
    return getattr(value, "name", None)


@pytest.mark.parametrize("release", DIGESTS, ids=name_of)
def test_the_released_files_are_unedited(release):
    files = sorted(path for path in release.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
    files = [path for path in files if next(folder for folder in path.parents if folder in DIGESTS) == release]
    sums = "".join(f"{hashlib.sha256(path.read_bytes()).hexdigest()} {path.relative_to(release)}\n" for path in files)
    assert hashlib.sha256(sums.encode()).hexdigest() == DIGESTS[release], "restore test/release from the history"


@pytest.mark.parametrize(
    ("release", "public"), [(FIRST, "lodempc_ros.gp"), (SECOND, "set_profile"), (THIRD, "snapshot")], ids=name_of
)
def test_the_program_uses_nothing_private(release, public):
    nodes = list(ast.walk(ast.parse((release / "program.py").read_text())))
    names = [getattr(node, field, None) for node in nodes for field in ("attr", "module", "name")]
    assert public in names
    assert not [name for name in names if name and re.search(r"(^|\.)_[a-z]", name)]


@pytest.mark.parametrize(("release", "part"), [(each, part) for each in PARTS for part in PARTS[each]], ids=name_of)
def test_a_program_written_against_the_release_runs(release, part, ros):
    pytest.importorskip(NEEDS.get(part, "numpy"))
    program = ros.spawn(release / "program.py", part)
    assert program.wait(300) == 0, program.log.read_text()


def test_any_word_of_a_key_or_function_is_still_a_name():
    words = {word for row in TABLE.rows for word in row.pattern.split(".") if word.isidentifier()}
    assert "rate" in words
    for word in sorted({*words, *FUNCTIONS}):
        for k, x, u in ((word, "x_", "u_"), ("k_", word, "u_"), ("k_", "x_", word)):
            values = {f"system.constants.{k}": 2, f"system.states.{x}.rate": f"{u} - {k}*{x}", f"reference.{x}": 0.25}
            for signal in (f"system.states.{x}", f"system.inputs.{u}"):
                values |= {f"{signal}.min": 0, f"{signal}.max": 1, f"{signal}.initial": 0}
            values |= {f"schedule.{word}.time": 1, f"schedule.{word}.reference.{u}": 0.5, "controller.sample_time": 1}
            config = Config(values | {f"plant.constants.{k}": 3}, word)
            assert (config.states[0].name, config.inputs[0].name, dict(config.reference)) == (x, u, {x: 0.25})
