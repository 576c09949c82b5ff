"""Contacts from Wi-Fi logs and check-ins, against comparing every two stays."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mobicache.base.errors import InputError, TooLargeError
from mobicache.contacts.readers import read_trace
from tests.contacts.readers.writers import contacts_of, date, lines, merged, save

NOON = 1_400_000_000
HEADER = ("user", "place", "start", "end")
STAYS = [(1, 7, 0, 600), (2, 7, 300, 900), (3, 8, 0, 600), (1, 8, 600, 1200), (2, 8, 900, 1500), (3, 9, 600, 1200)]
DATED = [(user, place, NOON + start, NOON + start + 600) for user, place, start, _ in STAYS]
CUT_DATE = {"columns": "user,place,time", "stay": 600}
CONTACTS = [(1, 2, NOON + 300, NOON + 600), (1, 2, NOON + 900, NOON + 1200)]


@given(
    st.lists(st.tuples(st.integers(1, 5), st.sampled_from("xyz"), st.integers(0, 30), st.integers(1, 9)), min_size=1)
)
def test_two_users_meet_while_at_one_place(tmp_path_factory, visits):
    stays = [(user, place, start, start + length) for user, place, start, length in visits]
    overlaps = [
        (one[0], other[0], max(one[2], other[2]), min(one[3], other[3]))
        for one, other in itertools.combinations(stays, 2)
        if one[1] == other[1] and max(one[2], other[2]) < min(one[3], other[3])
    ]
    trace = read_trace(save(tmp_path_factory.getbasetemp(), lines([HEADER, *stays], ","), "stays"))
    assert contacts_of(trace) == merged(overlaps)
    assert trace.users.tolist() == sorted({stay[0] for stay in stays})


def table(header, row):
    return lines([*filter(None, [header]), *(row(*stay) for stay in DATED)], "\t")


def movements(user):
    own = [(start, f"LibBldg{place}AP1", end) for who, place, start, end in DATED if who == user]
    return lines([*(stay[:2] for stay in own), (own[-1][2], "OFF")], "\t")


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (table(None, lambda *stay: stay), {"format": "places"}),
        (table(None, lambda *stay: stay), {"columns": "user,place,start,end"}),
        (table(None, lambda user, place, *times: (user, f"AP-{place}", *times)), {}),
        (
            table(
                ("User ID", "Access Point", "Connection Start", "Connection End"),
                lambda user, place, start, end: (user, place, date(start), date(end)),
            ),
            {},
        ),
        (table(("mac", "bssid", "time", "duration (min)"), lambda *stay: (*stay[:3], 10)), {}),
        (table(("user", "place", '"start\n(s)"', '"end\n(s)"'), lambda *stay: stay), {}),
        (table(("userId", "venueId", "utcTimestamp"), lambda *stay: stay[:3]), {"stay": "10min"}),
        (table(("client", "ap", "time"), lambda *stay: (*stay[:2], stay[3])), {"slot": 600}),
        (table(None, lambda user, at, start, _: (user, date(start), f"30.{at}", f"-97.{at}", at)), {"stay": 600}),
        (table(None, lambda user, at, start, _: (user, at, date(start, "%a %b %d %X +0000 %Y"), -240)), {"stay": 600}),
        (
            table(("client", "ap", "time", "event"), lambda *stay: (*stay[:3], "associate"))
            + table(None, lambda *stay: (*stay[:2], stay[3], "disassociate")),
            {},
        ),
        (table(None, lambda user, at, start, _: (user, at, *date(start).split())).replace("\t", " "), CUT_DATE),
        ({f"{user}.mv": movements(user) for user in (1, 2, 3)}, {}),
    ],
    ids=range(13),
)
def test_logs_of_every_shape_give_the_same_contacts(tmp_path, content, options):
    trace = read_trace(save(tmp_path, content), **options)
    assert (trace.reading.format, trace.users.tolist(), contacts_of(trace)) == ("places", [1, 2, 3], CONTACTS)
    assert trace.reading.warnings == ()


def test_a_check_in_needs_a_stay_and_ends_at_the_next(tmp_path):
    path = save(tmp_path, "user,venue,time\n1,cafe,0\n2,cafe,10\n1,park,50\n")
    with pytest.raises(InputError, match="set stay"):
        read_trace(path)
    assert contacts_of(read_trace(path, stay=600)) == [(1, 2, 10, 50)]


def test_places_as_helpers_meet_their_visitors_and_keep_apart_from_users_of_the_same_id(tmp_path):
    path = save(tmp_path, lines([HEADER, (1, 2, 0, 9), (2, 2, 5, 20), (3, 5, 0, 4)], ","))
    trace = read_trace(path, users="1-2", places="helpers")
    assert trace.reading.places == ("place:2",)
    assert contacts_of(trace) == [("1", "2", 5, 9), ("1", "place:2", 0, 9), ("2", "place:2", 5, 20)]


def test_one_name_in_two_spellings_is_one_user_or_place(tmp_path):
    rows = [("AA:BB:CC:00:11:22", "Hall B", 0, 9), ("aa-bb-cc-00-11-22", "ｌａｂ", 20, 29)]
    rows += [("BOB", "hall\u00a0B.", 5, 19), ("bob", "lab", 25, 40)]
    trace = read_trace(save(tmp_path, lines([HEADER, *rows], ",")))
    assert trace.users.tolist() == ["AA:BB:CC:00:11:22", "bob"]
    assert contacts_of(trace) == [("AA:BB:CC:00:11:22", "bob", 5, 9), ("AA:BB:CC:00:11:22", "bob", 25, 29)]


@pytest.mark.parametrize(
    ("rows", "doubt"),
    [
        ([(1, "b1", 0, 9), (2, "B1", 5, 20)], "look alike, but count as two places"),
        ([("xKq", 1, 0, 9), ("xkQ", 1, 5, 20)], "look alike, but count as two users"),
        ([(user, 1, 100 * user, 100 * user + 500) for user in range(30)], "hardly any id repeats"),
        ([(k % 3, 1, 8 + k, 10 + k) for k in range(9)], "lasts 10 s: set time_unit"),
        ([(1, 1, "2024-03-01", "2024-03-02"), (2, 1, "2024-03-01", "2024-03-03")], "no time of day"),
    ],
)
def test_an_absurd_log_is_doubted_aloud(tmp_path, rows, doubt):
    assert doubt in " ".join(read_trace(save(tmp_path, lines([HEADER, *rows], ","))).reading.warnings)


def test_a_crowd_is_refused_before_its_contacts_are_made(tmp_path):
    path = save(tmp_path, lines([HEADER, *((user, "hall", 0, 9) for user in range(50_000))], ","))
    with pytest.raises(TooLargeError, match=r"1,249,975,000 contacts.*'hall'.*10,000,000"):
        read_trace(path)


@pytest.mark.parametrize("places", ["meeting_points", "helpers"])
def test_a_log_that_is_read_in_blocks_gives_the_same_trace(tmp_path, monkeypatch, places):
    user, place, start, length = np.random.default_rng(0).integers([20, 9, 300, 30], size=(600, 4)).T
    rows = "".join(f"u{u},ap{p},{t},{t + d}\n" for u, p, t, d in zip(user, place, start, length, strict=True))
    (path := tmp_path / "log.csv").write_text("user,ap,start,end\n" + rows)
    whole = read_trace(path, places=places)
    monkeypatch.setattr("mobicache.contacts.trace.BLOCK_ROWS", 8)
    in_blocks = read_trace(path, places=places)
    assert len(whole) > 100
    assert (in_blocks.digest(), in_blocks.reading) == (whole.digest(), whole.reading)
