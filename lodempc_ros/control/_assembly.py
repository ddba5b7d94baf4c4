"""Builds the parts of a controller for one rig file and one kind of reference."""

import contextlib
from collections.abc import Collection, Mapping

import numpy as np

from .._types import Array
from ..config._config import Config
from ..config._errors import ConfigError
from ..estimation._estimator import Estimator
from ..model._equilibrium import Aim, Equilibria
from ..model._linear import growth_rate, unreached_modes
from ..model._model import Model
from ..model._structure import System, linear_system
from . import _tuning
from ._actuators import Actuators
from ._courses import Courses
from ._linear_loop import linear_loop
from ._planner import Planner
from ._references import References, Wish

_WIDEST = 1e4  # times a signal's values: wider limits stand for "none", and would make every error count as nothing


class Assembly:
    """Args:

    wishes: the reference to tune for.
    moving: whether references will move along courses.
    banded: the signals that will have a band.
    near: where the rig rests now, in its units, if it is running.
    """

    def __init__(
        self,
        config: Config,
        wishes: Mapping[str, Wish],
        moving: bool,
        banded: Collection[str],
        near: Array | None = None,
    ) -> None:
        self.config, self.moving, self.banded = config, moving, frozenset(banded)
        self.hurried = False  # built from unoptimised code
        self.model = model = Model(config)
        self.equilibria = Equilibria(model)
        method = config["controller.method"]
        if method == "excitation":  # the constants are guesses as yet, so their equilibria mean nothing
            self.aim = self.equilibria.wish(wishes, np.full(len(model.names), 0.5))
            points = [self.aim.point]
        else:
            _require_usual_limits(config, [abs(config.reference.get(s.name, 0.0)) for s in config.signals])
            self.aim = self.equilibria.find(wishes, None if near is None else model.scale(near))
            _require_usual_limits(config, np.abs(model.unscale(self.aim.point)).tolist())
            points = [self.aim.point, *self._nearer_the_middle(wishes)]
        systems = [linear_system(model, point) for point in points]
        if method != "excitation":
            _require_detectable(config, systems[0], self.aim)
            _require_stabilisable(config, systems[0])
        bands = np.array(sorted(map(model.names.index, self.banded)), dtype=np.int64)
        self.tuning = tuning = _tuning.derive(model, self.aim, self.weights_for(self.aim), bands, systems, moving)
        hardest = max(reversed(systems), key=lambda system: growth_rate(system.a))
        loop = linear_loop(model, hardest, tuning, self.aim)
        self.estimator = Estimator(
            model, self.equilibria.structure, loop, tuning.travel_time, tuning.allowance, tuning.lag
        )
        self.actuators, self.courses = Actuators(self.estimator, tuning.takeover_time), Courses(model)
        self.planner = self._make_planner(method, bands)

    def weights_for(self, aim: Aim) -> Array:
        return _tuning.weigh(self.model, self.equilibria.structure, aim, self.moving)

    def solve(self, references: References, time: float, near: Array, key: str) -> Aim:
        """The aim at `time`, on the branch of `near`. ConfigError if the rig cannot rest there, or at the end."""
        aim = self.equilibria.find(references.at(time), self.model.scale(near), key)
        if references.end > time:
            self.equilibria.find(references.at(references.end), aim.point, key)
        return aim

    def _nearer_the_middle(self, wishes: Mapping[str, Wish]) -> list[Array]:
        """Another equilibrium, so that an extreme first reference does not set the pace."""
        middle = {s.name: s.min + s.span / 2 for s in self.config.signals}
        for share in (1.0, 0.5, 0.25, 0.1) if self.aim.square else ():
            with contextlib.suppress(ConfigError):
                moved = {name: float(np.mean(v) + share * (middle[name] - np.mean(v))) for name, v in wishes.items()}
                return [self.equilibria.find(moved, self.aim.point).point]
        return []

    def _make_planner(self, method: str, bands: Array) -> Planner:
        if method == "paper":
            from ._paper import PaperPlanner

            return PaperPlanner(self.actuators, self.tuning)
        if method == "excitation":
            from ._excitation import Excitation

            return Excitation(self.actuators, self.tuning)
        from ._bounded import BoundedPlanner

        return BoundedPlanner(self.actuators, self.courses, self.tuning, bands, self.aim.point)


def _require_usual_limits(config: Config, sizes: list[float]) -> None:
    for signal, size in zip(config.signals, sizes, strict=True):
        usual = max(size, abs(signal.initial))
        if size > max(1e-9, 1e-14 * signal.span) and signal.span > _WIDEST * max(usual, 1.0):
            side = "max" if abs(signal.max) >= abs(signal.min) else "min"
            raise config.error(
                f"{signal.key}.{side}",
                f"the limits span {signal.span:g}, but {signal.name} is about {usual:.3g}. Errors and margins count in "
                f"shares of that span, so write limits of the size that the rig really has, such as "
                f"{side}: {usual * (4 if side == 'max' else -4):.1g}.",
            )


def _require_detectable(config: Config, system: System, aim: Aim) -> None:
    """Refuse a rig with a mode that neither decays nor shows in a sensor. What a batch has made need not show."""
    sensed = system.c[[signal in config.sensors for signal in config.signals]]
    for pole, index in unreached_modes(system.a.T, sensed.T):
        if pole.real > 0 or (pole.real == 0 and not aim.held[index]):
            state = config.states[index]
            raise config.error(
                f"{state.key}.measured",
                f"the rig is not detectable: {state.name} does not settle by itself (pole at {pole.real:.3g}), "
                "and no sensor depends on it. Measure it, or a signal that it drives.",
            )


def _require_stabilisable(config: Config, system: System) -> None:
    for pole, index in unreached_modes(system.a, system.b):
        if pole.real > 0:
            state = config.states[index]
            problem = f"{state.name} is unstable (pole at {pole.real:.3g}) and no input reaches it."
            raise config.error(f"{state.key}.rate", f"the rig is not stabilisable: {problem} Check the equations.")
