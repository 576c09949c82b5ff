"""What the tests of whole sweeps share."""

import os
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

import mobicache as mc

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
COMMAND = [sys.executable, "-m", "mobicache"]
SMALL = "run runner=serial users=4 files=10 capacity=2"


def rows(folder, table="results"):
    """All but the timings."""
    return mc.load(folder, table).drop(columns="seconds", errors="ignore").sort_index(axis=1)


def assert_same_rows(folder, other, table="results"):
    pd.testing.assert_frame_equal(rows(folder, table), rows(other, table), check_exact=True)


def snapshot(folder):
    return {path: path.read_bytes() for path in sorted(Path(folder).rglob("*")) if path.is_file()}


def wait_until(condition, what, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)


def cannot_run_here(reason):
    """A skip on a developer's machine must not pass unseen in CI."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
