"""The cache of compiled kernels, in a copy of the package."""

import os
import shutil
import sys
from subprocess import PIPE, Popen

import numpy as np
import pytest

from mobicache.base.kernels import kernel, no_alloc_kernel
from tests.sweeps import ROOT

CALLER = """
from mobicache.base.kernels import kernel
from mobicache import (
    callee,
)

@kernel
def total():
    return 10 * callee.step()
"""
CALLEE = "from mobicache.base.kernels import kernel\n@kernel\ndef step():\n    return {}\n"
PROGRAM = "import logging; logging.basicConfig(level='INFO'); from mobicache.caller import total; print(total())"
NO_ROOM = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
NO_FLOCK = "import fcntl\ndef flock(*_): raise OSError(38, 'Function not implemented')\nfcntl.flock = flock"
only_on_posix = pytest.mark.skipif(os.name != "posix", reason="it causes the fault with fcntl or resource")


@pytest.fixture
def workers(tmp_path):
    """Runs processes at once, and gives what each computed, how many compiled, and their messages."""
    shutil.copytree(ROOT / "mobicache/base", tmp_path / "mobicache/base")
    for name, text in {"__init__": "", "caller": CALLER, "callee": CALLEE.format(1)}.items():
        (tmp_path / f"mobicache/{name}.py").write_text(text)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}

    def run(count=1, first=""):
        command = [sys.executable, "-c", f"{first}\n{PROGRAM}"]
        started = [
            Popen(command, cwd=tmp_path, env=environment, text=True, stdout=PIPE, stderr=PIPE) for _ in range(count)
        ]
        printed, messages = zip(*(process.communicate(timeout=100) for process in started), strict=True)
        assert all(printed), messages
        return list(map(int, printed)), sum("Compiling" in text for text in messages), "".join(messages)

    return run


@pytest.mark.slow
def test_kernels_compile_once_for_all_workers_and_again_when_a_callee_changes(workers, tmp_path):
    assert workers(2)[:2] == ([10, 10], 1)
    (tmp_path / "mobicache/callee.py").write_text(CALLEE.format(2))
    assert workers()[:2] == ([20], 1)


@pytest.mark.slow
@only_on_posix
def test_a_damaged_cache_heals_also_without_locks(workers, tmp_path):
    assert workers(first=NO_FLOCK)[:2] == ([10], 1)
    (stored,) = (tmp_path / "cache").rglob("*.kernel")
    whole = stored.read_bytes()
    for damaged in (whole[: len(whole) // 2], whole[:500] + bytes(500) + whole[1000:]):
        stored.write_bytes(damaged)
        assert workers()[:2] == ([10], 1)
    assert workers(first=NO_FLOCK)[:2] == ([10], 0)


@pytest.mark.slow
@only_on_posix
def test_a_full_cache_disk_is_gone_without(workers, tmp_path):
    values, _, messages = workers(first=NO_ROOM)
    assert values == [10]
    assert "cannot keep compiled kernels" in messages
    assert {path.suffix for path in (tmp_path / "cache").rglob("*") if path.is_file()} == {".lock"}


@no_alloc_kernel
def _factorial(number):
    if number < 0:
        raise ValueError("negative")
    return 1 if number == 0 else number * _factorial(number - 1)


@kernel
def _doubled(values):
    if len(values) > 3:
        raise ValueError("too long", len(values))
    return 2 * values


@kernel
def _outer(values):
    return _doubled(values) + _factorial(values[0])


def test_a_kernel_inside_another_recurses_allocates_and_raises():
    assert _outer(np.array([3, 1])).tolist() == [12, 8]
    assert _factorial(4) == 24
    for values, message in (([-1], "negative"), ([1] * 4, "too long', 4")):
        with pytest.raises(ValueError, match=message):
            _outer(np.array(values))
