"""Shards that a worker writes to the results folder itself."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd

from mobicache.store.encoding import encode_shard
from mobicache.store.rows import RESULTS, RowBlock, RowGroup
from mobicache.store.staging import StagedShard, staging_area
from mobicache.store.writer import open_writer


def shard(start, *columns):
    numbers = np.arange(start, start + 3)
    values = {"realization": numbers} | dict.fromkeys(("offloading_ratio", *columns), numbers / 10)
    return encode_shard([RowBlock(RESULTS, RowGroup("s", "greedy", [(start, start + 3)]), values, {"users": 2})])


def files(folder):
    return {path.name: path.read_bytes() for path in (folder / RESULTS).iterdir()}


def test_staged_shards_give_the_same_files_as_sent_ones_even_where_columns_differ(tmp_path):
    shards = [shard(0), shard(3, "extra"), shard(6), shard(9, "extra")]
    with open_writer(tmp_path / "sent") as writer:
        for each in shards:
            writer.add_encoded(each)
    with open_writer(tmp_path / "staged") as writer, staging_area(tmp_path / "staged") as area:
        for staged in map(area.stage, shards):
            assert isinstance(staged, StagedShard)
            writer.add_encoded(staged)
        area.stage(shard(12))  # its batch was lost
    assert files(tmp_path / "staged") == files(tmp_path / "sent")
    assert sorted(pd.read_parquet(tmp_path / "staged" / RESULTS)["realization"]) == list(range(12))
    assert not list((tmp_path / "staged").glob("*.partial"))


def test_a_worker_that_sees_another_folder_or_comes_late_sends_the_bytes(tmp_path):
    encoded, other = shard(0), tmp_path / "other"
    other.mkdir()
    with staging_area(tmp_path) as area:
        assert replace(area, marker=other / area.marker.name).stage(encoded) is encoded
    assert area.stage(encoded) is encoded
    assert list(tmp_path.rglob("*")) == [other]


def test_the_next_run_deletes_what_a_crash_left_staged(tmp_path):
    with open_writer(tmp_path / "out"), staging_area(tmp_path / "out") as area:
        area.stage(shard(0))
        shutil.copytree(tmp_path / "out", tmp_path / "crashed")
    assert len(list((tmp_path / "crashed").glob(".staged*"))) == 2
    with open_writer(tmp_path / "crashed") as writer:
        assert not writer.stored.coverage
    assert not list((tmp_path / "crashed").glob(".staged*"))
