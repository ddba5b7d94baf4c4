"""Gaussian processes whose samples obey x' = A x + B u. Knows nothing of rigs or control.

The GPyTorch kernel is in `lodempc_ros.gp.torch`, which needs the `train` extra.
"""

from ._conditioning import Observations, Posterior
from ._kernel import Kernel

__all__ = ["Kernel", "Observations", "Posterior"]
