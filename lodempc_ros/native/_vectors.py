"""IR that treats a short row as a few vectors, which runs faster than a loop and compiles sooner.

A processor stalls when it loads a row in other pieces than it has just stored, so rows are copied in the same pieces.
"""

from collections.abc import Iterator

from ._linalg import NEGLIGIBLE
from ._link import literal

LENGTHS = range(4, 65)
_WIDTHS = (8, 4, 2, 1)  # LLVM keeps a vector in registers only if its length is a power of two
DECLARATIONS = "".join(f"declare double @llvm.vector.reduce.fadd.v{n}f64(double, <{n} x double>)\n" for n in _WIDTHS)
DECLARATIONS += "".join(f"declare <{n} x double> @llvm.fabs.v{n}f64(<{n} x double>)\n" for n in _WIDTHS)


def dot(name: str, length: int) -> str:
    lines, sums, total = list[str](), dict[int, str](), "-0.0"
    for i, width, vector in _pieces(length, lines, "left", "right"):
        lines.append(f"%term{i} = fmul contract {vector} %left{i}, %right{i}")
        if width in sums:
            lines.append(f"%sum{i} = fadd contract {vector} {sums[width]}, %term{i}")
        sums[width] = f"%sum{i}" if width in sums else f"%term{i}"
    for n, value in sums.items():
        reduction = f"@llvm.vector.reduce.fadd.v{n}f64(double {total}, <{n} x double> {value})"
        lines.append(f"{(total := f'%total{n}')} = call reassoc contract double {reduction}")
    return _define(f"double @{name}(ptr %left, ptr %right)", [*lines, f"ret double {total}"])


def blend(name: str, length: int, *, keeps_all: bool) -> str:
    """With `keeps_all`, it is `add_scaled`, which has no argument `kept`."""
    lines: list[str] = []
    for i, width, vector in _pieces(length, lines, "out", "row"):
        own = f"%out{i}" if keeps_all else _times(lines, f"%out{i}", "%kept", width)
        lines.append(f"%sum{i} = fadd contract {vector} {own}, {_times(lines, f'%row{i}', '%factor', width)}")
        lines.append(f"store {vector} %sum{i}, ptr %out.at{i}, align 8")
    factors = "double %factor" if keeps_all else "double %kept, double %factor"
    return _define(f"void @{name}(ptr %out, {factors}, ptr %row)", [*lines, "ret void"])


def _times(lines: list[str], value: str, number: str, width: int) -> str:
    lines += [
        f"{value}.one = insertelement <1 x double> poison, double {number}, i64 0",
        f"{value}.all = shufflevector <1 x double> {value}.one, <1 x double> poison, <{width} x i32> zeroinitializer",
        f"{value}.times = fmul contract <{width} x double> {value}.all, {value}",
    ]
    return f"{value}.times"


def flush_tiny(name: str, length: int) -> str:
    lines: list[str] = []
    for i, width, vector in _pieces(length, lines, "row"):
        lines.append(f"store {vector} {unless_tiny(lines, f'%row{i}', width)}, ptr %row.at{i}, align 8")
    return _define(f"void @{name}(ptr %row)", [*lines, "ret void"])


def unless_tiny(lines: list[str], value: str, width: int) -> str:
    """Adds the code for that kernel, on a vector. Gives its result."""
    vector, least = f"<{width} x double>", ", ".join([f"double {literal(NEGLIGIBLE)}"] * width)
    lines.append(f"{value}.size = call {vector} @llvm.fabs.v{width}f64({vector} {value})")
    lines.append(f"{value}.is_tiny = fcmp olt {vector} {value}.size, <{least}>")
    lines.append(f"{value}.kept = select <{width} x i1> {value}.is_tiny, {vector} zeroinitializer, {vector} {value}")
    return f"{value}.kept"


def fill(name: str, length: int, *, copy: bool) -> str:
    """With a copy of a row, or with zeros."""
    lines: list[str] = []
    for i, _, vector in _pieces(length, lines, "out", "row"):
        lines.append(f"store {vector} {f'%row{i}' if copy else 'zeroinitializer'}, ptr %out.at{i}, align 8")
    return _define(f"void @{name}(ptr %out, ptr %row)", [*lines, "ret void"])


def fill_with_number(name: str, length: int, element: str) -> str:
    """An array of any length, whose elements have the IR type `element`."""
    head = f"void @{name}(ptr %out, {element} %number)"
    if length not in LENGTHS:
        loop = [
            "entry:\nbr label %head\nhead:",
            "%i = phi i64 [0, %entry], [%next, %body]",
            f"%more = icmp slt i64 %i, {length}",
            "br i1 %more, label %body, label %end\nbody:",
            "%at = getelementptr inbounds double, ptr %out, i64 %i",
            f"store {element} %number, ptr %at",
            "%next = add nsw i64 %i, 1",
            "br label %head\nend:",
        ]
        return _define(head, [*loop, "ret void"])
    lines = [f"%first = bitcast {element} %number to <1 x double>"]
    for i, width, vector in _pieces(length, lines, "out"):
        lines += [
            f"%number{i} = shufflevector <1 x double> %first, <1 x double> poison, <{width} x i32> zeroinitializer",
            f"store {vector} %number{i}, ptr %out.at{i}, align 8",
        ]
    return _define(head, [*lines, "ret void"])


def pieces(length: int) -> Iterator[tuple[int, int]]:
    """The start and the width of each vector of a row."""
    start = 0
    while start < length:
        width = next(width for width in _WIDTHS if start + width <= length)
        yield start, width
        start += width


def _pieces(length: int, lines: list[str], *rows: str) -> Iterator[tuple[int, int, str]]:
    """Each piece's start, width and type. First, `lines` gets its address in each row, and its load from there."""
    for start, width in pieces(length):
        for row in rows:
            lines.append(f"%{row}.at{start} = getelementptr inbounds double, ptr %{row}, i64 {start}")
            lines.append(f"%{row}{start} = load <{width} x double>, ptr %{row}.at{start}, align 8")
        yield start, width, f"<{width} x double>"


def _define(head: str, lines: list[str]) -> str:
    return "\n".join([f"define internal {head} nounwind alwaysinline {{", *lines, "}"])
