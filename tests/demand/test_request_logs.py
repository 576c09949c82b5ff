import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mobicache.base.errors import InputError
from mobicache.demand.library_table import read_library

CASES = Path(__file__).parent / "cases"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "library"


@pytest.fixture(scope="module")
def ratings():
    rng = np.random.default_rng(0)
    columns = {"userId": rng.integers(1, 9, 300), "movieId": rng.zipf(1.5, 300) % 40 + 100}
    return pd.DataFrame(columns | {"rating": rng.integers(1, 11, 300) / 2, "timestamp": rng.integers(9e8, 1e9, 300)})


def counted(library):
    return dict(zip(library.names, library.requests.tolist(), strict=True))


def by_user(library):
    log, counts = library.log, {}
    for row, (user, file) in enumerate(zip(log.user, log.file, strict=True)):
        key = int(log.users[user]), int(library.names[file])
        counts[key] = counts.get(key, 0) + (1 if log.count is None else log.count[row])
    return counts


@pytest.mark.parametrize(
    ("name", "requests"),
    [("request_log.csv", [3, 2, 1]), ("same_title.csv", [50, 30, 12]), ("groupby_size.csv", [50, 30, 12])],
)
def test_the_cases(name, requests):
    library = read_library(CASES / name)
    assert (library.names, library.requests.tolist(), library.sizes) == (["10", "20", "30"], requests, None)


def test_bare_ratings_are_a_log():
    rows = pd.read_csv(CASES / "ratings.data", sep="\t", header=None)
    library = read_library(CASES / "ratings.data")
    assert by_user(library) == rows.groupby([0, 1]).size().to_dict()
    assert library.log.times().tolist() == rows[3].tolist()


LOG_WRITERS = {
    "ratings.csv": lambda rows, path: rows.to_csv(path, index=False),
    "with an index": lambda rows, path: rows.to_csv(path),
    "u.data": lambda rows, path: rows.to_csv(path, sep="\t", header=False, index=False),
    "ratings.dat": lambda rows, path: path.write_text(rows.to_csv(header=False, index=False).replace(",", "::")),
    "numbered columns": lambda rows, path: rows.set_axis(range(4), axis=1).to_csv(path, index=False),
    "parquet": lambda rows, path: rows.to_parquet(path),
    "float ids": lambda rows, path: rows.astype(float).to_csv(path, index=False),
    "ids with exponents": lambda rows, path: rows.astype({"userId": float}).to_csv(path, float_format="%.2E"),
    "milliseconds": lambda rows, path: rows.assign(timestamp=rows["timestamp"] * 1000).to_csv(path, index=False),
    "dates": lambda rows, path: rows.assign(timestamp=pd.to_datetime(rows["timestamp"], unit="s")).to_csv(
        path, sep=";"
    ),
    "ids of rows": lambda rows, path: rows.assign(id=range(300), request_id=range(300)).iloc[:, ::-1].to_csv(path),
    "shared titles": lambda rows, path: rows.assign(title="Remake").iloc[:, ::-1].to_csv(path, index=False),
    "no ratings": lambda rows, path: rows.drop(columns="rating").to_csv(path, header=False, index=False),
}


@pytest.mark.parametrize("form", LOG_WRITERS)
def test_one_log_in_many_forms(ratings, path, form):
    LOG_WRITERS[form](ratings, path)
    library = read_library(path)
    assert by_user(library) == ratings.groupby(["userId", "movieId"]).size().to_dict()
    assert library.requests.tolist() == ratings["movieId"].value_counts().tolist()
    assert library.log.times().tolist() == ratings["timestamp"].tolist()


@pytest.mark.parametrize(
    "write",
    [
        lambda rows, path: rows.groupby("movieId").size().to_csv(path),
        lambda rows, path: rows.groupby("movieId").size().reset_index().to_csv(path),
        lambda rows, path: rows.groupby("movieId").size().rename_axis("sku").to_csv(path),
        lambda rows, path: rows.groupby("movieId").size().rename_axis(None).to_csv(path),
        lambda rows, path: rows.groupby("movieId").size().rename_axis(1).to_csv(path),
        lambda rows, path: rows.groupby("movieId", as_index=False).size().to_csv(path, index=False),
        lambda rows, path: rows.groupby("movieId", as_index=False).size().to_parquet(path),
        lambda rows, path: rows.groupby("movieId").size().rename(0.0).to_csv(path),
        lambda rows, path: rows["movieId"].value_counts().to_csv(path),
        lambda rows, path: rows["movieId"].value_counts().rename_axis(1).to_csv(path),
        lambda rows, path: rows["movieId"].to_csv(path, index=False),
        lambda rows, path: rows["movieId"].to_csv(path, index=False, header=False),
        lambda rows, path: rows[["timestamp", "movieId"]].to_csv(path, index=False),
        lambda rows, path: rows.groupby(["userId", "movieId"]).size().to_csv(path),
        lambda rows, path: rows.groupby(["userId", "movieId"], as_index=False).size().to_csv(path, index=False),
    ],
)
def test_what_pandas_saves_gives_the_same_counts(ratings, path, write):
    write(ratings, path)
    assert counted(read_library(path)) == ratings["movieId"].astype(str).value_counts().to_dict()


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("userID\tartistID\tweight\n", None),
        ("user\titem\tplaycount\n", None),
        ("", None),
        ("", "user,file,count"),
        ("wer\twas\twie oft\n", "user=Wer,item=was,count=wie oft"),
        ("wer\twas\twie oft\n", {"user": 1, "file": 2, "requests": 3}),
        ("wer\twas\twie oft\n", ["user", "file", "count"]),
        ("user\titem\tsold\n", "count=sold"),
    ],
)
def test_rows_of_user_item_and_count(path, header, columns):
    path.write_text(header + "2\t51\t13883\n2\t52\t11\n2\t9\t1\n3\t52\t40\n3\t51\t7\n")
    library = read_library(path, columns=columns)
    assert by_user(library) == {(2, 51): 13883, (2, 52): 11, (2, 9): 1, (3, 52): 40, (3, 51): 7}
    assert library.names == ["51", "52", "9"]


@pytest.mark.parametrize(
    ("content", "columns", "cause"),
    [
        ("user,item,sold\n1,a,5\n1,b,9\n2,a,3\n", None, "whether 'sold' counts requests"),
        ("movieId,rating\n1,4.5\n2,3.2\n", None, "whether 'rating' counts requests"),
        ("movieId,userId\n1,215\n2,110\n", None, "lists each file once"),
        ("movieId,title\n1,Up\n2,Heat\n3,Heat\n", None, "no column of counts, users or times"),
        ("name,size\na.mp4,1200\nb.mp4,300\n", None, "lists each file once"),
        ("1 7 5\n1 8 3\n1 9 3\n2 7 1\n", None, "ratings or counts"),
        ("20 1 2\n20 1 3\n20 2 3\n40 1 30\n", None, "cannot find the columns"),
        ("1;500;900\n1;1500;1900\n1;2500;2900\n", None, "cannot find the columns"),
        ("id,title,count\n0,Up,5\n1,Up,5\n", None, "line 3: 'Up' is already listed in line 2"),
        ("user,item,time\n1,a,5\n,b,6\n", None, "line 3: the user is empty"),
        ("user,item,time\n1,7,5\n2,NaN,6\n", None, "line 3: the name is missing"),
        ("user,item,time\n1,1.23457E+12,5\n2,1.23457E+12,6\n", None, "lost digits"),
        ("movieId,userId,timestamp\n1,5,5\n2,3,3\n7,3,3\n", None, "'file=1,count=2' if it is"),
        (",movieId\n356,9\n318,4\n296,4\n", None, "'file=1,count=2' if it is"),
        ("movieId,2019\n1,5\n2,3\n", None, "whether '2019' counts requests"),
        ("userId,0,1\n1,5,2\n2,3,4\n", None, "cannot find the columns"),
        ("".join(f"{10**9 + t},{t % 3}\n" for t in range(9)), None, "times or ids"),
        ("userID,friendID\n1,2\n1,3\n3,2\n", None, "cannot find the columns"),
        ("user,item\n1,a\n", "file=iten", "did you mean 'item'"),
        ("user,item\n1,a\n", "file=3", "1 to 2"),
        ("user,item\n1,a\n", "file=1,user=1", "a different column"),
        ("user,item\n1,a\n", "flie=1", "did you mean 'file'"),
        ("user,item\n1,a\n", 3, "columns must look like"),
        ("1,2\n", "user=1", "which is the file"),
    ],
)
def test_what_could_be_misread_is_refused(path, content, columns, cause):
    path.write_text(content)
    with pytest.raises(InputError, match=cause):
        read_library(path, columns=columns)


@pytest.mark.parametrize("name", ["popularity", "rating_count"])
def test_a_total_that_was_joined_to_a_log_weighs_no_row_unasked(ratings, path, name):
    ratings.assign(**{name: ratings.groupby("movieId")["rating"].transform("size")}).to_csv(path, index=False)
    with pytest.raises(InputError, match="same in all rows of a file"):
        read_library(path)
    assert read_library(path, columns="count=-").requests.sum() == 300
    assert read_library(path, columns="count=5").requests.sum() == (ratings["movieId"].value_counts() ** 2).sum()


@pytest.mark.parametrize("times", [np.arange(300), np.arange(300) // 50, 10**9 + np.arange(300)])
def test_a_cache_simulators_trace_is_a_log(ratings, path, times):
    np.savetxt(path, np.column_stack([times, ratings["movieId"], 10 * ratings["movieId"]]), "%d")
    library = read_library(path)
    assert counted(library) == ratings["movieId"].astype(str).value_counts().to_dict()
    assert library.sizes.tolist() == [10 * int(name) for name in library.names]


def test_one_odd_row_does_not_make_a_simulators_trace_a_table(path):
    path.write_text("".join(f"{0 if t == 9 else t} {t % 4} {77 if t == 20 else 100 + t % 4}\n" for t in range(60)))
    assert read_library(path).requests.tolist() == [15] * 4


def test_names_that_differ_only_in_case_stay_apart_with_a_warning(path):
    path.write_text("user,title,time\n1,Low,5\n2,LOW,6\n")
    assert "The ids 'LOW' and 'Low' look alike, but count as two files." in read_library(path).notes


def test_sorted_ids_of_ten_digits_are_no_times(path):
    path.write_text("".join(f"{10**9 + 10**7 * k},{k + 1}\n" for k in range(9)))
    assert read_library(path).requests.tolist() == list(range(1, 10))


def test_a_log_gives_each_file_its_largest_size(path):
    path.write_text("time,url,status,bytes\n1,/a,200,900\n2,/b,200,70\n3,/a,304,0\n")
    library = read_library(path)
    assert (counted(library), library.sizes.tolist(), library.log.users) == ({"/a": 2, "/b": 1}, [900, 70], None)


def test_unreadable_times_stop_only_what_needs_them(path):
    path.write_text("user,item,date\n1,a,01/02/2024\n2,a,02/02/2024\n")
    log = read_library(path).log
    with pytest.raises(InputError, match="day_first"):
        log.times()
    assert np.diff(read_library(path, day_first=True).log.times()).tolist() == [86400]


def test_an_archive_gives_its_ratings(ratings, path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("ml/ratings.csv", ratings.to_csv())
        archive.writestr("ml/tags.csv", ratings[:7].to_csv())
    assert read_library(path).requests.sum() == 300
    assert read_library(path, member="tags.csv").requests.sum() == 7


def test_ids_keep_their_meaning_across_blocks(ratings, path, monkeypatch):
    monkeypatch.setattr("mobicache.tables.text.BLOCK_CHARACTERS", 200)
    ratings.to_csv(path)
    assert by_user(read_library(path)) == ratings.groupby(["userId", "movieId"]).size().to_dict()


def test_keeping_the_most_requested(ratings, path):
    ratings.to_csv(path)
    kept = read_library(path).most_requested(5).most_requested(3)
    rows = ratings[ratings["movieId"].isin(ratings["movieId"].value_counts().index[:3])]
    assert by_user(kept) == rows.groupby(["userId", "movieId"]).size().to_dict()
    assert kept.log.times().tolist() == rows["timestamp"].tolist()
    assert kept.left_out == pytest.approx(1 - len(rows) / 300)
    assert f"leaves out {100 * kept.left_out:.3g}%" in kept.notes[-1]


@pytest.mark.parametrize(("name", "separator", "header"), [("u.data", "\t", None), ("ratings.csv", ",", 0)])
def test_movielens(real_data, name, separator, header):
    rows = pd.read_csv(real_data(name), sep=separator, header=header, dtype=str)
    assert counted(read_library(real_data(name))) == rows.iloc[:, 1].value_counts().to_dict()


def test_bad_rows_can_be_left_out_and_counted(path):
    path.write_text("user,item,count,time\n1,a,5,2\n,b,6,3\n2,a,many,4\n2,b,1,5\n3,b,2,7\n")
    with pytest.raises(InputError, match="bad_rows=skip"):
        read_library(path)
    library = read_library(path, bad_rows="skip", time_unit="5min")
    assert (counted(library), library.log.times().tolist()) == ({"a": 5, "b": 3}, [600, 1500, 2100])
    assert any("left out: 2 of 5" in note for note in library.notes)


@pytest.mark.parametrize(
    ("content", "sizes"),
    [
        ('"movie\nid",0\na,5\nb,3\n', None),
        ('name,requests,"size\n(MB)"\na,5,1\nb,3,2\n', [1e6, 2e6]),
        ("name,requests,size\n,-,\na,5,1 MB\nb,3,2 MB\n", [1e6, 2e6]),
        ("name,requests,size\n,[-],[kB]\na,5,1\nb,3,2\n", [1e3, 2e3]),
        ("user,item,count\n,,-\n1,a,5\n1,b,3\n", None),
    ],
)
def test_a_header_of_two_lines(path, content, sizes):
    path.write_text(content)
    library = read_library(path)
    assert counted(library) == {"a": 5, "b": 3}
    assert sizes is None or library.sizes.tolist() == sizes


def test_a_no_break_space_makes_no_other_file(path):
    path.write_text("user,title,time\n1,La Strada,5\n2,La\N{NO-BREAK SPACE}Strada,6\n", encoding="utf-8")
    assert counted(read_library(path)) == {"La Strada": 2}


def test_plays_in_the_shape_of_lastfm_1k_count_by_artist(path):
    plays = [(1, "", "Low", "One"), (1, "f1b1", "Can", "One"), (1, "", "Low", "Two"), (2, "", "Low", "Two")]
    path.write_text("".join(f"user_{u}\t2009-04-08T01:57:47Z\t{id}\t{by}\t\t{track}\n" for u, id, by, track in plays))
    library = read_library(path)
    assert (counted(library), library.log.users) == ({"Low": 3, "Can": 1}, ["user_1", "user_2"])


MBID = "f1b1cf71-0000-4e99-8624-24a6e15f133a"


def test_bare_quotes_between_tabs_are_part_of_the_name(path):
    plays = [("Low", '"Murder'), ('"Weird Al" Y', "One"), ("Low", 'Mix 12"'), ('"The ""A"" Band"', "Two")]
    path.write_text("".join(f"user_1\t2009-04-08T01:57:47Z\t\t{by}\t\t{track}\n" for by, track in plays))
    assert counted(read_library(path)) == {"Low": 2, '"Weird Al" Y': 1, 'The "A" Band': 1}


@pytest.mark.parametrize(
    "header",
    ["", "usersha1 artmbid artname plays", "userId artistId artistName plays", "user-mboxsha1 mbid artist-name plays"],
)
def test_a_sample_of_lastfm_360k_counts_by_name_and_is_found_in_its_folder(tmp_path, header):
    rows = [header, f"a1 {MBID} low 20", "b2  can 7", f"c3 {MBID} low 11"]
    (tmp_path / "usersha1-artmbid-artname-plays.tsv").write_text("\n".join(rows).replace(" ", "\t"))
    (tmp_path / "README.txt").write_text("Plays")
    library = read_library(tmp_path)
    assert (counted(library), library.log.users) == ({"low": 31, "can": 7}, ["a1", "b2", "c3"])
