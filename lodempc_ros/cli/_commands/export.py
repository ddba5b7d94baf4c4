"""`lodempc export`."""

import argparse
import hashlib
import os
from pathlib import Path

from ...config._errors import InputError
from ...config.files._replacing import replace_bytes, replace_text
from ...export._c_text import require_identifier
from ...export._export import export
from ...native._targets import find_target
from .. import _options
from .._printing import print_table, warn

HELP = "write the controller as a library for C, for this computer or a microcontroller"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _options.add_config(parser)
    parser.add_argument("--out", required=True, metavar="FOLDER", help="for NAME.h, libNAME.a and example.c")
    parser.add_argument("--target", metavar="TRIPLE", help="such as thumbv7em-none-eabihf (default: this computer)")
    parser.add_argument("--cpu", help="such as cortex-m7 (default: the least that the target has)")
    parser.add_argument("--name", default="controller", help="of the files, the type and the functions")


def run(arguments: argparse.Namespace) -> int:
    name, folder, target = arguments.name, Path(arguments.out), find_target(arguments.target, arguments.cpu)
    require_identifier(name)
    header, archive, example = folder / f"{name}.h", folder / f"lib{name}.a", folder / "example.c"
    if _is_the_users(header):
        raise InputError(f"{header} is not as `lodempc export` wrote it. Move it away, or choose another --name.")
    exported = export(_options.load(arguments), name, target)
    folder.mkdir(parents=True, exist_ok=True)
    replace_bytes(exported.library.archive, archive, folder / f".{archive.name}.{os.getpid()}")
    replace_text(_signed(exported.header), header)
    written = [header, archive]
    if _is_the_users(example):
        warn(f"{example} has been edited, so it stays as it is", "note")
    else:
        replace_text(_signed(exported.example), example)
        written.append(example)
    print(f"Wrote {', '.join(map(str, written))} for {target.triple} ({target.cpu}).\n")
    sizes = [
        ("Flash", exported.library.flash, "code and constants, without libm"),
        ("RAM", exported.library.ram, "for each controller"),
        ("Stack", exported.library.stack, "at most"),
    ]
    print_table([(kind, f"{size} bytes", meaning) for kind, size, meaning in sizes])
    for caveat in exported.caveats:
        warn(caveat)
    if target.faster_cpu:
        warn(f"it computes in software. If your FPU has double precision, add --cpu {target.faster_cpu}", "note")
    return 0


def _signed(text: str) -> str:
    """The last line tells a later export that nobody has edited the file."""
    return f"{text}/* lodempc export, format 1, {hashlib.sha256(text.encode()).hexdigest()[:16]} */\n"


def _is_the_users(path: Path) -> bool:
    if not path.exists():
        return False
    text = path.read_text(encoding="utf-8", errors="replace")
    return text != _signed("".join(text.splitlines(keepends=True)[:-1]))
