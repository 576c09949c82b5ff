from dataclasses import replace

import numpy as np
import pytest

from mobicache.base.errors import InputError
from mobicache.demand.library import Library, RequestLog
from mobicache.demand.preferences import PreferenceOptions, UserPreferences
from mobicache.demand.request_counts import RequestCounts

COUNTS = np.array([[30.0, 10, 0], [0, 5, 15], [8, 0, 2]])


def library_of(counts=COUNTS, users=("1", "2", "3")):
    """A row for each request. Every user asks for the files in order, so the last file is the latest."""
    user, file = (np.repeat(index, counts[counts > 0].astype(int)) for index in counts.nonzero())
    log = RequestLog(file, list(users), user, time=np.arange(len(user), dtype=float))
    return Library([f"f{k}" for k in range(counts.shape[1])], counts.sum(axis=0), log=log)


def audience(ids=(1, 2, 3), library=None, demand=None, weighted=False, **options):
    demand = np.ones(3 if ids is None else len(ids)) if demand is None else np.array(demand, float)
    options = PreferenceOptions(**options)
    tally = RequestCounts(library or library_of(), **options.counting(by_user=True))
    return UserPreferences(tally, options, demand, ids, weighted=weighted)


def draw(source, seed=0):
    rng = np.random.default_rng(seed)
    return source.draw(rng, rng)


def requests(wishes):
    return wishes.popularity * wishes.demand[:, None]


def test_users_are_matched_by_id_and_the_rest_are_counted():
    matched = audience(ids=[3, 9, 1])
    told, held_out = draw(matched)
    assert requests(told) == pytest.approx(np.array([COUNTS[2], [0, 0, 0], COUNTS[0]]))
    assert held_out is None
    assert "1 of the 3 devices have no request" in matched.warnings[0]
    assert "1 of the log's users are no device" in matched.warnings[1]


def test_ids_that_agree_by_chance_are_not_matched():
    assert audience(ids=[3]).draws_users
    assert not audience(ids=[3], match=True).draws_users
    assert not audience(ids=["cy"], library=library_of(users=["al", "bo", "cy"])).draws_users
    named = library_of(users=["al", "bo", "cy"])
    assert not audience(ids=["cy", "hall", "lab"], library=named, demand=[1, 0, 0]).draws_users
    assert audience(match=False).draws_users
    assert audience(ids=None).draws_users


@pytest.mark.parametrize("devices", [2, 3, 7])
def test_drawn_users_are_taken_evenly(devices):
    drawn = audience(ids=None, demand=[0, *[1] * devices])
    activity = np.array([draw(drawn, seed)[0].demand for seed in range(300)])
    assert not activity[:, 0].any()
    taken = activity[:, 1:, None] == COUNTS.sum(axis=1)
    assert np.ptp(taken.sum(axis=1), axis=1).max() <= 1
    assert taken.mean(axis=0) == pytest.approx(np.full((devices, 3), 1 / 3), abs=0.09)


def test_weights_can_replace_the_logs_activity():
    assert draw(audience(demand=[1, 2, 0], weighted=True))[0].demand.tolist() == [1, 2, 0]
    assert draw(audience(activity=False))[0].demand.tolist() == [1, 1, 1]


def test_shrinkage_credits_requests_of_the_mean():
    expected = (COUNTS + 7 * COUNTS.sum(axis=0) / 70) / (COUNTS.sum(axis=1, keepdims=True) + 7)
    assert draw(audience(shrinkage=7))[0].popularity == pytest.approx(expected)


def test_each_request_is_either_seen_or_held_out():
    split = audience(holdout=0.25)
    parts = np.array([list(map(requests, draw(split, seed))) for seed in range(300)])
    assert parts.sum(axis=1) == pytest.approx(np.tile(COUNTS, (300, 1, 1)))
    assert parts[:, 1].mean(axis=0) == pytest.approx(COUNTS / 4, abs=0.4)
    assert parts[:, 1, 0, 0].var() == pytest.approx(30 * 0.25 * 0.75, rel=0.25)


def test_the_latest_requests_can_be_the_ones_held_out():
    assert requests(draw(audience(holdout=0.3, split="latest"))[1]) == pytest.approx(
        np.array([[2, 10, 0], [0, 0, 6], [1, 0, 2]])
    )


@pytest.mark.parametrize("shrinkage", [5, "auto"])
def test_held_out_requests_do_not_reach_the_strategies(shrinkage):
    library = library_of()
    file = library.log.file.copy()
    file[35:40] = 2  # the first user's latest
    other = replace(library, requests=np.bincount(file).astype(float), log=replace(library.log, file=file))
    ranked = other.select(np.argsort(-other.requests))
    first, second = (
        audience(library=one, holdout=0.3, split="latest", shrinkage=shrinkage) for one in (library, ranked)
    )
    assert first.tally.library.names == second.tally.library.names
    assert (draw(first)[0].popularity == draw(second)[0].popularity).all()
    assert (draw(first)[1].popularity != draw(second)[1].popularity).any()


def test_a_table_can_hold_requests_out_too():
    told, held_out = draw(audience(library=Library(["a", "b"], np.array([3000.0, 1000])), holdout=0.5))
    assert told.popularity == pytest.approx([0.75, 0.25], abs=0.03)
    assert (told.popularity[0] - 0.75) * (held_out.popularity[0] - 0.75) < 0


def test_the_digest_follows_the_counts_and_not_the_order_of_rows():
    library = library_of()
    backwards = replace(library, log=replace(library.log, file=library.log.file[::-1], user=library.log.user[::-1]))
    assert audience(library=backwards).digest() == audience().digest()
    assert audience(library=library_of(COUNTS[::-1])).digest() != audience().digest()
    assert audience(ids=[2, 1, 3]).digest() != audience().digest()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"holdout": 1}, "at most 0.99"),
        ({"shrinkage": "much"}, "'auto'"),
        ({"split": "latest"}, "holdout=0.2"),
        ({"holdout": 0.2, "split": "last"}, "'latest'"),
        ({"ids": [7, 8], "match": True}, "no device"),
        ({"library": Library(["a"], np.ones(1)), "shrinkage": 3}, "users of a log"),
        ({"library": Library(["a"], np.ones(1)), "holdout": 0.5}, "too few requests"),
        ({"library": Library(["a", "b"], np.array([0.4, 0.6])), "holdout": 0.5}, "whole numbers"),
        ({"library": Library(["a"], np.ones(1)), "holdout": 0.5, "split": "latest"}, "with times"),
    ],
)
def test_mistakes(options, cause):
    with pytest.raises(InputError, match=cause):
        draw(audience(**options))
