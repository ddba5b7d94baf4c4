"""Type names that every layer shares."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
