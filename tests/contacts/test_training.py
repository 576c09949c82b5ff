"""The training part of a trace holds the training windows' contacts, and nothing of the test windows."""

import numpy as np
import pytest

import mobicache as mc
from mobicache.contacts.trace import Trace, training_part

SPLITS = [
    ([(0, 50)], [(50, 100)]),
    ([(10, 30), (40, 60)], [(70, 100)]),
    ([(50, 100)], [(0, 50)]),
    ([(0, 20), (50, 60), (65, 80)], [(25, 45), (80, 100)]),
    ([(0, 20), (40, 60), (70, 90)], [(20, 40)]),
]
A, B = np.triu_indices(4, 1)


def trace_of(linked):
    """From [pair, second], which says whether the pair is in contact."""
    pair, second = np.nonzero(linked)
    return Trace.from_contacts(A[pair], B[pair], second, second + 1, users=range(4))


def seconds_in(windows):
    return np.array([any(lo <= second < hi for lo, hi in windows) for second in range(100)])


def links(rng):
    return np.repeat(rng.random((len(A), 15)) < 0.7, 7, axis=1)[:, :100]


@pytest.mark.parametrize(("train", "test"), SPLITS)
@pytest.mark.parametrize("knows_test", [True, False])
def test_contacts_elsewhere_change_nothing_and_those_inside_are_all_kept(train, test, knows_test):
    rng, inside = np.random.default_rng(0), seconds_in(train)
    # Whether a contact is under way at the edge of a training window is seen from inside that window.
    edges = np.convolve(inside, [1, 1, 1], "same") > 0
    hidden = (seconds_in(test) if knows_test else ~inside) & ~edges
    for _ in range(20):
        linked = links(rng)
        hidden_here = hidden & ~np.roll(~seconds_in(test), -1) if knows_test else hidden
        part, other = (
            training_part(trace_of(each), train, test if knows_test else None)
            for each in (linked, np.where(hidden_here, links(rng), linked))
        )
        assert part.digest() == other.digest()
        found = np.zeros_like(linked)
        for a, b, start, end in zip(part.a, part.b, part.start, part.end, strict=True):
            found[(a == A) & (b == B), round(start) : round(end)] = True
        assert (found == linked)[:, inside].all()
        assert not found[:, seconds_in(test)].any()
        starts = trace_of(linked).start
        assert inside[part.start.astype(int)][part.start % 1 == 0].sum() == inside[starts.astype(int)].sum()


def test_an_estimator_gets_a_copy_of_its_windows_and_may_call_ours_on_it():
    trace = Trace.from_contacts([1, 1, 1, 1], [2, 2, 3, 2], [0, 105, 120, 900], [5, 110, 500, 905])
    windows = [(100, 200), (600, 700), (50, 60)]

    def own(given, bounds, deadline):
        assert given.span == (105, 200)
        assert not any(np.shares_memory(getattr(given, n), getattr(trace, n)) for n in ("users", "a", "start", "end"))
        return mc.estimate_rates(given, bounds)

    assert mc.estimate_rates(trace, windows, own)[0].tolist() == [0, 1 / 210, 1 / 210]
