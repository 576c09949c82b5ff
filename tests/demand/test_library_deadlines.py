"""The column of deadlines in a library table."""

import numpy as np
import pandas as pd
import pytest

from mobicache.base.errors import InputError
from mobicache.demand.library_table import read_library
from mobicache.demand.request_counts import RequestCounts


@pytest.fixture
def read(tmp_path):
    def read_text(text, **options):
        (tmp_path / "library.csv").write_text(text)
        return read_library(tmp_path / "library.csv", **options)

    return read_text


@pytest.mark.parametrize(
    "text",
    [
        "name,requests,deadline\na,5,30\nb,3,90\n",
        "name,requests,deadline_s\na,5,30\nb,3,90\n",
        "name,requests,Deadlines\na,5,30s\nb,3,1.5 Min.\n",
        "Deadline (min);name;requests\n0,5;a;5\n1,5;b;3\n",
        "name,requests,deadline [m]\na,5,30 sec\nb,3,1.5\n",
        "name,requests,maxDelayMs\na,5,30000\nb,3,90000\n",
        "name,requests,deadline in hours\na,5,0:00:30\nb,3,0 days 00:01:30\n",
        "name,requests,deadline\n,,min\na,5,0.5\nb,3,1.5\n",
        "user,file,deadline\nu,b,90\nu,a,30\nv,a,\n",
    ],
)
def test_deadlines_are_read_as_people_write_them(read, text):
    library = read(text)
    assert (library.names, library.deadlines.tolist()) == (["a", "b"], [30, 90])


def test_deadlines_by_position_and_in_parquet(read, tmp_path):
    assert read("a,5,30\nb,3,90\n", columns="file,count,deadline").deadlines.tolist() == [30, 90]
    for deadline in ([30, 90], pd.to_timedelta([30, 90], "s")):
        pd.DataFrame({"name": ["a", "b"], "requests": [5, 3], "deadline": deadline}).to_parquet(tmp_path / "l.parquet")
        assert read_library(tmp_path / "l.parquet").deadlines.tolist() == [30, 90]


@pytest.mark.parametrize(
    ("name", "cell", "cause"),
    [
        ("deadline", "soon", "line 3: the deadline must be a number .* got 'soon'"),
        ("deadline", "5 MB", "line 3: the deadline must be a number"),
        ("deadline", "-5", "line 3: the deadline must be 0 or more"),
        ("deadline", "2:00", "could be h:mm or m:ss"),
        ("deadline", "", "line 3: the deadline of 'b' is empty"),
        ("deadline (weeks)", "1", "has the unit 'weeks'"),
    ],
)
def test_a_bad_deadline_is_refused_with_its_cause(read, name, cell, cause):
    text = f"name,requests,{name}\na,5,30\nb,3,{cell}\n"
    with pytest.raises(InputError, match=cause):
        read(text)
    assert read(text, columns="deadline=-").deadlines is None


def test_deadlines_of_single_requests_are_not_those_of_files(read):
    library = read("user,file,deadline\nu,a,30\nv,a,60\n")
    assert library.deadlines is None
    assert "the rows of 'a' give several" in " ".join(library.notes)


def test_deadlines_follow_their_files_and_enter_the_digest(read):
    library = read("name,requests,deadline\nc,1,10\nb,5,20\na,3,30\n")
    assert library.most_requested(2).deadlines.tolist() == [20, 30]
    assert RequestCounts(library, holdout=0.2).library.deadlines.tolist() == [30, 20, 10]
    plain, empty = read("name,requests\nc,1\nb,5\na,3\n"), read("name,requests,deadline\nc,1,\nb,5,\na,3,\n")
    assert plain.deadlines is None
    assert np.array_equal(plain.requests, library.requests)
    assert RequestCounts(plain).digest == RequestCounts(empty).digest != RequestCounts(library).digest
