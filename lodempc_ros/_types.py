"""Type names that every layer shares."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]  # of float64, unless the name says that it holds indices or flags
