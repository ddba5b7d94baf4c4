"""What the subcommands print alike."""

import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from tqdm import tqdm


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
