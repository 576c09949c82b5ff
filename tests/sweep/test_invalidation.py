"""Rows of old and new code are never averaged. Each case is a program of its own, as a notebook would be."""

import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pandas as pd
import pytest

import mobicache as mc
from mobicache.contacts.estimators import estimators
from mobicache.placement.registry import strategies
from mobicache.store.manifest import Manifest
from tests.store.test_released_formats import FORMAT_1
from tests.sweeps import EXAMPLES, SMALL, assert_same_rows, rows

NOTEBOOK = """
import importlib, sys
from pathlib import Path
import mobicache as mc
sys.dont_write_bytecode = True
sys.path[:0] = [str(Path.cwd()), str(Path("elsewhere").absolute())]
Path("elsewhere").mkdir()

def write(path, name):
    Path(path).write_text(f"import mobicache as mc\\ndef choose(p, rng):\\n    return mc.place(p, {name!r})\\n")

def expect(strategy, name, realizations=4):
    sweep = dict(users=4, files=10, capacity=2, realizations=realizations, runner="serial", out="out")
    means = mc.summary(mc.run(strategies=[strategy, name], **sweep)).set_index("strategy")
    assert means["offloading_ratio"].iloc[0] == means["offloading_ratio"][name], means["offloading_ratio"]
"""
CASES = {
    "a notebook function's helper is reloaded": """
        write("aid.py", "greedy")
        import aid
        def mine(problem, rng):
            return aid.choose(problem, rng)
        expect(mine, "greedy")
        write("aid.py", "popular")
        importlib.reload(aid)
        expect(mine, "popular", realizations=8)
    """,
    "a module is edited, run, and only then reloaded": """
        write("ideas.py", "greedy")
        import ideas
        expect(ideas.choose, "greedy")
        write("ideas.py", "popular")
        expect(ideas.choose, "greedy")
        importlib.reload(ideas)
        expect(ideas.choose, "popular")
    """,
    "a helper on the path is edited": """
        write("elsewhere/aid.py", "greedy")
        Path("own.py").write_text("import aid\\ndef mine(problem, rng):\\n    return aid.choose(problem, rng)\\n")
        expect("own.py:mine", "greedy")
        write("elsewhere/aid.py", "popular")
        expect("own.py:mine", "popular")
    """,
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_code_that_runs_decides_the_rows(tmp_path, case):
    program = NOTEBOOK + textwrap.dedent(CASES[case])
    finished = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr


def test_a_strategy_that_is_not_named_is_set_aside_with_its_edited_helper(cli):
    write_two_strategies_and_their_helper()
    cli(f"{SMALL} strategies=[a:f,b:f,popular] realizations=3 out=out")
    Path("aid.py").write_text("NAME = 'popular'\n")
    said = cli(f"{SMALL} strategies=a:f realizations=3 out=out").err
    for table in (rows("out"), pd.read_parquet("out/results"), pd.read_csv("out/figure.csv"), mc.summary("out")):
        assert set(table["strategy"]) == {"a:f", "popular"}
    assert mc.summary("out")["offloading_ratio"].nunique() == 1
    assert "The code of b:f has changed" in said
    assert sorted(pd.read_parquet("out/superseded/results")["strategy"]) == ["a:f"] * 3 + ["b:f"] * 3


def write_two_strategies_and_their_helper():
    for name in "ab":
        Path(f"{name}.py").write_text("import mobicache as mc, aid\ndef f(p, rng): return mc.place(p, aid.NAME)\n")
    Path("aid.py").write_text("NAME = 'greedy'\n")


def test_a_copied_project_is_checked_against_its_own_files(cli, monkeypatch, tmp_path_factory):
    write_two_strategies_and_their_helper()
    cli(f"{SMALL} strategies=[a:f,b:f] realizations=2 out=out")
    copy = shutil.copytree(".", tmp_path_factory.mktemp("copy"), dirs_exist_ok=True)
    Path("aid.py").write_text("NAME = 'random'\n")
    monkeypatch.chdir(copy)
    assert "already stored" in cli(f"{SMALL} strategies=a:f realizations=2 out=out").out
    assert set(rows("out")["strategy"]) == {"a:f", "b:f"}
    Path("aid.py").write_text("NAME = 'popular'\n")
    cli(f"{SMALL} strategies=a:f realizations=2 out=out")
    assert set(rows("out")["strategy"]) == {"a:f"}


def test_an_edit_is_found_from_the_checksum_of_format_1_alone(cli):
    write_two_strategies_and_their_helper()
    cli(f"{SMALL} strategies=[a:f,b.py:f] realizations=2 out=out")
    manifest = Manifest.read(Path("out"))
    manifest.code = {}
    manifest.write(Path("out"))
    cli(f"{SMALL} strategies=popular realizations=2 out=out")
    assert set(rows("out")["strategy"]) == {"a:f", "b.py:f", "popular"}
    Path("aid.py").write_text("NAME = 'popular'\n")
    cli(f"{SMALL} strategies=popular realizations=2 out=out")
    assert set(rows("out")["strategy"]) == {"popular"}


def test_released_rows_are_the_first_revision_of_our_strategies(cli, monkeypatch):
    shutil.copytree(FORMAT_1, "old")
    monkeypatch.setattr(strategies.get("popular"), "revision", 2)
    assert "Computed 2 rows" in cli(f"{SMALL} files=6 realizations=2 per_user=true out=old").out
    assert rows("old")["strategy"].value_counts().to_dict() == {"greedy": 10, "random": 10, "popular": 2}


def test_a_new_revision_of_an_estimator_sets_its_scenarios_aside(cli, monkeypatch):
    sweep = f"run runner=serial contacts=trace contacts.path={EXAMPLES / 'contacts.csv'} realizations=2"
    cli(f"{sweep} -m zipf=0.6,1 out=out")
    monkeypatch.setattr(estimators.get("count"), "revision", 2, raising=False)
    for out in ("out", "fresh"):
        cli(f"{sweep} out={out}")
    assert_same_rows("out", "fresh")
