"""The tutorial as a newcomer follows it: its files are saved, and its commands run."""

import re
import runpy
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml

import mobicache as mc
from mobicache.evaluation.metrics.registry import metrics
from tests.benchmarking import shrink_suite
from tests.sweeps import ROOT

TUTORIAL = (ROOT / "docs" / "tutorial.md").read_text()
STEPS, _, LAST_SECTION = TUTORIAL.partition("## Before you publish")
BLOCKS = re.findall(r"^```(\w+)\n(.*?)^```", STEPS, re.MULTILINE | re.DOTALL)
QUICK = {"run": ["runner=serial"], "benchmark": ["runner=serial", "timeout=null", "realizations=2"]}


@pytest.fixture(autouse=True)
def _with_its_metric_forgotten():
    yield
    metrics._functions.pop("worst_off", None)


def save_the_files():
    for language, text in BLOCKS:
        if language != "sh":
            Path(text.split()[1]).write_text(text)


def run_the_commands(cli, containing=""):
    for language, text in BLOCKS:
        if language == "sh" and containing in text:
            program, *words = shlex.split(text.replace("\\\n", ""))
            if program == "python":
                runpy.run_path(*words)
            else:
                cli("", *words, *QUICK.get(words[0], []))


def assert_ratios_are_quoted(folder, others, text):
    for ratio in mc.summary(folder).set_index("setting")["offloading_ratio"][["idea.py:wary(trust=0.3)", *others]]:
        assert f"{ratio:.3f}" in text


@pytest.mark.slow
def test_the_tutorial_gives_the_numbers_that_it_shows_without_any_download(cli, monkeypatch):
    monkeypatch.delenv("MOBICACHE_DATA", raising=False)
    shrink_suite(monkeypatch, ["later_days"], ["greedy"])
    save_the_files()
    run_the_commands(cli)
    assert "idea.py:wary(trust=0.3)" in Path("runs/benchmark/ranking.csv").read_text(encoding="utf-8")
    sections = STEPS.split("\n## ")
    assert_ratios_are_quoted("runs/model", ["greedy"], next(text for text in sections if text.startswith("2.")))
    assert_ratios_are_quoted("runs/office", ["greedy", "lru"], next(text for text in sections if text.startswith("4.")))
    table = Path("runs/office/table.md").read_text().partition("\n\n")[0]
    assert table in STEPS
    cells = {
        row[0]: row[1:] for row in (line.replace("*", "").strip("| ").split(" | ") for line in table.split("\n")[2:])
    }
    assert list(cells) == ["0.03", "0.1", "0.3", "1", "3"]
    assert cells["1"][0] == cells["1"][1] != cells["0.03"][0]  # at full trust, wary is greedy
    assert len({tuple(others) for _, *others in cells.values()}) == 1
    assert b"/MediaBox [ 0 0 252 " in Path("runs/office/figure.pdf").read_bytes()
    for name in re.findall(r"\{(runs/[^}]+)", Path("paper.tex").read_text()):
        assert list(Path().glob(f"{name}.*")), name
    if shutil.which("kpsewhich") and subprocess.run(["kpsewhich", "IEEEtran.cls"], capture_output=True).stdout:
        assert "Overfull" not in subprocess.check_output(["pdflatex", "-halt-on-error", "paper"], text=True)


@pytest.mark.slow
def test_the_last_section_gives_the_numbers_of_the_real_trace(cli, real_data):
    Path("data").mkdir()
    shutil.copy(real_data("workplace_InVS_tij.dat.zip"), "data")
    save_the_files()
    experiment, contacts = Path("office.yaml"), re.search(r"`(contacts: \{.*?\})`", LAST_SECTION)[1]
    experiment.write_text(yaml.safe_dump(yaml.safe_load(experiment.read_text()) | yaml.safe_load(contacts)))
    run_the_commands(cli, containing="experiment=office.yaml")
    assert_ratios_are_quoted("runs/office", ["greedy", "lru"], LAST_SECTION)
    worst_off = mc.summary("runs/office").set_index("setting")["worst_off"]
    assert worst_off.max() == worst_off["greedy"]
