"""Folders that a release wrote. Never regenerate them: they are what users hold."""

import shutil
from pathlib import Path

import pandas as pd

import mobicache as mc
from tests.sweeps import EXAMPLES, rows

FORMAT_1 = Path(__file__).with_name("format_1")
SWEEP = "run -m contacts=gamma,waypoint,slaw users=4 files=6 capacity=2 realizations=2 per_user=true runner=serial"
ON_FILES = ["contacts=trace contacts.path=contacts.csv", "contacts=matrix contacts.path=rates.csv"]


def run_all(cli, out):
    for name in ("contacts.csv", "rates.csv"):
        shutil.copy(EXAMPLES / name, ".")
    lines = [*(f"run runner=serial realizations=2 {source}" for source in ON_FILES), SWEEP]
    return [cli(f"{line} out={out}").out for line in lines]


def test_format_1_opens_whole_and_needs_nothing_recomputed(cli):
    shutil.copytree(FORMAT_1, "old")
    assert (len(mc.load("old")), len(mc.load("old", "users"))) == (30, 72)
    cli("report old")
    assert all("already stored" in printed for printed in run_all(cli, "old"))


def test_todays_draws_and_results_are_those_of_format_1(cli):
    run_all(cli, "new")
    old = rows(FORMAT_1)
    pd.testing.assert_frame_equal(rows("new")[old.columns], old, rtol=1e-9)
