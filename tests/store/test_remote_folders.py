"""Folders reached through pyarrow's file systems. `local://` needs no server; tests/platforms has a real one."""

import os
import threading
import time
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest

import mobicache as mc
from mobicache.base.errors import RunError
from mobicache.base.files import locate
from mobicache.base.remote_path import RemotePath
from mobicache.store import locks
from tests.sweeps import SMALL, assert_same_rows


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "RENEWAL_SECONDS", 0.05)
    return locate(f"local://{tmp_path.as_posix()}/out")


@pytest.mark.parametrize(
    "url",
    [
        "x3://id:hidden@host/run",
        "local://id:hid/hidden@host/run",
        "local:///run?secret_key=hidden",
        "local:///run?hidden",
        "local:///run?endpoint_override=id:hidden@127.0.0.1",
    ],
)
def test_a_url_with_a_secret_is_refused_and_never_shown(cli, monkeypatch, url):
    monkeypatch.setenv("WHERE", url)
    lines = [f"{SMALL} out={{}}", "run --cfg job out={}", f"{SMALL} out={{}} out=fine", "reproduce out={}"]
    lines += [f"{SMALL} out=${{{{oc.env:WHERE}}}}", "status {}", "status a {}", "merge a --out {}", "trace {}"]
    for line in lines:
        printed = cli(line.format(url), code=2)
        assert "hidden" not in printed.out + printed.err
    for function in (mc.load, mc.summary, lambda out: mc.run(out=out, runner="serial")):
        with pytest.raises(mc.InputError, match="credential") as refusal:
            function(url)
        assert "hidden" not in str(refusal.value)
    assert not list(Path().iterdir())


@pytest.mark.parametrize("url", ["abfs://container@account.example/run", "hdfs://me@host:8020/a@b", "s3://b/a:c@d"])
def test_an_at_sign_that_is_no_secret_is_accepted(url):
    assert str(locate(url)) == url  # this only parses the URL


def test_a_failure_at_any_write_or_delete_loses_no_row(cli, folder, monkeypatch):
    """The second run adds a column, which replaces every shard, and supersedes the rows of an edited strategy."""
    code = "import mobicache as mc\ndef mine(problem, rng):\n    return mc.place(problem, {!r})\n"
    sweep = f"{SMALL} strategies=[random,own.py:mine] realizations=2"
    second = f"{sweep} metrics=[hit_probability]"
    monkeypatch.setattr("mobicache.cli.report.print_report", lambda folder: None)
    Path("own.py").write_text(code.format("popular"))
    cli(f"{sweep} out=first")
    Path("own.py").write_text(code.format("selfish") + "\n")
    cli(f"{second} out=whole")

    def failing(change, allowed):
        def call(path, *arguments, **keywords):
            if path.suffix == ".parquet" and not next(allowed, False):
                raise RunError("the server is gone")
            return change(path, *arguments, **keywords)

        return call

    for count in range(20):
        for path in Path("first").rglob("*.*"):
            (folder / str(count) / path.relative_to("first")).write_bytes(path.read_bytes())
        allowed = iter([True] * count)
        with monkeypatch.context() as patch:
            for name in ("write_bytes", "unlink"):
                patch.setattr(RemotePath, name, failing(getattr(RemotePath, name), allowed))
            try:
                cli(f"{second} out={folder / str(count)}", code=1)
            except AssertionError:
                break  # the run needed no more changes than were allowed
        assert (mc.load(folder / str(count))["strategy"] == "random").sum() == 2
        cli(f"{second} out={folder / str(count)}")
        assert_same_rows(folder / str(count), "whole")
        assert len(pd.read_parquet(f"out/{count}/results")) == 4
        assert "own.py:mine" in set(pd.read_parquet(f"out/{count}/superseded/results")["strategy"])
    assert 4 <= count < 19
    assert_same_rows(folder / str(count), "whole")


def test_of_writers_that_start_together_only_one_writes_at_a_time(folder):
    inside, most, start = [], [], threading.Barrier(4)

    def write():
        start.wait()
        with suppress(mc.InputError), locks.lock_folder(folder):
            inside.append(1)
            time.sleep(0.2)
            most.append(len(inside))
            inside.pop()

    threads = [threading.Thread(target=write) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert set(most) == {1}
    assert not folder.iterdir()


def test_the_lease_of_another_machine_counts_until_it_expires(folder, monkeypatch):
    (folder / ".writer-elsewhere").write_bytes(b"")
    lease = Path(str(folder / ".writer-elsewhere").removeprefix("local://"))
    assert locks.is_being_written(folder)
    monkeypatch.setattr(locks.time, "sleep", lambda _: os.utime(lease, (time.time() + 2,) * 2))  # a renewal
    with pytest.raises(mc.InputError, match="another run is writing"), locks.lock_folder(folder):
        pass
    os.utime(lease, (time.time() - locks.EXPIRY_SECONDS - 2,) * 2)
    assert not locks.is_being_written(folder)
    with locks.lock_folder(folder):
        assert not lease.exists()


def test_a_writer_whose_lease_was_taken_over_stops(folder, monkeypatch):
    monkeypatch.setattr(locks, "RENEWAL_SECONDS", 100)  # as if the process were paused
    with locks.lock_folder(folder) as check:
        monkeypatch.setattr(locks, "EXPIRY_SECONDS", 0)
        check()
        [lease] = folder.iterdir()
        lease.unlink()
        with pytest.raises(RunError, match="took over"):
            check()
