import os
import shlex
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

_TESTS = Path(__file__).parent
_OF_WHOLE_SWEEPS = [_TESTS / name for name in ("scenario", "sweep", "store", "config", "golden", "combinations")]
_WITH_REPORTS = [_TESTS / name for name in ("report", "cli", "test_docs.py", "test_tutorial.py", "test_wheel.py")]
_OF_SEARCHES = [
    *_TESTS.glob("placement/test_search*.py"),
    _TESTS / "placement/test_exact.py",
    _TESTS / "placement/bound",
]
_LONGEST = ["test_failures.py", "test_endings.py", "test_docs.py"]
# These import modules that Windows lacks.
collect_ignore = ["sweep/test_crashes.py", "sweep/test_endings.py"] if os.name == "nt" else []


def _is_in(test, places):
    return any(test.path.is_relative_to(place) for place in places)


def pytest_make_parametrize_id(val, argname):
    """Keep bytes out of test ids: archives hold their time of writing, and parallel workers must collect equal ids."""
    return argname if isinstance(val, bytes) else None


def pytest_collection_modifyitems(items):
    for test in items:
        if _is_in(test, _OF_WHOLE_SWEEPS + _WITH_REPORTS + _OF_SEARCHES):
            test.add_marker("slow")
    items.sort(key=lambda test: test.path.name not in _LONGEST)  # so that none of them is left to run alone at the end


@pytest.fixture(autouse=True)
def figures_laid_out_but_not_printed(request, monkeypatch):
    """Printing is half of a tiny sweep's time, and the tests of sweeps look at no picture."""
    if _is_in(request.node, _OF_WHOLE_SWEEPS):
        monkeypatch.setattr("mobicache.report.figure.render_figure", lambda figure, suffix: b"not printed")


@pytest.fixture(scope="session")
def real_data():
    """Find a real trace under MOBICACHE_DATA, or skip the test."""

    def find(name):
        folder = os.environ.get("MOBICACHE_DATA")
        if not folder or not (Path(folder) / name).exists():
            pytest.skip(f"{name} is not under MOBICACHE_DATA")
        return Path(folder) / name

    return find


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command line in this process, from a folder of its own. It must exit with `code`."""
    from mobicache.cli.main import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("RAY_ADDRESS", raising=False)

    def run(line, *words, code=0):
        capsys.readouterr()
        exited = main([*shlex.split(line), *map(str, words)])
        printed = capsys.readouterr()
        assert exited == code, printed.err
        return printed

    return run
