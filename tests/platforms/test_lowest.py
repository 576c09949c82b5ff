"""With the lowest versions, which include a Ray whose private API is not used, the tests and the notebook run."""

import json
import shutil

import pytest

import mobicache as mc
from tests.platforms.pythons import lowest_python
from tests.sweeps import EXAMPLES, ROOT

VERSIONS = "import sys, importlib.metadata as m; print(*(f'{name}=={m.version(name)}' for name in sys.argv[1:]))"


@pytest.fixture(scope="module")
def lowest():
    return lowest_python()


def test_the_versions_are_the_lowest(lowest):
    lines = (ROOT / "tests/platforms/lowest-versions.txt").read_text().splitlines()
    pins = [line for line in lines if not line.startswith("#")]
    assert lowest.run("-c", VERSIONS, *(pin.partition("==")[0] for pin in pins)).split() == pins


def test_the_code_that_uses_pandas_and_pyarrow_passes_its_tests(lowest):
    reports = [f"tests/report/test_{name}.py" for name in ("tables", "figures")]
    stores = [f"tests/store/test_{name}.py" for name in ("merge", "released_formats", "partial_rows")]
    lowest.pytest("-W", "error::FutureWarning", *reports, *stores)


def test_ray_stays_on_loopback_and_ends_a_stuck_worker_through_its_public_api(lowest):
    lowest.pytest("tests/sweep/test_loopback.py", "tests/platforms/on_public_ray.py")


def test_the_notebooks_cells_run(lowest, tmp_path):
    shutil.copy(EXAMPLES / "notebook.ipynb", tmp_path)
    lowest.run("-m", "jupyter", "execute", "--inplace", "notebook.ipynb", cwd=tmp_path)
    outputs = [
        out
        for cell in json.loads((tmp_path / "notebook.ipynb").read_text())["cells"]
        for out in cell.get("outputs", [])
    ]
    assert sum("image/png" in out.get("data", {}) for out in outputs) == 1
    assert "Warning" not in "".join(text for out in outputs for text in out.get("text", []))
    assert mc.load(tmp_path / "runs/notebook").groupby("strategy").size().to_dict() == dict.fromkeys(
        ("wary", "greedy", "popular"), 600
    )
