"""Users' code may raise errors with any text and change the working folder, and `out` may be a URL."""

import json
from pathlib import Path

import pytest

import mobicache as mc
from tests.sweeps import EXAMPLES, SMALL

OWN = r"""
import os
import numpy as np
import mobicache as mc

class Unprintable(Exception):
    def __str__(self):
        raise RuntimeError("no text")

def surrogate(problem, rng):
    raise ValueError("half \ud800 and \udc80")

def huge(problem, rng):
    raise ValueError("x" * 5_000_000)

def unprintable(problem, rng):
    raise Unprintable

def escapes(problem, rng):
    raise ValueError("\x1b[2J\x9b31m\x07 cleared")

def wander():
    os.makedirs("elsewhere", exist_ok=True)
    os.chdir("elsewhere")

def wanders(problem, rng):
    wander()
    return mc.place(problem, "popular")

def wandering_metric(problem, x):
    wander()
    return 1.0

def wandering_model(users, rng):
    wander()
    return (1 - np.eye(users)) / 500
"""


@pytest.fixture(autouse=True)
def own_file(cli):
    Path("own.py").write_text(OWN)


def test_any_error_becomes_a_failed_row_with_a_short_printable_text(cli):
    names = ",".join(f"own.py:{name}" for name in ("surrogate", "huge", "unprintable", "escapes"))
    printed = [*cli(f"{SMALL} realizations=1 strategies=[greedy,{names}] out=out", code=1), *cli("status out")]
    assert mc.load("out")["strategy"].tolist() == ["greedy"]
    for text in (*printed, Path("out/sweep.json").read_text(), Path("out/report.html").read_text()):
        assert len(text) < 100_000
        assert not set(text) & set("\x1b\x9b\x07")
    failures = {
        failure["strategies"][0]: failure for failure in json.loads(Path("out/sweep.json").read_text())["failures"]
    }
    assert failures["own.py:surrogate"]["error"] == r"ValueError: half \ud800 and \udc80"
    assert failures["own.py:escapes"]["error"] == r"ValueError: \x1b[2J\x9b31m\x07 cleared"
    assert failures["own.py:unprintable"]["error"].startswith("Unprintable: ")
    assert len(failures["own.py:huge"]["error"]) <= 500
    assert "in huge" in failures["own.py:huge"]["traceback"]


def test_escapes_in_a_name_reach_the_terminal_as_text(cli):
    printed = [*cli(f"{SMALL} realizations=1", "out='a\x1b[2Jb'"), *cli("status", "a\x1b[2Jb")]
    assert "\x1b" not in "".join(printed)
    assert r"a\x1b[2Jb: complete" in printed[2]


@pytest.mark.parametrize(
    "words",
    [
        "strategies=[own.py:wanders]",
        "strategies=[greedy] metrics=[own.py:wandering_metric]",
        "strategies=[greedy] contacts=own.py:wandering_model",
        "strategies=[on_import.py:wanders] metrics=[own.py:wandering_metric]",
    ],
)
def test_changing_the_working_folder_moves_nothing(cli, words, tmp_path):
    Path("on_import.py").write_text(f"{OWN}\nwander()\n")
    cli(f"{SMALL} realizations=3 {words} out=out")
    assert Path.cwd() == tmp_path
    assert len(mc.load("out")) == 3
    assert Path("out/report.html").exists()
    assert not any(Path("elsewhere").iterdir())


def test_place_writes_where_it_was_told_to(cli, tmp_path):
    cli("place --strategy own.py:wanders --out x.csv", EXAMPLES / "rates.csv")
    assert (tmp_path / "x.csv").exists()


def test_a_file_url_is_honoured(cli, tmp_path):
    url = (tmp_path / "my runs").as_uri()
    cli(f"{SMALL} realizations=2 strategies=[greedy]", f"out={url}")
    for line in ("status {}", "report {}", "export {0} --out {0}/tables", "merge {0} --out {0}2"):
        cli(line.format(url))
    assert len(mc.load(url)) == len(mc.load("my runs2")) == 2
    assert mc.run(users=4, files=10, realizations=1, runner="serial", out=url) == tmp_path / "my runs"
    assert Path("my runs/tables/results.csv").exists()
    assert not list(tmp_path.glob("file:*"))


@pytest.mark.parametrize("url", ["s4://bucket/run", "mock:///run", "file://server/run"])
def test_any_other_url_is_refused(cli, url, tmp_path):
    cli(f"{SMALL} realizations=1 strategies=[greedy] out=out")
    lines = [f"{SMALL} out={{}}", "reproduce runner=serial out={}", "status {}", "report {}", "export {}"]
    lines += [
        "export out --out {}",
        "merge out --out {}",
        "merge {} --out new",
        f"place {EXAMPLES}/rates.csv --out {{}}",
    ]
    for line in lines:
        assert "URL" in cli(line.format(url), code=2).err
    for function in (mc.load, mc.summary, mc.plot, lambda out: mc.run(out=out, runner="serial")):
        with pytest.raises(mc.InputError, match="URL"):
            function(url)
    assert {path.name for path in tmp_path.iterdir()} == {"own.py", "out"}
