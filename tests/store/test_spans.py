import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mobicache.store.spans import count, gaps, spans_of, united

numbers = st.sets(st.integers(0, 30))


def members(spans):
    return [number for start, stop in spans for number in range(start, stop)]


@given(numbers, numbers, st.integers(0, 35), st.integers(0, 35))
def test_spans_behave_like_sets(some, others, start, stop):
    first, second = (spans_of(np.array(sorted(chosen), np.int64)) for chosen in (some, others))
    assert count(first) == len(some)
    assert united(first + second) == spans_of(np.array(sorted(some | others), np.int64))
    assert members(gaps(first, range(start, stop))) == sorted(set(range(start, stop)) - some)
