import numpy as np
import pytest

from mobicache.base.errors import InputError
from mobicache.contacts.datasets import MissingDataError, load_dataset
from mobicache.contacts.readers import read_trace
from tests.contacts.readers.writers import contacts_of, lines, observers, one, save

# As the merged copy has them: a fixed node's contact at 0, then one in the first second of each daytime.
INFOCOM = [(1, 17, 0, 60), (21, 22, 48443, 48500), (18, 21, 50000, 50000), (22, 98, 134843, 134900)]
CAMBRIDGE = [(1, 2, 1130493332, 1130493340), (2, 36, 1130745600, 1130745700), (36, 1, 1130918400, 1130918400)]


def moved(rows, seconds, ids=0):
    return [(a + ids, b + ids, start + seconds, end + seconds) for a, b, start, end in rows]


def from_the_first_window(loaded):
    """The contacts and windows on a clock that all copies share."""
    zero = loaded.train[0, 0]
    return moved(contacts_of(loaded.trace), -zero), (loaded.train - zero).tolist(), (loaded.test - zero).tolist()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("Infocom06", lines(INFOCOM)),
        ("contacts.Exp6.dat", lines((*row, 1, 0) for row in [(21, 4000, 9, 9), *moved(INFOCOM, 5497)])),
        ("Exp6/contacts.Exp6.dat", lines(moved(INFOCOM, 5497))),
        ("haggle-one-infocom2006-complete.tsv", one(moved(INFOCOM, 0, ids=-1))),
    ],
)
def test_every_copy_of_infocom_gives_the_same(tmp_path, name, content):
    save(tmp_path, content, name)
    assert from_the_first_window(load_dataset("infocom", tmp_path)) == (
        [(21, 22, 0, 57), (22, 98, 86400, 86457)],
        [[0, 36000]],
        [[86400, 122400]],
    )
    assert load_dataset("infocom", tmp_path, "1-17,21-98").trace.users.tolist() == [1, 17, 21, 22, 98]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("imote-traces-cambridge/SR-10mins-Students", observers([*CAMBRIDGE, (1, 900, 1130500000, 1130500000)])),
        ("haggle-one-cambridge-city-students.tsv", one(moved(CAMBRIDGE, -1130493332, ids=-1))),
    ],
)
def test_every_copy_of_cambridge_gives_the_same(tmp_path, monkeypatch, name, content):
    path = save(tmp_path, content, name)
    monkeypatch.setenv("MOBICACHE_DATA", str(tmp_path))
    for loaded in (load_dataset("cambridge"), load_dataset("cambridge", path)):
        assert from_the_first_window(loaded) == (
            [(1, 2, -252268, -252260), (1, 36, 172800, 172800), (2, 36, 0, 100)],
            [[0, 36000], [86400, 122400]],
            [[172800, 208800]],
        )


def test_a_missing_data_set_says_where_to_get_it_and_whom_to_credit(tmp_path, monkeypatch):
    monkeypatch.delenv("MOBICACHE_DATA", raising=False)
    for path in (None, tmp_path, tmp_path / "nowhere"):
        with pytest.raises(MissingDataError, match=r"contacts\.Exp6\.dat from CRAWDAD.*MOBICACHE_DATA.*Scott, Gass"):
            load_dataset("infocom", path)


def test_another_trace_is_not_taken_for_the_data_set(tmp_path):
    with pytest.raises(InputError, match="does not look like the Cambridge"):
        load_dataset("cambridge", save(tmp_path, "20 1 2\n"))


@pytest.mark.parametrize(
    ("name", "file", "users", "contacts", "first_train", "last_test"),
    [
        ("infocom", "Infocom06", 78, 113_740, [48443, 84443], [134843, 170843]),
        ("cambridge", "imote-traces-cambridge.tar.gz", 36, 7592, [1130745600, 1130781600], [1130918400, 1130954400]),
        ("workplace", "workplace_InVS_tij.dat.zip", 92, 4592, [28800, 64800], [979200, 1015200]),
        ("sfhh", "SFHH_tij.dat.gz", 403, 26_040, [32400, 64800], [118800, 144000]),
    ],
)
def test_the_real_traces(real_data, name, file, users, contacts, first_train, last_test):
    loaded = load_dataset(name, real_data(file))
    assert (len(loaded.trace.users), len(loaded.trace)) == (users, contacts)
    assert (loaded.train[0].tolist(), loaded.test[-1].tolist()) == (first_train, last_test)


def test_the_real_cambridge_archive_equals_its_one_form(real_data):
    archive = read_trace(real_data("imote-traces-cambridge.tar.gz"), users="1-36")
    events = read_trace(real_data("haggle-one-cambridge-city-students"))
    assert archive.reading.rows - archive.reading.filtered == 10_641
    np.testing.assert_array_equal(contacts_of(archive), moved(contacts_of(events), 1130493332, ids=1))
