"""The GitHub Actions workflow is valid, and names files that exist."""

import re
import shutil
import subprocess

from tests.sweeps import ROOT, cannot_run_here

WORKFLOW = ROOT / ".github/workflows/tests.yml"


def test_actionlint_accepts_the_workflow():
    if not shutil.which("actionlint"):
        cannot_run_here("actionlint is missing: run scripts/test-platforms with micromamba on PATH")
    done = subprocess.run(["actionlint", WORKFLOW], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_tests_that_the_workflow_names_exist():
    named = re.findall(r"tests/[\w/.-]+", WORKFLOW.read_text())
    assert named and [path for path in named if not (ROOT / path).exists()] == []
