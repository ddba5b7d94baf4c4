"""The name and the unit in a column's header."""

from ...config.tables._units import split

__all__ = ["split"]
