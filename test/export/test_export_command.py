"""`lodempc export`: its files, the text in them, and what it refuses."""

import re
import subprocess
from pathlib import Path

import pytest
import yaml
from c_program import STRICT, require
from helpers import HEATER
from hypothesis import given
from hypothesis import strategies as st

from lodempc_ros.export._c_text import comment, identifier, remark
from lodempc_ros.native._targets import find_target

LIBM = {"cos", "exp", "log", "sin", "sincos", "sqrt"}


def output_of(*words, **options):
    require(words[0])
    return subprocess.run(words, check=True, capture_output=True, text=True, **options).stdout


def settings(changes):
    return [word for key, value in changes.items() for word in ("--set", f"{key}={value}")]


@pytest.mark.usefixtures("optimised")
def test_the_example_runs_and_the_library_needs_only_libm_and_has_the_printed_sizes(cli):
    code, printed, errors = cli("export", "two_tank", "--out", "new/folder")
    assert (code, errors.count("does not come along")) == (0, 2)
    folder = Path("new/folder")
    assert sorted(path.name for path in folder.iterdir()) == ["controller.h", "example.c", "libcontroller.a"]
    assert "The trip of x1 above 0.65 does not come along" in (folder / "controller.h").read_text()
    output_of("cc", *STRICT, "-pedantic", "example.c", "libcontroller.a", "-lm", cwd=folder)
    assert output_of(str(folder / "a.out")).startswith("0 s: ok\n  u = 0.0002\n")

    symbols = [line.split()[-2:] for line in output_of("nm", "-g", folder / "libcontroller.a").splitlines()[2:]]
    assert {name for kind, name in symbols if kind == "U"} <= LIBM | {"memcpy", "memset"}
    assert all(name.startswith("controller_") for kind, name in symbols if kind != "U")
    text, data, bss = map(int, output_of("size", folder / "libcontroller.a").splitlines()[1].split()[:3])
    sizes = {kind: int(size) for kind, size in re.findall(r"(\w+) +(\d+) bytes", printed)}
    assert (sizes["Flash"], data, bss) == (pytest.approx(text, abs=256), 0, 0)
    check = f'#include "controller.h"\n_Static_assert(sizeof(controller) == {sizes["RAM"]}, "");'
    output_of("cc", "-fsyntax-only", "-xc", "-", cwd=folder, input=check)


def test_a_files_text_stays_text_and_two_controllers_share_a_program(cli):
    attack = "*/\n#error broke out\n/* ??/\n\\"
    values = HEATER | {"system.inputs.power.label": attack, "system.inputs.power.unit": attack}
    Path("x*").mkdir()
    Path("x*/*??.yaml").write_text(yaml.safe_dump({"/**": {"ros__parameters": values}}))
    assert cli("export", "x*/*??.yaml", "--out", ".", "--name", "heater")[0] == 0
    header = Path("heater.h").read_text()
    assert re.findall(r"HEATER_READING_(\w+) = (\d)", header) == [("air", "0"), ("kelvin", "1"), ("lab", "2")]
    assert "HEATER_SIGNAL_theta = 0" in header
    output_of("cc", *STRICT, "-trigraphs", "-c", "example.c")

    assert cli("export", "two_tank", "--out", ".", "--name", "tanks")[0] == 0
    Path("second.cpp").write_text('#include "heater.h"\nvoid begin() { static heater h; heater_init(&h); }')
    output_of("c++", "-Wall", "-Werror", "-c", "second.cpp")
    output_of("cc", "example.c", "second.o", "libtanks.a", "libheater.a", "-lm")
    assert "u = 0.0002" in output_of("./a.out")

    Path("example.c").write_text(mine := Path("example.c").read_text().replace("sample < 3", "sample < 9"))
    code, _, errors = cli("export", "two_tank", "--out", ".", "--name", "tanks")
    assert (code, Path("example.c").read_text(), "example.c has been edited" in errors) == (0, mine, True)


@given(st.lists(st.text("*/?\\\n\r\0 -a\u202e")), st.text(min_size=1))
def test_no_text_leaves_a_comment_or_an_identifier(texts, name):
    for written in (comment("first", *texts), *map(remark, texts)):
        assert (written.rfind("/*"), written.find("*/")) == (0, len(written) - 2)
        assert not re.search(r"\\|\?\?|[\r\0\u202e]", written)
    assert re.fullmatch(r"[A-Za-z0-9_]*", identifier(name))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["paper_a"], "controller.method: only `bounded`"),
        (["tank_with_plc"], "controller.shadow: cannot be exported"),
        (["two_tank", *settings({"system.states.x1.priority": 1})], "system.states.x1.priority: cannot"),
        (["two_tank", *settings({"schedule.a.time": 1, "schedule.a.until": "x1 > 0.5"})], "schedule.a.until: cannot"),
        (["two_tank", *settings({"schedule.a.time": 1, "schedule.a.manual.u": 0})], "schedule.a.manual: cannot"),
        (["two_tank", *settings({"schedule.a.time": 1, "schedule.a.reference.x1": 0.3})], "references other signals"),
        (["two_tank", "--name", "../x"], "write a letter"),
        (["two_tank", "--name", "m"], "C has its own use"),
        (["two_tank", "--target", "arm-none-eabi"], "such as thumbv7em-none-eabihf"),
        (["two_tank", "--target", "x86_64-pc-windows-msvc"], "is not known"),
        (["two_tank", "--target", "thumbv6m-none-eabihf"], "has no FPU"),
        (["two_tank", "--target", "thumbv7em-none-eabihf", "--cpu", "m7"], "cortex-m4, cortex-m7"),
    ],
)
def test_what_cannot_be_exported_is_refused_by_name_and_nothing_is_written(cli, words, cause):
    code, _, errors = cli("export", *words, "--out", "out")
    assert (code, cause in errors, Path("out").exists()) == (2, True, False), errors


def test_a_header_of_the_users_is_not_overwritten(cli):
    Path("controller.h").write_text("int mine;\n")
    code, _, errors = cli("export", "two_tank", "--out", ".")
    assert (code, [path.read_text() for path in Path().iterdir()]) == (2, ["int mine;\n"])
    assert "controller.h is not as `lodempc export` wrote it" in errors


@pytest.mark.parametrize(
    ("given", "triple", "faster_cpu"),
    [
        ("thumbv7em-none-eabihf", "thumbv7em-unknown-none-eabihf", "cortex-m7"),
        ("thumbv7em-unknown-none-eabi", "thumbv7em-unknown-none-eabi", ""),
        ("aarch64-linux-gnu", "aarch64-unknown-linux-gnu", ""),
        ("aarch64-unknown-none", "aarch64-unknown-none", ""),
        ("riscv32-unknown-elf", "riscv32-unknown-none-elf", ""),
    ],
)
def test_a_triple_may_be_spelt_as_gcc_or_llvm_do(given, triple, faster_cpu):
    target = find_target(given, None)
    assert (target.machine(0).triple, target.faster_cpu) == (triple, faster_cpu)
