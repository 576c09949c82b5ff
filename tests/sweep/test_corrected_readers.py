"""Rows from a file that was once misread are never mixed with those from its right reading."""

import mobicache as mc
from mobicache.contacts.readers.trace_builder import TraceBuilder
from mobicache.scenario.sources import trace


def test_rows_of_a_misread_file_are_superseded(tmp_path, monkeypatch):
    for name, twin in (("case", "Alice"), ("same", "eve")):
        rows = (f"{(twin, 'alice', 'cyd')[k % 3]},bob,{100 * k},{100 * k + 30}\n" for k in range(60))
        (tmp_path / f"{name}.csv").write_text("a,b,start,end\n" + "".join(rows))

    def run(name):
        path, out = tmp_path / f"{name}.csv", tmp_path / "out"
        overrides = ["contacts=trace", f"contacts.path={path}", "runner=serial", "realizations=2", "files=5"]
        mc.run(*overrides, "strategies=[popular]", f"out={out}")
        return mc.load(out)

    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(TraceBuilder, "_join_spellings_that_never_meet", lambda self: None)
        run("same")
        assert run("case")["users"].tolist() == [4] * 4
    trace._read.cache_clear()
    assert sorted(run("case")["users"]) == [3, 3, 4, 4]
