"""Times of day without dates or colons, and ids in several spellings."""

from pathlib import Path

import pytest

import mobicache as mc
from mobicache.base.errors import InputError
from mobicache.contacts.readers import read_trace
from mobicache.demand.preferences import match_users
from tests.contacts.readers.writers import contacts_of, lines, save

CASES = Path(__file__).with_name("cases")
DAY = 86400


def test_times_of_day_run_past_midnight():
    trace = read_trace(CASES / "midnight.csv")
    assert contacts_of(trace) == [(1, 2, DAY - 140, DAY - 100), (1, 3, DAY + 40, DAY + 60), (2, 3, DAY - 40, DAY)]
    assert (2, 3, -20, 0) in contacts_of(read_trace(CASES / "midnight.csv", day_start=0))


def test_an_interval_runs_past_midnight(tmp_path):
    path = save(tmp_path, "a,b,start,end\n1,2,23:50,00:10\n2,3,00:20,00:30\n")
    assert contacts_of(read_trace(path)) == [(1, 2, DAY - 600, DAY + 600), (2, 3, DAY + 1200, DAY + 1800)]


def test_several_days_without_dates_are_a_question(tmp_path):
    hours = [9, 12, 17, 8, 13, 16]
    path = save(tmp_path, "time,a,b\n" + "".join(f"{hour}:00:00,{k % 2},2\n" for k, hour in enumerate(hours)))
    with pytest.raises(InputError, match="day_start"):
        read_trace(path)
    ends = sorted(end for *_, end in contacts_of(read_trace(path, day_start="rows")))
    assert ends == [3600 * hour + DAY * (k > 2) for k, hour in enumerate(hours)]


@pytest.mark.parametrize(
    ("times", "last"),
    [
        (["095940", "100000", "100020"], 36020),
        (["125920", "125940", "130000", "130020"], 46820),
        ([f"{8 + k}{7 * k:02}{53 - k}" for k in range(8)], 15 * 3600 + 49 * 60 + 46),
    ],
)
def test_hhmmss_is_a_question_in_short_files_too(tmp_path, times, last):
    path = save(tmp_path, lines([("time", "a", "b"), *((time, 1, 2) for time in times)], ","))
    with pytest.raises(InputError, match="time_unit to 's' or 'hhmmss'"):
        read_trace(path)
    assert contacts_of(read_trace(path, time_unit="hhmmss"))[-1][3] == last
    assert contacts_of(read_trace(path, time_unit="s"))[-1][3] == int(times[-1])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ((CASES / "letter_case.csv").read_text(), {}),
        ("user,ap,start,end\nAlice,x,0,60\nbob,x,0,60\nalice,y,100,160\ncarol,y,100,260\nBob,y,200,260\n", {}),
        (
            "id,time,x,y\nAlice,0,0,0\nalice,9,9,0\nbob,0,5,0\nBob,9,5,9\ncarol,0,7,7\ncarol,9,0,7\n",
            {"radio_range": 50},
        ),
    ],
)
def test_letter_case_does_not_tell_users_apart(tmp_path, text, options):
    trace = read_trace(save(tmp_path, text), **options)
    assert ([user.lower() for user in sorted(trace.users, key=str.lower)], len(trace)) == (["alice", "bob", "carol"], 3)


def test_two_spellings_that_meet_are_two_users(tmp_path):
    trace = read_trace(save(tmp_path, "a,b,start,end\nAlice,alice,0,60\nalice,bob,100,160\n"))
    assert len(trace.users) == 3
    assert "look alike" in " ".join(trace.reading.warnings)


def test_users_are_chosen_and_matched_in_any_spelling():
    assert len(read_trace(CASES / "letter_case.csv", users=["ALICE", "Carol"])) == 1
    assert match_users(["alice", "BOB"], ["Bob", "Alice", "carol"]).tolist() == [1, 0, -1]


def test_a_request_log_follows_the_same_rules(tmp_path):
    path = save(tmp_path, "time,user,file\n23:59:00,Alice,Film\n23:59:30,bob,film\n00:00:10,alice,Film\n")
    library = mc.read_library(path)
    assert (len(library.log.users), len(library.names)) == (2, 2)
    assert library.log.times().tolist() == [DAY - 60, DAY - 30, DAY + 10]
    assert mc.read_library(path, day_start=0).log.times().min() == 10
