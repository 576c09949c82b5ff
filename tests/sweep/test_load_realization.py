"""Getting back a row's problem and placement."""

import runpy
import shutil
from pathlib import Path

import pandas as pd
import pytest

import mobicache as mc
from tests.store.test_released_formats import FORMAT_1
from tests.sweeps import EXAMPLES, SMALL, rows, snapshot

OWN = """
from pathlib import Path
import numpy as np
import mobicache as mc
Path("was_run").touch()
def mine(problem, rng, name="{name}"):
    return mc.place(problem, name)
def flat(users, rng):
    return rng.random((users, users)) / 100
"""


def test_stored_placements_are_sparse_rows_and_equal_recomputed_ones(cli):
    sweep = f"{SMALL} -m capacity=0,3 realizations=3"
    cli(f"{sweep} out=plain")
    cli(f"{sweep} out=stored")
    cli(f"{sweep} out=stored placements=true")
    assert "already stored" in cli(f"{sweep} out=stored placements=true").out
    table = pd.read_parquet("stored/placements")
    assert table["segments"].min() == 1
    assert table["segments"].sum() == 3 * 3 * 4 * 3
    for row in rows("plain").itertuples():
        key = row.scenario, row.realization, row.strategy
        assert (mc.load_placement("stored", *key) == mc.load_placement("plain", *key)).all()


def test_code_that_a_folder_names_runs_only_when_allowed(cli):
    Path("own.py").write_text(OWN.format(name="greedy"))
    cli(f"{SMALL} strategies=own:mine realizations=2 out=strategy")
    cli(f"{SMALL} contacts=own:flat realizations=2 out=model")
    first, second = (rows(folder).iloc[-1] for folder in ("strategy", "model"))
    Path("own.py").write_text(OWN.format(name="popular"))
    Path("was_run").unlink()
    with pytest.raises(mc.InputError, match="allow_code=True"):
        mc.load_placement("strategy", first.scenario, 1, "own:mine")
    with pytest.raises(mc.InputError, match="allow_code=True"):
        mc.load_problem("model", second.scenario, 1)
    assert not Path("was_run").exists()
    with pytest.raises(mc.InputError, match="code of own:mine has changed"):
        mc.load_placement("strategy", first.scenario, 1, "own:mine", allow_code=True)
    with pytest.raises(mc.InputError, match="cannot be built again"):
        mc.load_problem("model", second.scenario, 1, allow_code=True)
    Path("own.py").write_text(OWN.format(name="greedy"))
    x = mc.load_placement("strategy", first.scenario, 1, "mine", allow_code=True)
    assert mc.offloading_ratio(mc.load_problem("strategy", first.scenario, 1), x) == first.offloading_ratio
    problem = mc.load_problem("model", second.scenario, 1, allow_code=True)
    assert problem.rates.sum() / 2 == pytest.approx(second.network_contact_rate)


def test_a_setting_is_picked_by_its_options(cli):
    Path("own.py").write_text(OWN.format(name="greedy"))
    cli(f"{SMALL} -m strategies=own:mine options.mine.name=popular,greedy realizations=1 placements=true out=out")
    scenario = rows("out")["scenario"][0]
    with pytest.raises(mc.InputError, match="name one of these"):
        mc.load_placement("out", scenario, 0, "mine")
    expected = mc.place(mc.load_problem("out", scenario, 0), "popular")
    assert (mc.load_placement("out", scenario, 0, "mine", options={"name": "popular"}) == expected).all()
    assert (mc.load_placement("out", scenario, 0, 'own:mine(name="popular")') == expected).all()


def test_a_changed_trace_or_a_missing_row_is_refused(cli, monkeypatch):
    shutil.copy(EXAMPLES / "contacts.csv", ".")
    cli("run runner=serial contacts=trace contacts.path=contacts.csv realizations=1 out=out")
    folder, scenario = Path("out").absolute(), rows("out")["scenario"][0]
    monkeypatch.chdir("out")
    assert mc.load_problem(folder, scenario, 0).files == 100
    with pytest.raises(mc.InputError, match="has no realization 1"):
        mc.load_problem(folder, scenario, 1)
    trace = folder.with_name("contacts.csv")
    trace.write_text("".join(trace.read_text().splitlines(keepends=True)[:-5]))
    with pytest.raises(mc.InputError):
        mc.load_problem(folder, scenario, 0)


def test_every_row_of_format_1_gives_its_problem_and_placement(cli):
    for name in ("contacts.csv", "rates.csv"):
        shutil.copy(EXAMPLES / name, ".")
    for row in rows(FORMAT_1).query("realization == 1").itertuples():
        x = mc.load_placement(FORMAT_1, row.scenario, 1, row.strategy)
        assert mc.offloading_ratio(mc.load_problem(FORMAT_1, row.scenario, 1), x) == pytest.approx(row.model_ratio)


def test_only_runs_a_stored_realization_and_stores_nothing_twice(cli):
    cli(f"{SMALL} realizations=3 out=out")
    before = snapshot("out/results")
    assert "Computed 3 rows" in cli(f"{SMALL} realizations=3 out=out only={rows('out')['scenario'][0]}:1").out
    assert snapshot("out/results") == before


def test_a_moved_project_gives_its_rows_from_anywhere_and_to_an_imported_function(cli, monkeypatch):
    monkeypatch.chdir(shutil.copytree(EXAMPLES, Path("project").absolute()))
    cli("run runner=serial contacts=matrix contacts.path=rates.csv strategies=my_ideas:soft realizations=1 out=runs/a")
    monkeypatch.chdir("..")
    Path("project").rename("moved")
    row = mc.load("moved/runs/a").iloc[0]
    problem = mc.load_problem("moved/runs/a", row.scenario, 0)
    x = mc.load_placement("moved/runs/a", row.scenario, 0, runpy.run_path("moved/my_ideas.py")["soft"])
    assert mc.offloading_ratio(problem, x) == pytest.approx(row.offloading_ratio, abs=1e-12)


def test_a_row_that_was_copied_in_by_hand_gives_its_problem(cli):
    cli(f"{SMALL} realizations=1 out=a")
    cli(f"{SMALL} realizations=1 tastes=0.5 requests.rate=0.01 requests.duration=900 out=b")
    shutil.copytree("b/results", "a/results", dirs_exist_ok=True)
    scenario = mc.load("b")["scenario"][0]
    assert (mc.load_problem("a", scenario, 0).preferences == mc.load_problem("b", scenario, 0).preferences).all()
