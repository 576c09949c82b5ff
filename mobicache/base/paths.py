"""Turn what a user types into a local path, and keep relative paths valid while users' code runs."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mobicache.base.errors import InputError

# One slash is enough, because pathlib turns "s3://bucket" into "s3:/bucket". One letter is a Windows drive.
_URL = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+):(?://([^/]*)|(?=/))(.*)", re.DOTALL)


def local_path(location: str | os.PathLike[str]) -> Path:
    """Return the path that a path or a `file://` URL names, with `~` expanded. Any other URL is refused.

    >>> local_path("file:///data/my%20runs").as_posix(), local_path("runs/a%20b").as_posix()
    ('/data/my runs', 'runs/a%20b')
    """
    text = os.fspath(location)
    if not (url := _URL.fullmatch(text)):
        return Path(os.path.expanduser(text))  # noqa: PTH111 - pathlib's version raises for an unknown user
    scheme, host, path = url.groups()
    if scheme.lower() != "file":
        raise InputError(
            f"{text} is a URL, and {scheme}:// is not supported. Give a local path or a file:// URL, and copy the "
            "files with your storage's own tool"
        )
    if (host or "localhost").lower() != "localhost" or not path:
        raise InputError(f"{text} names no path on this machine. A file URL has three slashes, as in file:///home/runs")
    from urllib.request import url2pathname  # slow to import

    return Path(url2pathname(path))


@contextmanager
def preserve_working_directory() -> Iterator[None]:
    """Undo any `os.chdir` that happens in the block, so that later relative paths mean what the user typed."""
    folder = None
    with suppress(OSError):  # the working folder may have been deleted
        folder = os.getcwd()  # noqa: PTH109 - this runs for every row, and a Path costs several times more
    try:
        yield
    finally:
        if folder is not None:
            with suppress(OSError):
                os.chdir(folder)
