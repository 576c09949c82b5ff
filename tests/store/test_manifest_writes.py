"""Rewriting sweep.json takes a bounded share of a run, however long one rewrite takes."""

import json
from types import SimpleNamespace

import pytest

from mobicache.store import writer as writer_module
from mobicache.store.manifest import Manifest
from mobicache.store.writer import open_writer


@pytest.fixture
def clock(monkeypatch):
    """A simulated clock, which each write of the manifest moves on by `cost` seconds."""
    clock, write = SimpleNamespace(now=0.0, cost=1.0, writes=0), Manifest.write

    def slow_write(manifest, folder):
        clock.now, clock.writes = clock.now + clock.cost, clock.writes + 1
        write(manifest, folder)

    monkeypatch.setattr(Manifest, "write", slow_write)
    monkeypatch.setattr(writer_module, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


@pytest.mark.parametrize("cost", [0.1, 3.0])
def test_rewrites_take_a_small_share_and_the_last_change_is_stored(tmp_path, clock, cost):
    clock.cost = cost
    with open_writer(tmp_path, lambda _: None, {}) as writer:
        for second in range(1000):
            clock.now += 1
            writer.manifest.failure_count = second
            writer.manifest_changed()
            writer.flush()
    assert clock.writes > 3
    assert clock.writes * cost < 0.02 * clock.now
    assert json.loads((tmp_path / "sweep.json").read_text())["failure_count"] == 999


def test_a_change_that_rows_depend_on_is_written_at_the_next_flush(tmp_path, clock):
    with open_writer(tmp_path, lambda _: None, {}) as writer:
        for number, before_rows, stored in [(1, False, 1), (2, False, 1), (3, True, 3)]:
            writer.manifest.failure_count = number
            writer.manifest_changed(before_rows=before_rows)
            writer.flush()
            assert Manifest.read(tmp_path).failure_count == stored
