"""With a timeout, the serial runner works in a child process, so that it can stop any code."""

import os
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import mobicache as mc
from tests.sweeps import SMALL, assert_same_rows, wait_until

SCRIPT = """
import os, re, sys
import mobicache as mc

def holds_the_lock(problem, rng):
    print(os.getpid(), file=open("pid", "w"), flush=True)
    re.match("(a+)+b", "a" * 80)

mc.run(strategies=[holds_the_lock], users=3, files=4, realizations=1, runner="serial", timeout=600, out="out")
"""


def test_the_child_gives_the_same_rows_passes_on_prints_and_ends_with_the_run(cli, capsys):
    def talks(problem, rng):
        print("process", os.getpid())
        return mc.place(problem, "random", seed=int(rng.integers(1000)))

    settings = {"users": 4, "files": 10, "realizations": 3, "runner": "serial", "strategies": ["greedy", talks]}
    mc.run(**settings, timeout=60, out="child")
    (child,) = {int(line.split()[1]) for line in capsys.readouterr().out.splitlines() if line.startswith("process")}
    with pytest.raises(ProcessLookupError):
        os.kill(child, 0)
    mc.run(**settings, out="here")
    assert f"process {os.getpid()}" in capsys.readouterr().out
    assert_same_rows("child", "here")


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_the_child_of_a_script_without_a_main_guard_dies_with_it(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    with subprocess.Popen([sys.executable, "script.py"], cwd=tmp_path) as driver:
        try:
            wait_until(lambda: (tmp_path / "pid").exists() and (tmp_path / "pid").read_text().endswith("\n"), "the pid")
        finally:
            driver.kill()
    child = int((tmp_path / "pid").read_text())

    def has_ended():
        try:
            return Path(f"/proc/{child}/stat").read_text().rpartition(") ")[2].startswith("Z")
        except OSError:
            return True

    assert child != driver.pid
    wait_until(has_ended, "the child's end", seconds=20)


def test_code_that_cannot_be_pickled_runs_in_this_process_with_a_warning(tmp_path, caplog):
    lock = threading.Lock()

    def locked(problem, rng):
        with lock:
            return mc.place(problem, "popular")

    out = mc.run(users=3, files=4, realizations=2, runner="serial", strategies=[locked], timeout=60, out=tmp_path)
    assert len(mc.load(out)) == 2
    assert "cannot be sent to a child process" in caplog.text


def test_a_dry_run_ends_though_a_contact_model_hangs(cli):
    Path("own.py").write_text("import time\ndef hangs(users, rng):\n    time.sleep(1000)\n")
    printed = cli(f"{SMALL} contacts=own.py:hangs timeout=0.2 dry_run=true")
    assert "drawing it took longer than timeout=0.2 s" in printed.err
    assert "not timed" in printed.out
