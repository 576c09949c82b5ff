"""Open files for Arrow."""

import os
from pathlib import Path

import pyarrow as pa


def open_for_arrow(path: Path) -> pa.OSFile:
    """By its bytes, since Arrow takes only names that are valid UTF-8."""
    return pa.OSFile(os.fsencode(path))
