from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import mobicache as mc

RUN = "run users=4 files=6 capacity=2 runner=serial strategies=[greedy,random] realizations=2"
KEYS = ["strategy", "realization"]


def files_of(folder):
    files, results = mc.load(folder, "files"), mc.load(folder).set_index(KEYS)
    weighted = files.assign(part=files["request_share"] * files["offloading_ratio"]).groupby(KEYS, observed=True)
    assert weighted["request_share"].sum().to_numpy() == pytest.approx(1)
    assert weighted["part"].sum().to_dict() == pytest.approx(results["offloading_ratio"].to_dict(), rel=1e-12)
    return files


@pytest.mark.parametrize("keys", ["", "tastes=0.5 demand=[1,2,0,4]", "contacts=waypoint contacts.horizon=1200"])
def test_a_files_ratio_is_that_of_users_who_request_only_it(cli, keys):
    cli(f"{RUN} {keys} per_file=true out=out")
    files = files_of("out").query("strategy == 'random' and realization == 1")
    key = "out", files["scenario"].iloc[0], 1
    problem, x = mc.load_problem(*key), mc.load_placement(*key, "random")
    for file, ratio, copies in zip(files["file"], files["offloading_ratio"], files["copies"], strict=True):
        only = replace(problem, popularity=np.eye(6)[file], demand=problem.demand * problem.preferences[:, file])
        if "waypoint" in keys:
            assert ratio == pytest.approx(mc.replay(mc.load_trace(*key), only, x, mc.load_windows(*key)[1]))
        else:
            assert ratio == pytest.approx(mc.offloading_ratio(only, x))
        assert copies == x[:, file].sum() / problem.segments[file]


def test_a_simulation_gives_the_mean_of_each_files_scored_requests(cli):
    cli(f"{RUN} strategies=[greedy,lru] requests.rate=0.02 requests.store=true per_file=true out=out")
    scored = mc.load("out", "requests").query("not warm_up").groupby([*KEYS, "file"], observed=True)
    found = files_of("out").dropna(subset="offloading_ratio").set_index([*KEYS, "file"])["offloading_ratio"]
    assert found.to_dict() == pytest.approx(scored["offloading_ratio"].mean().to_dict())


def test_the_table_is_added_later_and_merged_and_drawn(cli):
    cli(f"{RUN} out=later")
    cli(f"{RUN} per_file=true realizations=3 out=later")
    for part in (1, 2):
        cli(f"{RUN} per_file=true realizations=3 part={part}/2 out=part{part}")
    cli("merge part1 part2 --out merged")
    later, merged = (files_of(name).sort_values([*KEYS, "file"], ignore_index=True) for name in ("later", "merged"))
    pd.testing.assert_frame_equal(later, merged, check_categorical=False)
    axes = mc.plot("merged", Figure().add_subplot(), x="popularity", bin_width=1e-6).axes[0]
    means = merged.query("strategy == 'greedy'").groupby("popularity")["offloading_ratio"].mean()
    assert axes.lines[0].get_ydata() == pytest.approx(means.to_numpy())
    assert mc.plot("merged", Figure().add_subplot(), kind="cdf", over="files").axes[0].lines[0].get_ydata()[-1] == 1
