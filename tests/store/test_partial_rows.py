"""A run that ends between the writes of two tables resumes to tables that agree, even if its strategy varies."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mobicache as mc
from mobicache.base.errors import RunError
from mobicache.store import table_files
from mobicache.sweep import realization
from tests.sweeps import SMALL

SWEEP = f"{SMALL} realizations=4 strategies=[own.py:fickle] placements=true per_user=true out=out"
OWN = """
import numpy as np
import mobicache as mc

def fickle(problem, rng):
    return mc.place(problem, "random", seed=int(np.random.default_rng().integers(2**62)))
"""
TABLES = ["results", "users", "placements"]


def assert_tables_agree():
    results, users, placements = (pd.read_parquet(f"out/{table}") for table in TABLES)
    assert sorted(results["realization"]) == [0, 1, 2, 3]
    assert len(users) == 4 * 4
    for row in results.itertuples():
        problem, x = mc.load_problem("out", row.scenario, row.realization), np.zeros((4, 10), int)
        cells = placements[placements["realization"] == row.realization]
        np.add.at(x, (cells["user"], cells["file"]), cells["segments"])
        assert mc.offloading_ratio(problem, x) == pytest.approx(row.offloading_ratio)
        shares = users.loc[users["realization"] == row.realization, "popular_share"]
        assert shares.tolist() == pytest.approx(x[:, :2].sum(axis=1) / 2)


@pytest.mark.parametrize(("table", "by_workers"), [("results", False), ("users", False), ("placements", True)])
def test_a_run_that_cannot_write_one_table_resumes(cli, monkeypatch, table, by_workers):
    Path("own.py").write_text(OWN)
    write = table_files._write

    def full_disk(folder, *rest):
        if folder.name == table:
            raise RunError("no space left")
        return write(folder, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(table_files, "_write", full_disk)
        patch.setattr(realization, "_ROWS_WORTH_FILES", 1 if by_workers else 10**6)
        cli(SWEEP, code=1)
    assert not Path("out/results").exists()
    assert "Computed 4 rows" in cli(SWEEP).out
    assert_tables_agree()


@pytest.mark.parametrize("table", ["results", "placements"])
def test_a_folder_that_has_lost_one_table_resumes(cli, table):
    Path("own.py").write_text(OWN)
    cli(SWEEP)
    shutil.rmtree(f"out/{table}")
    cli(SWEEP)
    assert_tables_agree()
    assert len(pd.read_parquet("out/superseded/users")) > 0
    assert "already stored" in cli(SWEEP).out
