"""The two promises: what the first release stored still opens, and a program written against it still runs.

Nothing in release/ is ever edited. If one of these tests fails, the product has to change.
"""

import ast
import hashlib
import re

import pytest
from helpers import ROOT

from lodempc_ros import Config
from lodempc_ros.config._expression import FUNCTIONS
from lodempc_ros.config._keys import TABLE

RELEASE = ROOT / "test/release"
DIGEST = "fd1ad0eb3bc6a9bc1fe398aca15eb170ade5ae7d75282157a9875ab650fcd277"
NEEDS = {"gpytorch": "gpytorch", "nodes": "serial"}


def test_the_released_files_are_unedited():
    files = sorted(path for path in RELEASE.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
    sums = "".join(f"{hashlib.sha256(path.read_bytes()).hexdigest()} {path.relative_to(RELEASE)}\n" for path in files)
    assert hashlib.sha256(sums.encode()).hexdigest() == DIGEST, "restore test/release from the history"


def test_the_program_uses_nothing_private():
    nodes = list(ast.walk(ast.parse((RELEASE / "program.py").read_text())))
    names = [getattr(node, field, None) for node in nodes for field in ("attr", "module", "name")]
    assert "lodempc_ros.gp" in names
    assert not [name for name in names if name and re.search(r"(^|\.)_[a-z]", name)]


@pytest.mark.parametrize("part", ["files", "library", "gpytorch", "commands", "logs", "names", "nodes"])
def test_a_program_written_against_the_release_runs(part, ros):
    pytest.importorskip(NEEDS.get(part, "numpy"))
    program = ros.spawn(RELEASE / "program.py", part)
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
