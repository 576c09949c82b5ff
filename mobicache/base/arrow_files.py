"""Open local files for pyarrow, whatever the encoding of their names."""

import os
from pathlib import Path

import pyarrow as pa


def open_for_arrow(path: Path) -> pa.OSFile:
    """Open a file for reading with pyarrow. The path is passed as bytes, because pyarrow refuses text that is not
    UTF-8.
    """
    return pa.OSFile(os.fsencode(path))
