"""Files in the shape of public ones that are easy to misread: each reads right, or says what to set."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from mobicache.base.errors import InputError
from mobicache.contacts.rate_matrix import read_rate_matrix
from mobicache.contacts.readers import ReadOptions, read_trace
from tests.contacts.readers.writers import contacts_of, date, lines, save

CASES = Path(__file__).with_name("cases")
NOON = 1_400_000_000


@pytest.mark.parametrize(
    ("name", "options", "users", "contacts", "span", "seconds"),
    [
        ("sumo_export.tcl", {"radio_range": 50}, 4, 0, 0, 0),
        ("steps.csv", {"time_unit": "5min"}, 4, 8, 7200, 3000),
        ("steps.csv", {"time_unit": "5min", "columns": "time,a,b"}, 4, 8, 7200, 3000),
        ("mixed_units.csv", {"duration_unit": "s"}, 4, 5, 12300, 2295),
        ("mixed_units.csv", {"duration_unit": "s", "columns": "a,b,start,duration"}, 4, 5, 12300, 2295),
        ("short_scans.csv", {"slot": "5min"}, 4, 3, 3600, 5100),
        ("timetable.txt", {"format": "haggle", "time_unit": "h"}, 9, 15, 14400, 15 * 7200),
        ("reversed_row.dat", {"bad_rows": "skip"}, 4, 4, 790, 210),
    ],
)
def test_a_case_has_its_right_value_in_python_and_by_flags(cli, name, options, users, contacts, span, seconds):
    trace = read_trace(CASES / name, **options)
    assert (len(trace.users), len(contacts_of(trace)), np.ptp(trace.span)) == (users, contacts, span)
    assert (trace.end - trace.start).sum() == seconds
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in options.items()]
    shown = json.loads(cli("trace --json", CASES / name, *flags).out)
    assert (shown["users"], shown["contacts"], shown["end"] - shown["start"]) == (users, contacts, span)


@pytest.mark.parametrize(
    ("name", "options", "advice"),
    [
        ("steps.csv", {}, "How long is a step.*time_unit"),
        ("steps.csv", {"columns": "time,a,b"}, "How long is a step.*time_unit"),
        ("mixed_units.csv", {}, "a,b,start,duration.*duration_unit"),
        ("mixed_units.csv", {"columns": "a,b,start,duration"}, "median duration is 0.21 s; set duration_unit"),
        ("logins.csv", {}, "sessions, 'user start end'"),
        ("ratings.data", {}, "looks like ratings"),
        ("timetable.txt", {}, "format=haggle and time_unit"),
        ("reversed_row.dat", {}, "line 3.*bad_rows=skip"),
        ("external_movement.txt", {}, "holds positions.*set radio_range"),
        ("fcd.xml", {}, "holds positions.*set radio_range"),
        ("gps_cab.txt", {}, "positions of one user.*folder"),
        ("matrix_with_notes.csv", {}, "is a rate matrix"),
    ],
)
def test_a_refusal_says_what_would_help(name, options, advice):
    with pytest.raises(InputError, match=advice):
        read_trace(CASES / name, **options)


def test_the_movement_cases_meet_when_they_should():
    walk, cars = (read_trace(CASES / name, radio_range=50) for name in ("external_movement.txt", "fcd.xml"))
    assert (walk.users.tolist(), contacts_of(walk)) == ([1, 2, 3], [(1, 2, pytest.approx(125), pytest.approx(175))])
    assert contacts_of(cars) == [("car0", "car1", pytest.approx(3.75), pytest.approx(6.25))]


def test_an_export_of_sumo_says_its_reading_and_an_option_chooses_the_other():
    seen, parked = (read_trace(CASES / "sumo_export.tcl", radio_range=50, presence=way) for way in (None, "always"))
    assert any("from its first setdest to its last" in note for note in seen.reading.notes)
    assert len(parked) == 12


def test_a_doubt_is_logged_in_python_and_printed_once(cli, caplog):
    (warning,) = read_trace(CASES / "short_scans.csv").reading.warnings
    assert "set slot=300" in warning
    assert caplog.messages == [warning]
    printed = cli("trace", CASES / "short_scans.csv")
    assert (printed.out + printed.err).count(f"Warning: {warning}") == 1


@pytest.mark.parametrize(
    "change",
    [
        lambda rows: rows,
        lambda rows: [*(row[:-1] for row in rows), ["Total", *["0.02"] * 6]],
        lambda rows: [[*row[1:-1], row[0]] for row in rows],
    ],
    ids=["remarks", "total row", "ids last"],
)
def test_a_matrix_is_read_without_its_margins(tmp_path, change):
    rows = [line.split(",") for line in (CASES / "matrix_with_notes.csv").read_text().splitlines()]
    ids, rates = read_rate_matrix(save(tmp_path, lines(change(rows), ",")))
    assert ids.tolist() == rows[0][1:-1]
    assert np.array_equal(rates, np.array([row[1:-1] for row in rows[1:]], float))


def stays(places):
    """Each of 12 users goes from one of 6 places to the next."""
    rng = np.random.default_rng(0)
    return [
        (user, places(rng.integers(1, 7)), start := NOON + 1000 * k + rng.integers(100), start + 800)
        for user in range(1, 13)
        for k in range(6)
    ]


@pytest.mark.parametrize(
    ("rows", "what"),
    [
        (stays(lambda k: 100 + k), "No id is in both columns.*format=places"),
        (stays(lambda k: "abcdefg"[k] + "-hall"), "No id is in both columns.*format=places"),
        ([(user, 7 * k + 50, NOON + 997 * k) for user in range(1, 5) for k in range(9 * user, 9 * user + 9)], "log"),
    ],
)
def test_what_holds_no_contacts_is_refused(tmp_path, rows, what):
    with pytest.raises(InputError, match=what):
        read_trace(save(tmp_path, lines(rows)))


@pytest.mark.parametrize(
    ("rows", "options", "doubt"),
    [
        (stays(int), {}, "format=places"),
        ([(k, k + 1, 900 * k, 900 * k + 60) for k in range(30)], {}, "hardly any id repeats"),
        ([(k % 3, (k + 1) % 3, k, k + 2) for k in range(30)], {}, "The whole trace lasts 31 s"),
        ([(k % 3, (k + 1) % 3, 900 * k, 900 * k + 0.25) for k in range(30)], {}, "median contact lasts 0.25 s"),
        ([(NOON + 900 * k, NOON + 900 * k + 5, k % 2) for k in range(9)], {"format": "sociopatterns"}, "ids look like"),
        ([(date(NOON + 97 * k, "%H%M%S"), k % 3, (k + 1) % 3) for k in range(3)], {}, "seconds or hhmmss"),
        ([(20, 1, 2)], {"radio_range": 5}, "radio_range was not used"),
    ],
)
def test_an_absurd_reading_is_doubted_aloud(tmp_path, rows, options, doubt):
    assert doubt in " ".join(read_trace(save(tmp_path, lines(rows)), **options).reading.warnings)


@pytest.mark.parametrize(
    ("time", "doubt"),
    [
        (lambda k: 20 * k + 10 * (k > 50), "^$"),
        (lambda k: 300 * k + 7 * (k > 50), "set slot=300"),
        (lambda k: 20 * k + k % 3, "do not lie 20 s apart"),
    ],
    ids=["restarted", "slower and restarted", "off the grid"],
)
def test_a_logger_that_is_restarted_keeps_its_slot(tmp_path, time, doubt):
    path = save(tmp_path, lines((time(k), k % 3, (k + 1) % 3) for k in range(1, 90)))
    assert re.search(doubt, " ".join(read_trace(path, "sociopatterns").reading.warnings))


@pytest.mark.parametrize(
    ("text", "what"),
    [
        ("# nodes\nset opt(nn) 15\nset opt(start) 0.0\nset opt(stop) 678.0\nset opt(x) 801.6\n", "mobility file"),
        ('$ns_ at 0.0 "$g(0) start"; # SUMO-ID: 0\n$ns_ at 9.0 "$g(0) stop"; # SUMO-ID: 0\n', "mobility file"),
        ('<?xml version="1.0"?>\n<netstate>\n<timestep time="0.00">\n</timestep>\n</netstate>\n', "not SUMO's float"),
        ("user,login,logout\nann,0,900\nbob,60,700\n", "sessions"),
    ],
)
def test_the_files_beside_a_trace_are_named_for_what_they_are(tmp_path, text, what):
    with pytest.raises(InputError, match=what):
        read_trace(save(tmp_path, text))


@pytest.mark.parametrize(
    ("rows", "columns"),
    [
        ([(1 + k // 30, 5 + k % 40, 6 + k % 41, k % 4) for k in range(90)], "'time,a,b'"),
        ([(f"u{user}", f"10.0.0.{place}", start, 800) for user, place, start, _ in stays(int)], "'user,place,start,d"),
        ([(f"car{k % 3}", "trip", NOON + k, 104.05 + k / 1e4, 30.5) for k in range(30)], "'id,-,time,lon,lat'"),
    ],
)
def test_the_columns_suggested_suit_the_rows(tmp_path, rows, columns):
    with pytest.raises(InputError, match=f"such as {columns}"):
        read_trace(save(tmp_path, lines(rows)))


def test_a_letter_lost_before_the_file_was_saved_stays_in_its_id(tmp_path):
    trace = read_trace(save(tmp_path, "a,b,start,end\nJos\ufffd,ann,0,9\n"))
    assert contacts_of(trace) == [("Jos\ufffd", "ann", 0, 9)]
    assert "letters that were lost" in " ".join(trace.reading.notes)


def test_real_contacts_raise_no_doubt(real_data):
    for name in ("workplace_InVS_tij.dat.zip", "SFHH_tij.dat.gz"):
        assert read_trace(real_data(name)).reading.warnings == ()


@pytest.mark.parametrize(
    ("good", "bad", "options"),
    [
        ("20 1 2\n40 1 2\n100 2 3\n120 1 3\n", ["60 1", "soon 1 2"], {}),
        ("a,b,start,duration\n1,2,0,5\n2,3,9,1\n1,3,20,4\n", ["1,2,7,-1", "1,,3,4"], {}),
        ("0 CONN 1 2 up\n5 CONN 1 2 down\n6 CONN 1 3 up\n9 CONN 1 3 down\n", ["7 CONN 1 2 sideways", "8 X 1 2"], {}),
        ("id,t,lat,lon\n1,0,5,5\n1,9,5,5\n2,0,5,5\n2,9,5,5\n", ["1,4,95,5", "2,4,,"], {"radio_range": 9}),
        ("user,place,start,end\n1,x,0,9\n2,x,5,20\n3,x,6,7\n", ["4,x,9,1", "5,,0,9"], {}),
    ],
)
def test_skipped_rows_are_counted_and_change_nothing_else(tmp_path, good, bad, options):
    path = save(tmp_path, good + "\n".join(bad), "damaged")
    with pytest.raises(InputError, match="bad_rows=skip"):
        read_trace(path, **options)
    trace = read_trace(path, bad_rows="skip", **options)
    assert contacts_of(trace) == contacts_of(read_trace(save(tmp_path, good), **options)) != []
    assert trace.reading.bad_rows == 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a,b,start,end\n1,2,9,1\n1,3,9,2\n2,3,1,9\n", "too few would remain"),
        ("a,b,time\n1,2,01/02/2024 10:00\n1,2,03/03/2024 10:00\n1,2,04/04/2024 10:00\n", "day_first"),
    ],
)
def test_skipping_does_not_hide_a_wrong_reading(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_trace(save(tmp_path, text), bad_rows="skip")


def test_lengths_of_time_may_have_a_unit():
    assert ReadOptions(slot="300", max_gap="5min", stay="0.5 h") == ReadOptions(slot=300, max_gap=300, stay=1800)


@pytest.mark.parametrize(
    "options",
    [{"time_unit": "0min"}, {"duration_unit": "weeks"}, {"bad_rows": "drop"}, {"max_gap": "long"}, {"stay": 0}],
)
def test_a_bad_option_is_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        ReadOptions(**options)


@pytest.mark.parametrize(
    ("text", "users"),
    [
        ("a,b,start,end\n1,2,0,9\n2,3,5,9\n3,NA,5,9\n", [1, 2, 3]),
        ("a,b,start,end\nNan,NA,0,9\nNA,cy,5,9\nn/a,cy,5,9\n", ["NA", "Nan", "cy"]),
        ("user,ap,start,end\nann,x,0,900\nbob,x,0,900\nN/A,x,0,900\n", ["ann", "bob"]),
    ],
)
def test_a_missing_id_is_no_user(tmp_path, text, users):
    (path := tmp_path / "trace.csv").write_text(text)
    with pytest.raises(InputError, match=r"line 4: .* is missing"):
        read_trace(path)
    assert read_trace(path, bad_rows="skip").users.tolist() == users
