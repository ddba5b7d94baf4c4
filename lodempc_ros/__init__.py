"""LODE-GP model predictive control of process rigs.

The names in `__all__` are public. Every module whose name starts with an underscore is private and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .config._config import Config, load_config
from .config._errors import ConfigError

if TYPE_CHECKING:
    from .control._controller import Controller
    from .control._step import Plan, Step
    from .workbench._from_control import from_control
    from .workbench._linear_model import LinearModel, linearise
    from .workbench._run import Run, simulate

__all__ = [
    "Config",
    "ConfigError",
    "Controller",
    "LinearModel",
    "Plan",
    "Run",
    "Step",
    "from_control",
    "linearise",
    "load_config",
    "simulate",
]

# Loaded on first use, so that a node can limit its BLAS threads before NumPy starts them.
_LAZY = {
    "Controller": ".control._controller",
    "LinearModel": ".workbench._linear_model",
    "Plan": ".control._step",
    "Run": ".workbench._run",
    "Step": ".control._step",
    "from_control": ".workbench._from_control",
    "linearise": ".workbench._linear_model",
    "simulate": ".workbench._run",
}


def __dir__() -> list[str]:
    return sorted({*globals(), *_LAZY})


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_LAZY[name], __name__), name)
