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

__all__ = ["Config", "ConfigError", "Controller", "Plan", "Step", "load_config"]

# Loaded on first use, so that a node can limit its BLAS threads before NumPy starts them.
_LAZY = {"Controller": ".control._controller", "Plan": ".control._step", "Step": ".control._step"}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_LAZY[name], __name__), name)
