"""One drawn rig with its loads over time, as a rig file and in CasADi."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import casadi
import numpy as np
import yaml

from ..model import expression

_SUBSTEPS = 4
_CORNER = 1e-2  # IPOPT gets max(a, b) with its corner rounded by this much


@dataclass(frozen=True)
class Case:
    """`states`, `inputs` and `reference` are as in the rig file. Only the constants can be wrong."""

    task: str
    sample_time: float
    constants: dict[str, float]
    states: dict[str, dict[str, Any]]
    inputs: dict[str, dict[str, Any]]
    loads: dict[str, np.ndarray]  # a value for each sample. They go on after the run, as a forecast does.
    reference: dict[str, Any]
    samples: int
    minimise: str | None = None
    signals: dict[str, dict[str, Any]] = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "signals", self.states | self.inputs)

    def column(self, key: str, default: float = 0.0) -> np.ndarray:
        """By state, and then by input."""
        return np.array([keys.get(key, default) for keys in self.signals.values()], float)

    @property
    def span(self) -> np.ndarray:
        return self.column("max") - self.column("min")

    @property
    def wanted(self) -> np.ndarray:
        """The lowest and the highest wanted value of each state."""
        wishes = [self.reference.get(name, {}) for name in self.states]
        bands = [wish if isinstance(wish, dict) else {"min": wish, "max": wish} for wish in wishes]
        return np.array([[band.get("min", -np.inf), band.get("max", np.inf)] for band in bands]).T

    @property
    def load_rows(self) -> np.ndarray:
        return np.column_stack(list(self.loads.values()))

    def in_samples(self, key: str) -> np.ndarray:
        """Each input's time of that name."""
        return np.ceil(self.column(key)[len(self.states) :] / self.sample_time - 1e-9).astype(int)

    def write(self, path: Path) -> None:
        """The loads go into a CSV file beside it."""
        rows, forecast = self.load_rows, path.with_suffix(".csv")
        changes = np.flatnonzero(np.diff(rows, axis=0).any(axis=1)) + 1
        table = [[0.0, *rows[0]], *([k * self.sample_time, *rows[side]] for k in changes for side in (k - 1, k))]
        np.savetxt(forecast, table, fmt="%.12g", delimiter=",", header=",".join(["t", *self.loads]), comments="")
        loads = {
            name: {"min": min(0.0, 2 * float(each.min())), "max": 2 * float(each.max()), "initial": float(each[0])}
            for name, each in self.loads.items()
        }
        keys = {
            "system": {"constants": self.constants, "states": self.states, "inputs": self.inputs, "loads": loads},
            "reference": self.reference,
            "schedule": {"forecast": {"time": 0.0, "file": forecast.name}},
            "controller": {"sample_time": self.sample_time, "preview": True},
            "plant": {"duration": self.sample_time * self.samples},
        }
        keys["controller"] |= {"minimise": self.minimise} if self.minimise else {}
        path.write_text(yaml.safe_dump(keys, sort_keys=False, default_flow_style=None))


class Equations:
    """Functions of the states x, the commands u and the loads, in the rig's units.

    Attributes:
        advance: (x, u, the delayed u that acts, loads) to the next x, and the cost of that sample.
        excess: (x, u, loads) to how far each `at_most` and `at_least` is broken, in ranges.
        on_input: which of those limit an input.
    """

    def __init__(self, case: Case, factors: np.ndarray, *, smooth: bool = False) -> None:
        """`factors` are the true constants over the file's. The limits and the cost keep the file's."""
        x, u, acting, loads = (
            casadi.SX.sym("z", len(names)) for names in (case.states, case.inputs, case.inputs, case.loads)
        )

        def read(text: str, states: casadi.SX, inputs: casadi.SX, scale: np.ndarray | float = 1.0) -> casadi.SX:
            values = casadi.vertcat(states, inputs, loads, scale * np.array(list(case.constants.values())))
            symbols = dict(zip([*case.signals, *case.loads, *case.constants], casadi.vertsplit(values), strict=True))
            return expression(text, symbols | {"max": _rounded_max if smooth else casadi.fmax})

        def rates(z: casadi.SX) -> casadi.SX:
            of_states = [read(keys["rate"], z[:-1], acting, factors) for keys in case.states.values()]
            return casadi.vertcat(*of_states, read(case.minimise or "0", z[:-1], u))

        z, h = casadi.vertcat(x, 0), case.sample_time / _SUBSTEPS
        for _ in range(_SUBSTEPS):
            k1 = rates(z)
            k2 = rates(z + h / 2 * k1)
            k3 = rates(z + h / 2 * k2)
            z = z + h / 6 * (k1 + 2 * k2 + 2 * k3 + rates(z + h * k3))
        self.advance = casadi.Function("advance", [x, u, acting, loads], [z[:-1], z[-1]])
        limits = [
            (name in case.inputs, sign * read(f"{name} - ({keys[side]})", x, u) / (keys["max"] - keys["min"]))
            for name, keys in case.signals.items()
            for side, sign in (("at_most", 1), ("at_least", -1))
            if side in keys
        ]
        self.on_input = np.array([on_input for on_input, _ in limits], bool)
        self.excess = casadi.Function("excess", [x, u, loads], [casadi.vertcat(*(each for _, each in limits))])


def _rounded_max(a: casadi.SX, b: casadi.SX) -> casadi.SX:
    return (a + b + casadi.sqrt((a - b) ** 2 + _CORNER**2)) / 2
