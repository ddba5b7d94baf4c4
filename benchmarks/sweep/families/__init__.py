"""The families of rigs, in groups. Tune on `given` and `tuning`; `held_out` measures how well that carries over."""

from . import given, held_out, tuning

_MODULES = {"given": given, "tuning": tuning, "held_out": held_out}
GROUPS = {group: [family.__name__ for family in module.FAMILIES] for group, module in _MODULES.items()}
FAMILIES = {family.__name__: family for module in _MODULES.values() for family in module.FAMILIES}
