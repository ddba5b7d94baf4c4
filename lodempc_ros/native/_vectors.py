"""IR that treats a short row as one vector, which runs faster than a loop and compiles sooner.

A processor stalls when it loads a row in other pieces than it has just stored, so rows are copied in the same way.
"""

from collections.abc import Callable
from typing import Any

from ._linalg import add_scaled, dot

LENGTHS = range(4, 65)
DECLARATIONS = "".join(f"declare double @llvm.vector.reduce.fadd.v{n}f64(double, <{n} x double>)\n" for n in LENGTHS)

_DOT = """define internal double @{name}(ptr %left, ptr %right) nounwind {{
%a = load <{n} x double>, ptr %left, align 8
%b = load <{n} x double>, ptr %right, align 8
%terms = fmul contract <{n} x double> %a, %b
%total = call reassoc contract double @llvm.vector.reduce.fadd.v{n}f64(double -0.0, <{n} x double> %terms)
ret double %total
}}"""
_ADD_SCALED = """define internal void @{name}(ptr %out, double %factor, ptr %vector) nounwind {{
%a = load <{n} x double>, ptr %out, align 8
%b = load <{n} x double>, ptr %vector, align 8
%first = insertelement <{n} x double> poison, double %factor, i64 0
%factors = shufflevector <{n} x double> %first, <{n} x double> poison, <{n} x i32> zeroinitializer
%terms = fmul contract <{n} x double> %factors, %b
%total = fadd contract <{n} x double> %a, %terms
store <{n} x double> %total, ptr %out, align 8
ret void
}}"""
# By kernel: its definition, its arguments' types, and the argument whose length counts.
DEFINITIONS: dict[Callable[..., Any], tuple[str, list[str], int]] = {
    dot: (_DOT, ["double[]", "double[]"], 0),
    add_scaled: (_ADD_SCALED, ["double[]", "double", "double[]"], 2),
}
