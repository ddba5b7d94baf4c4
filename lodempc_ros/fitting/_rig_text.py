"""The commented rig files that `lodempc init` writes."""

import re
from collections.abc import Collection, Iterator
from itertools import chain, count
from pathlib import Path as File

from ..config._numbers import plain_number
from ..config._signal import ascii_name
from ..config._yaml import scalar
from ..logs._units import split
from ._guesses import Guesses, rounded
from ._paths import Path
from ._step_test import Output, StepTest

STARTER = """\
# A starter rig: a heater that warms a block. Put in your own names, numbers and equations, then run
#   lodempc check FILE
#   lodempc simulate FILE --plot run.png
# With the log of a step test, `lodempc init LOG --inputs ... --outputs ...` writes the equations for you.
/**:
  ros__parameters:
    system:
      constants:
        room: 21.0
        gain: 0.7  # how far the temperature moves in the end, for each % of power
        tau: 80.0  # the time constant, in seconds
      states:  # what the rig stores; each is measured unless it says `measured: false`
        temperature:
          rate: (room + gain*power - temperature) / tau  # its change per second
          min: 0.0  # the controller keeps it within these limits, which also set its scale
          max: 100.0
          initial: 21.0
          unit: degC
          # trip_max: 110.0  # beyond this, the inputs go to `safe` and stay there
      inputs:  # what the controller commands
        power:
          min: 0.0
          max: 100.0
          initial: 0.0
          safe: 0.0  # the value when anything fails
          delay: 0.0  # the dead time, in seconds
          unit: "%"
    reference: {temperature: 45.0}
    controller:
      sample_time: 1.0  # seconds
    plant:
      duration: 300.0  # of `lodempc simulate`
"""


def describe(gain: float, path: Path) -> str:
    lags = " and ".join(f"{plain_number(tau, 4)} s" for tau in path.time_constants)
    parts = [
        f"gain {plain_number(gain, 4)}{' per second' * path.integrates}",
        lags and f"time constant{'s' * (len(path.time_constants) > 1)} {lags}",
        path.damping and f"damping {plain_number(path.damping, 3)}",
        f"dead time {plain_number(path.dead_time, 4)} s",
    ]
    return f"{path.kind}: {', '.join(part for part in parts if part)}"


class RigText:
    """An output with a single path is a state itself. One with several is the sum of a hidden state for each.

    Attributes:
        names: each signal's name in the file, by its name in the log.
    """

    def __init__(self, test: StepTest, guesses: Guesses, loads: Collection[str]) -> None:
        self._test, self._guesses, self._loads = test, guesses, loads
        self._taken = {"t"}
        signals = sorted((*test.rests, *test.outputs), key=lambda name: name != _identifier(name))
        self.names = {name: self._fresh(_identifier(name)) for name in signals}
        self._constants: list[str] = []
        self._states: list[str] = []
        self._outputs: list[str] = []
        self._delays: dict[str, float] = {}
        self._rests = {u: self._constant(f"{self.names[u]}_rest", rest, 12) for u, rest in test.rests.items()}
        for name, output in test.outputs.items():
            self._add_output(name, output)

    def __str__(self) -> str:
        guesses, source = self._guesses, " ".join(File(self._test.log.source).name.split())
        reference = ", ".join(f"{self.names[name]}: {scalar(value)}" for name, value in guesses.reference.items())
        groups = {
            "constants:  # times are in seconds; `_rest` is the value before the first step": self._constants,
            "states:": self._states,
            "outputs:": self._outputs,
            "inputs:": [line for u in self._test.rests if u not in self._loads for line in self._drive(u)],
            "loads:": [line for u in self._test.rests if u in self._loads for line in self._drive(u)],
        }
        lines = [
            f"# Fitted by `lodempc init` to {source}. The model is linear, and holds near the range of that test.",
            "# Check every line marked GUESS before you connect a real rig.",
            "/**:",
            "  ros__parameters:",
            "    system:",
            *(f"      {line}" for title, group in groups.items() if group for line in _group(title, group)),
            f"    reference: {{{reference}}}  # GUESS: halfway through the test",
            "    controller:",
            f"      sample_time: {scalar(guesses.sample_time)}  # GUESS: seconds; the sensors must be as quick",
            "    plant:",
            f"      duration: {_number(guesses.duration, 9)}  # of `lodempc simulate`",
        ]
        return "\n".join(lines) + "\n"

    def _fresh(self, wish: str) -> str:
        options = chain([wish[:64]], (f"{wish[:58]}_v{number}" for number in count(2)))
        name = next(name for name in options if ascii_name(name) not in self._taken)
        self._taken.add(ascii_name(name))
        return name

    def _constant(self, name: str, value: float, digits: int = 5) -> str:
        name = self._fresh(name)
        self._constants.append(f"{name}: {_number(value, digits)}")
        return name

    def _signal(self, name: str, *more: str) -> list[str]:
        low, high = self._guesses.limits[name]
        mark, unit = "  # GUESS" * (name in self._guesses.guessed), self._test.log.units.get(name)
        lines = [f"min: {scalar(low)}{mark}", f"max: {scalar(high)}{mark}", *more]
        return [*lines, f"unit: {scalar(unit)}"] if unit else lines

    def _drive(self, name: str) -> Iterator[str]:
        rest, safe = self._test.rests[name], self._test.log.constant(f"{name}.safe")
        lines = [f"initial: {scalar(rest)}"]
        if name not in self._loads:
            mark = "  # GUESS: the value when anything fails" * (safe is None)
            lines.append(f"safe: {scalar(self._guesses.safe[name] if safe is None else safe)}{mark}")
        if name in self._delays:
            lines.append(f"delay: {_number(self._delays[name])}  # the dead time")
        return _group(f"{self.names[name]}:", self._signal(name, *lines))

    def _hidden(self, name: str, rate: str, size: float) -> None:
        """Its limits are so wide that they only set its scale."""
        limit = float(f"{2 * size:.2g}")
        fixed = f"min: {scalar(-limit)}, max: {scalar(limit)}, initial: 0.0, measured: false, weight: 0.0"
        self._states += [f'{name}: {{rate: "{rate}",', f"  {fixed}}}"]

    def _span(self, name: str) -> float:
        return self._guesses.limits[name][1] - self._guesses.limits[name][0]

    def _add_output(self, name: str, output: Output) -> None:
        own, start = self.names[name], rounded(output.rest, self._span(name) / 1000)
        alone = sum(not path.integrates for _, path in output.paths.values()) + output.integrates == 1
        rest = "" if alone and output.integrates else self._constant(f"{own}_rest", start, 12)
        parts, slopes = {}, []  # the rate and size of each state that adds to the output, and the integrator's terms
        for source, (gain, path) in output.paths.items():
            self._constants.append(f"# From {self.names[source]} to {own}, {describe(gain, path)}")
            if path.integrates:
                slopes.append(self._slope(name, source))
            else:
                state = own if alone else self._fresh(f"x{self._label(name, source)}")
                size = max(self._span(name), abs(gain) * self._span(source))
                parts[state] = self._rate(name, source, state, f"({own} - {rest})" if alone else state, size), size
        if slopes:
            slopes += [self._constant(f"{own}_drift", output.drift)] if output.drift else []
            parts[own if alone else self._fresh(f"{own}_integral")] = " + ".join(slopes), self._span(name)
        noise = f"noise: {_number(output.noise, 2)}"
        title = f"{own}:  # the fit misses the log by {plain_number(output.rmse, 3)} (RMS)"
        if alone:
            lines = [f"rate: {parts[own][0]}", *self._signal(name, f"initial: {scalar(start)}", noise)]
            self._states += _group(title, lines)
        else:
            for state, (rate, size) in parts.items():
                self._hidden(state, rate, size)
            self._outputs += _group(title, [f"value: {' + '.join([rest, *parts])}", *self._signal(name, noise)])

    def _label(self, name: str, source: str) -> str:
        """`_12` is the path to the first output from the second input. A single path needs none."""
        outputs, inputs = list(self._test.outputs), list(self._test.rests)
        return f"_{outputs.index(name) + 1}{inputs.index(source) + 1}" * (len(outputs) + len(inputs) > 2)

    def _terms(self, name: str, source: str) -> tuple[str, str, list[str]]:
        """Adds a path's constants, and gives its gain, its input's delayed change, and its time constants."""
        (gain, path), label, drive = (
            self._test.outputs[name].paths[source],
            self._label(name, source),
            self.names[source],
        )
        factor = self._constant(f"gain{label}", gain)
        taus = [
            self._constant(f"{tau}{label}", s) for tau, s in zip(("tau", "tau2"), path.time_constants, strict=False)
        ]
        shared = sum(source in output.paths for output in self._test.outputs.values()) > 1
        if path.dead_time and (shared or source in self._loads):
            drive = f"delay({drive}, {self._constant(f'dead_time{label}', path.dead_time)})"
        elif path.dead_time:
            self._delays[source] = path.dead_time
        return factor, f"({drive} - {self._rests[source]})", taus

    def _slope(self, name: str, source: str) -> str:
        gain, drive, taus = self._terms(name, source)
        if not taus:
            return f"{gain}*{drive}"
        inner = self._fresh(f"x{self._label(name, source)}_lagged")
        self._hidden(inner, f"({drive} - {inner}) / {taus[0]}", self._span(source))
        return f"{gain}*{inner}"

    def _rate(self, name: str, source: str, state: str, moved: str, size: float) -> str:
        """Of the state at a stable path's end. `moved` is how far that is from rest."""
        (gain, drive, taus), (_, path) = self._terms(name, source), self._test.outputs[name].paths[source]
        if path.kind == "first order":
            return f"({gain}*{drive} - {moved}) / {taus[0]}"
        inner = self._fresh(f"{state}_{'speed' if path.damping else 'inner'}")
        if path.damping:  # the inner state is τ times the rate
            damping = self._constant(f"damping{self._label(name, source)}", path.damping)
            self._hidden(inner, f"({gain}*{drive} - {moved} - 2*{damping}*{inner}) / {taus[0]}", size)
            return f"{inner} / {taus[0]}"
        self._hidden(inner, f"({gain}*{drive} - {inner}) / {taus[1]}", size)
        return f"({inner} - {moved}) / {taus[0]}"


def _identifier(name: str) -> str:
    """The log's name where a rig file can have it, or else the nearest that it can."""
    if name.isidentifier() and name.replace("_", "a").isalnum():
        return name
    words = "_".join(re.findall(r"[^\W_]+", "".join(c if f"a{c}".isidentifier() else " " for c in split(name)[0])))
    return words if words.isidentifier() else f"signal_{words}".rstrip("_")


def _number(value: float, digits: int = 5) -> str:
    return scalar(float(f"{value:.{digits}g}"))


def _group(title: str, lines: list[str]) -> Iterator[str]:
    yield title
    yield from (f"  {line}" for line in lines)
