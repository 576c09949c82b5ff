"""Results folders on a real S3 server behave like local ones, also when the driver or the server is killed."""

import os
import shlex
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pyarrow import fs

import mobicache as mc
from mobicache.base.errors import RunError
from mobicache.base.files import locate
from mobicache.store.reader import StoredSweep
from tests.platforms.s3_server import BUCKET, KEY, SECRET, free_ports, running_server
from tests.sweeps import COMMAND, SMALL, assert_same_rows, snapshot, wait_until

SWEEP = f"{SMALL} strategies=[greedy,random] per_user=true"
SLOW = """
import os, time
import mobicache as mc

def slow(problem, rng):
    time.sleep(float(os.environ.get("DELAY", 0)))
    return mc.place(problem, "random", seed=int(rng.integers(2**62)))
"""


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with running_server(tmp_path_factory.mktemp("s3")) as server:
        yield server


@pytest.fixture
def url(server, tmp_path, monkeypatch):
    """A folder of this test's own in the bucket. Pictures are laid out but not printed, which saves time."""
    monkeypatch.setattr("mobicache.report.figure.render_figure", lambda figure, suffix: b"not printed")
    return f"s3://{BUCKET}/{tmp_path.name}"


def download(server, url, folder):
    remote, client = url.removeprefix("s3://"), server.client()
    for info in client.get_file_info(fs.FileSelector(remote, recursive=True)):
        if info.is_file:
            (path := Path(folder, info.path.removeprefix(f"{remote}/"))).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(client.open_input_file(info.path).read())


def upload(server, folder, url):
    client = server.client()
    for path, content in snapshot(folder).items():
        with client.open_output_stream(f"{url.removeprefix('s3://')}/{path.relative_to(folder).as_posix()}") as file:
            file.write(content)


def read_with_pandas(server, url):
    return pd.read_parquet(url.removeprefix("s3://"), filesystem=server.client())


def test_every_command_and_loader_gives_what_a_local_folder_does(cli, server, url):
    cli(f"{SWEEP} realizations=6 out=local")
    printed = [cli(f"{SWEEP} realizations=6 part={n}/2 out={url}/{n}") for n in (1, 2)]
    lines = [f"merge {url}/1 {url}/2 --out {url}/all", f"report {url}/all title=Mine", f"export {url}/all"]
    printed += map(cli, [*lines, f"export {url}/all --out {url}/table.md"])
    assert cli(f"status {url}").out.count(": complete") == 3
    for table in ("results", "users"):
        assert_same_rows(f"{url}/all", "local", table)
    assert len(read_with_pandas(server, f"{url}/all/results")) == 12
    for loader in (mc.summary, mc.differences):
        ours, theirs = (loader(folder).filter(regex="^(?!seconds)") for folder in (f"{url}/all", "local"))
        pd.testing.assert_frame_equal(ours, theirs)
    assert mc.plot(f"{url}/all").axes
    row = mc.load("local").iloc[0]
    problem = mc.load_problem(f"{url}/all", row.scenario, 0)
    x = mc.load_placement(f"{url}/all", row.scenario, 0, row.strategy)
    assert np.isclose(mc.offloading_ratio(problem, x), row.offloading_ratio)

    download(server, url, "copy")
    assert "Mine" in Path("copy/all/report.html").read_text()
    assert len(pd.read_csv("copy/all/users.csv")) == 48
    assert "greedy" in Path("copy/table.md").read_text().lower()
    assert not list(Path("copy").rglob(".writer*"))
    everything = b"".join(snapshot("copy").values()) + "".join(p.out + p.err for p in printed).encode()
    assert KEY.encode() not in everything
    assert SECRET.encode() not in everything


def test_a_copied_folder_extends_on_either_side_and_gains_a_column(cli, server, url):
    whole = f"{SWEEP} realizations=9 metrics=[hit_probability]"
    cli(f"{whole} out=whole")
    cli(f"{SWEEP} realizations=3 out=first")
    upload(server, "first", url)
    assert "Computed 6 rows" in cli(f"{SWEEP} realizations=6 out={url}").out
    download(server, url, "second")
    assert "already stored" in cli(f"{SWEEP} realizations=6 out=second").out
    for out in ("second", url):
        cli(f"{whole} out={out}")
        assert_same_rows(out, "whole")
    assert read_with_pandas(server, f"{url}/results")["hit_probability"].notna().tolist() == [True] * 18


def test_python_runs_with_the_endpoint_in_the_url(cli, server, url, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{free_ports(1)[0]}")  # the URL's own must win
    out = f"{url}/a b?endpoint_override=127.0.0.1:{server.port}&scheme=http"
    folder = mc.run(users=4, files=10, realizations=1, strategies=["random"], runner="serial", out=out)
    assert str(folder) == out
    mc.run(users=4, files=10, realizations=2, strategies=["random"], runner="serial", out=folder)
    assert len(mc.load(folder)) == len(read_with_pandas(server, f"{url}/a b/results")) == 2


def test_outdated_and_damaged_shards_are_set_aside(cli, server, url):
    Path("own.py").write_text(SLOW)
    sweep = f"{SMALL} strategies=[random,own.py:slow] realizations=3 out={url}"
    cli(sweep)
    Path("own.py").write_text(SLOW.replace("2**62", "2**6"))
    assert "Computed 3 rows" in cli(sweep).out
    assert set(read_with_pandas(server, f"{url}/superseded/results")["strategy"]) == {"own.py:slow"}
    shard = StoredSweep(url).shards["results"][0].path
    shard.write_bytes(b"damaged")
    assert f"{shard} is damaged" in cli(sweep).err
    assert locate(f"{url}/damaged/results/{shard.name}").read_bytes() == b"damaged"
    assert len(read_with_pandas(server, f"{url}/results")) == 6


@pytest.mark.parametrize("victim", ["driver", "server"])
def test_a_second_writer_is_refused_and_a_kill_loses_no_row(cli, server, url, victim):
    Path("own.py").write_text(SLOW)
    sweep = f"{SMALL} strategies=[own.py:slow] per_user=true"
    words = shlex.split(f"{sweep} realizations=100000 out={url}")
    driver = subprocess.Popen([*COMMAND, *words], stderr=subprocess.PIPE, text=True, env=os.environ | {"DELAY": "0.02"})
    try:
        wait_until(lambda: locate(f"{url}/results").glob("*.parquet") or driver.poll() is not None, "a shard")
        assert "running" in cli(f"status {url}").out
        assert "another run is writing" in cli("", *words, code=2).err
        before = mc.load(url)
        if victim == "server":
            opened = StoredSweep(url)
            server.kill()
            try:
                with pytest.raises(RunError, match="does not answer"):  # and not "is damaged"
                    opened.shards["results"][0].read()
                message = driver.communicate(timeout=90)[1]
            finally:
                server.start()
            assert driver.returncode == 1
            assert "does not answer" in message
            assert "To resume" in message
            assert "Traceback" not in message
    finally:
        driver.kill()
        driver.wait()
    assert "incomplete" in cli(f"status {url}").out
    after = mc.load(url)
    pd.testing.assert_frame_equal(after[after["realization"].isin(before["realization"])], before)
    resumed = cli(f"{sweep} realizations={len(after) + 5} out={url}")
    assert "Computed 5 rows" in resumed.out
    assert "Waiting" not in resumed.err
    cli(f"{sweep} realizations={len(after) + 5} out=whole")
    for table in ("results", "users"):
        assert_same_rows(url, "whole", table)


def test_a_missing_bucket_a_wrong_secret_and_a_dead_server_are_named(cli, url, monkeypatch):
    for line in (f"{SMALL} out=s3://absent/run", "status s3://absent/run"):
        assert "the bucket s3://absent does not exist" in cli(line, code=2).err
    assert "holds no sweep" in cli(f"status {url}", code=2).err
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "wrong-secret")
    assert "access is denied" in (message := cli(f"{SMALL} out={url}", code=1).err)
    assert "wrong-secret" not in message
    monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint := f"http://127.0.0.1:{free_ports(1)[0]}")
    assert f"{endpoint} does not answer" in cli(f"{SMALL} out={url}", code=1).err
    assert not list(Path().iterdir())
