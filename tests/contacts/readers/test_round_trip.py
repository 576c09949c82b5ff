"""Random traces come back from every format with no hints, and damaged ones raise only our own error."""

import gzip
import io
import random
import zipfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mobicache.base.errors import InputError
from mobicache.contacts.rate_matrix import matrix_or_trace, read_rate_matrix
from mobicache.contacts.readers import read_trace
from mobicache.demand.library_table import read_library
from mobicache.tables import text
from tests.contacts.readers.writers import INTERVAL_WRITERS, SLOT_WRITERS, contacts_of, merged, save


@st.composite
def sightings(draw, step, shortest):
    offset = draw(st.sampled_from([3000, 28800, 1_130_493_320]))
    ids = st.sampled_from(draw(st.lists(st.integers(0, 2000), min_size=2, max_size=6, unique=True)))
    rows = draw(st.lists(st.tuples(ids, ids, st.integers(0, 60), st.integers(shortest, 9)), min_size=1, max_size=30))
    return [(a, b, offset + at * step, offset + (at + length) * step) for a, b, at, length in rows]


def written_and_read(folder, name, rows):
    options = {"repeated_up": "count"} if name == "one" else {}  # the sightings overlap
    return read_trace(save(folder, (INTERVAL_WRITERS | SLOT_WRITERS)[name](rows)), **options)


@pytest.mark.parametrize("name", [*INTERVAL_WRITERS, *SLOT_WRITERS])
@settings(max_examples=25)
@given(data=st.data())
def test_a_random_trace_comes_back(name, data, tmp_path_factory):
    rows = data.draw(sightings(20, 1) if name in SLOT_WRITERS else sightings(7, 0))
    trace = written_and_read(tmp_path_factory.mktemp("trace"), name, rows)
    assert trace.reading.format == name.split()[0]
    assert contacts_of(trace) == merged(rows)


def many_rows(count):
    rng = random.Random(0)
    starts = [20 * rng.randrange(500, 900) for _ in range(count)]
    return [(rng.randrange(9), rng.randrange(9), start, start + 20 * rng.randint(1, 4)) for start in starts]


@pytest.mark.parametrize("name", [*INTERVAL_WRITERS, *SLOT_WRITERS])
def test_block_boundaries_change_nothing(name, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", 301)
    rows = many_rows(100)
    assert contacts_of(written_and_read(tmp_path, name, rows)) == merged(rows)


def zipped(content):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo("a.dat"), content)
    return file.getvalue()


PIECES = [b"", b"\n", b" ", b",", b";", b"\t", b'"', b"#", b"%", b"-", b".", b":", b"\0", b"\xff", b"\xe9", b"\r"]
PIECES += [b"nan", b"inf", b"1e999", b"1e300", b"9" * 30, b"2024-13-45", b"1/2/2024", b"up", b"CONN", "²٣".encode()]
ORIGINALS = {name: write(many_rows(5)) for name, write in (INTERVAL_WRITERS | SLOT_WRITERS).items()}
ORIGINALS |= {
    "haggle-observers": "3 1000 1200\n4 2000 2000\n",
    "gzip": gzip.compress(ORIGINALS["haggle"].encode(), mtime=0),
    "zip": zipped(ORIGINALS["haggle"]),
    "utf-16": ORIGINALS["table dates"].encode("utf-16"),
    "clock": 'date,start,end,a,b\n31/01/2024,8:00 AM,8:30 AM,"x, y",z\n31/01/2024,9:00 AM,9:30 AM,w,z\n',
    "bonnmotion": "0.0 0.0 0.0 100.0 100.5 0.0\n0.0 100.0 0.0 50.0 100.0 0.0 100.0 0.0 0.0\n",
    "ns2": "$node_(0) set X_ 1\n$node_(0) set Y_ 2\n$node_(1) set X_ 9\n$node_(1) set Y_ 2\n"
    '$ns_ at 1 "$node_(0) setdest 50 2 1"\n',
    "matrix": "id,ann,bob,cy\nann,0,0.01,inf\nbob,0.01,,0.005\ncy,0.002,0.005,0\n",
    "bare matrix": "0 0.5\n0.25 0\n",
    "library": "name,requests,size (MB)\nintro,1200,12.5\nslides,300,15 kB\n",
}


def mangled(content, rng):
    content = bytearray(content if isinstance(content, bytes) else content.encode())
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(content) + 1)
        piece = rng.choice([*PIECES, rng.randbytes(2), content[at : at + 20] * 2])
        content[at : at + rng.choice([0, 0, 1, 1, 3, 10, 10**6])] = piece
    return bytes(content)


def read_mangled(name, seed, folder):
    path = save(
        folder, mangled(ORIGINALS[name], random.Random(f"{name} {seed}")), "7.dat" if "obs" in name else "trace"
    )
    try:
        if "matrix" in name:
            matrix_or_trace(path)
            assert (read_rate_matrix(path)[1] >= 0).all()
        elif name == "library":
            assert (read_library(path).requests >= 0).all()
        else:
            trace = read_trace(path, radio_range=10 if name in ("bonnmotion", "ns2") else None)
            assert all(start <= end for _, _, start, end in contacts_of(trace))
    except InputError as error:
        assert path.name in str(error)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ORIGINALS)
def test_a_mangled_file_is_read_or_refused_by_name(name, tmp_path):
    for seed in range(30):
        read_mangled(name, seed, tmp_path)
