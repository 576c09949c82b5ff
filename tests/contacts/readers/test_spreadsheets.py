"""One table, saved in the ways that people save tables."""

from datetime import timedelta

import pandas as pd
import pytest

from mobicache.base.errors import InputError
from mobicache.contacts.readers import read_trace
from mobicache.tables import text
from tests.contacts.readers.writers import contacts_of, date, lines, save

CONTACTS = [("Zoé", "bob", 1000.5, 2000.25), ("bob", "cy", 12000, 13000)]
PLAIN = lines([("a", "b", "start", "end"), *CONTACTS], ",")
GERMAN = PLAIN.replace(",", ";").replace(".", ",")
SAVED = {
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "unicode text": PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": PLAIN.encode("utf-16-be"),
    "cp1252": PLAIN.encode("cp1252"),
    "separate accents": PLAIN.replace("é", "e\u0301"),
    "old mac": PLAIN.replace("\n", "\r"),
    "semicolons and decimal commas": GERMAN,
    "thousands": GERMAN.replace("000", ".000"),
    "spaced thousands": GERMAN.replace("000", "\u00a0000"),
    "declared separator": "sep=|\n" + PLAIN.replace(",", "|"),
    "titles": "Contacts, spring term,,\nExported,2024-01-31,,\n,,,\n" + PLAIN,
    "empty rows": PLAIN.replace("\n", "\n,,,\n  \n"),
    "empty last column": PLAIN.replace("\n", ",\n"),
    "padding": PLAIN.replace(",", "\0\0 , "),
    "quotes": lines(([f'"{cell}"' for cell in row] for row in [("a", "b", "start", "end"), *CONTACTS]), ","),
    "quoted decimal commas": PLAIN.replace("1000.5,2000.25", '"1000,5","2000,25"'),
    "units row": PLAIN.replace("end\n", "end\n,,[s],[s]\n"),
    "r": '"a" "b" "start" "end"\n'
    + lines((f'"{k + 1}"', f'"{a}"', f'"{b}"', s, e) for k, (a, b, s, e) in enumerate(CONTACTS)),
}
HEADERS = [
    "Node A,Node B,Start Time,End Time",
    "ID1,ID2,t_start,t_end",
    "sourceId,targetId,begin (s),stop (s)",
    "user,peer,first_seen,last_seen",
    "from,to,start,end",
    "person_1,person_2,From,To",
    "i,j,t0,t1",
    "id,id2,started_at,finished_at",
    "# observer,seen,start,end",
]


@pytest.mark.parametrize("name", SAVED)
def test_however_it_was_saved(tmp_path, name):
    assert contacts_of(read_trace(save(tmp_path, SAVED[name]))) == CONTACTS


@pytest.mark.parametrize("header", HEADERS)
def test_whatever_its_columns_are_called(tmp_path, header):
    assert contacts_of(read_trace(save(tmp_path, header + "\n" + lines(CONTACTS, ",")))) == CONTACTS


@pytest.mark.parametrize(
    "columns", ["a,b,start,end", "a=Wer,b=wen,start=3,end=bis", {"a": 1, "b": 2, "start": "von", "end": 4}]
)
def test_unknown_names_are_refused_until_stated(tmp_path, columns):
    path = save(tmp_path, "Wer,Wen,von,bis\n" + lines(CONTACTS, ","))
    with pytest.raises(InputError, match=r"'Wer, Wen, von, bis'; set columns"):
        read_trace(path)
    assert contacts_of(read_trace(path, columns=columns)) == CONTACTS


MARCH_1, MARCH_14 = 1709298000, 1710408600


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%d %H:%M:%S.%f",
        "%Y/%m/%d %H:%M",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%y %I:%M %p",
        "%d.%m.%Y %H:%M",
        "%d %b %Y %H:%M UTC",
        "%a, %B %d, %Y %H:%M",
    ],
)
def test_dates(tmp_path, pattern, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", 20)  # the date that settles day and month is in a later block
    rows = [(1, 2, date(start, pattern), date(start + 60, pattern)) for start in (MARCH_1, MARCH_14)]
    trace = read_trace(save(tmp_path, lines([("a", "b", "start", "end"), *rows], ";")))
    assert contacts_of(trace) == [(1, 2, MARCH_1, MARCH_1 + 60), (1, 2, MARCH_14, MARCH_14 + 60)]


@pytest.mark.parametrize(
    "table",
    [
        "a,b,start,duration\n1,2,2024-03-01 14:00+01:00,0:01:30\n",
        "a,b,start,duration (min)\n1,2,1 Mar 2024 07:30 -0530,1.5\n",
        "a,b,start,end\n1,2,1709298000000,1709298090000\n",
        "a,b,start,end\n-,-,min,h\n1,2,28488300,474805.025\n",
        "date,start,end,a,b\n2024-03-01,1:00 PM,1:01:30 PM,1,2\n",
    ],
)
def test_units_zones_and_times_of_day(tmp_path, table):
    assert contacts_of(read_trace(save(tmp_path, table))) == [(1, 2, MARCH_1, MARCH_1 + 90)]


@pytest.mark.parametrize(
    ("table", "option", "value", "start"),
    [
        ("a,b,start,duration\n1,2,01/03/2024 13:00,5\n", "day_first", True, MARCH_1),
        ("a,b,start,duration\n1,2,03/01/2024 13:00,5\n", "day_first", False, MARCH_1),
        ("a;b;start;duration\n1;2;1.200;5\n", "decimal", ",", 1200),
        ('a,b,start,duration\n1,2,"1,200",5\n', "decimal", ",", 1.2),
        ("a,b,start,end\n1,2,45352.541666667,45352.55\n", "time_unit", "spreadsheet", MARCH_1),
        ("a,b,start,end\nНина,Олег,7,9\n".encode("cp1251"), "encoding", "cp1251", 7),
        ("a,b,start,begin,end\n1,2,7,8,9\n", "columns", "start=begin", 8),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(tmp_path, table, option, value, start):
    path = save(tmp_path, table)
    with pytest.raises(InputError, match=f"set {option}"):
        read_trace(path)
    assert read_trace(path, **{option: value}).start.tolist() == [start]


@pytest.mark.parametrize("ids", [["007", "7"], ["<script>", "=1+1"], ["NA", "null"], ["#1", "%2"], ['a "b"', "c, d"]])
def test_ids_stay_text(tmp_path, ids):
    pd.DataFrame({"a": ids[:1], "b": ids[1:], "t": [20]}).to_csv(tmp_path / "t.csv", index=False)
    assert read_trace(tmp_path / "t.csv").users.tolist() == ids


def test_ids_that_a_spreadsheet_made_into_floats_are_numbers_again(tmp_path):
    assert read_trace(save(tmp_path, "a,b,t\n12.0,1.3e+01,20\n12,14,40\n")).users.tolist() == [12, 13, 14]


@pytest.mark.parametrize(
    ("table", "said"),
    [
        (SAVED["cp1252"], "read as cp1252"),
        (SAVED["titles"], "titles in trace: line 1"),
        ("a,b,t\n1,2,20\n3,guest,40\n", "'guest'"),
        ("a,b,t\nann,bob,20\nAnn,cy,40\n", "count once"),
        ("a,b,t,rssi\n1,2,20,-60\n", "not used: 'rssi'"),
    ],
)
def test_what_was_assumed_is_said(tmp_path, table, said):
    assert said in " ".join(read_trace(save(tmp_path, table)).reading.notes)


def test_parquet_keeps_its_types(tmp_path):
    start = pd.to_datetime(["2024-03-01 14:00"]).tz_localize("Europe/Paris")
    frame = pd.DataFrame(
        {"src": pd.Categorical(["x"]), "dst": ["y"], "start": start, "duration": timedelta(seconds=1.5)}
    )
    frame.to_parquet(tmp_path / "t")
    assert contacts_of(read_trace(tmp_path / "t")) == [("x", "y", MARCH_1, MARCH_1 + 1.5)]
    pd.DataFrame({"a": [1, 2], "b": [3.0, None], "t": [20, 40]}).to_parquet(tmp_path / "t")
    with pytest.raises(InputError, match="row 2: the second id is empty"):
        read_trace(tmp_path / "t")
