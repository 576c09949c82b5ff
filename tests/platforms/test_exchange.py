"""Folders written on Linux, with the lowest versions, on Windows and on S3 hold the same rows and extend each other."""

import shutil

import pandas as pd
import pytest

import mobicache as mc
from tests.platforms.pythons import local_python, lowest_python, windows_python
from tests.platforms.s3_server import BUCKET, running_server
from tests.platforms.test_s3 import download, upload
from tests.sweeps import EXAMPLES, rows

SYSTEMS = ["local", "lowest", "windows"]
# Each sweep with its number of rows for one realization. Windows gets backslashes in place of `{s}`.
SWEEPS = {
    "model": (
        "-m users=4,6 'strategies=[greedy,random,own{s}my_ideas.py:soft]' 'metrics=[own{s}my_ideas.py:coverage]'",
        6,
    ),
    "trace": (
        "contacts=trace 'contacts.path=own{s}contacts.csv' 'library.path=own{s}library.csv'"
        " capacity=2 strategies=[greedy,random]",
        2,
    ),
    "requests": ("users=5 files=20 requests.rate=0.001 requests.duration=20000 strategies=[greedy,lru]", 2),
}


@pytest.fixture(scope="module")
def pythons(tmp_path_factory):
    with windows_python(tmp_path_factory.mktemp("wine")) as windows:
        yield {"local": local_python(), "lowest": lowest_python(), "windows": windows}


@pytest.fixture(scope="module")
def written(pythons, tmp_path_factory):
    """A working folder with `SYSTEM/SWEEP` of 3 realizations, and `whole/SWEEP` of 5."""
    folder = tmp_path_factory.mktemp("written")
    shutil.copytree(EXAMPLES, folder / "own")
    for system, python in pythons.items():
        python.commands([command(system, sweep, 3, f"{system}/{sweep}") for sweep in SWEEPS], folder)
    pythons["local"].commands([command("local", sweep, 5, f"whole/{sweep}") for sweep in SWEEPS], folder)
    return folder


@pytest.fixture
def server(tmp_path_factory):
    with running_server(tmp_path_factory.mktemp("s3")) as server:
        yield server


def command(system, sweep, realizations, out):
    settings = SWEEPS[sweep][0].format(s="\\" if system == "windows" else "/")
    return f"run {settings} runner=serial per_user=true realizations={realizations} out={out}"


def assert_close_rows(folder, other):
    for table in ("results", "users"):
        pd.testing.assert_frame_equal(rows(folder, table), rows(other, table), rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("system", SYSTEMS[1:])
def test_the_main_job_gives_the_same_rows_and_tables(pythons, system, tmp_path):
    for name in ("local", system):
        words = ["-m", "mobicache", "run", "experiment=popular_share", "runner=serial", f"out={name}"]
        assert "Verdict: holds" in pythons[name].run(*words, cwd=tmp_path)
    assert_close_rows(tmp_path / system, tmp_path / "local")
    assert len(mc.load(tmp_path / system)) == 5000
    ours, theirs = (pd.read_csv(tmp_path / name / "figure.csv") for name in ("local", system))
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("system", SYSTEMS)
def test_a_moved_folder_of_each_other_system_extends_with_nothing_recomputed(pythons, written, system, tmp_path):
    shutil.copytree(written, tmp_path, dirs_exist_ok=True)
    outs = [(sweep, f"{origin}/{sweep}") for origin in SYSTEMS if origin != system for sweep in SWEEPS]
    printed = pythons[system].commands([command(system, sweep, 5, out) for sweep, out in outs], tmp_path)
    for (sweep, out), text in zip(outs, printed, strict=True):
        assert f"Computed {2 * SWEEPS[sweep][1]} rows" in text
        assert_close_rows(tmp_path / out, written / "whole" / sweep)
        kept = mc.load(tmp_path / out).query("realization < 3")
        assert kept["seconds"].tolist() == mc.load(written / out)["seconds"].tolist()
        ours, theirs = (pd.read_csv(root / "summary.csv") for root in (tmp_path / out, written / "whole" / sweep))
        untimed = [name for name in theirs if "seconds" not in name]
        pd.testing.assert_frame_equal(ours[untimed], theirs[untimed], rtol=1e-12, atol=1e-12)


def test_a_folder_goes_from_windows_to_s3_and_back_with_nothing_recomputed(pythons, written, server):
    """The folder is copied for Windows, because an upload by pyarrow under Wine failed with a network error."""
    url = f"s3://{BUCKET}/run"
    upload(server, written / "windows/model", url)
    for system, realizations, expected in [("lowest", 4, "Computed 6 rows"), ("local", 4, "already stored")]:
        assert expected in pythons[system].commands([command(system, "model", realizations, url)], written)[0]
    download(server, url, written / "back")
    for system, out, place in [("windows", "back", written / "back"), ("local", url, url)]:
        assert "Computed 6 rows" in pythons[system].commands([command(system, "model", 5, out)], written)[0]
        assert_close_rows(place, written / "whole/model")


def test_ray_on_windows_gives_the_same_rows(pythons, written):
    line = command("windows", "model", 5, "ray").replace("runner=serial", "runner.workers=1")
    (printed,) = pythons["windows"].commands([line], written)
    assert "Ray started" in printed
    assert_close_rows(written / "ray", written / "whole/model")
