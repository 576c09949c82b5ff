"""Open local and remote files for pyarrow, whatever the encoding of their names."""

import os

import pyarrow as pa

from mobicache.base.files import Location
from mobicache.base.remote_path import RemotePath


def open_for_arrow(path: Location) -> pa.NativeFile:
    """Open a file for reading with pyarrow. The path is passed as bytes, because pyarrow refuses text that is not
    UTF-8.
    """
    return path.open_for_arrow() if isinstance(path, RemotePath) else pa.OSFile(os.fsencode(path))
