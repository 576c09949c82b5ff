from itertools import combinations, pairwise

import numpy as np
import pytest

from mobicache.base.errors import InputError, TooLargeError
from mobicache.contacts.mobility import proximity
from mobicache.contacts.mobility.paths import Paths
from mobicache.contacts.mobility.proximity import contacts_in_range


def by_pair(trace):
    return np.array(sorted(zip(trace.a, trace.b, trace.start, trace.end, strict=True))).reshape(-1, 4)


def every_pair_and_leg(paths, radio_range):
    times = np.unique(paths.t)
    positions, found = paths.positions(times), []
    for a, b in combinations(range(paths.users), 2):
        for (begin, end), (first, last) in zip(pairwise(times), pairwise(positions[a] - positions[b]), strict=True):
            move, excess = last - first, first @ first - radio_range**2
            roots = np.roots([move @ move, 2 * first @ move, excess]) if move.any() else np.array([excess > 0, 1.0])
            lo, hi = begin + np.clip(np.sort(roots.real), 0, 1) * (end - begin)
            if np.isreal(roots).all() and lo < hi:
                if found and found[-1][:2] == [a, b] and lo - found[-1][3] < 1e-9:
                    found[-1][3] = hi
                else:
                    found.append([a, b, lo, hi])
    return np.array(found).reshape(-1, 4)


@pytest.mark.parametrize("radio_range", [2, 15, 70])
@pytest.mark.parametrize("seed", range(4))
def test_equals_solving_every_pair_of_legs(seed, radio_range):
    rng, walks = np.random.default_rng(seed), []
    for points in rng.integers(1, 12, 9):
        places = rng.uniform(-50, 50, (points, 2))[np.sort(rng.integers(points, size=points))]  # repeats are pauses
        walks.append(np.column_stack([np.sort(rng.uniform(0, 100, points)), places]))
    paths = Paths.from_points(walks)
    assert by_pair(contacts_in_range(paths, radio_range)) == pytest.approx(every_pair_and_leg(paths, radio_range))


def test_contacts_agree_with_distances_in_a_large_uneven_crowd():
    rng = np.random.default_rng(0)
    reach = np.append(rng.choice([0, 5, 50], 297), [1e3, 1e4, 1e9])
    homes, times = rng.uniform(0, 1000, (300, 2)), np.linspace(0, 100, 11)
    walks = [
        np.column_stack([times, home + r * rng.normal(size=(11, 2))]) for home, r in zip(homes, reach, strict=True)
    ]
    paths = Paths.from_points(walks)
    trace = contacts_in_range(paths, 20)
    for time in rng.uniform(0, 100, 20):
        at, under_way = paths.positions(time), (trace.start <= time) & (time <= trace.end)
        near = np.argwhere(np.triu(np.linalg.norm(at[:, None] - at, axis=2) <= 20, 1))
        assert sorted(np.column_stack([trace.a, trace.b])[under_way].tolist()) == near.tolist()


@pytest.mark.parametrize(
    ("walk", "expected"),
    [
        ([(0, -1e6, 0), (1, 1e6, 0)], [(0.5 - 2.5e-6, 0.5 + 2.5e-6)]),
        ([(0, -10, 5), (20, 10, 5)], [(10, 10)]),
        ([(0, 3, 4), (9, 3, 4)], [(0, 9)]),
        ([(0, 10, 0), (5, 5, 0), (10, 10, 0)], [(5, 5)]),
        ([(0, -99, 0), (5, -99, 0), (5, 99, 0), (9, 99, 0)], []),
        ([(0, 99, 0), (2, 99, 0), (2, 1, 0), (7, 1, 0), (7, 99, 0), (9, 99, 0)], [(2, 7)]),
        ([(0, 1, 1)], [(0, 0)]),
        ([(t, t % 2, 0) for t in range(1000)], [(0, 999)]),
    ],
    ids=[
        "brief",
        "grazing",
        "resting at the range",
        "turning at it",
        "jump over",
        "jump in",
        "one instant",
        "unbroken",
    ],
)
def test_edge_cases_beside_a_resting_user(walk, expected):
    trace = contacts_in_range(Paths.from_points([walk, [(0, 0, 0)], [(0, 5000, 5000)]]), 5)
    assert trace.users.tolist() == [0, 1, 2]
    assert by_pair(trace)[:, 2:] == pytest.approx(np.reshape(expected, (-1, 2)), abs=1e-12)


def test_bad_input_is_named(monkeypatch):
    crowd = Paths.from_points([[(0, 0, 0), (1, 0, 0)]] * 30)
    with pytest.raises(InputError, match="radio_range must be above 0"):
        contacts_in_range(crowd, 0)
    with pytest.raises(InputError, match="positions must be within"):
        contacts_in_range(Paths.from_points([[(0, 1e200, 0)]]), 1)
    monkeypatch.setattr(proximity, "MAX_CONTACTS", 435)
    assert len(contacts_in_range(crowd, 1)) == 435
    monkeypatch.setattr(proximity, "MAX_CONTACTS", 434)
    with pytest.raises(TooLargeError, match="over 434 contacts"):
        contacts_in_range(crowd, 1)
