"""A folder that was extended with other options, metrics or scenario keys reads whole without mobicache."""

import shutil
from pathlib import Path

import duckdb
import pandas as pd
import polars as pl
import pytest

import mobicache as mc
from mobicache.sweep import realization
from tests.sweeps import SMALL, rows, snapshot

OPTION = "def mine(problem, rng, level):\n    import mobicache\n    return mobicache.place(problem, 'popular')\n"
REFINED = "strategies=[greedy,refined] options.refined.restarts=1"


def assert_all_read_it_whole(folder, table="results"):
    path, expected = Path(folder, table), mc.load(folder, table)
    keys = [key for key in ("scenario", "realization", "strategy", "setting", "user", "file") if key in expected]
    frames = [
        pd.read_parquet(path),
        pl.read_parquet(path).to_pandas(),
        duckdb.connect().read_parquet(f"{path}/*.parquet").to_arrow_table().to_pandas(),
    ]
    for frame in frames:
        assert not frame[keys].isna().any().any()
        found, wanted = (each.sort_values(keys, ignore_index=True).sort_index(axis=1) for each in (frame, expected))
        pd.testing.assert_frame_equal(found, wanted, check_dtype=False)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("strategies=[greedy,popular]", REFINED),
        (REFINED, "strategies=[greedy,popular]"),
        ("strategies=[popular]", "strategies=[greedy] metrics=[hit_probability]"),
        ("strategies=[popular]", "strategies=[popular] contacts=waypoint"),
        ("strategies=[own.py:mine] options.mine.level=1", "strategies=[own.py:mine] options.mine.level=high"),
    ],
)
def test_an_extended_folder_has_one_schema(cli, first, second, monkeypatch):
    Path("own.py").write_text(OPTION)
    sweep = f"{SMALL} realizations=3 per_user=true placements=true"
    cli(f"{sweep} {first} out=out")
    before = rows("out")
    monkeypatch.setattr(realization, "_ROWS_WORTH_FILES", 1)  # as in a large run, where workers encode the shards
    cli(f"{sweep} {second} out=out")
    for table in ("results", "users", "placements"):
        assert_all_read_it_whole("out", table)
    same = ["scenario", "realization", "strategy", "offloading_ratio"]
    assert len(before[same].merge(rows("out")[same].drop_duplicates())) == len(before)
    files = snapshot("out/results")
    assert "already stored" in cli(f"{sweep} {first} out=out").out
    assert snapshot("out/results") == files


def test_an_outdated_metric_leaves_every_shard(cli):
    Path("own.py").write_text("def held(problem, x):\n    return 1\n")
    cli(f"{SMALL} realizations=2 strategies=[popular] out=out")
    cli(f"{SMALL} realizations=2 strategies=[greedy] metrics=[own.py:held] out=out")
    Path("own.py").write_text("def held(problem, x):\n    return 2\n")
    cli(f"{SMALL} realizations=2 strategies=[greedy] out=out")
    assert "held" not in mc.load("out")
    assert_all_read_it_whole("out")


def test_a_merged_folder_has_one_schema(cli):
    cli(f"{SMALL} realizations=2 {REFINED} out=a")
    cli(f"{SMALL} realizations=2 strategies=[popular] metrics=[hit_probability] out=b")
    cli("merge a b --out both")
    assert_all_read_it_whole("both")


@pytest.mark.parametrize("release", ["format_1", "format_2"])
def test_an_extended_folder_of_a_release_has_one_schema_and_its_old_rows(cli, release):
    shutil.copytree(Path(__file__).with_name(release), "old")
    before = {table: mc.load("old", table) for table in ("results", "users")}
    cli(f"{SMALL} seed=99 realizations=2 per_user=true {REFINED} out=old")
    for table, old in before.items():
        assert_all_read_it_whole("old", table)
        now = mc.load("old", table)
        kept = now[now["scenario"].isin(old["scenario"])].reset_index(drop=True)
        pd.testing.assert_frame_equal(kept[old.columns], old, check_exact=True)
