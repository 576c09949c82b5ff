import bz2
import gzip
import io
import lzma
import tarfile
import tempfile
import zipfile

import numpy as np
import pandas as pd
import pytest

from mobicache.base.errors import InputError, TooLargeError
from mobicache.contacts.readers import read_trace
from tests.contacts.readers.writers import contacts_of, save

TRACE = b"20 1 2\n40 2 1\n"
README = b"Columns:\nt i j\n20 7 8\n"


def zipped(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def tarred(files):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return packed.getvalue()


CONTAINERS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zip": lambda content: zipped({"d/t.dat": content, "README": README, "__MACOSX/d/._t.dat": b"\0\5"}),
    "tar": lambda content: tarred({"./t.dat": content, "people.txt": b"1 3B\n2 3B\n"}),
    "tar.gz": lambda content: gzip.compress(tarred({"../../t.dat": content})),
    "zip of gz": lambda content: zipped({"t.gz": gzip.compress(content)}),
    "folder": lambda content: {"deep/t.bz2": bz2.compress(content), "photo.jpg": bytes(range(256))},
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_a_container_is_told_by_content_and_leaves_nothing_behind(tmp_path, name, monkeypatch):
    (scratch := tmp_path / "a" / "scratch").mkdir(parents=True)
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    assert contacts_of(read_trace(save(tmp_path, CONTAINERS[name](TRACE)))) == [(1, 2, 0, 40)]
    assert list((tmp_path / "a").rglob("*")) == [scratch]


@pytest.mark.parametrize("pack", [bytes, *CONTAINERS.values()])
def test_what_unpacks_past_the_limit_is_refused(tmp_path, pack):
    with pytest.raises(TooLargeError, match=r"limit of 0\.05 MB; raise max_megabytes"):
        read_trace(save(tmp_path, pack(TRACE * 5000)), max_megabytes=0.05)


def test_the_limit_is_on_all_members_together(tmp_path):
    members = {f"day{day}.gz": gzip.compress(TRACE * 2000) for day in range(3)}
    with pytest.raises(TooLargeError):
        read_trace(save(tmp_path, zipped(members)), max_megabytes=0.05)


def test_parquet_is_measured_by_its_rows(tmp_path):
    pd.DataFrame(np.ones((10**5, 3), int), columns=["a", "b", "t"]).to_parquet(tmp_path / "t")
    with pytest.raises(TooLargeError):
        read_trace(tmp_path / "t", max_megabytes=1)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(TRACE * 99)[:-9], "cannot unpack"),
        (zipped({"t": TRACE})[:-30], "cannot unpack"),
        (zipped({}), "holds no files"),
        (zipped({"[Content_Types].xml": b"<Types/>"}), "save the table as CSV"),
        (
            gzip.compress(gzip.compress(gzip.compress(gzip.compress(gzip.compress(gzip.compress(TRACE)))))),
            "levels deep",
        ),
        ({"1.dat": "2 10 20\n3 30 40\n", "2.dat": "1 ten\n"}, r"2\.dat, line 1"),
    ],
)
def test_damage_is_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read_trace(save(tmp_path, content))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match="nowhere: no such file"):
        read_trace(tmp_path / "nowhere")


def test_observers_are_united_across_folders(tmp_path):
    files = {"mobile/1.dat": b"2 10 20\n90 5 5\n", "mobile/3.dat": b"", "fixed/02.dat": b"1 15 30\n"}
    path = save(tmp_path, tarred(files))
    assert contacts_of(read_trace(path)) == [(1, 2, 10, 30), (1, 90, 5, 5)]
    assert contacts_of(read_trace(path, member="mobile", users=[1, 2])) == [(1, 2, 10, 20)]


def test_questionnaires_named_like_observers_are_passed_over(tmp_path):
    files = {"contacts.dat": "21 22 10 20 1 0\n", "forms/21.dat": "Name=21\nlanguages=3,4,5\ntopics=1,22,24\n"}
    trace = read_trace(save(tmp_path, files))
    assert contacts_of(trace) == [(21, 22, 10, 20)]
    assert "Passed over forms/21.dat." in trace.reading.notes


def test_a_file_for_each_day_is_one_trace(tmp_path):
    path = save(tmp_path, {"1.dat": "20 1 2\n40 1 2\n", "2.dat": "60 1 2\n80 1 2\n"})
    assert contacts_of(read_trace(path)) == [(1, 2, 0, 80)]


def test_two_traces_in_one_archive_need_a_choice(tmp_path):
    path = save(tmp_path, zipped({"office.dat": TRACE, "school.dat": b"60 1 2\n"}))
    with pytest.raises(InputError, match=r"2 traces: office\.dat .*school\.dat .*set member"):
        read_trace(path)
    assert contacts_of(read_trace(path, member="school.dat")) == [(1, 2, 40, 60)]
    assert contacts_of(read_trace(path, member="*.dat")) == [(1, 2, 0, 60)]
    with pytest.raises(InputError, match=r"'home' is not in .*office\.dat, school\.dat"):
        read_trace(path, member="home")
