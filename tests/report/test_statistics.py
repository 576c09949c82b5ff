"""Means and intervals against SciPy and against simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mobicache as mc
from mobicache.report.distributions import binned_means
from mobicache.store.reader import StoredSweep
from mobicache.store.rows import USERS, RowBlock, RowGroup
from mobicache.store.writer import open_writer
from tests.sweeps import SMALL


def test_intervals_are_student_t_and_differences_are_paired(cli):
    cli(f"{SMALL} -m zipf=0.6,1 realizations=7 out=out")
    cli(f"{SMALL} -m zipf=0.6,1 realizations=9 strategies=greedy out=out")
    table = (
        pd.read_parquet("out/results").set_index(["zipf", "strategy", "realization"])["offloading_ratio"].sort_index()
    )
    summary = pd.read_csv("out/summary.csv")
    assert summary["realizations"].tolist() == [9, 7, 7] * 2
    for row in summary.itertuples():
        values = table[row.zipf, row.strategy]
        assert row.offloading_ratio == pytest.approx(values.mean())
        assert (row.offloading_ratio_low, row.offloading_ratio_high) == pytest.approx(
            stats.ttest_1samp(values, 0).confidence_interval()
        )
        if row.strategy != "greedy":
            paired = stats.ttest_rel(values, table[row.zipf, "greedy"][:7]).confidence_interval()
            assert (row.difference_low, row.difference_high) == pytest.approx(paired)
    assert len(pd.read_csv("out/differences.csv")) == 2 * 6


def test_one_realization_has_a_mean_and_no_interval(cli):
    cli(f"{SMALL} realizations=1 out=out")
    summary = mc.summary("out")
    assert summary["offloading_ratio"].notna().all()
    assert summary["offloading_ratio_low"].isna().all()


def test_bin_intervals_cover_the_truth_when_users_of_a_realization_move_together(tmp_path):
    rng, realizations, bins, users = np.random.default_rng(0), 40, 400, 6
    shared = rng.normal(size=(realizations, bins)).repeat(users, axis=1)
    columns = {
        "realization": np.arange(realizations).repeat(bins * users),
        "contact_rate": np.tile(np.arange(bins).repeat(users) + 0.5, realizations),
        "popular_share": (shared + 0.3 * rng.normal(size=shared.shape)).ravel(),
    }
    block = RowBlock(USERS, RowGroup("scenario", "greedy", [(0, realizations)]), columns)
    # A reader ignores the users of a realization that has no row of results.
    results = RowBlock("results", block.group, {"realization": np.arange(realizations)})
    with open_writer(tmp_path) as writer:
        for part in ((0, 15), (15, realizations)):
            writer.add([block.cut([part]), results.cut([part])])
            writer.flush()
    found = binned_means(StoredSweep(tmp_path), ["scenario"], "contact_rate", "popular_share", 1.0)
    assert len(found) == bins
    assert ((found["popular_share_low"] < 0) & (found["popular_share_high"] > 0)).mean() == pytest.approx(
        0.95, abs=0.03
    )
