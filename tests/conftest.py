import os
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
