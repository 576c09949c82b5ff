"""Resolve the paths and URLs that users type, and write, move and delete files safely, on any kind of storage.

A results folder is a `Location`: a `pathlib.Path` on the local disk, or a `RemotePath` on object storage. Code that
keeps to the following operations works on both:

    name     `locate(text)`, `/`, `name`, `suffix`, `parent`, `str()`
    list     `iterdir`, `glob`, `exists`, `is_file`, `is_dir`, `stat`
    get      `read_bytes`, `arrow_files.open_for_arrow`
    put      `atomic_write`, `write_text`, `write_csv`
    delete   `delete_file`, `move_file`
    lock     `store.locks.lock_folder`
"""

import io
import os
import re
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from mobicache.base.errors import InputError, RunError
from mobicache.base.remote_path import PARTIAL_SUFFIX, RemotePath, without_credentials
from mobicache.base.windows import IS_WINDOWS, illegal_name

if TYPE_CHECKING:
    import pandas as pd

# One slash is enough, because pathlib turns "s3://bucket" into "s3:/bucket". One letter is a Windows drive.
_URL = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+):(?://([^/]*)|(?=/))(.*)", re.DOTALL)

Location = Path | RemotePath
LocationLike = str | os.PathLike[str] | RemotePath

_WAITS_FOR_OPEN_FILES = (0.01, 0.05, 0.2, 0.5, 1, 2, 4) if IS_WINDOWS else ()  # seconds
_FORMULA = re.compile(r"'*(\s*[=+\-@]|[\t\r])")  # also one that looks escaped already


# Turn what a user types into a local path, and keep relative paths valid while users' code runs.


def locate(location: LocationLike) -> Location:
    """Return the local or remote path that a path or URL names. Raise InputError for an unknown scheme or a secret.

    >>> print(locate("s3://bucket/run") / "results", locate("file:///data/run").as_posix())
    s3://bucket/run/results /data/run
    """
    if isinstance(location, RemotePath):
        return location
    url = _URL.fullmatch(os.fspath(location))
    return RemotePath.parse(url[0]) if url and url[1].lower() != "file" else local_path(location)


def local_path(location: str | os.PathLike[str]) -> Path:
    """Return the path that a path or a `file://` URL names, with `~` expanded. Any other URL is refused.

    >>> local_path("file:///data/my%20runs").as_posix(), local_path("runs/a%20b").as_posix()
    ('/data/my runs', 'runs/a%20b')
    """
    text = os.fspath(location)
    if not (url := _URL.fullmatch(text)):
        return _checked(Path(os.path.expanduser(text)))  # noqa: PTH111 - pathlib's version raises for an unknown user
    (scheme, host, path), text = url.groups(), without_credentials(text)
    if scheme.lower() != "file":
        raise InputError(
            f"{text} is a URL, and {scheme}:// works only for results folders. Give a local path or a file:// URL, and "
            "copy the files with your storage's own tool"
        )
    if (host or "localhost").lower() != "localhost" or not path:
        raise InputError(f"{text} names no path on this machine. A file URL has three slashes, as in file:///home/runs")
    from urllib.request import url2pathname  # slow to import

    return _checked(Path(url2pathname(path)))


def _checked(path: Path) -> Path:
    """Return a path. On Windows, raise InputError if one of its names cannot be that of a file or folder."""
    if IS_WINDOWS and (reason := illegal_name(path.parts[bool(path.anchor) :])):
        raise InputError(f"cannot use the path {path}: {reason}")
    return path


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
def atomic_write(path: Location) -> Iterator[BinaryIO]:
    """Open a file for writing, such that readers see it only after it has been written completely.

    A local file is written under a hidden name, synced to disk and renamed. A remote file is collected in memory and
    uploaded at the end. Missing folders are created. Raise RunError if the file cannot be written.
    """
    path = locate(path)
    if isinstance(path, RemotePath):
        yield (buffer := io.BytesIO())
        path.write_bytes(buffer.getvalue())
        return
    partial = path.with_name(f".{path.name}.{os.getpid()}{PARTIAL_SUFFIX}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            _retry_while_open(lambda: partial.replace(path))
        finally:
            partial.unlink(missing_ok=True)
        _sync_folder(path.parent)
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror or error}") from error


def delete_file(path: Location) -> None:
    """Delete a file if it exists. Raise RunError if that fails."""
    try:
        _retry_while_open(lambda: path.unlink(missing_ok=True))
    except OSError as error:
        raise RunError(f"cannot delete {path}: {error.strerror or error}") from error


def move_file(source: Location, target: Location) -> None:
    """Move a file. Object storage cannot rename, so there a crash may leave both copies, but never neither."""
    try:
        if isinstance(source, Path) and isinstance(target, Path):
            target.parent.mkdir(parents=True, exist_ok=True)
            _retry_while_open(lambda: source.replace(target))
            _sync_folder(target.parent)
        else:
            with atomic_write(target) as file:
                file.write(source.read_bytes())
            delete_file(source)
    except OSError as error:
        raise RunError(f"cannot move {source} to {target.parent}: {error.strerror or error}") from error


def _retry_while_open(change: Callable[[], object]) -> None:
    """Rename or delete a file. Windows refuses that while another process has the file open, so retry there."""
    for seconds in _WAITS_FOR_OPEN_FILES:
        with suppress(PermissionError):
            change()
            return
        time.sleep(seconds)
    change()


def write_text(path: Location, text: str) -> None:
    """Write text to a file atomically, in UTF-8."""
    with atomic_write(path) as file:
        file.write(text.encode())


def write_csv(path: Location, frames: Iterable["pd.DataFrame"]) -> None:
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
