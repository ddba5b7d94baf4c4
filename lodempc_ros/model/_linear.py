"""Analysis of a linearised rig, x' = A x + B u. NumPy only: importing SciPy would slow a node's start by half."""

import numpy as np

from .._types import Array

_RANK_TOLERANCE = 1e-9
DIED_OUT, OVERFLOWING = 1e-7, 1e30  # of the closed loop's transition: a horizon is doubled only between these


def discretise(a: Array, b: Array, duration: float) -> tuple[Array, Array]:
    """Φ and Γ of x⁺ = Φ x + Γ u, for an input held over the duration."""
    n = len(a)
    squarings = int(np.ceil(np.log2(max(1.0, 4 * duration * np.abs(a).sum(axis=1).max()))))
    step = duration / 2**squarings
    change = term = step * np.hstack([a, b])
    for order in range(2, 12):
        term = (step / order) * a @ term
        change = change + term
    for _ in range(squarings):
        change = 2 * change + change[:, :n] @ change
    return np.eye(n) + change[:, :n], change[:, n:]


def cost_to_go(transition: Array, noise: Array, precision: Array, steps: float) -> Array:
    """The Riccati solution for z⁺ = F z + G e and the cost Σ zᵀ Q z + eᵀ e, over at least `steps` steps.

    Found by doubling the horizon, so it exists even where the infinite one does not.
    """
    f, g, h = transition, noise @ noise.T, precision
    for _ in range(int(np.ceil(np.log2(max(steps, 1.0))))):
        solved = np.linalg.solve(np.eye(len(f)) + g @ h, np.hstack([f, g]))
        forward, spread = solved[:, : len(f)], solved[:, len(f) :]
        f, g, h = f @ forward, g + f @ spread @ f.T, h + f.T @ h @ forward
        if not DIED_OUT < np.abs(f).max() < OVERFLOWING:
            break
    return (h + h.T) / 2


def reachable_basis(a: Array, b: Array) -> Array:
    """Orthonormal columns that span the states which B can bring about."""
    size = np.abs(a).max() or 1.0
    basis, block = np.zeros((len(a), 0)), b / np.maximum(np.abs(b).max(axis=0), 1e-300)
    while block.size and basis.shape[1] < len(a):
        for _ in range(2):
            block = block - basis @ (basis.T @ block)
        vectors, values, _ = np.linalg.svd(block, full_matrices=False)
        fresh = vectors[:, values > _RANK_TOLERANCE]
        basis, block = np.hstack([basis, fresh]), a @ fresh / size
    return basis


def unreached_modes(a: Array, b: Array) -> list[tuple[complex, list[int]]]:
    """The poles that B cannot move, each with the states that take part in it, the largest part first.

    With Aᵀ and Cᵀ, these are the poles that C cannot see.
    """
    size = np.abs(a).max() or 1.0
    basis = reachable_basis(a, b)
    rest = np.linalg.svd(np.eye(len(a)) - basis @ basis.T)[0][:, : len(a) - basis.shape[1]]
    poles, modes = np.linalg.eig(rest.T @ a.T @ rest)
    poles = np.where(np.abs(poles.real) < 1e-11 * size, 1j * poles.imag, poles)
    parts = np.abs(rest @ modes).T.round(9)
    states = [np.argsort(-each, kind="stable")[: np.count_nonzero(each > 1e-6)].tolist() for each in parts]
    return list(zip(map(complex, poles), states, strict=True))


def describe_mode(states: list[str]) -> str:
    """An input may reach each of several states, and yet not one combination of them, such as their difference."""
    return states[0] if len(states) == 1 else f"one combination of {', '.join(states[:-1])} and {states[-1]}"


def growth_rate(a: Array) -> float:
    """How fast the most unstable mode grows, per second; 0 for a stable or integrating rig."""
    poles = np.linalg.eigvals(a)
    rate = float(poles.real.max())
    return rate if rate > 1e-7 * np.abs(a).max() else 0.0
