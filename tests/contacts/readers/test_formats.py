"""What real files of each format do."""

import math
import re

import numpy as np
import pytest

from mobicache.base.errors import InputError
from mobicache.contacts.readers import ReadOptions, read_trace
from tests.contacts.readers.writers import contacts_of, lines, save

SLOT_CONTACTS = [(1, 2, 980, 1020), (2, 3, 1980, 2000)]


@pytest.mark.parametrize(
    ("text", "format", "contacts"),
    [
        ("1000 1 2\r\n1020\t2 1\r\n\r\n2000  3 2\r\n", "sociopatterns", SLOT_CONTACTS),
        ("1000 1 2 1 1\n1020 2 1 1 1\n2000 2 3 1 4\n", "sociopatterns", SLOT_CONTACTS),
        ("Office contacts 2013\n1000 1 2\n# lunch\n1020 2 1\n2000 3 2", "sociopatterns", SLOT_CONTACTS),
        ("20 ann bob\n40 bob ann\n", "sociopatterns", [("ann", "bob", 0, 40)]),
        ("% sym positive\n% 3 3 3\n1 2\t1\t1000\n1 2\t4\t1020\n2 3\t1\t2000\n", "konect", SLOT_CONTACTS),
        ("1 2 1 1000\n1 2 1 1020\n2 3 1 2000\n", "konect", SLOT_CONTACTS),
        ("1 2 1000\n1 2 1020\n2 3 2000\n", "table", SLOT_CONTACTS),
        ("1 2 980 1000\n2 1 990 1020\n3 3 5 5\n2 3 1980 2000\n", "haggle", SLOT_CONTACTS),
        ("1 2 10,5 20,25\n", "haggle", [(1, 2, 10.5, 20.25)]),
        ("0 1 0 0 1 0\n0 2 0 7 1 0\n", "haggle", [(0, 1, 0, 0), (0, 2, 0, 7)]),
        ("x,y,1970-01-01 00:01:00,1970-01-01 00:02:00\n", "haggle", [("x", "y", 60, 120)]),
        ("0 CONN 1 2 up\n5 conn p2 p1 UP\n9 Conn 1 2 Down\n", "one", [(1, 2, 0, 9)]),
        ("0 CONN 1 2 up\n1 CONN 2 1 up\n2 CONN 2 1 down\n5 CONN 1 2 down\n", "one", [(1, 2, 0, 2)]),
        (
            "0 CONN 1 2 up\n1 CONN 1 2 up\n2 CONN 1 2 down\n8 CONN 1 2 up\n9 CONN 1 2 down\n",
            "one",
            [(1, 2, 0, 2), (1, 2, 8, 9)],
        ),
        ("# events\n1 CONN 1 2 down\n2 CONN 3 2 up bt\n7.5 C M1 1 2 500\n", "one", [(2, 3, 2, 7.5)]),
        ("3 CONN 1 2 down\n3 CONN 1 2 up\n9 S M1 1 2\n", "one", [(1, 2, 3, 9)]),
        ("1.000\tCONN\t1\t2\tup\n5.250\tCONN\t1\t2\tdown\n", "one", [(1, 2, 1, 5.25)]),
        ("0,5 CONN 1 2 up\n5,5 CONN 1 2 down\n", "one", [(1, 2, 0.5, 5.5)]),
        ("My contact data\n20 1 2\n", "sociopatterns", [(1, 2, 0, 20)]),
        ("0.1 1 2\n20.1 1 2\n40.1 2 1\n60.1 1 2\n", "sociopatterns", [(1, 2, -19.9, 60.1)]),
    ],
)
def test_the_format_is_told_from_the_content(tmp_path, text, format, contacts):
    trace = read_trace(save(tmp_path, text, "misleading.csv"))
    assert (trace.reading.format, contacts_of(trace)) == (format, contacts)


def test_every_row_is_accounted_for(tmp_path):
    events = "0 CONN 1 2 up\n1 CONN 1 2 down\n2 CONN 1 2 down\n3 C M1 1 2 9\n4 CONN 3 3 up\n5 CONN 1 9 up\n"
    reading = read_trace(save(tmp_path, events), users="1-3").reading
    assert (reading.rows, reading.merged, reading.self_contacts, reading.filtered) == (6, 1, 1, 3)
    assert any("never closed" in note for note in reading.notes)


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("20 1 2\n\n40 1\n60 1 2\n", 3, "3 cells"),
        ("20 1 2\n40 1 x\n60 1 3\n", 2, "'x' is no whole number"),
        ("2o 1 2\n40 1 2\n60 1 3\n", 1, "'2o'"),
        ("20 1 2\nnan 1 2\n60 1 3\n", 2, "finite"),
        ("#N/A\t1\t2\n40\t1\t2\n60\t1\t3\n", 1, "#N/A"),
        ("1 2 10 20\n1 3 30 25\n2 3 30 40\n", 2, "the end '25' is before the start '30'"),
        ("0 CONN 1 2 up\n1 CONN 1 2 sideways\n", 2, "sideways"),
        ("0 CONN 1 2 up\n1 CON 1 2 down\n", 2, "'CON'"),
        ("a,b,start,duration\n1,2,5,-1\n", 2, "negative"),
        ("a,b,start,end\n1,2,10,5,20,5\n", 2, "4 cells"),
        ('a,b,start,end,note\n1,2,0,1,"two\nlines"\n1,,0,1,x\n', 4, "second id is empty"),
        ('a,b,start,end,note\n1,2,0,1,"open\n1,3,0,1,x\n', 2, "not closed"),
        ("a,b,t\n1,2,2024-02-28 10:00\n1,2,2024-02-30 10:00\n", 3, "no such date"),
        ("a,b,t\n1,2,2024-02-28 10:00\n1,2,2024-02-28 11:00+01:00\n", 3, "time zone"),
        ("0 0 0 5 1 1 9 2 2\n0 0 0 5 1 1 9 2\n", 2, "8 numbers"),
        ("0 0 0 5 1 1 9 2 2\n0 0 0 5 1 1 4 2 2\n", 2, "must not fall"),
        ('$node_(0) set X_ 1\n$node_(0) set Y_ 1\n$ns_ at 1 "$node_(0) setdest 1 2"\n', 3, "not an ns-2"),
        ('$node_(0) set X_ 1\n$node_(0) set Y_ 1\n$ns_ at 1 "$node_(1) setdest 1 2 3"\n', 3, "node 1 lacks"),
    ],
)
def test_a_bad_row_gives_file_line_and_cause(tmp_path, text, line, cause):
    with pytest.raises(InputError, match=f"bad.txt, line {line}: .*{re.escape(cause)}"):
        read_trace(save(tmp_path, text, "bad.txt"), radio_range=10)


def test_four_numbers_that_fit_two_formats_are_refused_until_one_is_chosen(tmp_path):
    path = save(tmp_path, "1 2 3 100\n1 3 2 200\n")
    with pytest.raises(InputError, match=r"intervals.*slots.*set format"):
        read_trace(path)
    assert contacts_of(read_trace(path, "haggle")) == [(1, 2, 3, 100), (1, 3, 2, 200)]
    assert contacts_of(read_trace(path, "KONECT")) == [(1, 2, 80, 100), (1, 3, 180, 200)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("a,b,start,end\n", "no contacts"),
        ("% bip positive\n1 2 1 20\n", "bipartite"),
        ("% sym positive\n1 2 7\n", "without times"),
        ("0,1,2,10,20\n1,1,3,30,40\n2,2,3,50,60\n", "set columns"),
        ("1 2 5000 20\n1 3 6000 40\n", "a,b,start,duration"),
        (lines((k % 7, (k + 1) % 7, 1 + k % 2) for k in range(30)), "three columns could be"),
        (lines((k, "3B", "FM"[k % 2]) for k in range(30)), "cannot tell the format"),
        ("0.0 1.5 1.5 9.0 2.5 2.5\n", "set radio_range"),
    ],
)
def test_what_is_no_trace_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_trace(save(tmp_path, text))


def test_the_slot_is_given_or_proved_by_many_times(tmp_path):
    path = save(tmp_path, lines((300 * k, 1, 2) for k in range(1, 301)))
    assert contacts_of(read_trace(path)) == [(1, 2, 0, 90000)]
    assert len(read_trace(path, slot=20)) == 300


def test_connections_may_come_after_many_messages(tmp_path):
    messages = lines((k, "C", f"M{k}", 1, 2, "5k") for k in range(1200))
    assert contacts_of(read_trace(save(tmp_path, messages + "1300 CONN 1 2 up\n"))) == [(1, 2, 1300, 1300)]


def test_marks_for_nobody_are_filtered(tmp_path):
    trace = read_trace(save(tmp_path, "# timestamp,user_a,user_b,rssi\n0,5,-1,0\n0,5,-2,-88\n300,5,9,-65\n"), slot=300)
    assert (contacts_of(trace), trace.reading.filtered) == ([(5, 9, 0, 300)], 2)


def test_bonnmotion_paths_meet_where_geometry_says(tmp_path):
    path = save(tmp_path, "0.0 0.0 0.0 100.0 100.0 0.0\n0.0 50.0 6.0\n0.0 900.0 900.0\n")
    trace = read_trace(path, radio_range=10)
    assert trace.users.tolist() == [0, 1, 2]
    assert contacts_of(trace) == [pytest.approx((0, 1, 42, 58))]


def test_a_new_setdest_interrupts_a_leg(tmp_path):
    commands = """# nodes: 2
        $node_(7) set X_ 0.0
        $node_(7) set Y_ 0.0
        $node_(7) set Z_ 0.0
        $ns_ at 55.0 "$node_(7) setdest 0.0 0.0 2.0"
        $ns_ at 10.0 "$node_(7) setdest 1000.0 0.0 1.0"
        $god_ set-dist 3 7 1
        $ns_ at 12.0 "$god_ set-dist 3 7 2"
        $node_(3) set X_ 50.0
        $node_(3) set Y_ 0.0
        $ns_ at 90.0 "$node_(3) set X_ 5.0"
        $ns_ at 95.0 "$node_(3) setdest 5.0 0.0 0.0"
    """
    trace = read_trace(save(tmp_path, commands), radio_range=10)
    assert contacts_of(trace) == [pytest.approx((3, 7, 50, 57.5)), pytest.approx((3, 7, 90, 95))]


@pytest.mark.parametrize("radio_range", [30, 100])
def test_one_walk_in_two_formats_gives_the_same_contacts(real_data, radio_range):
    names = ("rwp_10.movements.gz", "rwp_10.ns_movements")
    first, second = (contacts_of(read_trace(real_data(name), radio_range=radio_range)) for name in names)
    assert first
    np.testing.assert_allclose(first, second, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"slott": 20}, "did you mean 'slot'"),
        ({"slot": -1}, "slot"),
        ({"radio_range": math.nan}, "radio_range"),
        ({"time_unit": "fortnight"}, "time_unit"),
        ({"encoding": "zip"}, "encoding"),
        ({"decimal": ";"}, "decimal"),
        ({"day_first": "no"}, "day_first"),
        ({"columns": "a,b,strat"}, "did you mean 'start'"),
        ({"columns": "a=x,b=x"}, "different column"),
        ({"columns": "a,b,time", "format": "one"}, "columns is for tables"),
        ({"format": "hagle"}, "did you mean 'haggle'"),
        ({"users": "50-60"}, "ids run from 1 to 2"),
    ],
)
def test_bad_options_are_named(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        read_trace(save(tmp_path, "20 1 2\n"), **options)


def test_options_survive_being_stored_as_plain_data():
    options = ReadOptions(columns={"a": "from, really", "b": 2}, time_unit="Milliseconds")
    assert ReadOptions(columns=[list(pair) for pair in options.columns], time_unit="ms") == options


def test_a_reader_of_the_users_own(tmp_path):
    code = """import numpy as np
def read(table, options, found):
    for rows in table.rows():
        found.add(found.codes(rows, 0, "a"), found.codes(rows, 1, "b"), np.zeros(len(rows)), np.ones(len(rows)))
"""
    reader = save(tmp_path, code, "mine.py")
    assert contacts_of(read_trace(save(tmp_path, "4 5\n"), f"{reader}:read")) == [(4, 5, 0, 1)]
