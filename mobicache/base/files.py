"""Resolve the paths that users type, and write files atomically."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from mobicache.base.errors import InputError, RunError

if TYPE_CHECKING:
    import pandas as pd

# One slash is enough, because pathlib turns "s3://bucket" into "s3:/bucket". One letter is a Windows drive.
_URL = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+):(?://([^/]*)|(?=/))(.*)", re.DOTALL)

PARTIAL_SUFFIX = ".partial"
_FORMULA = re.compile(r"'*(\s*[=+\-@]|[\t\r])")  # also one that looks escaped already


# Turn what a user types into a local path, and keep relative paths valid while users' code runs.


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


# Write files so that a crash leaves the old one or the new one, and so that text stays text.


@contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """Open a temporary file for binary writing, and rename it to `path` once it is complete and synced to disk.

    The temporary name starts with a dot, so pandas ignores the file. A failure to write raises RunError.
    """
    path = local_path(path)
    partial = path.with_name(f".{path.name}.{os.getpid()}{PARTIAL_SUFFIX}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
        _sync_folder(path.parent)
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror or error}") from error


def write_text(path: Path, text: str) -> None:
    """Write text to a file atomically, in UTF-8."""
    with atomic_write(path) as file:
        file.write(text.encode())


def write_csv(path: Path, frames: Iterable["pd.DataFrame"]) -> None:
    """Write data frames with the same columns to one CSV file. Text that a spreadsheet would run as a formula is
    escaped.
    """
    with atomic_write(path) as file:
        for number, frame in enumerate(frames):
            texts = frame.select_dtypes(exclude=["number", "bool"]).columns
            safe = frame.assign(**{name: _as_texts(frame[name]) for name in texts}).rename(columns=as_text)
            # CRLF makes the writer quote a cell that holds either character.
            safe.to_csv(file, header=number == 0, index=False, lineterminator="\r\n")


def as_text(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula.

    A formula that already follows apostrophes gets one more, so that two different texts never become the same.

    >>> as_text("=1+1"), as_text("'=1+1"), as_text("'tis"), as_text("a-b"), as_text(-3)
    ("'=1+1", "''=1+1", "'tis", 'a-b', -3)
    """
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _as_texts(column: "pd.Series") -> "pd.Series":
    """Return a column in which every cell that a spreadsheet would run as a formula is escaped."""
    return column.map({cell: as_text(cell) for cell in column.dropna().unique()})


def _sync_folder(folder: Path) -> None:
    """Flush a folder's entries to disk, so that a rename in it survives a power failure."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
