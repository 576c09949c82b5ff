"""What differs between Linux, macOS and Windows. These tests run on each; tests/platforms also runs them under Wine."""

import os
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import mobicache as mc
from mobicache.base import windows
from mobicache.base.files import write_text
from mobicache.config.overrides import parse_override
from mobicache.store.locks import is_being_written
from tests.sweeps import EXAMPLES, ROOT, SMALL, assert_same_rows

only_on_windows = pytest.mark.skipif(os.name != "nt", reason="only Windows refuses this")
HOLDS_THE_LOCK = """
import sys, pathlib
from mobicache.store.locks import lock_folder
with lock_folder(pathlib.Path("out")):
    print(flush=True)
    sys.stdin.read()
"""


@pytest.fixture(autouse=True)
def figures_laid_out_but_not_printed(monkeypatch):
    monkeypatch.setattr("mobicache.report.figure.render_figure", lambda figure, suffix: b"not printed")


@pytest.mark.parametrize(
    ("word", "key", "values"),
    [
        (r"out=\\server\share\(old)\a", "out", ["//server/share/(old)/a"]),
        (r"contacts.path=C:\a b\x.csv,D:\[y]\z\,1.csv", "contacts.path", ["C:/a b/x.csv", "D:/[y]/z,1.csv"]),
        (r"strategies=[greedy,C:\a b\mine.py:f,.\x.py:g]", "strategies", [["greedy", "C:/a b/mine.py:f", "./x.py:g"]]),
        (r"options.C:\ideas\mine.py:soft.heat=2", "options.soft.heat", [2]),
        (r"contacts=ideas\mine.py:groups", "contacts", ["ideas/mine.py:groups"]),
        (r"title=$\alpha$ of mine.py:f", "title", [r"$\alpha$ of mine.py:f"]),
    ],
)
def test_backslashes_typed_on_windows_separate_folders(monkeypatch, word, key, values):
    monkeypatch.setattr(windows, "IS_WINDOWS", True)
    override = parse_override(word, multirun=True)
    assert (override.key, override.values) == (key, values)


def test_a_command_for_windows_has_the_quotes_that_cmd_knows(monkeypatch):
    monkeypatch.setattr(windows, "IS_WINDOWS", True)
    words = ["run", "out=C:/a b", "zipf=1,2", "strategies=[a,b]", "title=$x$", "users=3"]
    line = windows.join_command(words)
    assert line == """run "out=C:/a b" "zipf=1,2" "strategies=[a,b]" 'title=$x$' users=3"""
    assert shlex.split(line) == words


@pytest.mark.slow
def test_native_paths_with_spaces_and_accents_work_everywhere(cli, tmp_path):
    folder = tmp_path / "Zoë 数据 (1)"
    shutil.copytree(EXAMPLES, folder)
    soft = f"{folder / 'my_ideas.py'}:soft"
    sweep = {"contacts": "trace", "files": 10, "realizations": 2, "runner": "serial", "title": "Zoë ≥ 数据"}
    paths = {"contacts.path": folder / "contacts.csv", "out": folder / "typed"}
    words = [f"{key}={value}" for key, value in (sweep | paths).items()]
    cli("run", *words, f"strategies=['{soft}']", "options.soft.temperature=2")
    options = {"soft": {"temperature": 2}}
    mc.run(**sweep | paths | {"out": folder / "called"}, strategies=[soft], options=options)
    assert_same_rows(folder / "typed", folder / "called")
    assert set(mc.load(folder / "typed")["strategy"]) == {f"{folder.as_posix()}/my_ideas.py:soft"}
    assert "Zoë ≥ 数据" in (folder / "typed/report.html").read_text("utf-8")
    assert "already stored" in cli("run", f"experiment={folder / 'typed/config.yaml'}", "runner=serial").out


@pytest.mark.slow
def test_a_lock_refuses_a_second_writer_and_ends_with_its_process(cli):
    cli(f"{SMALL} realizations=1 out=out")
    with subprocess.Popen(
        [sys.executable, "-c", HOLDS_THE_LOCK], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as holder:
        assert holder.stdout.readline()
        assert is_being_written(Path("out"))
        assert "another run is writing" in cli(f"{SMALL} realizations=2 out=out", code=2).err
        holder.kill()
    cli(f"{SMALL} realizations=2 out=out")
    Path("out").rename("moved")  # Windows refuses this while a file in the folder is open
    assert len(mc.load("moved")) == 2 * mc.load("moved")["strategy"].nunique()
    shutil.rmtree("moved")


@pytest.mark.slow
def test_a_timeout_ends_a_sleeping_strategy(cli):
    Path("own.py").write_text("import time\ndef sleeps(problem, rng):\n    time.sleep(600)\n")
    cli(f"{SMALL} strategies=[own.py:sleeps] realizations=1 timeout=0.3 out=out", code=1)
    assert "TimeoutError: it took longer than timeout=0.3 s" in Path("out/sweep.json").read_text("utf-8")


@pytest.mark.slow
def test_without_ray_a_sweep_runs_serially_and_says_so(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    sweep = "run users=4 files=10 realizations=2"
    printed = cli(f"{sweep} out=out")
    assert "Ray is not installed, so this run uses one core" in printed.err
    assert "Ray started" not in printed.out
    cli(f"{sweep} runner=serial out=serial")
    assert_same_rows("out", "serial")
    assert "needs Ray" in cli(f"{sweep} runner.address=127.0.0.1:6379 out=other", code=2).err


@only_on_windows
@pytest.mark.parametrize("out", ["runs/12:30", "runs/why?", "nul/a", "runs/AUX.old"])
def test_a_name_that_windows_forbids_is_refused(cli, out):
    assert "Windows" in cli(SMALL, f"out={out}", code=2).err
    assert not list(Path().iterdir())


@only_on_windows
def test_a_file_that_a_reader_has_open_is_replaced_when_it_closes(tmp_path, monkeypatch):
    write_text(path := tmp_path / "summary.csv", "old\n")
    with path.open() as reader:
        monkeypatch.setattr("time.sleep", lambda seconds: reader.close())
        write_text(path, "new\n")
        assert reader.closed
    assert path.read_bytes() == b"new\n"


def requirements(system="linux", machine="x86_64"):
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    where = {"sys_platform": system, "platform_machine": machine}
    return [each for each in map(Requirement, listed) if not each.marker or each.marker.evaluate(where)]


def test_the_lowest_versions_that_are_tested_are_the_lower_bounds():
    bounds = {f"{each.name}=={s.version}" for each in requirements() for s in each.specifier if s.operator == ">="}
    tested = (ROOT / "tests/platforms/lowest-versions.txt").read_text("utf-8").splitlines()
    assert bounds == {line for line in tested if not line.startswith("#")}


def test_each_system_is_asked_only_for_packages_that_have_wheels_there():
    def allows(name, version, *where):
        found = [each for each in requirements(*where) if each.name == name]
        return bool(found) and all(version in each.specifier for each in found)

    intel_mac = ("darwin", "x86_64")
    assert allows("ray", "2.49.2", *intel_mac) and allows("numba", "0.62.1", *intel_mac)
    assert not allows("numba", "0.63.0", *intel_mac)
    assert all(
        allows("ray", "2.61.0", *each) for each in [("darwin", "arm64"), ("win32", "AMD64"), ("linux", "aarch64")]
    )
    assert not any(allows("ray", "2.61.0", *each) for each in [("win32", "ARM64"), ("linux", "ppc64le")])
