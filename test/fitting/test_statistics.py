import numpy as np
import pytest
from scipy.signal import lfilter

from lodempc_ros.fitting._statistics import correlation_time, cross_validate


@pytest.mark.parametrize("pole", [0.0, 0.5, 0.9])
def test_the_correlation_time_of_an_autoregression_is_the_textbooks(pole):
    errors = lfilter([1], [1, -pole], np.random.default_rng(0).normal(size=100_000))
    assert correlation_time(errors) == pytest.approx((1 + pole) / (1 - pole), rel=0.1)


def test_it_gives_the_variance_of_the_mean_of_a_slow_error_under_white_noise():
    """The correlation of neighbouring rows alone would give a fifth of it."""
    slow, white = np.random.default_rng(0).normal(size=(2, 6000, 300))
    errors = lfilter([0.3], [1, -0.95], slow, axis=0) + white
    assert errors.var() * correlation_time(errors) / 6000 == pytest.approx(errors.mean(axis=0).var(), rel=0.25)


def test_a_floor_counts_as_white_errors_and_a_log_as_thirty_readings_at_least():
    slow = np.sin(np.arange(3000) / 300)
    assert 3000 / correlation_time(slow) == pytest.approx(30, rel=0.05)
    assert correlation_time(1e-6 * slow, floor=1.0) == pytest.approx(1)
    assert correlation_time(np.zeros(3000)) == 1


@pytest.mark.parametrize(("folds", "fitted_rows"), [(None, [8, 8, 8, 8, 8]), (2, [4, 6, 4, 6, 4]), (9, [8] * 5)])
def test_no_block_is_scored_by_a_fit_that_saw_it(folds, fitted_rows):
    blocks = [np.arange(10) // 2 == k for k in range(5)]
    scores = cross_validate(blocks, lambda seen: np.where(seen, -1, seen.sum()), folds)
    assert [each.tolist() for each in scores] == [[count] * 2 for count in fitted_rows]
