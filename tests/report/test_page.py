"""The page in a real browser, and the figures."""

import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.figure import Figure

import mobicache as mc
from mobicache.report.publish import publish
from tests.report.folders import HOSTILE, around, made_up
from tests.sweeps import SMALL, cannot_run_here

PROBE = """<script>addEventListener("load", () => { document.body.textContent = "FACTS" + JSON.stringify({
  title: document.title,
  scripts: document.scripts.length - 1,
  images: [...document.images].map(image => image.naturalWidth),
  verdicts: [...document.querySelectorAll("section .verdict")].map(badge => badge.textContent),
  cells: [...document.querySelectorAll("td")].map(cell => cell.textContent),
  heads: [...document.querySelectorAll(".compact th")].map(cell => cell.textContent),
  best: [...document.querySelectorAll(".compact b")].map(cell => cell.parentNode.cellIndex),
  tables: [...document.querySelectorAll("table")].map(table => table.className),
  alts: [...document.images].map(image => image.alt),
  methods: document.querySelector(".methods")?.textContent,
  deadLinks: [...document.links].filter(link => !document.querySelector(link.hash)).length,
  fetched: performance.getEntriesByType("resource").length,
  overflows: document.documentElement.scrollWidth > innerWidth,
  text: document.body.innerText,
}) + "END" })</script>"""


def in_browser(page):
    """What Chromium makes of a copy of the page, away from the files beside it."""
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if not browser:
        cannot_run_here("no chromium on PATH")
    alone = Path("alone.html").resolve()
    alone.write_text(Path(page).read_text() + PROBE)
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags += " disable-sync dump-dom window-size=600,900" + " no-sandbox" * (os.geteuid() == 0)
    command = [browser, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={alone.with_name('profile')}"]
    dom = subprocess.run(
        [*command, "--host-resolver-rules=MAP * ~NOTFOUND", alone.as_uri()], capture_output=True, text=True, timeout=120
    ).stdout
    return json.loads(html.unescape(re.search("FACTS(.*)END", dom)[1]))


@pytest.mark.slow
def test_a_reproduction_without_data_is_one_self_contained_page(cli, monkeypatch):
    monkeypatch.delenv("MOBICACHE_DATA", raising=False)
    command = "reproduce out=paper runner=serial realizations=3 users=5 contacts.path=nowhere"
    assert "CRAWDAD" in cli(command).err
    facts = in_browser("paper/report.html")
    assert len(facts["images"]) == 8
    assert min(facts["images"]) > 500
    assert len(facts["verdicts"]) == 10
    assert facts["verdicts"][7:9] == ["not run for lack of data"] * 2
    assert "CRAWDAD" in facts["text"]
    assert (facts["scripts"], facts["fetched"], facts["deadLinks"], facts["overflows"]) == (0, 0, 0, False)
    assert Path("paper/users/figure.pdf").read_bytes().startswith(b"%PDF")
    assert cli("status paper").out.count(": complete") == 8


@pytest.mark.slow
def test_hostile_names_stay_text(cli):
    def named(name):
        def strategy(problem, rng):
            return mc.place(problem, "popular")

        strategy.__name__ = name
        return strategy

    settings = {"runner": "serial", "realizations": 2, "grid": {"capacity": [1, 2]}, "title": HOSTILE[1]}
    folder = mc.run(strategies=list(map(named, HOSTILE)), out="$x^$ ${y} <z>", **settings)
    assert [path.name for path in Path().iterdir()] == ["$x^$ ${y} <z>"]
    facts = in_browser(folder / "report.html")
    assert (facts["title"], facts["scripts"]) == (HOSTILE[1], 0)
    assert set(HOSTILE) <= set(facts["cells"])
    cli("export", folder)
    for name in ("summary", "differences", "figure", "results"):
        assert set(pd.read_csv(folder / f"{name}.csv")["strategy"]) == {"'=1+1", *HOSTILE[1:]}
    axes = Figure().add_subplot()
    mc.plot(folder, axes).savefig("drawn.png")
    assert [text.get_text().replace(r"\$", "$") for text in axes.get_legend().get_texts()] == HOSTILE
    assert "[bold]" in cli("report", folder).out


@pytest.mark.slow
def test_hostile_options_metrics_and_labels_stay_text(cli):
    script, image, maths = HOSTILE[1], HOSTILE[7], HOSTILE[2]
    settings = [(image, script, value) for value in (maths, script)]
    results = {name: {script: around([n, n], seed=n)} for n, name in enumerate(["greedy", *settings])}
    metrics = {script: {"label": image + maths, "lower_is_better": False}}
    made_up("out", {"contacts.estimator": [script, image]}, results, metrics=metrics)
    labels = {"greedy": "</table>" + script, "contacts.estimator": "<!--" + maths}
    publish(
        Path("out"), {"title": image, "plot": {"y": script, "labels": labels, "xlabel": r"$\frac$", "style": "ieee"}}
    )
    facts = in_browser("out/report.html")
    assert (facts["title"], facts["scripts"], facts["fetched"], facts["overflows"]) == (image, 0, 0, False)
    assert (facts["images"], facts["alts"]) == ([1050], [f"{image}: {image}{maths}"])
    assert facts["tables"] == ["compact", "means", "settings"]
    names = [f"{image}({script}={json.dumps(value)})" for *_, value in settings]
    assert facts["heads"] == [labels["contacts.estimator"], labels["greedy"], *names]
    assert (facts["cells"][0], facts["best"]) == (script, [3, 3])
    assert f"{labels['greedy']} and {image} ({script}: {maths} or {script})" in facts["methods"]
    assert f"{script} paired, minus greedy" in facts["text"]


def test_a_sweep_draws_onto_the_callers_axes(cli):
    cli(f"{SMALL} -m capacity=1,2,4 zipf=0.6,1 realizations=5 bound=true out=out")
    means = mc.summary("out").query("zipf == 1 and strategy == 'greedy'")
    figure = Figure()
    one, *two = figure.subplots(1, 3)
    assert mc.plot("out", one, where={"zipf": 1.0}) is figure
    assert one.lines[0].get_xydata().tolist() == means[["capacity", "offloading_ratio"]].to_numpy().tolist()
    assert one.get_xlabel() == "Capacity C (segments)"
    assert one.get_legend().get_texts()[-1].get_text() == "upper bound"
    mc.plot("out", two)
    assert [axes.get_title() for axes in two] == ["γ = 0.6", "γ = 1"]
    assert [line.get_color() for line in two[0].lines] == [line.get_color() for line in one.lines]
    with pytest.raises(mc.InputError, match="2 panels"):
        mc.plot("out", [one, *two])


def test_the_report_needs_only_the_stored_results(cli):
    cli(f"{SMALL} -m capacity=1,2 realizations=5 out=out")
    shutil.copytree("out/results", "copy/out/results")  # the folder's name is the page's title
    shutil.copy("out/sweep.json", "copy/out")
    cli("report copy/out")
    for name in ("summary.csv", "figure.csv", "figure.png", "report.html"):
        assert Path("copy/out", name).read_bytes() == Path("out", name).read_bytes()
