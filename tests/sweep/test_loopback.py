"""The embedded Ray keeps to loopback by itself, on a host that has another address and none of Ray's switches."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import mobicache as mc
from tests.sweep.hosts import Host
from tests.sweeps import COMMAND, cannot_run_here


@pytest.fixture
def guarded(tmp_path):
    if not shutil.which("cc"):
        cannot_run_here("building the guard needs a C compiler")
    source = Path(__file__).with_name("loopback_guard.c")
    subprocess.run(["cc", "-shared", "-fPIC", "-o", tmp_path / "guard.so", source, "-ldl"], check=True)
    host = Host("10.77.0.1", tmp_path / "home")
    host.run("ip", "link", "add", "near", "type", "veth", "peer", "name", "far")
    host.run("ip", "link", "set", "far", "up")
    host.plug_in("near")
    host.environment |= {"LD_PRELOAD": str(tmp_path / "guard.so"), "GUARD_LOG": str(tmp_path / "log")}
    yield host
    host.power_off()


def logged(folder, verdict):
    return {
        tuple(line.split(" ")[1:]) for line in (folder / "log").read_text().splitlines() if line.startswith(verdict)
    }


def test_the_guard_sees_and_refuses(guarded, tmp_path):
    for call in ("create_server(('', 0))", f"create_connection(('{guarded.address}', 9))"):
        assert "unreachable" in guarded.run(sys.executable, "-c", f"import socket; socket.{call}", code=1)
    assert {entry[1:] for entry in logged(tmp_path, "beyond")} == {("listen", "0.0.0.0"), ("connect", guarded.address)}


def test_the_main_job_stays_on_loopback(guarded, tmp_path):
    output = guarded.run(*COMMAND, "run", "experiment=popular_share", cwd=tmp_path)
    assert "Ray started" in output
    assert len(mc.load(tmp_path / "runs/popular_share")) == 5000
    assert logged(tmp_path, "beyond") == set()
    assert {"gcs_server", "raylet"} <= {name for name, call, _ in logged(tmp_path, "loopback") if call == "listen"}
    assert [path for path in guarded.home.rglob("*") if path.is_file()] == []  # no token is left behind
