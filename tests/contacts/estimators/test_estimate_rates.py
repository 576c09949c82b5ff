import numpy as np
import pytest
from scipy.sparse import coo_matrix, csr_array

from mobicache.base.errors import InputError, TooLargeError
from mobicache.contacts.estimators import estimate_rates
from mobicache.contacts.trace import Trace

TRACE = Trace.from_contacts(["b", "a", "a"], ["a", "b", "c"], [0, 50, 100], [5, 55, 105], users=["a", "b", "c", "d"])


def test_count_is_starts_in_the_windows_over_their_length():
    rng = np.random.default_rng(0)
    start = rng.integers(100, size=400)
    trace = Trace.from_contacts(rng.integers(7, size=400), rng.integers(7, size=400), start, start + 1)
    expected = np.zeros((7, 7))
    for a, b, start, _ in trace.to_frame().itertuples(index=False):
        expected[[a, b], [b, a]] += (10 <= start < 40 or 60 <= start < 70) / 40
    windows = [(60, 70), (10, 30), (20, 40)]
    dense, sparse = estimate_rates(trace, windows), estimate_rates(trace, windows, sparse=True)
    assert isinstance(dense, np.ndarray) and isinstance(sparse, csr_array)
    assert dense == pytest.approx(expected)
    assert (sparse.toarray() == dense).all()


def test_many_users_get_sparse_rates():
    trace = Trace.from_contacts([0], [29_999], [5], [6], users=range(30_000))
    rates = estimate_rates(trace, [(0, 10)])
    assert (rates.nnz, rates[29_999, 0]) == (2, 0.1)
    with pytest.raises(TooLargeError, match="sparse=False"):
        estimate_rates(trace, [(0, 10)], sparse=False)


def test_windows_without_contacts_are_an_error_unless_allowed():
    with pytest.raises(InputError, match="no contact starts in"):
        estimate_rates(TRACE, [(200, 300)])
    assert estimate_rates(TRACE, [(200, 300)], allow_empty=True).tolist() == np.zeros((4, 4)).tolist()


def test_an_estimator_from_a_users_file(tmp_path):
    source = tmp_path / "mine.py"
    source.write_text("def flat(trace, windows, deadline):\n    return [[deadline / windows[0, 1]] * 4] * 4\n")
    assert (estimate_rates(TRACE, [(0, 200)], f"{source}:flat", deadline=50) == np.full((4, 4), 0.25)).all()


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        ("cuont", "did you mean 'count'"),
        (lambda trace: None, r"must take \(trace, windows, deadline\)"),
        (lambda *_: None, "matrix of numbers, got None"),
        (lambda *_: [[1], [1, 2]], "matrix of numbers"),
        (lambda *_: np.ones((3, 3)), r"shape \(4, 4\), got \(3, 3\)"),
        (lambda *_: np.full((4, 4), np.nan), "0 or more, got nan"),
        (lambda *_: coo_matrix(-np.eye(4)), "0 or more, got -1"),
    ],
)
def test_a_faulty_estimator_is_named(estimator, message):
    with pytest.raises(InputError, match=message):
        estimate_rates(TRACE, [(0, 200)], estimator)
