"""Mergeable sums against exact rational arithmetic and SciPy."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mobicache.store.exact_sums import Sums, sums_by_key

FINITE = st.floats(allow_nan=False, allow_infinity=False)


def sums(x, y=None):
    return sums_by_key([("key", np.array(x, float), None if y is None else np.array(y, float))]).get("key", Sums())


@given(st.lists(st.tuples(FINITE, FINITE), min_size=1, max_size=20), st.integers(0, 20))
def test_sums_are_exact_however_the_rows_are_split(pairs, split):
    x, y = zip(*pairs, strict=True)
    whole = sums(x, y)
    exact = [(Fraction(a), Fraction(b)) for a, b in pairs]
    terms = [(a, b, a * a, a * b, b * b) for a, b in exact]
    assert [Fraction(total, 2**2400) for total in whole[1:6]] == [sum(column) for column in zip(*terms, strict=True)]
    assert sums(x[:split], y[:split]).plus(sums(x[split:], y[split:])) == whole == Sums.from_text(whole.text())


def test_a_large_mean_does_not_cancel_a_small_spread():
    noise = np.random.default_rng(0).integers(0, 8, 100_000) / 1024
    expected = stats.sem(noise) * stats.t.ppf(0.975, len(noise) - 1)
    assert sums(1e12 + noise).difference().margin == pytest.approx(expected, rel=1e-12)
    assert sums(1e12 + 2 * noise, 1e12 + noise).difference().margin == pytest.approx(expected, rel=1e-12)
    assert sums(np.full(1000, 0.1)).difference() == (0.1, 0.0)


def test_the_ratio_of_means_follows_the_delta_method():
    x, y = np.random.default_rng(1).random((2, 50))
    ratio = x.mean() / y.mean()
    margin = stats.sem(x - ratio * y) * stats.t.ppf(0.975, 49) / y.mean()
    assert sums(x, y).quotient() == pytest.approx((ratio, margin), rel=1e-12)


def test_nan_is_left_out_and_an_infinite_mean_has_no_interval():
    assert sums([1, np.nan, 3], [0, 0, np.nan]) == sums([1], [0])
    mean, margin = sums([1, np.inf, 3]).difference()
    assert mean == np.inf
    assert np.isnan(margin)
