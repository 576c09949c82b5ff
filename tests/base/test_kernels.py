"""The cache of compiled kernels, in a copy of the package."""

import os
import shutil
import sys
from subprocess import PIPE, Popen

from tests.sweeps import ROOT

CALLER = """
from mobicache.base.kernels import kernel
from mobicache.callee import step

@kernel
def total():
    return 10 * step()
"""
CALLEE = "from mobicache.base.kernels import kernel\n@kernel\ndef step():\n    return {}\n"
PROGRAM = "import logging; logging.basicConfig(level='INFO'); from mobicache.caller import total; print(total())"


def test_kernels_compile_once_for_all_workers_and_again_when_a_callee_changes(tmp_path):
    shutil.copytree(ROOT / "mobicache/base", tmp_path / "mobicache/base")
    for name, text in {"__init__": "", "caller": CALLER, "callee": CALLEE.format(1)}.items():
        (tmp_path / f"mobicache/{name}.py").write_text(text)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}

    def workers(count):
        command = [sys.executable, "-c", PROGRAM]
        started = [
            Popen(command, cwd=tmp_path, env=environment, text=True, stdout=PIPE, stderr=PIPE) for _ in range(count)
        ]
        outputs = [process.communicate() for process in started]
        return [int(out) for out, _ in outputs], sum("Compiling" in err for _, err in outputs)

    assert workers(2) == ([10, 10], 1)
    (tmp_path / "mobicache/callee.py").write_text(CALLEE.format(2))
    assert workers(1) == ([20], 1)
