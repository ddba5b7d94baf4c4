"""The tables of `lodempc report` for routine operation."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..config._numbers import plain_duration, plain_number
from ..logs._log import Log
from ..logs.drawing._units import time_unit
from ._printing import figure, print_table

_MOST_CHANGES = 40
_LOOP = {"mean_error": "mean error", "error_spread": "spread", "largest_error": "largest error"}
_VALUES = {"mean": "mean", "standard_deviation": "standard deviation", "min": "min", "max": "max"}
_SHARES = {"share_within_limits": "within limits", "share_in_automatic": "in automatic"}
_USE = {"travel_per_hour": "travel per hour", "share_at_limit": "at a limit"}


def print_whole(log: Log, whole: Mapping[str, Any]) -> None:
    print(f"\nOver the {plain_duration(whole['seconds'])} that were recorded")
    loops = {name: each for name, each in whole["signals"].items() if name in log.referenced}
    others = {name: each for name, each in whole["signals"].items() if name not in loops}
    if loops:
        rows = [
            [name, _references(each, log.units.get(name, "")), *_cells(log, name, each, _LOOP | _SHARES)]
            for name, each in loops.items()
        ]
        print_table([["signal", "reference", *(_LOOP | _SHARES).values()], *rows], "  ")
    for title, signals, keys in (("signal", others, _VALUES | _SHARES), ("input", whole["inputs"], _VALUES | _USE)):
        if signals:
            rows = [[name, *_cells(log, name, each, keys)] for name, each in signals.items()]
            print_table([[title, *keys.values()], *rows], "  ")
    if loops:
        has_modes = any(f"{name}.automatic" in log.columns for name in loops)
        left_out = "manual, and the responses to changes" if has_modes else "the responses to changes"
        print(f"  The errors leave out {left_out}. Their standard deviation is the spread.")
    else:
        print("  No reference is known, so no error is given.")


def print_changes(log: Log, changes: Sequence[Mapping[str, Any]]) -> None:
    """Of too many, the last ones that are large enough to judge."""
    if not changes:
        return
    shown = (
        changes if len(changes) <= _MOST_CHANGES else [each for each in changes if each["is_judged"]][-_MOST_CHANGES:]
    )
    rows = [["at", "", "signal", "change", "error on the ramp", "overshoot", "settling time", "final error"]]
    for each in shown:
        unit = log.units.get(each["signal"], "")
        change = f"{figure(each['from'], missing='start')} → {reference_text(each, unit)}"
        if each["ramp_time"]:
            change += f" in {plain_duration(each['ramp_time'])}"
        response = [_rounded(each["ramp_error"], unit), _rounded(each["overshoot"], "%"), _settling(each, unit)]
        rows.append([*_when(log, each), each["signal"], change, *response, _rounded(each["final_error"], unit)])
    left_out = f" (without {len(changes) - len(shown)} small or earlier ones, which --json gives)"
    print("\nChanges of the reference" + (left_out if len(shown) < len(changes) else ""))
    if shown:
        _print_filled(rows)


def _settling(change: Mapping[str, Any], unit: str) -> str:
    if not change["is_judged"]:
        return "too small to judge"
    tolerance = f"(to ±{plain_number(change['settling_tolerance'])} {unit}".rstrip() + ")"
    if change["settling_time"] is None:
        return f"not within {plain_duration(change['seconds'])} {tolerance}"
    return f"{plain_duration(change['settling_time'])} {tolerance}"


def print_periods(log: Log, periods: Sequence[Mapping[str, Any]]) -> None:
    """One table for each loop, or for each signal if there is no loop. A single input stands in each."""
    names = [name for name in log.referenced or log.states if name in periods[0]["signals"]]
    signals = [("signals", name, (_LOOP if log.referenced else _VALUES) | _SHARES) for name in names]
    inputs = [
        ("inputs", name, {"mean": f"{name} mean"} | {key: f"{name} {text}" for key, text in _USE.items()})
        for name in log.inputs
    ]
    if len(signals) == len(inputs) == 1:
        tables = [signals + inputs]
    else:
        tables = [[each] for each in signals] + [[(kind, name, {"mean": "mean"} | _USE)] for kind, name, _ in inputs]
    for parts in tables:
        rows = [["from", "", "recorded", *(title for _, _, keys in parts for title in keys.values())]]
        for period in periods:
            cells = [cell for kind, name, keys in parts for cell in _cells(log, name, period[kind][name], keys)]
            recorded = period[parts[0][0]][parts[0][1]]["seconds"]
            rows.append([*_when(log, period), plain_duration(recorded), *cells])
        print(f"\n{parts[0][1]} by period")
        _print_filled(rows)


def reference_text(figures: Mapping[str, Any], unit: str) -> str:
    if "band" not in figures:
        return figure(figures["reference"], unit)
    low, high = figures["band"]
    return _range_text(low, high, unit)


def _range_text(low: float | None, high: float | None, unit: str) -> str:
    if low is None or high is None:
        return f"at most {figure(high, unit)}" if low is None else f"at least {figure(low, unit)}"
    return f"{figure(low)} to {figure(high, unit)}"


def _references(figures: Mapping[str, Any], unit: str) -> str:
    low, high = figures["reference_min"], figures["reference_max"]
    return figure(low, unit) if low == high else _range_text(low, high, unit)


def _cells(log: Log, name: str, figures: Mapping[str, Any], keys: Mapping[str, str]) -> list[str]:
    unit = log.units.get(name, "")

    def cell(key: str) -> str:
        if key.startswith("share"):
            return _share(figures[key])
        return figure(figures[key], unit) if key in ("mean", "min", "max") else _rounded(figures[key], unit)

    return [cell(key) for key in keys]


def _share(share: float | None) -> str:
    """Only all of the time is 100 %, and only none of it is 0 %."""
    if share is None:
        return "-"
    if 1e-9 < share < 1 - 1e-9:
        return f"{min(max(100 * share, 0.1), 99.9):.1f} %"
    return f"{100 * share:.0f} %"


def _rounded(value: float | None, unit: str) -> str:
    return "-" if value is None else f"{plain_number(value, 3)} {unit}".rstrip()


def _when(log: Log, figures: Mapping[str, Any]) -> tuple[str, str]:
    unit, length = time_unit(log.times[-1])
    return figure(figures["start"] / length, unit), figures["clock"] or "-"


def _print_filled(rows: list[list[str]]) -> None:
    """Without the columns of which nothing is known."""
    columns = [column for column in zip(*rows, strict=True) if set(column[1:]) != {"-"}]
    print_table(zip(*columns, strict=True), "  ")
