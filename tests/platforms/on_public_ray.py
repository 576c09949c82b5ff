"""Tests that test_lowest.py runs with a version of Ray whose private API mobicache does not use."""

import os
from pathlib import Path

import mobicache as mc
from mobicache.sweep.runners.ray_internals import IS_KNOWN_RAY

OWN = """
import os, re
import mobicache as mc

def at_home(problem, rng):
    assert os.path.expanduser("~") == {home!r}
    return mc.place(problem, "popular")

def stuck(problem, rng):
    re.match("(a+)+b", "a" * 80)
"""


def test_workers_have_the_users_home_and_their_heartbeats_name_a_stuck_strategy(cli):
    assert not IS_KNOWN_RAY
    home = os.environ["HOME"]
    Path("own.py").write_text(OWN.format(home=home))
    sweep = "run users=4 files=10 realizations=1 timeout=1 runner.workers=1 out=out"
    printed = cli(f"{sweep} strategies=[own.py:at_home,own.py:stuck]", code=1)
    assert mc.load("out")["strategy"].tolist() == ["own.py:at_home"]
    assert "failed in own.py:stuck: TimeoutError" in printed.err
    assert os.environ["HOME"] == home
