"""`seconds` leaves out what a process pays once. The clock here moves only when a test moves it."""

import importlib
import sys
from types import SimpleNamespace

import numba
import pytest

import mobicache as mc
from mobicache.placement.baselines import most_popular_first
from mobicache.sweep import timing
from mobicache.sweep.methods import placement

SMALL = {"users": 3, "files": 6, "realizations": 2, "runner": "serial", "grid": {"zipf": [0.5, 1.0]}}


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0, calls=0)
    monkeypatch.setattr(timing, "clock_excluding_compilation", lambda: clock.now)
    monkeypatch.setattr(timing, "_has_run", set())
    monkeypatch.setitem(sys.modules, "the_clock", clock)
    return clock


def test_a_cold_first_call_of_ours_is_not_the_one_that_counts(clock, monkeypatch, tmp_path):
    run_strategy = placement.run_strategy

    def cold_then_warm(*arguments):
        clock.now += 1 / 128 if clock.calls else 30 / 128
        clock.calls += 1
        return run_strategy(*arguments)

    monkeypatch.setattr(placement, "run_strategy", cold_then_warm)
    assert mc.load(mc.run(strategies=["local"], out=tmp_path, **SMALL))["seconds"].tolist() == [1 / 128] * 4


def test_what_is_loaded_by_name_on_first_use_is_left_out(clock, monkeypatch, tmp_path):
    (tmp_path / "loaded_by_name.py").write_text("import the_clock\nthe_clock.now += 30\n")
    monkeypatch.syspath_prepend(tmp_path)

    def lazy(problem, rng):
        return importlib.import_module("loaded_by_name") and most_popular_first(problem, rng)

    out = mc.run(strategies=[lazy], out=tmp_path / "out", **SMALL)
    del sys.modules["loaded_by_name"]
    assert (clock.now, mc.load(out)["seconds"].max()) == (30, 0)


def importing_and_compiling(problem, rng):
    import slow_to_import
    import the_clock

    step = slow_to_import.step()
    the_clock.now += step
    the_clock.calls += 1
    return most_popular_first(problem, rng)


def test_a_users_imports_and_compiling_are_left_out_and_nothing_runs_twice(clock, monkeypatch, tmp_path):
    module = "import numba, the_clock\nthe_clock.now += 30\nstep = numba.njit(lambda: 1.0)\n"
    (tmp_path / "site-packages").mkdir()
    (tmp_path / "site-packages" / "slow_to_import.py").write_text(module)
    monkeypatch.syspath_prepend(tmp_path / "site-packages")

    class SlowCompiler(numba.core.event.Listener):
        def on_start(self, _):
            clock.now += 50

        def on_end(self, _):
            pass

    with numba.core.event.install_listener("numba:compile", SlowCompiler()):
        out = mc.run(strategies=[importing_and_compiling], out=tmp_path / "out", **SMALL)
    del sys.modules["slow_to_import"]
    assert clock.now >= 84
    assert (mc.load(out)["seconds"].tolist(), clock.calls) == ([1.0] * 4, 4)
