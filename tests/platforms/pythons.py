"""The other Pythons that scripts/setup-platforms installs: one with the lowest versions, and one for Windows."""

import json
import os
import platform
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.sweeps import ROOT, cannot_run_here, wait_until

TOOLS = Path(os.environ.get("MOBICACHE_PLATFORMS") or ROOT / ".venv/platforms")
_SEVERAL_COMMANDS = """
import json, shlex, sys
import mobicache.report.figure
from mobicache.cli.main import main

mobicache.report.figure.render_figure = lambda figure, suffix: b"not printed"
for line in json.loads(sys.argv[1]):
    assert main(shlex.split(line)) == 0, line
    print("END OF COMMAND", flush=True)
"""


@dataclass
class Python:
    command: list
    variables: dict

    def run(self, *arguments, cwd=ROOT):
        """Return what the Python prints on stdout and stderr. It must exit with 0."""
        environment = {k: v for k, v in os.environ.items() if not k.startswith(("PYTEST_", "PYTHONDONTWRITE"))}
        done = subprocess.run(
            [*self.command, *map(str, arguments)],
            cwd=cwd,
            env=environment | self.variables,
            input=b"",  # Wine gives a program no valid handle for a file, so all three streams are pipes
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            timeout=900,
        )
        printed = done.stdout.decode(errors="replace")
        assert done.returncode == 0, printed
        return printed

    def commands(self, lines, cwd):
        """Run mobicache commands in one process, without printing their figures, and return the output of each."""
        return self.run("-c", _SEVERAL_COMMANDS, json.dumps(lines), cwd=cwd).split("END OF COMMAND")[:-1]

    def pytest(self, *arguments):
        assert " passed" in self.run("-m", "pytest", "-q", "--tb=short", "-p", "no:cacheprovider", *arguments)


def _search_path():
    return [str(ROOT), *filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))]


def local_python():
    return Python([sys.executable], {"PYTHONPATH": os.pathsep.join(_search_path())})


def lowest_python():
    if not (program := TOOLS / "lowest/bin/python").exists():
        cannot_run_here("the lowest versions are not installed: run scripts/test-platforms --install")
    return Python([program], local_python().variables | {"PATH": f"{program.parent}:{os.environ['PATH']}"})


@contextmanager
def windows_python(prefix):
    """Yield the Windows Python, under a Wine server of its own that keeps its files in `prefix`."""
    if platform.machine() != "x86_64":
        pytest.skip("Wine runs a Windows Python only on x86-64")
    if not shutil.which("wine") or not (home := TOOLS / "windows").exists():
        cannot_run_here("this needs Wine and micromamba, and then scripts/test-platforms --install")
    variables = {
        "WINEPREFIX": str(prefix),
        "WINEDEBUG": "-all",
        # NumPy needs Microsoft's C library, which comes with the Python. Wine must not offer to download .NET.
        "WINEDLLOVERRIDES": "ucrtbase=n,b;mscoree=;mshtml=;winemenubuilder.exe=",
        "WINEPATH": f"Z:{home};Z:{home}/Library/bin",
        "PYTHONPATH": ";".join(f"Z:{folder}" for folder in _search_path()),
        "XDG_CACHE_HOME": f"Z:{os.environ.get('XDG_CACHE_HOME') or Path.home() / '.cache'}",  # the compiled kernels
    }
    quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL) | {"env": os.environ | variables}
    server = subprocess.Popen(["wineserver", "--foreground", "--persistent"], **quiet)
    try:
        wait_until(lambda: subprocess.run(["wineserver", "--kill=0"], **quiet).returncode == 0, "the Wine server")
        subprocess.run(["wine", "wineboot"], check=True, **quiet)  # Wine's services must not hold a test's pipes
        yield Python(["wine", home / "python.exe"], variables)
    finally:
        server.send_signal(signal.SIGINT)  # it ends its own programs first
        server.wait()
