"""The table within a LabVIEW measurement file."""

from collections.abc import Iterator

from .._errors import InputError
from . import _cells
from ._sheet import Row

_TIME = "X_Value"


def labview_rows(source: str, rows: Iterator[Row]) -> Iterator[Row]:
    """One header and one column of times, without the settings that stand before each segment."""
    settings: dict[str, list[str]] = {}
    for line, cells in rows:
        settings[cells[0]] = [cell.replace(",", ".") for cell in cells]
        if cells[0] == _TIME:
            clocks = [k for k, name in enumerate(cells) if name == _TIME]
            channels = [k for k, name in enumerate(cells) if name not in (_TIME, "Comment", "")]
            units = {k: f" ({unit})" for k, unit in enumerate(settings.get("Y_Unit_Label", ())) if unit}
            yield line, [_TIME, *(cells[k].removesuffix(units.get(k, "")) + units.get(k, "") for k in channels)]
            break
    else:
        return
    interval = next((float(cell) for cell in settings.get("Delta_X", ()) if _cells.is_number(cell)), None)
    for count, (line, cells) in enumerate(row for row in rows if not _cells.is_text(row[1][0])):
        cells = [cell.replace(",", ".") for cell in cells]
        if len({cells[k] for k in clocks if k < len(cells)} - {""}) > 1:
            raise InputError(f"{source}: line {line}: the channels have their own times. Save them with one X column.")
        time = cells[0] or ("" if interval is None else repr(count * interval))
        yield line, [time, *(cells[k] for k in channels if k < len(cells))]
