"""Arguments that several subcommands share."""

import argparse
import math
import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from ..config._config import Config, load_config
from ..config._errors import InputError, suggest
from ..config._key import Key, Kind, to_number
from ..config.files._editing import rewrite
from ..config.files._file import has_content
from ..config.files._replacing import replace_text
from ..config.files._yaml import parse_value
from ..config.tables._time import UNITS as TIME_UNITS
from ..config.tables._units import SECONDS
from ..launching._session import port_number
from ._printing import warn


def add_config(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", metavar="CONFIG", help="a rig file, or the bare name of a shipped one")
    add_set(parser)


def add_set(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="override a key; repeatable")


def add_force(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--force", action="store_true", help="overwrite existing recordings and rig files")


def add_panel(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--panel", action="store_true", help="also serve the operator's page")
    parser.add_argument("--panel-port", type=port, metavar="P", help="the page's port; 0 takes any")


def add_run_outputs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--duration", type=positive, metavar="S", help="seconds of plant time")
    parser.add_argument("--csv", metavar="F", help="record the run as it goes")
    parser.add_argument("--plot", metavar="F", help="draw the run (.png, .svg or .pdf)")
    add_force(parser)


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")


def add_log_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--column",
        action="append",
        default=[],
        metavar="SIGNAL=HEADER",
        help="a signal's (or t's) header, column number, tag or topic; repeatable",
    )
    parser.add_argument(
        "--sample-time", type=positive, metavar="S", help="seconds between rows, for a log without times"
    )
    parser.add_argument(
        "--time-unit",
        choices=TIME_UNITS,
        metavar="UNIT",
        help="such as ms, min, h, day, hh:mm or yymmddhhmmss, where the time's header does not say",
    )
    parser.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook")
    parser.add_argument("--namespace", metavar="N", help="the rig to read from a bag that holds several")


def log_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `read_log` that those flags give."""
    plain = {name: getattr(arguments, name) for name in ("sample_time", "time_unit", "sheet", "namespace")}
    return {"columns": columns(arguments.column)} | {name: value for name, value in plain.items() if value is not None}


def add_setpoints(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--setpoints",
        action="append",
        default=[],
        metavar="SIGNAL=COLUMN,...",
        help="the columns of the setpoints, where their names do not tell; nothing after the = means none",
    )


def setpoints(arguments: argparse.Namespace) -> dict[str, str]:
    """What that flag names, for `find_setpoints`. A column's name may hold a comma, as in `SP, °C`."""
    return by_signal(arguments.setpoints, "--setpoints", "signal=column, such as TIC101.PV=TIC101.SP")


def by_signal(texts: list[str], flag: str, form: str) -> dict[str, str]:
    """From a repeatable flag that takes `a=b,c=d`. `form` tells the user how to write it."""
    named = {}
    for text in texts:
        for setting in re.split(r",(?=[^,=]*=)", text) if text.count("=") > 1 else [text]:
            signal, equals, column = (part.strip() for part in setting.partition("="))
            if not (signal and equals):
                raise InputError(f"{flag} {setting}: write it as {form}.")
            if signal in named:
                raise InputError(f"{flag} {setting}: {signal} is named twice.")
            named[signal] = column
    return named


def names(text: str) -> list[str]:
    """An argparse type for `a,b`."""
    return list(dict.fromkeys(name.strip() for name in text.split(",") if name.strip()))


def columns(settings: list[str], flag: str = "--column") -> dict[str, str]:
    pairs = [setting.partition("=") for setting in settings]
    for name, _, header in pairs:
        if not header:
            raise InputError(f"{flag} {name}: write it as signal=header, such as x2='Level 2'.")
    return {name.strip(): header.strip() for name, _, header in pairs}


def add_values(parser: argparse.ArgumentParser, flag: str, meaning: str) -> None:
    parser.add_argument(flag, action="append", default=[], metavar="INPUT=VALUE", help=f"{meaning}; repeatable")


def values(settings: list[str], flag: str, known: Collection[str]) -> dict[str, float]:
    """The numbers that a flag of `add_values` gives."""
    numbers = {}
    for setting in settings:
        name, _, text = (part.strip() for part in setting.rpartition("="))
        try:
            if name not in known:
                raise ValueError(f"write it as input=value. {suggest(name, known)}")
            numbers[name] = to_number(text)
        except ValueError as error:
            raise InputError(f"{flag} {setting}: {error}") from None
    return numbers


def _argument_type(convert: Callable[[str], Any]) -> Callable[[str], Any]:
    """argparse would replace the message of a ValueError with one that names no cause."""

    def checked(text: str) -> Any:
        try:
            return convert(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return checked


def number(kind: Kind, **limits: Any) -> Callable[[str], Any]:
    """An argparse type that reads a number as a rig file's `Key` with these limits does."""
    return _argument_type(Key("", kind, "", **limits).convert)


positive = number("number", above=0)  # for durations and speeds
port = _argument_type(port_number)


@_argument_type
def duration(text: str) -> float:
    """An argparse type for seconds, or a number with a unit as in `1d` or `30 min`."""
    units = SECONDS | {"": 1.0, "d": SECONDS["day"], "w": 7 * SECONDS["day"]}
    match = re.fullmatch(r"(\d*\.?\d+) ?([a-z]*)", text.strip().lower())
    if not match or match[2] not in units or not 0 < float(match[1]) < math.inf:
        raise ValueError(f"'{text}' is no length of time. Write it as 90s, 30min, 8h, 1d or 1w.")
    return float(match[1]) * units[match[2]]


def overrides(arguments: argparse.Namespace) -> dict[str, Any]:
    """The `--set` flags by key. Nothing after the `=` removes the key."""
    values: dict[str, Any] = {}
    for setting in arguments.set:
        key, equals, text = setting.partition("=")
        try:
            if not equals:
                raise ValueError("write it as key=value, such as controller.sample_time=0.5.")
            values[key.strip().removesuffix(":")] = parse_value(text) if text else None
        except ValueError as error:
            raise InputError(f"--set {setting}: {error}") from None
    return values


def run_overrides(arguments: argparse.Namespace) -> dict[str, Any]:
    """Likewise. A memory lies in the current folder, and not beside the rig file, which may be a shipped one."""
    values = overrides(arguments)
    if isinstance(memory := values.get("run.memory"), str):
        values["run.memory"] = str(Path(memory).expanduser().absolute())
    return values


def load(arguments: argparse.Namespace) -> Config:
    return load_config(arguments.config, overrides(arguments))


def output_path(name: str, flag: str, *, overwrite: bool) -> Path:
    """Refuse, before any work is done, a file that cannot or must not be written."""
    path = Path(name).expanduser()
    if path.is_dir():
        raise InputError(f"{flag} {name}: is a folder. Give a file name.")
    if not path.parent.is_dir():
        raise InputError(f"{flag} {name}: the folder {path.parent} does not exist. Create it first.")
    if has_content(path) and not overwrite:
        raise InputError(f"{flag} {name}: the file exists. Choose another name, or add --force to overwrite it.")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"{flag} {name}: no permission to write there. Choose another place.")
    return path


def require_other(out: Path, logs: Iterable[str]) -> None:
    if out.exists() and any(map(out.samefile, logs)):
        raise InputError(f"--out {out}: that is the log. Choose another name.")


def picture_path(name: str) -> Path:
    """As `output_path`, for a picture. It can be drawn again, so it may be overwritten."""
    if Path(name).suffix.lower() not in (".png", ".svg", ".pdf", ".jpg", ".jpeg"):
        raise InputError(f"--plot {name}: end the name with .png, .svg, .pdf or .jpg.")
    return output_path(name, "--plot", overwrite=True)


def write_rig(config: Config, path: Path, comments: Mapping[str, str] | None = None) -> None:
    """The file that `config` came from, with its comments and order, and with the values that `config` has now."""
    text = rewrite(config, path, comments)
    if text is None:
        warn(f"{config.source} could not be edited in place, so {path} lacks its comments", "note")
    write_text(text or config.to_yaml(), path)


def write_text(text: str, path: Path) -> None:
    if path.exists() and not path.is_file():
        path.write_bytes(text.encode("utf-8", "surrogateescape"))
    else:
        replace_text(text, path)
