"""What the subcommands print alike."""

import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from tqdm import tqdm

if TYPE_CHECKING:
    from ..logs._log import Log


def figure(value: float | None, unit: str = "", missing: str = "-") -> str:
    return missing if value is None else f"{value:.4g} {unit}".rstrip()


def listing(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in values.items())


def print_table(rows: Iterable[Sequence[str]], indent: str = "") -> None:
    table = list(rows)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table:
        print(indent + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def print_json(figures: Any) -> None:
    print(json.dumps(figures, indent=2))


def warn(message: str, kind: str = "warning") -> None:
    print(f"lodempc: {kind}: {message}", file=sys.stderr)


def print_notes(log: "Log") -> None:
    """How the log's time was read, since nothing else gives a wrong unit away, and what had to be assumed."""
    clock = f", by the column '{log.clock}'" if log.clock else ""
    warn(f"{log.source}: {len(log.times)} rows, {log.interval():.4g} s apart, over {log.times[-1]:g} s{clock}", "note")
    for note in log.notes:
        warn(f"{log.source}: {note}", "note")


def say(line: str) -> None:
    """A line on standard error that does not tear a progress bar."""
    tqdm.write(line, sys.stderr)


def progress_bar(description: str, total: int | None, unit: str, delay: float = 0.0) -> tqdm:
    """On standard error. Where that is a file or a pipe, it is a plain line now and then."""
    options: dict[str, Any] = {"desc": description, "total": total, "unit": f" {unit}", "delay": delay}
    return (
        tqdm(dynamic_ncols=True, **options) if sys.stderr.isatty() else tqdm(file=_Lines(), mininterval=2.0, **options)
    )


class _Lines:
    def write(self, text: str) -> None:
        if text.strip():
            print(text.strip(), file=sys.stderr, flush=True)
