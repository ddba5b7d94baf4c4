"""The tutorial's files and commands are run, and give what its text says."""

import re
import signal
import urllib.request

import numpy as np
import pytest
import tutorial
from helpers import blocks, close_loop, read_csv, wait_for

from lodempc_ros import load_config

LIMIT, REFERENCE, LID_OFF = 95, 72, 1400


def test_the_exact_model_is_heated_up_to_the_jackets_limit(tmp_path):
    next(tutorial.commands(tmp_path))
    run = close_loop(load_config(tmp_path / "kettle.yaml"), 1200)
    assert run.power[:10] == pytest.approx(3000, rel=0.01)
    assert LIMIT - 3 < run.jacket.max() <= LIMIT
    assert run.milk[-1] == pytest.approx(REFERENCE, abs=0.1)


def test_the_commands_give_what_the_page_says(cli, tmp_path):
    printed = ""
    for words, refused in tutorial.commands(tmp_path):
        if words[0] != "up":
            code, output, errors = cli(*words)
            assert code == (2 if refused else 0), errors
            assert words[0] != "simulate" or output.startswith("Ended well"), output
            printed += output + errors
    assert [quote for quote in blocks("docs/tutorial.md", "text") if quote.strip() not in printed] == []
    pictures = set(re.findall(r"\(tutorial/(\w+\.png)\)", tutorial.PAGE))
    assert {path.name for path in tmp_path.glob("*.png")} == pictures - {"panel.png"}

    default, calm = read_csv("default.csv"), read_csv("calm.csv")
    for run in (default, calm):
        assert run["jacket"].max() <= LIMIT
        assert run["milk"][-1] == pytest.approx(REFERENCE, abs=0.5)
    late = default["t"] > LID_OFF
    assert np.abs(np.diff(calm["power"][late])).sum() < 0.7 * np.abs(np.diff(default["power"][late])).sum()
    assert calm["milk"][late].min() < default["milk"][late].min()


def test_the_last_command_runs_the_loop_and_serves_its_page(ros, tmp_path):
    pytest.importorskip("bokeh")
    *_, (words, _) = tutorial.commands(tmp_path)
    jacket, process = ros.listen("/jacket"), ros.lodempc(*words)
    address = wait_for(lambda: re.search(r"http://127\.0\.0\.1:\d+/", process.log.read_text()), "the address", 60)[0]
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address, timeout=30) as page:
        assert "STOP" in page.read().decode()
    wait_for(lambda: jacket and jacket[-1] > 25, "the jacket to warm up", 60)
    process.send_signal(signal.SIGINT)
    assert process.wait(30) == 0
