"""Writes random kernels that stay within the translator's subset, and in which Python raises nothing.

Every float is kept to a small multiple of 1/4, or is NaN or infinite. Sums and products of a few such numbers are
exact, so compiled code must give the very same ones, in whatever order it adds or rounds.
"""

import random

HEADER = """
import math
import numpy as np

def snap(x: float) -> float:
    return int(4 * x) / 4 if -16 < x < 16 else x if not math.isfinite(x) else 1.5

def within(i: int, size: int) -> int:
    return max(0, min(abs(i), size - 1))

def tally(counts: np.ndarray, i: int) -> int:
    counts[0] += 1
    return within(i + counts[0], 9)
"""
LENGTH = 5  # of the workspace's rows; `table` has three of them


class Writer:
    def __init__(self, seed):
        self.random = random.Random(seed)

    def pick(self, *forms):
        """One of the forms, of which each is a function that writes text."""
        return self.random.choice(forms)()

    def word(self, words):
        return self.random.choice(words.split())

    def index(self, size, depth):
        constant = str(self.random.randrange(-size, size))
        return f"within({self.integer(depth - 1)}, {size})" if depth > 0 and self.random.random() < 0.5 else constant

    def row(self, depth):
        return self.pick(lambda: self.word("row other w.row local"), lambda: f"w.table[{self.index(3, depth)}]")

    def element(self, depth):
        return self.pick(
            lambda: f"{self.row(depth)}[{self.index(LENGTH, depth)}]",
            lambda: f"w.table[{self.index(3, depth)}, {self.index(LENGTH, depth)}]",
        )

    def integer(self, depth):
        if depth <= 0:
            return self.word("i j i j 0 1 2 (-3) w.size len(row) w.table.shape[-2] w.counts[1] w.counts[-1]")
        number, deeper = lambda: self.integer(depth - 1), depth - 1
        return self.pick(
            number,
            lambda: f"({number()} {self.word('+ - *')} {number()})",
            lambda: f"{self.word('abs int -')}({number()})",
            lambda: f"{self.word('min max')}({number()}, {number()}, {number()})",
            lambda: f"({self.integer(0)} ** {self.word('0 1 2 3')})",
            lambda: f"({number()} if {self.condition(deeper)} else {number()})",
            lambda: f"int(min(9.5, max(-9.5, {self.real(deeper)})))",
            lambda: f"int({self.boolean(deeper)})",
            lambda: f"tally(w.counts, {number()})",
        )

    def real(self, depth):
        if depth <= 0:
            return self.pick(lambda: self.word("x y x y w.gain 0.5 (-2.0) 0.0"), lambda: self.element(0))
        number, deeper = lambda: self.real(depth - 1), depth - 1
        return self.pick(
            lambda: self.element(depth),
            lambda: f"({number()} {self.word('+ - *')} {self.number(deeper)})",
            lambda: f"({self.number(deeper)} / {self.word('2 (-4) 0.5')})",
            lambda: f"{self.word('abs -')}({number()})",
            lambda: f"{self.word('min max')}({number()}, {self.number(deeper)}, {number()})",
            lambda: f"({self.real(0)} ** {self.word('0 1 2 3')})",
            lambda: f"({number()} if {self.condition(deeper)} else {self.number(deeper)})",
        )

    def number(self, depth):
        return self.real(depth) if self.random.random() < 0.7 else self.integer(depth)

    def boolean(self, depth):
        def comparison():
            return f"{self.word('< <= > >= == !=')} {self.number(depth - 1)}"

        if depth <= 0:
            return self.pick(lambda: self.word("flag w.enabled"), lambda: f"({self.number(0)} {comparison()})")
        return self.pick(
            lambda: f"({self.number(depth - 1)} {comparison()})",
            lambda: f"({self.number(depth - 1)} {comparison()} {comparison()})",
            lambda: f"({self.boolean(depth - 1)} {self.word('and or == !=')} {self.boolean(depth - 1)})",
            lambda: f"(not {self.condition(depth - 1)})",
            lambda: f"math.isfinite({self.real(depth - 1)})",
        )

    def condition(self, depth):
        return self.pick(
            lambda: self.boolean(depth),
            lambda: self.boolean(depth),
            lambda: f"({self.integer(depth - 1)} {self.word('and or')} {self.boolean(depth - 1)})",
        )

    def block(self, length, depth, looping=False):
        return [f"    {line}" for _ in range(length) for line in self.statement(depth, looping)]

    def statement(self, depth, looping):
        forms = [
            lambda: [f"{self.word('x y')} = snap({self.real(2)})"],
            lambda: [f"{self.word('i j')} = within({self.integer(2)}, 9) - 3"],
            lambda: [f"flag = {self.boolean(2)}"],
            lambda: [f"{self.element(2)} = snap({self.real(2)})"],
            lambda: [f"{self.element(2)} {self.word('+= -=')} within({self.integer(2)}, 3)"],
            lambda: [f"w.counts[{self.index(3, 2)}] {self.word('+= -= =')} within({self.integer(1)}, 3)"],
            lambda: [f"x {self.word('+= -=')} snap({self.real(1)})"],
            lambda: [f"x, {self.element(1)}, y, i, j = y, x, {self.element(1)}, j, i"],
            lambda: [f"row, other = other, {self.row(1)}"],
            lambda: [f"w.table[{self.index(3, 1)}], row[:] = {self.row(1)}, {self.row(1)}"],
            lambda: [f"{self.row(1)}[:] = {self.pick(lambda: self.real(0), lambda: self.integer(0))}"],
        ]
        bounds = f"within({self.integer(1)}, 7) - 2, within({self.integer(1)}, 7) - 2, {self.word('1 1 2 -1 -3')}"
        count = f"count{depth}"
        nested = [
            lambda: [f"if {self.condition(2)}:", *inner(looping), "else:", *inner(looping)],
            lambda: [f"if {self.boolean(1)} and {self.boolean(1)}:", f"    return {self.integer(1)}"],
            lambda: [f"for {self.word('i j')} in range({bounds}):", *inner(True)],
            lambda: [f"{count} = 0", f"while {count} < 3 and {self.condition(1)}:", f"    {count} += 1", *inner(True)],
        ]

        def inner(in_loop):
            leave = [f"    if {self.boolean(0)}:", f"        {self.word('break continue')}"] if in_loop else []
            return [*self.block(1, depth - 1, in_loop), *leave, *self.block(1, depth - 1, in_loop)]

        return self.pick(*forms, *(2 * nested if depth else []))

    def kernel(self, name):
        lines = [
            f"def {name}(w) -> int:",
            "    x, y, i, j, flag = w.row[0], w.row[1], w.counts[1], 2, w.row[2] > 0",
            f"    row, other, local = w.row, w.table[1], np.zeros({LENGTH})",
            *self.block(7, 2),
            "    w.results[0], w.results[1], w.results[2], w.results[3] = x, y, j, int(flag)",
            "    w.last[:] = local",
            "    return i",
        ]
        return "\n".join(lines) + "\n"
