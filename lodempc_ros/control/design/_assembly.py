"""Builds the parts of a controller for one rig file and one kind of reference."""

import contextlib
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..._types import Array
from ...config._config import Config
from ...config._errors import ConfigError
from ...config._numbers import plain_number
from ...estimation._estimator import Estimator
from ...model._equilibrium import Equilibria, OperatingPoint
from ...model._linear import describe_mode, growth_rate, unreached_modes
from ...model._model import Model
from ...model._structure import LinearSystem, linear_system
from ...native._linalg import ROUNDING
from .._loop import Loop
from .._status import CompiledPlanner, Planner
from ..commands._actuators import Actuators
from ..commands._moving_limits import MovingLimits
from ..mpc._planner import BoundedPlanner
from ..planners._excitation import Excitation
from ..planners._pid import PidPlanner
from ..references._references import References, Setpoint
from ..references._trajectories import Trajectories
from ._linear_loop import linear_loop
from ._tuning import derive
from .pid._design import design_pid

_WIDEST = 1e4  # times a signal's values: wider limits stand for "none", and would make every error count as nothing


class Assembly:
    """Args:

    setpoints: the reference to tune for.
    banded: the signals that will have a band.
    near: where the rig rests now, in its units, if it is running.

    It keeps them as `tuned_for`, so that a controller which goes on from a snapshot derives the same tuning.
    """

    def __init__(
        self, config: Config, setpoints: Mapping[str, Setpoint], banded: Collection[str], near: Array | None = None
    ) -> None:
        self.config, self.banded, method = config, frozenset(banded), config["controller.method"]
        self.unoptimised, point = False, None if near is None else near.tolist()
        self.tuned_for = {"setpoints": dict(setpoints), "banded": sorted(banded), "near": point}
        self.model = model = Model(config)
        self.equilibria = Equilibria(model)
        if method == "excitation":  # the constants are guesses as yet, so their equilibria mean nothing
            self.target = self.equilibria.unsolved(setpoints, np.full(len(model.names), 0.5))
            systems = [linear_system(model, self.target.point)]
        else:
            _require_usual_limits(config, np.array([config.reference.get(name, 0.0) for name in model.names]))
            self.target = self.equilibria.find(setpoints, None if near is None else model.scale(near))
            resting = model.unscale(self.target.point)
            resting[: model.n][self.target.drifting] = 0.0  # such a state may have far to go
            _require_usual_limits(config, resting)
            systems = [linear_system(model, point) for point in (self.target.point, *self._mid_range(setpoints))]
            _require_detectable(config, systems[0], self.target)
            _require_stabilisable(config, systems[0])
        bands = np.array(sorted(map(model.names.index, self.banded)), dtype=np.int64)
        self.tuning = tuning = derive(model, self.target, bands, systems)
        least_stable = max(reversed(systems), key=lambda system: growth_rate(system.a))
        loop = linear_loop(model, least_stable, tuning, self.target, bool(self.banded))
        self.estimator = Estimator(
            model, self.equilibria.structure, loop, tuning.travel_time, tuning.initial_margin, tuning.least_margin
        )
        self.actuators = Actuators(config, self.estimator, config.sample_time, tuning.takeover_time)
        self.trajectories = Trajectories(model)
        self.limits = MovingLimits(self.actuators) if config.moving_limits else None
        self.planner = self._make_planner(method, bands, systems[0])
        self.mpc = self.planner if isinstance(self.planner, BoundedPlanner) else None
        self.pid = self.planner if isinstance(self.planner, PidPlanner) else None
        self.compiled = self.planner if isinstance(self.planner, CompiledPlanner) else None
        self.loop = Loop(self.estimator, self.trajectories, self.actuators, self.limits, self.compiled)

    def save(self) -> dict[str, Any]:
        """What has been estimated, learnt and commanded, as plain data."""
        saved = {"estimator": self.estimator.save(), "actuators": self.actuators.save()}
        return saved | {"pid": self.pid.save()} if self.pid else saved

    def restore(self, saved: dict[str, Any]) -> None:
        """Go on from there without a bump. The signals and the inputs' limits must be the same."""
        self.estimator.restore(saved["estimator"])
        self.actuators.restore(saved["actuators"])
        if self.pid:
            self.pid.restore(saved["pid"])

    def solve(self, references: References, time: float, near: Array, key: str) -> OperatingPoint:
        """The target at `time`, on the branch of `near`. ConfigError if the rig cannot rest there, or at the end."""
        target = self.equilibria.find(references.at(time), self.model.scale(near), key)
        if references.end > time:
            self.equilibria.find(references.at(references.end), target.point, key)
        return target

    def _mid_range(self, setpoints: Mapping[str, Setpoint]) -> list[Array]:
        """An equilibrium nearer to the middle, so that an extreme first reference does not set the pace."""
        middle = {signal.name: signal.min + signal.span / 2 for signal in self.config.signals}
        for share in 0.5 ** np.arange(4) if self.target.square else ():
            with contextlib.suppress(ConfigError):
                moved = {name: float(np.mean(v) + share * (middle[name] - np.mean(v))) for name, v in setpoints.items()}
                return [self.equilibria.find(moved, self.target.point).point]
        return []

    def _make_planner(self, method: str, bands: Array, system: LinearSystem) -> Planner:
        if method == "paper":
            from ..planners._paper import PaperPlanner  # only this one needs the Smith form

            return PaperPlanner(self.estimator, self.actuators, self.trajectories, self.tuning)
        if method == "excitation":
            return Excitation(self.estimator, self.actuators, self.tuning)
        if method == "pid":
            design = design_pid(self.model, self.target, self.tuning)
            return PidPlanner(self.estimator, self.actuators, self.trajectories, design)
        return BoundedPlanner(
            self.estimator, self.actuators, self.limits, self.trajectories, self.tuning, bands, system, self.target
        )


def _require_usual_limits(config: Config, values: Array) -> None:
    for signal, size in zip(config.signals, np.abs(values).tolist(), strict=True):
        usual = max(size, abs(signal.initial))
        if size > ROUNDING * max(1.0, signal.span / _WIDEST) and signal.span > _WIDEST * max(usual, 1.0):
            side, sign = ("max", 1) if abs(signal.max) >= abs(signal.min) else ("min", -1)
            raise config.error(
                f"{signal.key}.{side}",
                f"the limits span {signal.span:g}, but {signal.name} is about {plain_number(usual)}. Errors and "
                "margins count in shares of that span, so write limits of the size that the rig really has, such as "
                f"{side}: {plain_number(sign * 4 * usual, 1)}.",
            )


def _require_detectable(config: Config, system: LinearSystem, target: OperatingPoint) -> None:
    """Refuse a rig with a mode that neither decays nor shows in a sensor. What a batch has made need not show."""
    sensed = system.c[[signal in config.sensors for signal in config.signals]]
    for pole, (index, *_) in unreached_modes(system.a.T, sensed.T):
        if pole.real > 0 or (pole.real == 0 and not target.drifting[index]):
            state = config.states[index]
            raise config.error(
                f"{state.key}.measured",
                f"the rig is not detectable: {state.name} does not settle by itself (pole at {pole.real:.3g}), "
                "and no sensor depends on it. Measure it, or a signal that it drives.",
            )


def _require_stabilisable(config: Config, system: LinearSystem) -> None:
    for pole, states in unreached_modes(system.a, system.b):
        if pole.real > 0:
            state, mode = config.states[states[0]], describe_mode([config.states[i].name for i in states])
            problem = f"{mode} is unstable (pole at {pole.real:.3g}) and no input reaches it."
            raise config.error(f"{state.key}.rate", f"the rig is not stabilisable: {problem} Check the equations.")
