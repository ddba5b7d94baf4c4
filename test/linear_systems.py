"""Random linear systems, some with modes that no input reaches."""

import numpy as np
from hypothesis import strategies as st
from scipy.linalg import block_diag

UNREACHED = {
    "none": np.zeros((0, 0)),
    "real": [[-1]],
    "integrator": [[0]],
    "repeated": [[-1, 1], [0, -1]],
    "twice the same": [[-1, 0], [0, -1]],
    "complex": [[-1, 2], [-2, -1]],
    "mixed": block_diag([[-1]], [[-1, 1], [0, -1]], [[0, 1], [-1, 0]]),
}


@st.composite
def systems(draw, largest=4):
    """Whole numbers, so that the modes which no input reaches stay exactly so in mixed coordinates."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    n, m, rest = (
        draw(st.integers(1, largest)),
        draw(st.integers(1, 3)),
        UNREACHED[draw(st.sampled_from(list(UNREACHED)))],
    )
    a = block_diag(random.integers(-2, 3, (n, n)), rest)
    a[:n, n:] = random.integers(-1, 2, a[:n, n:].shape)
    b = np.vstack([random.integers(-2, 3, (n, m)), np.zeros((len(rest), m))])
    mix = np.eye(len(a)) + np.tril(random.integers(-1, 2, a.shape), -1)
    return mix @ a @ np.round(np.linalg.inv(mix)), mix @ b
