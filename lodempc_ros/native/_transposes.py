"""IR that transposes a square matrix, or mirrors its lower triangle, in blocks of four by four."""

from ._linalg import SIDE
from ._vectors import unless_tiny

_ROW = f"<{SIDE} x double>"


def write_blocks(name: str, size: int, *, mirrors: bool) -> str:
    """For the whole blocks of a matrix of that size. Block (i, j) lies on the diagonal or below it."""
    lines = [
        "start:\nbr label %rows\nrows:",
        "%i = phi i64 [0, %start], [%i.next, %diagonal]",
        "br label %columns\ncolumns:",
        "%j = phi i64 [0, %rows], [%j.next, %pair]",
    ]
    lower = _load(lines, "lower", "%i", "%j", size)
    if mirrors:
        lower = [unless_tiny(lines, row, SIDE) for row in lower]
    turned = _turn(lines, "lower", lower)
    lines += ["%is_below = icmp slt i64 %j, %i", "br i1 %is_below, label %pair, label %diagonal\npair:"]
    upper = _load(lines, "upper", "%j", "%i", size)
    _store(lines, "lower", lower if mirrors else _turn(lines, "upper", upper))
    _store(lines, "upper", turned)
    lines += [f"%j.next = add nsw i64 %j, {SIDE}", "br label %columns\ndiagonal:"]
    if mirrors:
        taken = [[column + SIDE * (column > row) for column in range(SIDE)] for row in range(SIDE)]
        turned = [_shuffle(lines, f"%joined{k}", lower[k], turned[k], taken[k]) for k in range(SIDE)]
    _store(lines, "lower", turned)
    lines += [f"%i.next = add nsw i64 %i, {SIDE}", f"%more = icmp sle i64 %i.next, {size - SIDE}"]
    lines += ["br i1 %more, label %rows, label %end\nend:", "ret void"]
    return "\n".join([f"define internal void @{name}(ptr %matrix) nounwind {{", *lines, "}"])


def _load(lines: list[str], name: str, row: str, column: str, size: int) -> list[str]:
    lines.append(f"%{name} = getelementptr inbounds [{size} x double], ptr %matrix, i64 {row}, i64 {column}")
    for k in range(SIDE):
        lines.append(f"%{name}.at{k} = getelementptr inbounds double, ptr %{name}, i64 {k * size}")
        lines.append(f"%{name}{k} = load {_ROW}, ptr %{name}.at{k}, align 8")
    return [f"%{name}{k}" for k in range(SIDE)]


def _store(lines: list[str], name: str, rows: list[str]) -> None:
    lines += [f"store {_ROW} {row}, ptr %{name}.at{k}, align 8" for k, row in enumerate(rows)]


def _turn(lines: list[str], name: str, rows: list[str]) -> list[str]:
    """First each block of two by two is transposed, and then the two of them off the diagonal change places."""
    pairs = [
        _shuffle(lines, f"%{name}.pair{k}", rows[k & 2], rows[k | 1], [each + k % 2 for each in (0, 4, 2, 6)])
        for k in range(SIDE)
    ]
    return [
        _shuffle(lines, f"%{name}.turned{k}", pairs[k & 1], pairs[k | 2], [each + (k & 2) for each in (0, 1, 4, 5)])
        for k in range(SIDE)
    ]


def _shuffle(lines: list[str], name: str, first: str, second: str, places: list[int]) -> str:
    listed = ", ".join(f"i32 {place}" for place in places)
    lines.append(f"{name} = shufflevector {_ROW} {first}, {_ROW} {second}, <{SIDE} x i32> <{listed}>")
    return name
