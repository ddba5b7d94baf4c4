"""Lags, moving loads and cycles as further states, so that they are integrated with the rig and as exactly."""

import math
from dataclasses import replace

from ..config._config import Config
from ..config._signal import Signal
from ..config.equations._expression import Tree
from ..model._system import System, Tap, read_system

CLOCK_STATE = "the time"


def tap_state(tap: Tap) -> str:
    """The state that holds a load, or a lagging input, at one dead time. No name in a rig file has a space."""
    return f"{tap[0]} after {tap[1]!r}"


def sensor_state(name: str) -> str:
    """The state that holds what a lagging sensor feels."""
    return f"{name} as sensed"


def plant_system(config: Config) -> System:
    """The simulator's equations with those states. A load's taps then carry its slope, and no longer its value."""
    system = read_system(config, plant=True)
    signals = {signal.name: signal for signal in config.signals}
    loads = {load.name: tap_state((load.name, 0.0)) for load in config.loads}
    paces = {f"{name} pace": 1 / lag for name, lag in config.section("plant.lag").items() if lag}
    more: dict[Signal, Tree] = {}

    def follow(name: str, state: str, source: Tree) -> None:
        gap = "sum", (source, ("product", (-1.0, state)))
        more[replace(signals[name], name=state)] = "product", (f"{name} pace", gap)

    moved = [tap for tap in system.taps() if tap[0] in loads or f"{tap[0]} pace" in paces]
    for tap in dict.fromkeys([*moved, *((name, 0.0) for name in loads)]):
        if tap[0] in loads:
            more[replace(signals[tap[0]], name=tap_state(tap))] = "delay", tap
        else:
            follow(tap[0], tap_state(tap), ("delay", tap))
    for sensor in config.sensors:
        if f"{sensor.name} pace" in paces:
            follow(sensor.name, sensor_state(sensor.name), loads.get(sensor.name, sensor.name))
    system = _with_cycles(config, system.substitute({tap: tap_state(tap) for tap in moved}))
    return replace(
        system,
        states=(*system.states, *more),
        rates=(*system.rates, *more.values()),
        constants={**system.constants, **paces},
        keys={**system.keys, **{signal.name: signal.key for signal in more}},
    )


def _with_cycles(config: Config, system: System) -> System:
    """Adds each sine of `plant.cycle` to its state's rate. Its numbers are constants, so others need no new code."""
    cycling = config.names("plant.cycle")
    if not cycling:
        return system
    rates, constants = list(system.rates), dict(system.constants)
    for index, state in enumerate(system.states):
        if state.name in cycling:
            amplitude, frequency = f"{state.name} cycle amplitude", f"{state.name} cycle frequency"
            constants[amplitude] = config[f"plant.cycle.{state.name}.amplitude"]
            constants[frequency] = 2 * math.pi / config[f"plant.cycle.{state.name}.period"]
            sine: Tree = "sin", (("product", (frequency, CLOCK_STATE)),)
            rates[index] = "sum", (rates[index], ("product", (amplitude, sine)))
    clock = Signal(CLOCK_STATE, "plant.cycle", 0.0, config.sample_time, 0.0, "s", "", CLOCK_STATE)
    return replace(
        system,
        states=(*system.states, clock),
        rates=(*rates, 1.0),
        constants=constants,
        keys={**system.keys, CLOCK_STATE: clock.key},
    )
