"""Draws the plants. Each is a set of rig-file keys, so that `lodempc simulate` can repeat its trial."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._types import Array
from ...config._config import Config
from ...config._errors import InputError, suggest
from ...config.equations._expression import symbols, walk
from ...model._linear import discretise
from ...model._model import Model, spread
from ...model._system import read_system
from ._rest import Rest, limit_excess

NOISE = 0.003  # of a range, on every other plant
DISTURBANCE = 0.1  # of an input's range, at most
_LEAST_DISTURBANCE = 0.03  # where an input rests near a limit; the disturbance then makes it move away from there
CYCLE, WANDER = "cycle", "wander"
_MOVING = ("", CYCLE, WANDER, "", "", "", CYCLE, WANDER)  # by the seed, so that each comes with and without noise
_PERIODS = 1 / 6, 1 / 2  # of a wait, the shortest and the longest
_STEPS = 4096  # in a sensor's range
_ORDINARY = 1.5  # the most that a constant's relative change may be magnified in a rate

Keys = dict[str, Any]


@dataclass(frozen=True)
class Draw:
    """How one plant differs from the file.

    Attributes:
        factors: by the name of a constant, or else of a state (for its rate) or an input (for its gain).
        lag: the seconds of unstated lag in all.
        parts: the keys for "constants", "lag" and "noise".
        signs: which way the disturbance pushes each input.
        moving: CYCLE or WANDER if it is also tried under a disturbance that keeps moving, or else "".
        period: that disturbance's time scale, as a share of a wait.
    """

    seed: int
    factors: dict[str, float]
    lag: float
    noisy: bool
    parts: dict[str, Keys]
    signs: Array
    moving: str
    period: float


class Plants:
    """Varies the file's own `plant` section.

    Attributes:
        spreads: how far off each factor may be.
    """

    def __init__(self, config: Config, lag: float, off: float, constants: Sequence[str] | None) -> None:
        self._config, self.lag = config, lag
        self._values = config.equations.fix(config.section("plant.constants"))
        for name in constants or ():
            if name not in config.constants:
                raise InputError(
                    f"--constants {name}: {config.source} has no such constant. {suggest(name, config.constants)}"
                )
        shares = dict.fromkeys(constants, 1.0) if constants else _uncertain_constants(config)
        shares = shares or {signal.name: 1.0 for signal in (*config.states, *config.inputs)}
        self.spreads = {name: off * share for name, share in shares.items()}

    def draw(self, seed: int) -> Draw:
        config, random = self._config, np.random.default_rng(seed)
        total = self.lag * float(np.sqrt(random.uniform()))
        actuator, dead, sensor = (total * random.dirichlet([1, 1, 1])).tolist()
        signs = random.choice([-1.0, 1.0], len(config.inputs))
        factors = {name: 1 + off * random.uniform(-1, 1) for name, off in self.spreads.items()}
        lag: Keys = {}
        for signal in config.inputs:
            lag[f"plant.lag.{signal.name}"] = config[f"plant.lag.{signal.name}"] + actuator
            lag[f"plant.delay.{signal.name}"] = config.values.get(f"plant.delay.{signal.name}", signal.delay) + dead
        noise: Keys = {"plant.seed": seed}
        for each in config.sensors:
            lag[f"plant.lag.{each.name}"] = config[f"plant.lag.{each.name}"] + sensor
            own = config.values.get(f"plant.noise.{each.name}", each.noise)
            noise[f"plant.noise.{each.name}"] = max(own, NOISE * each.span * (seed % 2))
            noise[f"plant.resolution.{each.name}"] = config[f"plant.resolution.{each.name}"] or each.span / _STEPS
        parts = {"constants": self._multiply(factors), "lag": lag, "noise": noise}
        moving, period = _MOVING[seed % len(_MOVING)], float(random.uniform(*_PERIODS))
        return Draw(seed, factors, total, bool(seed % 2), parts, signs, moving, period)

    def step(self, draw: Draw, rest: Rest, referenced: Array) -> Array:
        """The step of the free inputs, in ranges, as which the disturbance acts. So they can cancel it.

        It leaves them more than half of their room, and takes no state more than half-way to a limit before a loop
        with these lags can have answered.
        """
        config, n = self._config, len(self._config.states)
        inputs, free = rest.point[n:][: len(config.inputs)], ~referenced[n:][: len(config.inputs)]
        signs = np.where(np.abs(inputs - 0.5) > 0.5 - _LEAST_DISTURBANCE / 0.4, np.sign(inputs - 0.5), draw.signs)
        step = signs * free * np.clip(0.4 * np.minimum(inputs, 1 - inputs), _LEAST_DISTURBANCE, DISTURBANCE)
        step *= max(_shares_within_moving_limits(config, rest.point, step), key=abs)
        return np.asarray(step * self._share_within_limits(rest, step))

    def share_for_both_ways(self, rest: Rest, step: Array) -> float:
        """The share of `step` that keeps to its rules whichever way it pushes."""
        inputs = rest.point[len(self._config.states) :][: len(step)]
        moves = step != 0
        of_inputs = np.min(0.4 * np.minimum(inputs, 1 - inputs)[moves] / np.abs(step[moves]), initial=1.0)
        of_moving_limits = min(map(abs, _shares_within_moving_limits(self._config, rest.point, step)))
        of_states = min(self._share_within_limits(rest, sign * step) for sign in (1, -1))
        return float(min(of_inputs, of_moving_limits, of_states))

    def _share_within_limits(self, rest: Rest, step: Array) -> float:
        config, n = self._config, len(self._config.states)
        late = max(each.delay + each.period for each in config.sensors) + max(each.delay for each in config.inputs)
        moved = discretise(rest.a, rest.b, 3 * (self.lag + config.sample_time) + late)[1] @ step
        room = 0.005 + 0.5 * np.where(moved > 0, 1 - rest.point[:n], rest.point[:n])
        return float(1 / max(1.0, np.nan_to_num(np.abs(moved) / room, nan=1e9).max()))

    def disturbance(self, draw: Draw, rest: Rest, referenced: Array, time: float) -> Keys:
        """An event that adds the effect of `step` to the rates."""
        config, rates = self._config, rest.b @ self.step(draw, rest, referenced)
        pushes = config.section("plant.disturbance")
        for event in config.schedule:
            pushes |= config.section(f"schedule.{event.name}.disturbance") if event.time <= time else {}
        prefix = f"schedule.{_free_name('disturbance', config.names('schedule'))}"
        return {f"{prefix}.time": time} | {
            f"{prefix}.disturbance.{state.name}": pushes.get(state.name, 0.0) + rate * state.span
            for state, rate in zip(config.states, rates.tolist(), strict=True)
            if rate
        }

    def _multiply(self, factors: dict[str, float]) -> Keys:
        config, keys = self._config, Keys()
        rates = {state.name: config[f"plant.rates.{state.name}"] or state.rate for state in config.states}
        for index, (name, factor) in enumerate(factors.items()):
            if name in config.constants:
                keys[f"plant.constants.{name}"] = factor * self._values[name]
            elif name in rates:
                gain = _free_name(f"gain{index}", {*config.equations.keys, *self._values})
                keys |= {f"plant.constants.{gain}": factor, f"plant.rates.{name}": f"{gain}*({rates[name]})"}
            else:
                keys[f"plant.gain.{name}"] = factor * config[f"plant.gain.{name}"]
        return keys


def _shares_within_moving_limits(config: Config, point: Array, step: Array) -> tuple[float, float]:
    """Of the inputs' `step`, the largest share of each sign that leaves each limit over half of its room."""
    cancelled = point.copy()
    cancelled[len(config.states) :][: len(step)] -= step
    before = limit_excess(config, point)
    rise, room = limit_excess(config, cancelled) - before, 0.4 * (-before).clip(min=0)
    forward, backward = (np.min(room[sign * rise > 0] / np.abs(rise[sign * rise > 0]), initial=1.0) for sign in (1, -1))
    return float(forward), -float(backward)


def _free_name(name: str, taken: Collection[str]) -> str:
    return _free_name(f"{name}_", taken) if name in taken else name


def _uncertain_constants(config: Config) -> dict[str, float]:
    """For each constant of the equations, its share of the full error.

    That is 1 for a gain or a time constant. An absolute temperature or a constant within an exponential gets less, so
    that it changes the rates no more than those do. A whole exponent gets none.
    """
    model, system = Model(config), read_system(config)
    operations = (each for tree in (*system.rates, *system.named.values()) for each in walk(tree))
    exponents = set().union(*(symbols(operands[1]) for operation, operands in operations if operation == "power"))
    probes = model.w_low + model.w_span * spread(64, len(model.w_low))
    before, shares = model.values_at(probes), {}
    sizes = np.where(np.arange(model.n + model.p) < model.n, np.abs(before), 0.5 / model.value_scale)
    for name, value in system.constants.items():
        if value and not (name in exponents and value.is_integer()):
            model.set_constants({name: 1.001 * value})
            with np.errstate(all="ignore"):
                ratios = 1e3 * np.abs(model.values_at(probes) - before) / sizes
            model.set_constants({name: value})
            columns = (column[np.isfinite(column)] for column in ratios.T)
            magnified = max(float(np.median(column)) if len(column) else 0.0 for column in columns)
            shares[name] = _ORDINARY / max(magnified, _ORDINARY)
    return shares
