import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mobicache.store.spans import missing_spans, span_size, span_union, spans_of

numbers = st.sets(st.integers(0, 30))


def members(spans):
    return [number for start, stop in spans for number in range(start, stop)]


@given(numbers, numbers, st.integers(0, 35), st.integers(0, 35))
def test_spans_behave_like_sets(some, others, start, stop):
    first, second = (spans_of(np.array(sorted(chosen), np.int64)) for chosen in (some, others))
    assert span_size(first) == len(some)
    assert span_union(first + second) == spans_of(np.array(sorted(some | others), np.int64))
    assert members(missing_spans(first, range(start, stop))) == sorted(set(range(start, stop)) - some)
