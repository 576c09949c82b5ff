"""`mobicache rerun` and `mobicache pack`, on folders that several runs built."""

import json
import os
import shutil
import subprocess
import zipfile
from pathlib import Path

import pytest

import mobicache as mc
from mobicache.rerun import archive
from tests.sweeps import COMMAND, EXAMPLES, ROOT, SMALL, assert_same_rows, snapshot

OWN = """
import os
from pathlib import Path
import numpy as np
import mobicache as mc
from shapes import cap

if "MARK" in os.environ:
    Path(os.environ["MARK"]).touch()

def town(rng, users=4):
    rates = np.triu(rng.random((users, users)), 1) / 100
    return mc.Problem(rates + rates.T, rng.dirichlet(np.ones(6)), 2, capacity=3, deadline=60)

def capped(problem, rng, most=1):
    from tools.noise import blank
    return blank(cap(mc.place(problem), most), rng)

def spread(problem, x, *, rng, power=1):
    return x.sum(axis=1) ** power + rng.random(problem.users)
"""
NEIGHBOURS = {
    "shapes.py": "def cap(x, most):\n    return x.clip(max=most)\n",
    "tools/__init__.py": "",
    "tools/noise.py": "def blank(x, rng):\n    x = x.copy()\n    x[rng.integers(len(x))] = 0\n    return x\n",
}
TRACE = (
    "run runner=serial files=6 capacity=2 realizations=2 strategies=[greedy] contacts=trace contacts.path=data/t.csv"
)


def write(files, folder="."):
    for name, text in files.items():
        Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, name).write_text(text)


def copy_trace():
    Path("data").mkdir()
    shutil.copy(EXAMPLES / "contacts.csv", "data/t.csv")


def edit_trace(path):
    Path(path).write_text("".join(Path(path).read_text().splitlines(keepends=True)[:-1]))


@pytest.fixture(autouse=True)
def no_reports(monkeypatch):
    """Reports are most of a tiny sweep's time. The rerun in a new process writes one."""
    for name in ("cli.report.print_report", "config.run.publish", "rerun.recompute.publish"):
        monkeypatch.setattr(f"mobicache.{name}", lambda *_: None)


def test_three_runs_with_own_code_are_packed_and_rerun_elsewhere_to_the_same_bits(cli, tmp_path, monkeypatch):
    write({"own.py": OWN, **NEIGHBOURS}, "project")
    monkeypatch.chdir("project")
    copy_trace()
    own = "run runner=serial scenario=own.py:town out=study"
    cli(f"{own} strategies=[greedy,own.py:capped] realizations=3 placements=true")
    cli(
        f"{own} -m scenario.users=3,5 strategies=[own.py:capped] options.capped.most=1,2 realizations=2 "
        "metrics=[own.py:spread,mean_delay] options.spread.power=2 per_user=true per_file=true"
    )
    cli(f"{TRACE} strategies=[own.py:capped] out=study")
    assert "t.csv" in cli("pack study --out ../full.zip --with-data").out
    shutil.copytree("study", tmp_path / "expected")
    monkeypatch.chdir(tmp_path)
    shutil.rmtree("project")
    for name in ("home", "elsewhere"):
        Path(name).mkdir()
    write({"shapes.py": "raise SystemExit('not the saved module')", "own.py": ""}, "elsewhere")
    kernels = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or str(Path.home() / ".cache")
    environment = os.environ | {"HOME": str(tmp_path / "home"), "NUMBA_CACHE_DIR": kernels}  # no compiling
    command = [*COMMAND, "rerun", "../full.zip", "--out", "again", "runner=serial"]
    done = subprocess.run(command, cwd="elsewhere", env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "The rows agree: 16 rows" in done.stdout and "Warning" not in done.stderr
    for code in ("scenario own.py:town", "strategy own.py:capped", "metric spread", "tools/noise.py"):
        assert code in done.stdout
    for table in ("results", "users", "files", "placements"):
        assert_same_rows("expected", "elsewhere/again", table)
    assert Path("elsewhere/again/report.html").exists()


def test_a_changed_or_missing_input_is_named_and_a_moved_one_is_found(cli):
    copy_trace()
    cli(f"{TRACE} out=a")
    cli("pack a --out a.zip")
    assert not any("t.csv" in name for name in zipfile.ZipFile("a.zip").namelist())
    shutil.copytree("data", "moved/deep")
    shutil.copy("data/t.csv", "renamed.csv")
    edit_trace("data/t.csv")
    assert "the input data/t.csv has changed" in cli("rerun a.zip --out b runner=serial", code=1).out
    assert "data/t.csv has changed" in cli("pack a --out b.zip --with-data", code=2).err
    assert "t.csv has changed" in cli("rerun a --out b contacts.path=data/t.csv", code=2).err
    shutil.rmtree("data")
    assert "the input data/t.csv is missing" in cli("rerun a --out b runner=serial", code=1).out
    cli("rerun a.zip --out b runner=serial --data moved")
    cli("rerun a.zip --out c runner=serial contacts.path=renamed.csv")
    assert_same_rows("a", "c")


def test_parts_precision_stops_and_a_rerun_itself_rerun(cli):
    write({"own.py": OWN, **NEIGHBOURS})
    for part in (1, 3):
        cli(f"{SMALL} -m zipf=0.5,1 strategies=[own:capped] realizations=6 part={part}/3 out=part{part}")
    cli(f"{SMALL} strategies=[random] precision=0.001 min_realizations=2 max_realizations=5 out=precise")
    cli("merge part1 part3 precise --out whole")
    Path("own.py").unlink()
    before = snapshot("whole")
    cli("rerun whole --out again runner=serial")
    cli("rerun again --out third runner=serial")
    assert_same_rows("whole", "third")
    assert len(mc.load("third")) == 13 and snapshot("whole") == before


KINDS = """
import numpy as np
from mobicache.contacts.readers import trace_formats

def groups(users, rng, weights):
    return (1 - np.eye(users)) * np.loadtxt(weights) * rng.random()
def halves(s, K):
    return (s / K) ** 0.5
def bursts(problem, rng, duration):
    import pandas as pd
    times = np.sort(rng.random(30)) * duration
    return pd.DataFrame({"time": times, "user": rng.integers(4, size=30), "file": rng.integers(10, size=30)})
def never(request, cache):
    return None
def empty(problem, rng):
    return np.zeros((problem.users, problem.files), int)
def doubled(trace, windows, deadline):
    from mobicache.contacts.estimators import estimators
    return 2 * estimators.get("count")(trace, windows, deadline)
def listed(table, settings, builder):
    trace_formats.get("table")(table, settings, builder)
"""


def test_every_other_kind_of_plug_in_and_a_file_that_an_option_names(cli):
    write({"kinds.py": KINDS, "data/w.txt": "0.01"})
    shutil.copy(EXAMPLES / "contacts.csv", "data/t.csv")
    small = f"{SMALL} realizations=2 out=a"
    cli(f"{small} contacts=kinds.py:groups contacts.weights=data/w.txt objective=kinds.py:halves strategies=[popular]")
    cli(f"{TRACE} contacts.estimator=kinds.py:doubled contacts.format=kinds.py:listed out=a")
    cli(
        f"{small} requests.model=kinds.py:bursts requests.duration=900 requests.store=true "
        "strategies=[kinds.py:never,periodic] options.periodic.strategy=kinds.py:empty"
    )
    cli("pack a --out a.zip --with-data")
    Path("kinds.py").unlink()
    shutil.rmtree("data")
    printed = cli("rerun a.zip --out b runner=serial").out
    for kind in ("contact model", "utility", "estimator", "trace format", "request model", "policy", "strategy"):
        assert f"  {kind} kinds.py:" in printed
    for table in ("results", "timeline", "requests"):
        assert_same_rows("a", "b", table)


def test_only_a_rerun_runs_the_code_and_it_says_so_first(cli, monkeypatch):
    write({"own.py": OWN, **NEIGHBOURS})
    cli(f"{SMALL} strategies=[own.py:capped] realizations=2 out=a")
    monkeypatch.setenv("MARK", str(mark := Path("ran").absolute()))
    mc.load("a"), cli("status a"), cli("pack a --out a.zip"), cli("merge a --out m")
    assert "strategy own.py:capped: saved in a.zip" in cli("rerun a.zip --out b dry_run=true").out
    assert not mark.exists() and not Path("b").exists()
    [saved] = Path("m").rglob("shapes.py")
    saved.write_text("")
    assert "shapes.py has changed" in cli("rerun m --out b runner=serial", code=1).out
    assert not mark.exists()
    cli("rerun a --out b runner=serial")
    assert mark.exists()


MOODY = """
import os
import mobicache as mc
def hurried(problem, rng, time_limit):
    return mc.place(problem, os.environ["PLAN"])
def last_bit(problem, x):
    return 1 + 2**-52 * (os.environ["PLAN"] == "popular")
def fragile(problem, rng):
    assert os.environ["PLAN"] == "greedy", "no plan"
    return mc.place(problem)
"""


def test_rows_that_differ_or_fail_are_named_and_never_pass(cli, monkeypatch):
    write({"moody.py": MOODY})
    monkeypatch.setenv("PLAN", "greedy")
    cli(f"{SMALL} strategies=[moody.py:hurried,moody.py:fragile] realizations=2 placements=true out=a")
    cli(f"{SMALL} strategies=[random] metrics=[moody.py:last_bit] realizations=2 out=a")
    cli(f"{SMALL} strategies=[popular] realizations=1 out=a")
    monkeypatch.setenv("PLAN", "popular")
    printed = cli("rerun a --out b runner=serial", code=1).out
    assert "moody.py:hurried: offloading_ratio in the table results differs for 2 rows" in printed
    assert "in the table placements differs" in printed
    assert "moody.py:hurried has a time limit" in printed
    assert "has 1.0, and the rerun gave 1.0000000000000002. Only the last bits" in printed
    assert "moody.py:fragile failed with AssertionError: no plan" in printed
    assert "Of 7 rows: 1 the same, 4 different, 2 not computed" in printed
    assert json.loads(Path("b/rerun.json").read_text())["agrees"] is False
    [record, *_] = Path("a/provenance").glob("run-*.json")
    record.write_text(record.read_text().replace('"processor": "', '"processor": "not '))
    assert "Of 7 rows: 3 the same, 2 different" in cli("rerun a --out b runner=serial", code=1).out


def test_other_package_versions_are_named(cli):
    write(
        {"own.py": "import yaml, hypothesis\nfrom mobicache import place\ndef own(problem, rng): return place(problem)"}
    )
    cli(f"{SMALL} strategies=[own.py:own] realizations=1 out=a")
    [record] = Path("a/provenance").glob("run-*.json")
    for file, old in ((record, '"hypothesis": "'), (record, '"pytest": "'), (Path("a/sweep.json"), '"numpy": "')):
        file.write_text(file.read_text().replace(old, f"{old}0."))
    printed = cli("rerun a --out b dry_run=true").out
    assert all(f"{name} was 0." in printed for name in ("numpy", "hypothesis", "pytest")) and "scipy" not in printed


def test_a_rerun_cannot_pass_on_rows_that_it_did_not_compute(cli):
    cli(f"{SMALL} realizations=1 out=a")
    shutil.copytree("a", "copy")
    assert "holds another sweep" in cli("rerun a --out copy", code=2).err
    assert "lies in" in cli("rerun a --out a", code=2).err
    assert "capacity cannot be set" in cli("rerun a --out b capacity=3", code=2).err


def test_a_folder_on_remote_storage(cli, tmp_path):
    write({"own.py": OWN, **NEIGHBOURS})
    url = f"local://{tmp_path.as_posix()}"
    cli(f"{SMALL} strategies=[own.py:capped] realizations=2 out={url}/a")
    Path("own.py").unlink()
    cli(f"rerun {url}/a --out {url}/b runner=serial")
    cli(f"pack {url}/b --out {url}/b.zip")
    cli(f"rerun {url}/b.zip --out c runner=serial")
    assert_same_rows("a", "c")


def test_a_credential_is_not_saved_and_other_files_are_not_packed(cli, monkeypatch):
    text = "import mobicache as mc\n{}\ndef own(problem, rng): return mc.place(problem)"
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "made-up-value-2")
    write({"one.py": text.format('API_KEY = "made-up-value-1"'), "two.py": text.format("# made-up-value-2")})
    write({"a/notes.txt": "made-up-value-3"})
    warned = cli(f"{SMALL} strategies=[one.py:own,two.py:own] realizations=1 out=a").err
    assert "line 2 of one.py seems to hold a credential" in warned and "line 2 of two.py" in warned
    assert "lacks the code of the strategy one.py:own" in cli("pack a --out a.zip").err
    with zipfile.ZipFile("a.zip") as packed:
        assert not any(b"made-up-value" in packed.read(name) for name in packed.namelist())


@pytest.mark.parametrize("name", ["../outside.txt", "a/../../outside.txt", "/outside.txt", "C:/x", "..\\outside.txt"])
def test_a_member_cannot_leave_the_folder(name, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as file:
        file.writestr("sweep.json", "{}")
        file.writestr(name.replace("/outside", f"{tmp_path}/outside") if name[0] == "/" else name, "text")
    with pytest.raises(mc.InputError, match="could lead outside"):
        archive.extract_archive(tmp_path / "a.zip", tmp_path / "target")
    assert [path.name for path in tmp_path.iterdir()] == ["a.zip"]


def test_an_archive_has_limits(cli, monkeypatch):
    with zipfile.ZipFile("zeros.zip", "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("zeros", bytes(100_000))
    assert "holds no sweep" in cli("rerun zeros.zip --out b", code=2).err
    monkeypatch.setattr(archive, "_ALWAYS_ALLOWED_BYTES", 1000)
    assert "100 times its size" in cli("rerun zeros.zip --out b", code=2).err
    archive.write_archive(Path("ours.zip"), {"zeros": bytes(100_000)})
    archive.extract_archive(Path("ours.zip"), Path("ours"))
    assert Path("ours/zeros").read_bytes() == bytes(100_000)
    monkeypatch.setattr(archive, "MAX_BYTES", 99_999)
    assert "the limit of an archive" in cli("rerun ours.zip --out b", code=2).err
    Path("text.zip").write_text("no archive")
    assert "nor a readable zip archive" in cli("rerun text.zip --out b", code=2).err


def test_folders_of_earlier_releases_rerun_as_far_as_they_can(cli):
    from tests.store.test_released_formats import SOFT

    printed = cli("rerun", ROOT / "tests/store/format_2", "--out", "two", "runner=serial", code=1).out
    assert "An earlier release wrote" in printed and "the input contacts.csv is missing" in printed
    assert "lacks the code of the strategy soft.py:soft" in printed and " 0 different" in printed
    write({"kept/soft.py": SOFT})
    data = ["--data", EXAMPLES, "--data", "kept", "runner=serial"]
    assert "soft.py:soft on this computer" in cli("rerun", ROOT / "tests/store/format_2", "--out", "two", *data).out
    assert "The rows agree: 30 rows" in cli("rerun", ROOT / "tests/store/format_1", "--out", "one", *data).out
