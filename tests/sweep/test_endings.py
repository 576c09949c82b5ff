"""Faults of the embedded Ray and of the terminal. Each run has a host of its own, on which an orphan would show."""

import os
import pty
import select
import signal
import subprocess
from pathlib import Path

import pytest

import mobicache as mc
from tests.sweep.hosts import Host, finish
from tests.sweeps import COMMAND, wait_until

pytestmark = pytest.mark.slow

OWN = """
import time
import mobicache as mc

def slow(problem, rng):
    print("thinking")
    time.sleep(0.05)
    return mc.place(problem, "popular")

def asleep(problem, rng):
    time.sleep(1000)
"""
RUN = [*COMMAND, "run", "users=4", "files=10", "capacity=2", "out=out", "runner.workers=1"]
LONG = [*RUN, "strategies=own:slow", "realizations=100000"]


@pytest.fixture
def host(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("own.py").write_text(OWN)
    host = Host("10.77.0.1", tmp_path / "home")
    yield host
    host.power_off()


def wait_for_rows(driver, reader=None):
    def has_rows_or_has_ended():
        if reader and select.select([reader], [], [], 0)[0]:
            os.read(reader, 65536)  # a terminal holds only 4 kB, and then blocks the driver
        return list(Path("out/results").glob("*.parquet")) or driver.poll() is not None

    wait_until(has_rows_or_has_ended, "a shard")
    assert driver.poll() is None, driver.communicate()[0]


def assert_ended_well(host, output):
    assert "To resume: mobicache run" in output
    assert "Traceback" not in output
    assert "\x1b[" not in output
    assert len(mc.load("out")) > 0
    wait_until(lambda: not host.processes(), "Ray's processes to end", seconds=20)


@pytest.mark.parametrize("name", ["raylet", "gcs_server"])
def test_the_death_of_the_embedded_ray_ends_the_run(host, tmp_path, name):
    driver = host.start(*LONG, cwd=tmp_path)
    wait_for_rows(driver)
    os.kill(host.id_of(name), signal.SIGKILL)
    output = finish(driver, code=1)
    assert f"Ray's {name} was ended by signal 9" in output
    assert_ended_well(host, output)


def test_a_hang_up_to_the_whole_group_stores_and_stops_also_with_a_chinese_tmpdir(host, tmp_path):
    host.run("mount", "-t", "tmpfs", "none", "/mnt")
    folder = "/mnt/work-" + "临时文件夹" * 2 + "的名字"
    host.run("mkdir", folder)
    driver = host.start("setsid", "--wait", *LONG, cwd=tmp_path, environment={"TMPDIR": folder})
    wait_for_rows(driver)
    os.killpg(os.getpgid(host.id_of("raylet")), signal.SIGHUP)
    output = finish(driver, code=128 + signal.SIGHUP)
    assert "thinking" in output
    assert_ended_well(host, output)


def test_a_full_tmpdir_is_named(host, tmp_path):
    host.run("sh", "-c", "mount -t tmpfs -o size=64k none /mnt && head -c 64k /dev/zero > /mnt/filler")
    output = host.run(*RUN, cwd=tmp_path, environment={"TMPDIR": "/mnt"}, code=1)
    assert "Ray cannot use /mnt/ray-0: its disk is full" in output


def test_a_worker_killed_for_memory_is_a_failure(host, tmp_path):
    always_short = {"RAY_memory_usage_threshold": "0.0001", "RAY_min_memory_free_bytes": "-1"}
    output = host.run(*RUN, "strategies=own:asleep", "realizations=1", cwd=tmp_path, environment=always_short, code=1)
    assert "its node ran out of memory" in output
    assert "Failures: 1" in output


@pytest.mark.parametrize("output", ["pipe", "terminal"])
def test_a_signal_gives_its_exit_code_when_the_reader_has_gone(tmp_path, monkeypatch, output):
    """Ctrl-C ends `tee` too, and a hang-up comes when the terminal has closed."""
    monkeypatch.chdir(tmp_path)
    Path("own.py").write_text(OWN)
    (reader, writer), number = (os.pipe(), signal.SIGINT) if output == "pipe" else (pty.openpty(), signal.SIGHUP)
    driver = subprocess.Popen([*LONG, "runner=serial"], stdout=writer, stderr=writer)
    try:
        os.close(writer)
        wait_for_rows(driver, reader)
        os.close(reader)
        driver.send_signal(number)
        assert driver.wait(60) == 128 + number
    finally:
        driver.kill()
    assert len(mc.load("out")) > 0
