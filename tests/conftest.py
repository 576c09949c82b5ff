import os
import shlex
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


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
