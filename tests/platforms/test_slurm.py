"""The job templates on a real Slurm."""

import re
import shlex
import shutil
import stat
import sys
import tempfile
from pathlib import Path

import pytest

import mobicache as mc
from tests.platforms.slurm import Slurm
from tests.sweep.hosts import write_witness
from tests.sweeps import COMMAND, ROOT, assert_same_rows, wait_until

pytestmark = pytest.mark.slow

SMALL = ["users=4", "files=10", "capacity=2"]
NOBODY = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"]
NO_RAY_ON_N2 = """#!/bin/sh
[ "$(hostname)" = n1 ] && exec {python} "$@"
echo broken
exit 1
"""
CHECKS_ITS_NODE = """
import os
import mobicache as mc

def checks(problem, rng):
    import ray
    assert os.environ["RAY_AUTH_MODE"] == "token" and len(os.environ["RAY_AUTH_TOKEN"]) == 64
    assert ray.nodes()[0]["Resources"]["memory"] == {bytes}
    return mc.place(problem, "popular")
"""
THREE_ROWS = """
import time
import mobicache as mc

def three_rows(problem, rng):
    if rng.bit_generator.state["state"]["counter"][2] == 3:
        open({hangs!r}, "w").close()
        time.sleep(1000 + {attempt})
    return mc.place(problem, "popular")
"""


@pytest.fixture(scope="module")
def slurm():
    with tempfile.TemporaryDirectory() as name:  # a second user cannot enter pytest's
        Path(name).chmod(0o755)
        slurm = Slurm(Path(name))
        try:
            slurm.boot()
            yield slurm
        finally:
            slurm.power_off()


def wait_for(slurm, job, log, condition, what):
    wait_until(lambda: condition() or slurm.has_ended(job), what, seconds=400)
    assert condition(), f"{slurm.states(job)}\n{log.read_text()}"


def assert_completes(slurm, job, log):
    wait_for(slurm, job, log, lambda: slurm.states(job) == {"COMPLETED"}, "the job to end")


def test_a_job_outlives_a_node_its_time_limit_and_a_node_that_never_joins(slurm, tmp_path, cli):
    """Its id is 418, and its TMPDIR is too long for Ray's sockets."""
    log, seen, wrapper = tmp_path / "log", tmp_path / "seen", tmp_path / "bin/python"
    write_witness(tmp_path, seen)
    wrapper.parent.mkdir()
    sweep = [*SMALL, "strategies=witness:greedy", "realizations=2000"]
    environment = {"TMPDIR": str(tmp_path), "PATH": f"{wrapper.parent}:{slurm.nodes[0].environment['PATH']}"}
    template = ["--cpus-per-task=1", ROOT / "jobs/slurm.sbatch"]
    job = slurm.submit(*template, *sweep, "out=slurm", cwd=tmp_path, environment=environment)
    assert job == "418"
    wait_for(slurm, job, log, lambda: len(list(seen.iterdir())) == 2, "both nodes to work")
    wait_for(slurm, job, log, lambda: any(tmp_path.glob("slurm/results/*.parquet")), "a shard")

    slurm.run("scontrol", "update", "nodename=n2", "state=down", "reason=test")
    wait_for(slurm, job, log, lambda: "node n2 has left: 1 of 2 nodes remain" in log.read_text(), "the warning")
    assert slurm.states(job) == {"RUNNING"}

    slurm.run("scancel", "--batch", "--signal=USR1", job)  # as Slurm does before the time limit
    wait_for(slurm, job, log, lambda: "requeueing job 418" in log.read_text(), "the requeue")
    wrapper.write_text(NO_RAY_ON_N2.format(python=sys.executable))
    wrapper.chmod(0o755)
    (seen / "hurry").touch()
    slurm.run("scontrol", "update", "nodename=n2", "state=resume")
    slurm.release(job)
    assert_completes(slurm, job, log)

    before, after = log.read_text().split("requeueing job 418")
    assert f"To resume: mobicache run {' '.join(sweep)} out=slurm\n" in before
    assert "node n2 has not joined: 1 of 2 nodes remain.\n  n2: broken" in after
    assert "\x1b[" not in before + after
    cli("run runner=serial out=serial", *sweep)
    assert_same_rows("slurm", "serial")


def copy_that_activates(template, slurm, folder):
    """Return a copy of a template in which the line that activates the environment is filled in, as a user would."""
    environment = slurm.nodes[0].environment
    names = [name for name in ("PATH", "PYTHONPATH", "HOME", "XDG_CACHE_HOME", "SLURM_CONF") if name in environment]
    activate = shlex.join(["export", *(f"{name}={environment[name]}" for name in names)])
    text, count = re.subn("^# source .*", lambda _: activate, (ROOT / "jobs" / template).read_text(), flags=re.M)
    assert count == 1
    (folder / template).write_text(text)
    return folder / template


@pytest.mark.parametrize(
    ("export", "memory", "offered"), [("NONE", [], 1), ("PATH,PYTHONPATH,HOME,XDG_CACHE_HOME", ["--mem-per-cpu=4G"], 3)]
)
def test_the_nodes_get_the_token_and_the_memory_whatever_sbatch_exports(slurm, tmp_path, export, memory, offered):
    (tmp_path / "own.py").write_text(CHECKS_ITS_NODE.format(bytes=offered * 2**30))
    template = copy_that_activates("slurm.sbatch", slurm, tmp_path) if export == "NONE" else ROOT / "jobs/slurm.sbatch"
    sweep = [*SMALL, "strategies=own:checks", "resources.checks.memory=1GB", "realizations=2", "out=out"]
    job = slurm.submit(f"--export={export}", "--cpus-per-task=1", *memory, template, *sweep, cwd=tmp_path)
    assert_completes(slurm, job, tmp_path / "log")
    assert len(mc.load(tmp_path / "out")) == 2


def test_a_job_without_the_environment_says_so(slurm, tmp_path):
    job = slurm.submit("--export=PATH=/usr/bin:/bin", "--cpus-per-task=1", ROOT / "jobs/slurm.sbatch", cwd=tmp_path)
    wait_until(lambda: slurm.has_ended(job), "the job to end")
    assert "mobicache is not on this job's PATH" in (tmp_path / "log").read_text()


def test_a_task_is_requeued_only_while_it_adds_rows(slurm, tmp_path):
    """Each attempt writes new files, but its strategy has changed, so it only replaces the same three rows."""
    log, hangs = tmp_path / "log", tmp_path / "hangs"
    sweep = [
        *SMALL,
        "strategies=own:three_rows",
        "realizations=9",
        "runner.batch_size=1",
        f"out=local://{tmp_path}/out",
    ]
    (tmp_path / "own.py").write_text(THREE_ROWS.format(hangs=str(hangs), attempt=1))
    job = slurm.submit("--array=1-1", ROOT / "jobs/array.sbatch", *sweep, cwd=tmp_path)
    wait_for(slurm, job, log, hangs.exists, "three rows")
    slurm.run("scancel", "--batch", "--signal=USR1", job)
    wait_for(slurm, job, log, lambda: "requeueing part 1 of 1" in log.read_text(), "the requeue")
    hangs.unlink()
    (tmp_path / "own.py").write_text(THREE_ROWS.format(hangs=str(hangs), attempt=22))
    slurm.release(job)
    wait_for(slurm, job, log, hangs.exists, "three rows again")
    slurm.run("scancel", "--batch", "--signal=USR1", job)
    wait_until(lambda: slurm.has_ended(job) or log.read_text().count("requeueing") > 1, "the task to end")
    assert "so the task is not requeued" in log.read_text()
    assert "outdated rows" in log.read_text()
    assert len(mc.load(tmp_path / "out.parts/1-of-1")) == 3


@pytest.fixture
def python_for_all(slurm):
    """Where Python lies in a closed folder, such as root's home, the nodes see Python alone in its place."""
    python = Path(sys.base_prefix).resolve()
    closed = [folder for folder in python.parents if not folder.stat().st_mode & stat.S_IXOTH]
    show = 'mount --bind "$0" /mnt && mount -t tmpfs none "$1" && mkdir -p "$0" && mount --move /mnt "$0"'
    nodes = slurm.nodes if closed else []
    for node in nodes:
        node.run("sh", "-c", show, python, closed[-1])
    yield
    for node in nodes:
        node.run("umount", "--recursive", "--lazy", closed[-1])


def test_a_second_user_can_use_the_node(slurm, python_for_all):
    if slurm.nodes[0].start(*NOBODY, "env", *COMMAND, "--version").wait():
        pytest.skip("a second user cannot read this checkout")
    home = slurm.folder / "nobody"
    (home / "tmp/ray").mkdir(parents=True)
    (home / "tmp/ray/ray_current_cluster").write_text("as the first user's Ray left it")
    shutil.copy(slurm.nodes[0].home / "ray_bootstrap_config.yaml", home)
    for folder in (home, home / "tmp", home / "tmp/ray"):
        folder.chmod(0o777)
    environment = {"HOME": str(home), "TMPDIR": str(home / "tmp"), "XDG_CACHE_HOME": "", "NUMBA_DISABLE_JIT": "1"}
    words = ["--nodes=1", "--cpus-per-task=1", ROOT / "jobs/slurm.sbatch", *SMALL, "realizations=2", "out=out"]
    job = slurm.submit(*words, before=NOBODY, cwd=home, environment=environment)
    assert_completes(slurm, job, home / "log")
    assert mc.load(home / "out")["realization"].nunique() == 2
    assert (home / "out").stat().st_uid == 65534


@pytest.mark.parametrize("scheme", ["", "local://"])
def test_an_array_computes_parts_and_the_last_merges_them(slurm, tmp_path, cli, scheme):
    sweep = ["-m", *SMALL, "zipf=0.6,1", "realizations=25"]
    out = f"{scheme}{tmp_path}/my sweep" if scheme else "my sweep"
    job = slurm.submit("--array=3-4", ROOT / "jobs/array.sbatch", *sweep, f"out='{out}'", cwd=tmp_path)
    assert_completes(slurm, job, tmp_path / "log")
    cli("run runner=serial out=serial", *sweep)
    assert_same_rows("my sweep", "serial")
    assert 0 < len(mc.load("my sweep.parts/2-of-2")) < len(mc.load("serial"))
    assert Path("my sweep/report.html").exists()
