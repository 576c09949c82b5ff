"""Tastes, uneven caches and a researcher's own library, in a sweep."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mobicache as mc
from mobicache.model.batch import ProblemBatch
from tests.scenario.test_scenarios import scenario
from tests.sweeps import EXAMPLES

CASES = Path(__file__).parents[1] / "demand" / "cases"
TABLE = f"library.path={EXAMPLES}/library.csv"


def problems(line, count=3):
    return list(scenario(line).draw(range(count)).problems)


def write_log(path, users, files=12, requests=600):
    """Each user has a favourite, and later users request more."""
    rng = np.random.default_rng(0)
    who = rng.choice(len(users), requests, p=mc.zipf(len(users), 1)[::-1])
    what = np.where(rng.random(requests) < 0.5, who % files, rng.choice(files, requests, p=mc.zipf(files, 1)))
    log = pd.DataFrame({"user": np.array(users)[who], "item": what, "timestamp": 10**9 + np.arange(requests)})
    log.to_csv(path, index=False)
    return log


@pytest.fixture
def log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_log("log.csv", range(100, 120))


def test_keys_that_are_left_out_keep_the_releases_identities():
    lines = {"": "4b3c56ec49a9f80e", "users=3 demand=[1,2,3] helpers=0 helper_capacity=2": "c64f05672ca7404b"}
    assert {line: scenario(line).identity for line in lines} == lines


def test_each_key_enters_the_identity(log):
    lines = ["", "tastes=0.5", "tastes=1", "plateau=3", "capacity_spread=0.5", "users=2", "users=2 capacity=[1,2]"]
    lines += [f"{TABLE} {key}" for key in ("", "files=3", "max_segments=5", "library.segment_size=1MB", "tastes=1")]
    keys = ["shrinkage=3", "shrinkage=auto", "holdout=0.2", "holdout=0.2 library.split=latest", "activity=false"]
    lines += [f"library.path=log.csv {key}" for key in ("", "tastes=0", *(f"library.{key}" for key in keys))]
    assert len({scenario(line).identity for line in lines}) == len(lines)


def test_tastes_change_no_other_draw_and_keep_the_law():
    for plain, none, some in zip(
        *(problems(f"helpers=0 {key}") for key in ("", "tastes=0", "tastes=0.7")), strict=True
    ):
        assert not none.has_tastes and (none.popularity == plain.popularity).all()
        assert some.has_tastes and (some.rates == plain.rates).all() and (some.segments == plain.segments).all()
        np.testing.assert_allclose(some.popularity, mc.zipf(100, 0.6), rtol=1e-9)
    first, second = problems("tastes=0.7", 2)
    assert (first.preferences != second.preferences).any()


def test_the_plateau():
    shares = (np.arange(1, 101) + 10.0) ** -0.6
    np.testing.assert_allclose(problems("plateau=10")[0].popularity, shares / shares.sum())


def test_capacities_are_given_or_drawn():
    assert problems("users=3 capacity=[4,4,16]")[0].capacity.tolist() == [4, 4, 16]
    drawn = [p.capacity.tolist() for p in problems("users=6 capacity_spread=0.5 helpers=0 helper_capacity=40")]
    assert all(sizes[0] == 40 and sorted(sizes[1:]) == [4, 6, 8, 10, 12] for sizes in drawn)
    assert drawn[0] != drawn[1]


@pytest.mark.parametrize(
    "line",
    [
        "tastes=0.5 capacity_spread=1",
        f"{TABLE} library.holdout=0.5",
        "library.path=log.csv library.holdout=0.3 library.shrinkage=auto max_segments=2",
    ],
)
def test_a_batch_holds_what_is_drawn_alone(log, line):
    together, alone = scenario(line).draw(range(4)), scenario(line).draw(range(3, 4))
    assert isinstance(together.problems, ProblemBatch)
    for side in ("problems", "scored_problems"):
        for name in ("preferences", "demand", "capacity", "segments"):
            assert (getattr(getattr(together, side)[3], name) == getattr(getattr(alone, side)[0], name)).all()


@pytest.mark.parametrize("keys", ["tastes=0.5 capacity_spread=1", "library.path=log.csv library.holdout=0.3"])
def test_no_realization_is_placed_alone(cli, log, monkeypatch, keys):
    monkeypatch.setattr("mobicache.sweep.realization._decide", None)
    cli(f"run runner=serial realizations=6 strategies=[greedy,pooled,selfish,popular] out=o {keys}")
    assert len(mc.load("o")) == 24


def test_columns_can_be_typed_as_a_mapping(log):
    assert (
        scenario("library.path=log.csv library.columns={user:1,item:2}").parameters()["files"] == log["item"].nunique()
    )


def test_a_table_gives_popularity_and_sizes(tmp_path):
    (tmp_path / "t.csv").write_text("name,requests,size\na,10,1 MB\nb,60,9 MB\nc,30,4 MB\n")
    for keys, popularity, segments in [
        ("", [0.1, 0.6, 0.3], [1, 3, 2]),
        ("library.segment_size=2MB", [0.1, 0.6, 0.3], [1, 5, 2]),
        ("files=2 max_segments=9", [2 / 3, 1 / 3], [9, 4]),
    ]:
        problem = problems(f"library.path={tmp_path}/t.csv {keys}")[2]
        assert problem.popularity.tolist() == pytest.approx(popularity) and problem.segments.tolist() == segments


@pytest.mark.parametrize(
    ("name", "requests"),
    [("request_log.csv", [3, 2, 1]), ("same_title.csv", [50, 30, 12]), ("groupby_size.csv", [50, 30, 12])],
)
def test_the_cases(name, requests):
    problem = problems(f"library.path={CASES / name} tastes=0")[0]
    assert problem.popularity.tolist() == pytest.approx(np.divide(requests, sum(requests)))


def test_a_library_counts_by_its_content(log):
    log[::-1].rename(columns={"item": "song"}).to_parquet("same.parquet")
    log[1:].to_csv("other.csv", index=False)
    first, *same, other = (
        scenario(f"library.path={rest}").identity
        for rest in ("log.csv", "same.parquet", "log.csv files=999", "log.csv library.encoding=utf-8", "other.csv")
    )
    assert set(same) == {first} and other != first


def test_a_logs_users_are_dealt_to_made_up_devices(log):
    counts = pd.crosstab(log["user"], log["item"])[log["item"].value_counts().index]
    rows = {tuple(sorted(row)) for row in counts.to_numpy().tolist()}
    dealt = problems("library.path=log.csv users=5")
    for problem in dealt:
        joint = problem.preferences * problem.demand[:, None]
        scales = [n for n in range(1, 601) if np.allclose(joint * n, np.rint(joint * n))]
        assert {tuple(sorted(row)) for row in np.rint(joint * scales[0]).tolist()} <= rows
    assert (dealt[0].demand != dealt[1].demand).any()


def test_a_logs_users_are_matched_with_a_traces(tmp_path):
    trace = f"contacts=trace contacts.path={EXAMPLES}/contacts.csv"
    log = write_log(tmp_path / "log.csv", mc.read_trace(EXAMPLES / "contacts.csv").users, requests=3000)
    counts = pd.crosstab(log["user"], log["item"])
    counts = counts[counts.sum().sort_values(ascending=False, kind="stable").index].to_numpy()
    problem = scenario(f"{trace} library.path={tmp_path}/log.csv").draw(range(5, 6)).problems[0]
    np.testing.assert_allclose(problem.preferences * problem.demand[:, None], counts / counts.sum())


def test_places_are_helpers(tmp_path):
    stays = [
        (user, place, hour) for hour in range(48) for user, place in zip("abc", ["x", "x", "xy"[hour % 2]], strict=True)
    ]
    lines = [f"{user},{place},{hour * 3600},{hour * 3600 + 600}\n" for user, place, hour in stays]
    (tmp_path / "stays.csv").write_text("user,place,start,end\n" + "".join(lines))
    line = f"contacts=trace contacts.path={tmp_path}/stays.csv contacts.places=helpers helper_capacity=30"
    problem = problems(line, 1)[0]
    assert (problem.demand > 0).tolist() == [True] * 3 + [False] * 2 and problem.capacity.tolist() == [8] * 3 + [30] * 2
    assert problems(f"{line} helpers=a", 1)[0].capacity.tolist() == [30, 8, 8, 30, 30]


def test_nothing_large_travels_beside_the_bulk(tmp_path):
    write_log(tmp_path / "log.csv", range(2000), files=5000, requests=20_000)
    part = scenario(f"library.path={tmp_path}/log.csv library.holdout=0.2").parts[1]
    assert 0 < len(pickle.dumps(part)) - len(pickle.dumps(part.bulk)) < 5000


@pytest.mark.slow
def test_rows_and_report_of_a_log(cli, log):
    cli("run runner=serial users=4 capacity=2 realizations=5 out=o library.path=log.csv library.holdout=0.3 files=8")
    results = mc.load("o")
    (left_out,) = set(results["library.left_out"])  # of the held-out requests, and so near that of all
    assert left_out == pytest.approx(log["item"].value_counts().iloc[8:].sum() / len(log), abs=0.06)
    assert set(results["files"]) == {8}
    assert f"leaves out {100 * left_out:.3g}%" in Path("o/report.html").read_text()
    row = results[results["strategy"] == "greedy"].iloc[2]
    told, x = mc.load_problem("o", row["scenario"], 2), mc.load_placement("o", row["scenario"], 2, "greedy")
    assert row["model_ratio"] == pytest.approx(mc.offloading_ratio(told, x))
    assert row["offloading_ratio"] != pytest.approx(row["model_ratio"])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("tastes=1.5", "tastes must be at most 1"),
        ("tastes=1 users=2000 files=60000", "users × files must be at most"),
        ("capacity=[1,2]", "each of the 15 users"),
        ("users=2 capacity=[1,2] capacity_spread=1", "a list was given"),
        ("files=null", "files needs a value"),
        ("library=log.csv", "library.path=log.csv"),
        ("library.paht=log.csv", "library.path"),
        ("library.holdout=0.2", "needs library.path"),
        ("library.path=nowhere.csv", "nowhere.csv"),
        ("library.path=log.csv zipf=1", "zipf=null"),
        ("library.path=log.csv tastes=1 library.holdout=0.2", "one of the two"),
        ("library.path=log.csv library.segment_size=1MB", "needs a column of sizes"),
        (f"{TABLE} library.segment_size=1MB max_segments=2", "set one to null"),
        (f"{TABLE} library.shrinkage=1", "users of a log"),
    ],
)
def test_mistakes(log, line, cause):
    with pytest.raises(mc.InputError, match=cause):
        scenario(line)
