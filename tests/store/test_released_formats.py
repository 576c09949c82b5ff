"""Folders that a release wrote. Never regenerate them: they are what users hold."""

import shutil
from pathlib import Path

import pandas as pd

import mobicache as mc
from tests.sweeps import EXAMPLES, rows

FORMAT_1 = Path(__file__).with_name("format_1")
FORMAT_2 = Path(__file__).with_name("format_2")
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


FORMAT_2_RUNS = [
    "contacts=trace contacts.path=contacts.csv contacts.days=[0,1] strategies=[greedy]",
    "users=4 tastes=0.5 strategies=[lru,popular] requests.rate=0.01 requests.duration=900 requests.store=true",
    "-m users=4 strategies=[greedy,random,soft.py:soft] options.soft.most=1,2 metrics=[mean_delay] per_user=true",
]
SOFT = "import mobicache as mc\ndef soft(problem, rng, most):\n    return mc.place(problem).clip(max=most)\n"


def run_format_2(cli, out):
    shutil.copy(EXAMPLES / "contacts.csv", ".")
    Path("soft.py").write_text(SOFT, newline="\n")
    common = f"files=6 capacity=2 realizations=2 placements=true runner=serial out={out}"
    return [cli(f"run {words} {common}").out for words in FORMAT_2_RUNS]


def test_format_2_opens_whole_and_needs_nothing_recomputed(cli):
    shutil.copytree(FORMAT_2, "old")
    for table in ("results", "users", "placements", "timeline", "requests"):
        assert len(mc.load("old", table)) == len(pd.read_parquet(FORMAT_2 / table)) > 0
    by_rows = mc.load("old").groupby(["scenario", "setting"])["offloading_ratio"].mean()
    by_sums = mc.summary("old").set_index(["scenario", "setting"])["offloading_ratio"]
    pd.testing.assert_series_equal(by_sums.sort_index(), by_rows)
    assert all("already stored" in printed for printed in run_format_2(cli, "old"))
