"""IR that treats a short row as a few vectors, which runs faster than a loop and compiles sooner.

A processor stalls when it loads a row in other pieces than it has just stored, so rows are copied in the same pieces.
"""

from collections.abc import Iterator

LENGTHS = range(4, 65)
_WIDTHS = (8, 4, 2, 1)  # LLVM keeps a vector in registers only if its length is a power of two
DECLARATIONS = "".join(f"declare double @llvm.vector.reduce.fadd.v{n}f64(double, <{n} x double>)\n" for n in _WIDTHS)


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


def add_scaled(name: str, length: int) -> str:
    lines = ["%first = insertelement <1 x double> poison, double %factor, i64 0"]
    for i, width, vector in _pieces(length, lines, "out", "row"):
        lines += [
            f"%factor{i} = shufflevector <1 x double> %first, <1 x double> poison, <{width} x i32> zeroinitializer",
            f"%term{i} = fmul contract {vector} %factor{i}, %row{i}",
            f"%sum{i} = fadd contract {vector} %out{i}, %term{i}",
            f"store {vector} %sum{i}, ptr %out.at{i}, align 8",
        ]
    return _define(f"void @{name}(ptr %out, double %factor, ptr %row)", [*lines, "ret void"])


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
