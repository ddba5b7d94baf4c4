"""What the subcommands print alike."""

import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from tqdm import tqdm

from ..config._numbers import plain_number

if TYPE_CHECKING:
    from ..logs._log import Log


def figure(value: float | None, unit: str = "", missing: str = "-") -> str:
    return missing if value is None else f"{plain_number(value, 4)} {unit}".rstrip()


def seconds(time: float) -> str:
    return f"{plain_number(time, 7)} s"


def listing(values: Mapping[str, float], digits: int = 6) -> str:
    return ", ".join(f"{name} = {plain_number(value, digits)}" for name, value in values.items())


def print_table(rows: Iterable[Sequence[str]], indent: str = "") -> None:
    table = list(rows)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table:
        print(indent + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def settling(tracking: Mapping[str, Any], unit: str) -> str:
    """A settling time means nothing without the distance that counts as settled."""
    time = figure(tracking["settling_time"], "s", "not settled")
    return f"{time} (to ±{plain_number(tracking['settling_tolerance'])} {unit}".rstrip() + ")"


def violation_text(name: str, violation: Mapping[str, float], unit: str) -> str:
    return f"{name} by up to {figure(violation['largest'], unit)}, for {seconds(violation['seconds'])}"


def print_json(figures: Any) -> None:
    print(json.dumps(figures, indent=2))


def warn(message: str, kind: str = "warning") -> None:
    print(f"lodempc: {kind}: {message}", file=sys.stderr)


def print_notes(log: "Log") -> None:
    """How the log's time was read, since nothing else gives a wrong unit away, and what had to be assumed."""
    clock = f", by the column '{log.clock}'" if log.clock else ""
    spacing = f"{figure(log.interval(), 's')} apart, over {seconds(log.times[-1])}"
    warn(f"{log.source}: {len(log.times)} rows, {spacing}{clock}", "note")
    for note in log.notes:
        warn(f"{log.source}: {note}", "note")


def say(line: str) -> None:
    """A line on standard error that does not tear a progress bar."""
    tqdm.write(line, sys.stderr)


def progress_bar(description: str, total: int | None, unit: str, delay: float = 0.0) -> tqdm:
    """On standard error, and only if that is a terminal."""
    is_hidden = not sys.stderr.isatty()
    return tqdm(desc=description, total=total, unit=f" {unit}", delay=delay, dynamic_ncols=True, disable=is_hidden)
