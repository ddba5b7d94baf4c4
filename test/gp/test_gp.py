"""The Smith form, the kernel and conditioning, on random systems."""

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from linear_systems import systems
from sympy.matrices.normalforms import smith_normal_form

from lodempc_ros.gp import Kernel, Observations, Posterior
from lodempc_ros.gp._smith import smith_latents


def apply_h(a, b, column):
    """[A − ∂I | B] times a polynomial column."""
    return np.pad(np.hstack([a, b]) @ column, ((0, 0), (0, 1))) - np.pad(column[: len(a)], ((0, 0), (1, 0)))


def ode_error(a, b, function, times, h=1e-3):
    """How far z = function(times) is from x' = A x + B u, relative to the terms' size."""
    z = function(times)
    slope = (8 * (function(times + h) - function(times - h)) - function(times + 2 * h) + function(times - 2 * h)) / (
        12 * h
    )
    return np.abs(slope[:, : len(a)] - z @ np.hstack([a, b]).T).max() / (1e-9 + np.abs(z).max() * (1 + np.abs(a).max()))


@given(systems())
def test_h_v_has_zero_free_columns_of_least_degree(system):
    a, b = system
    free = [latent.column for latent in smith_latents(a, b) if latent.polynomial is None]
    assert len(free) == b.shape[1]
    for j, column in enumerate(free):
        assert np.abs(apply_h(a, b, column)).max() <= 1e-12 * np.abs(column).max() * (1 + np.abs(a).max())
        assert column[len(a) + j, -1] == 1
    reached = sympy.Matrix(np.hstack([np.linalg.matrix_power(a, k) @ b for k in range(len(a))]).astype(int)).rank()
    assert sum(column.shape[1] - 1 for column in free) == reached
    orders = [len(latent.polynomial) - 1 for latent in smith_latents(a, b) if latent.polynomial is not None]
    assert sum(orders) == len(a) - reached


@settings(max_examples=25)
@given(systems(largest=2))
def test_the_diagonal_is_sympys(system):
    a, b = system
    d = sympy.Symbol("d")
    h = (sympy.Matrix(a.astype(int)) - d * sympy.eye(len(a))).row_join(sympy.Matrix(b.astype(int)))
    entries = [sympy.Poly(entry, d).monic() for entry in smith_normal_form(h, domain=sympy.QQ[d]).diagonal()]
    expected = [[float(c) for c in entry.all_coeffs()[::-1]] for entry in entries if entry.degree()]
    found = [latent.polynomial.tolist() for latent in smith_latents(a, b) if latent.polynomial is not None]
    assert found == sorted(expected, key=len)


def test_one_unreached_mode_beside_a_long_chain():
    a = np.array([[0, 1, -1, -1, 0], [-3, -1, -5, -3, 0], [-1, 1, 4, 3, 0], [5, -2, 0, -1, 1], [-5, -2, -3, -1, -1]])
    assert smith_latents(a, np.array([[-1], [1], [2], [-3], [3]]))[0].polynomial.tolist() == [1, 1]


def test_six_states_and_two_inputs_need_only_degree_three():
    random = np.random.default_rng(0)
    latents = smith_latents(random.normal(size=(6, 6)), random.normal(size=(6, 2)))
    assert [latent.column.shape[1] - 1 for latent in latents] == [3, 3]


@given(systems(), st.floats(0.5, 3))
def test_the_kernel_is_positive_semi_definite(system, lengthscale):
    a, b = system
    times = np.array([0.0, 0.4, 1.1, 1.7])
    gram = Kernel(a, b, lengthscale)(times, times).reshape(4 * sum(b.shape), -1)
    assert gram == pytest.approx(gram.T, abs=1e-12 * np.abs(gram).max())
    assert np.linalg.eigvalsh(gram).min() >= -1e-12 * np.abs(gram).max()


@given(systems(), st.integers(0, 2**32))
def test_posterior_means_and_samples_obey_the_ode(system, seed):
    a, b = system
    random, channels = np.random.default_rng(seed), sum(b.shape)
    values = np.where(random.random((3, channels)) < 0.3, np.nan, random.normal(size=(3, channels)))
    posterior = Posterior(
        Kernel(a, b, 1.5), Observations([0.0, 0.7, 2.0], values, random.uniform(0.01, 1, values.shape))
    )
    times = np.array([0.3, 1.2])
    assert ode_error(a, b, posterior.mean, times) < 1e-6
    grid = np.concatenate([times + 0.02 * k for k in range(-2, 3)])
    variances, directions = np.linalg.eigh(posterior.covariance(grid, grid).reshape(len(grid) * channels, -1))
    sample = (directions @ (np.sqrt(np.maximum(variances, 0)) * random.normal(size=len(variances)))).reshape(
        len(grid), -1
    )
    assert ode_error(a, b, lambda t: sample[np.abs(grid - t[:, None]).argmin(axis=1)], times, h=0.02) < 1e-3


def test_conditioning_is_the_textbook_formula_with_channels_left_out():
    kernel = Kernel([[-1.0]], [[2.0]], 0.8, 1.3)
    values, variances = np.array([[1.0, np.nan], [0.5, -0.2]]), np.array([[0.1, 7.0], [1e-3, 0.5]])
    posterior = Posterior(kernel, Observations([0.0, 1.0], values, variances))
    joint, seen = kernel([0.0, 1.0, 0.4], [0.0, 1.0, 0.4]).reshape(6, 6), [0, 2, 3]
    gain = joint[4:, seen] @ np.linalg.inv(joint[np.ix_(seen, seen)] + np.diag(variances.ravel()[seen]))
    assert posterior.mean([0.4])[0] == pytest.approx(gain @ values.ravel()[seen])
    assert posterior.variance([0.4])[0] == pytest.approx(np.diag(joint[4:, 4:] - gain @ joint[seen, 4:]))


@settings(max_examples=15)
@given(systems(), st.integers(0, 2**32))
def test_each_drawn_sample_obeys_the_ode(system, seed):
    a, b = system
    posterior = Posterior(Kernel(a, b, 1.5), Observations([0.0], np.ones((1, sum(b.shape))), 0.1))
    grid = 0.7 + 0.02 * np.arange(-2, 3)
    for sample in posterior.sample(grid, 3, seed):
        assert ode_error(a, b, lambda t, z=sample: z[np.abs(grid - t).argmin()][None], grid[2], h=0.02) < 1e-4


@pytest.mark.parametrize("observed", [0, 2])
def test_samples_have_the_mean_and_covariance_in_channels_of_any_size(observed):
    values = np.array([[1.0, np.nan], [0.5, 1e-9]])[:observed]
    posterior = Posterior(Kernel([[-1.0]], [[2e9]], 0.8, 1e-9), Observations([0, 1][:observed], values, [0.1, 1e-20]))
    times = [0.0, 1.4, 0.5, 0.5]
    samples, deviations = posterior.sample(times, 20_000, 1), np.sqrt(posterior.variance(times))
    scores = ((samples - posterior.mean(times)) / deviations).reshape(20_000, 8)
    correlations = posterior.covariance(times, times).reshape(8, 8) / np.outer(deviations, deviations)
    assert scores.mean(axis=0) == pytest.approx(0, abs=0.03)
    assert np.cov(scores.T) == pytest.approx(correlations, abs=0.04)
    assert posterior.sample(times, 2, 1) == pytest.approx(samples[:2], rel=1e-9, abs=0)
    assert posterior.sample(times, 2, 2) != pytest.approx(samples[:2], rel=0.1, abs=0)


def test_bad_arguments_are_refused():
    posterior = Posterior(Kernel([[0.0]], [[1.0]]), Observations([0.0], [[1.0, 1.0]], 1.0))
    for times, count in ((1.0, 1), ([np.nan], 1), ([1.0], -1), ([1.0], 2.5)):
        with pytest.raises(ValueError, match=r"(times|count) must be"):
            posterior.sample(times, count, 0)
    with pytest.raises(ValueError, match="shapes"):
        Kernel(np.eye(2), np.ones((3, 1)))
    with pytest.raises(ValueError, match="positive, finite variance"):
        Posterior(Kernel([[0.0]], [[1.0]]), Observations([0.0], [[1.0, 1.0]], 0.0))
