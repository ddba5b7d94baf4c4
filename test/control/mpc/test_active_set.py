"""The compiled active-set method on random QPs, against the conditions for an optimum and a linear program."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog, nnls

from lodempc_ros.control.mpc._active_set import ActiveSet, solve_qp
from lodempc_ros.native._kernel import compile_kernels
from lodempc_ros.native._workspace import Workspace

SHAPE, WEIGHTS = (6, 3), 10


class Part(Workspace):
    def __init__(self, **parts):
        vars(self).update(parts)
        self.pack()


def solves(w: ActiveSet) -> int:
    return 1 if solve_qp(w) else 0


def random_problem(seed):
    """Its rows span a random number of directions, so that many depend on others. The last active set is nonsense."""
    random = np.random.default_rng(seed)
    rank = random.integers(2, WEIGHTS + 1)
    rows = random.normal(size=(*SHAPE, rank)) @ random.normal(size=(rank, WEIGHTS))
    middle = rows @ random.normal(size=WEIGHTS) + random.choice([0, 0, 1]) * random.normal(size=SHAPE)
    lower, upper = middle - random.uniform(0, 2, SHAPE), middle + random.uniform(0, 2, SHAPE)
    w = ActiveSet(Part(rows=rows, lower=lower, upper=upper, posterior=Part(weights=np.zeros(WEIGHTS))))
    w.softness[:] = 10 ** random.uniform(-4, 1, SHAPE) * (random.random(SHAPE) < random.choice([0, 0.5]))
    w.sides[:] = random.integers(-1, 2, SHAPE) * random.integers(2)
    return w


@settings(max_examples=400)
@given(st.integers(0, 2**32))
def test_it_finds_the_optimum_if_there_is_one_from_any_active_set(seed):
    w = random_problem(seed)
    solved, weights = compile_kernels(w, solves)[0](), w.constraints.posterior.weights
    rows, lower, upper = (
        w.constraints.rows.reshape(-1, WEIGHTS),
        w.constraints.lower.ravel(),
        w.constraints.upper.ravel(),
    )
    hard, values = w.softness.ravel() == 0, rows @ weights
    sides, room = np.vstack([rows[hard], -rows[hard]]), np.append(upper[hard], -lower[hard])
    assert solved == linprog(np.zeros(WEIGHTS), sides, room, bounds=(None, None)).success
    if solved:
        assert (sides @ weights - room).max() < 1e-6
        excess = (values - np.clip(values, lower, upper))[~hard]
        gradient = weights + excess / w.softness.ravel()[~hard] @ rows[~hard]
        touched = np.vstack([np.zeros(WEIGHTS), sides[sides @ weights > room - 1e-6]])
        assert nnls(touched.T, -gradient)[1] == pytest.approx(0, abs=1e-4 * (1 + np.abs(gradient).max()))
