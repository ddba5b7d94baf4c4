"""IR for a product of dense matrices. Each block of the result stays in registers while its terms are added."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from ._vectors import pieces

# Of a block. Its sums are enough to keep the multipliers busy, and leave 4 of AVX2's 16 registers to the factors.
_SUMS, _COLUMNS, _REGISTER = 12, 12, 4
_MOST_ROWS = 8


@dataclass(frozen=True)
class Product:
    """out[i, j] += Σₖ left[i, k] right[k, j]. A stride is the distance in memory when that index grows by one.

    With `is_lower`, the blocks that lie above the diagonal are left out.
    """

    rows: int
    depth: int
    columns: int
    out_stride: int
    left_strides: tuple[int, int]
    is_lower: bool

    def write(self, name: str) -> str:
        lines = ["entry:"]

        def strip(label: str, column: str, width: int) -> None:
            def block(inner_label: str, row: str, height: int) -> None:
                if self.is_lower:
                    lines.append(f"%{inner_label}.end = add nsw i64 {row}, {height}")
                    lines.append(f"%{inner_label}.counts = icmp sgt i64 %{inner_label}.end, {column}")
                    lines.append(f"br i1 %{inner_label}.counts, label %{inner_label}.do, label %{inner_label}.skip")
                    lines.append(f"{inner_label}.do:")
                lines.extend(self._block(inner_label, row, height, column, width))
                lines.append(f"br label %{inner_label}.skip\n{inner_label}.skip:")

            registers = sum(math.ceil(size / _REGISTER) for _, size in pieces(width))
            blocks = math.ceil(self.rows / min(_SUMS // registers, _MOST_ROWS))
            _cover(lines, f"{label}r", self.rows, math.ceil(self.rows / blocks), block)

        _cover(lines, "c", self.columns, _COLUMNS, strip)
        head = f"define internal void @{name}(ptr noalias %out, ptr %left, ptr %right) nounwind {{"
        return "\n".join([head, *lines, "ret void", "}"])

    def _block(self, label: str, row: str, height: int, column: str, width: int) -> list[str]:
        """The sums are the loop's variables. They start from `out`, and go back there."""
        before, variables, body, after = list[str](), list[str](), list[str](), list[str]()
        k, (along_i, along_k) = f"%{label}.k", self.left_strides
        right = _address(body, f"%{label}.right", "%right", (k, self.columns), (column, 1))
        for start, size in pieces(width):
            place = _address(body, f"{right}{start}.at", right, (str(start), 1))
            body.append(f"{right}{start} = load <{size} x double>, ptr {place}, align 8")
        for i in range(height):
            left = _address(body, f"%{label}.left{i}", "%left", (row, along_i), (str(i), along_i), (k, along_k))
            body.append(f"{left}.value = load <1 x double>, ptr {left}, align 8")
            for start, size in pieces(width):
                total, vector = f"%{label}.sum{i}.{start}", f"<{size} x double>"
                steps = (row, self.out_stride), (str(i), self.out_stride), (column, 1), (str(start), 1)
                out = _address(before, f"{total}.at", "%out", *steps)
                before.append(f"{total}.first = load {vector}, ptr {out}, align 8")
                variables.append(f"{total} = phi {vector} [{total}.first, %{label}.in], [{total}.next, %{label}.add]")
                body += [
                    f"{total}.left = shufflevector <1 x double> {left}.value, <1 x double> poison, "
                    f"<{size} x i32> zeroinitializer",
                    f"{total}.term = fmul contract {vector} {total}.left, {right}{start}",
                    f"{total}.next = fadd contract {vector} {total}, {total}.term",
                ]
                after.append(f"store {vector} {total}.next, ptr {out}, align 8")
        return [
            f"br label %{label}.in\n{label}.in:",
            *before,
            f"br label %{label}.add\n{label}.add:",
            f"{k} = phi i64 [0, %{label}.in], [{k}.next, %{label}.add]",
            *variables,
            *body,
            *_repeat(k, 1, self.depth, f"{label}.add", f"{label}.out"),
            *after,
        ]


def _cover(lines: list[str], label: str, length: int, step: int, write: Callable[[str, str, int], None]) -> None:
    """`write(label, start, size)` adds the code for a part: once in a loop of whole steps, and once for the rest."""
    whole, start = length - length % step, f"%{label}.start"
    if whole:
        lines += [f"br label %{label}.in\n{label}.in:", f"br label %{label}.head\n{label}.head:"]
        lines.append(f"{start} = phi i64 [0, %{label}.in], [{start}.next, %{label}.tail]")
        write(f"{label}w", start, step)
        lines += [
            f"br label %{label}.tail\n{label}.tail:",
            *_repeat(start, step, whole, f"{label}.head", f"{label}.out"),
        ]
    if whole < length:
        write(f"{label}e", str(whole), length - whole)


def _repeat(counter: str, step: int, stop: int, again: str, done: str) -> list[str]:
    return [
        f"{counter}.next = add nsw i64 {counter}, {step}",
        f"{counter}.more = icmp slt i64 {counter}.next, {stop}",
        f"br i1 {counter}.more, label %{again}, label %{done}\n{done}:",
    ]


def _address(lines: list[str], name: str, pointer: str, *steps: tuple[str, int]) -> str:
    """Adds the code for `pointer` plus each index times its stride, under that name."""
    for count, (index, stride) in enumerate(steps, 1):
        result = name if count == len(steps) else f"{name}.step{count}"
        lines.append(f"{result} = getelementptr inbounds [{stride} x double], ptr {pointer}, i64 {index}")
        pointer = result
    return name
