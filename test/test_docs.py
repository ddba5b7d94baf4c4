"""What the docs show is run."""

import re
import subprocess
import sys

import pytest
from helpers import ROOT, blocks, close_loop

from lodempc_ros import load_config
from lodempc_ros.control._status import EXPLANATIONS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_parameter_page_is_the_table(ros):
    page = subprocess.check_output([sys.executable, ROOT / "docs/make_parameters.py"], env=ros.environment, text=True)
    assert page == (ROOT / "docs/parameters.md").read_text(), "run `make parameters`"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_every_status_is_documented():
    assert not [status for status in EXPLANATIONS if f"`{status}`" not in (ROOT / "docs/controller.md").read_text()]


@pytest.mark.parametrize("program", blocks("README.md", "python") + blocks("docs/library.md", "python"), ids=range(3))
def test_the_python_examples_run(program):
    assert subprocess.check_output([sys.executable, "-c", program], cwd=ROOT)


def test_the_example_rigs_reach_their_references(tmp_path):
    rig, events = blocks("docs/rig-files.md", "yaml")
    for text, level in ((blocks("README.md", "yaml")[0], 0.4), (rig, 0.4), (rig + events, 0.3)):
        (tmp_path / "rig.yaml").write_text(text)
        assert close_loop(load_config(tmp_path / "rig.yaml")).level[-1] == pytest.approx(level, abs=0.003)
