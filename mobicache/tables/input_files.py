"""List the plain files under a path, by unpacking its folders, archives, workbooks and compressed files.

Each kind of container is detected from its content and not from its name.
"""

import bz2
import filecmp
import gzip
import io
import lzma
import os
import re
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

import pyarrow as pa

from mobicache.base.arrow_files import open_for_arrow
from mobicache.base.errors import InputError, TooLargeError
from mobicache.tables.options import MAX_MEGABYTES
from mobicache.tables.workbooks import WORKBOOK_PART, sheets_as_csv

MAX_FILES = 20_000
COMPRESSED_SUFFIX = r"(?i)\.(gz|bz2|xz|zstd?)$"
_MAX_NESTING = 4
# Besides hidden files: Excel's lock files, and the markers and checksums that Spark and Hadoop write beside their data.
_AUXILIARY_FILE = re.compile(
    r"(?s)__MACOSX|\..*|~\$.*|_SUCCESS|_temporary|_(common_)?metadata|_(started|committed)_.*|.*\.crc"
)
_COMPRESSIONS: dict[bytes, Callable[[Path], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": lambda path: pa.CompressedInputStream(open_for_arrow(path), "zstd"),
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile)
_ZIP_DAMAGE = (RuntimeError, NotImplementedError, ValueError)  # encryption, unknown compression, impossible offsets


@dataclass(frozen=True)
class InputFile:
    """One unpacked file to read. `name` is used in messages, and `member` is its path inside the folder or archive.

    A workbook's sheet is a CSV file with the title `sheet`. A Parquet dataset lists its files in `parts`.
    """

    name: str
    member: str
    path: Path
    sheet: str | None = None
    parts: tuple["InputFile", ...] = ()

    @property
    def files(self) -> tuple["InputFile", ...]:
        """Return the files that make up this input: the parts of a Parquet dataset, or else the file itself."""
        return self.parts or (self,)

    @property
    def is_parquet(self) -> bool:
        return bool(self.parts) or self.begins(4) == b"PAR1"

    def begins(self, size: int = 512) -> bytes:
        """Return the first `size` bytes of the file."""
        with self.path.open("rb") as file:
            return file.read(size)


def too_large_error(name: str, max_megabytes: float) -> TooLargeError:
    """Return the error for an input whose unpacked size exceeds `max_megabytes`."""
    return TooLargeError(
        f"{name} unpacks to more than the limit of {max_megabytes:g} MB; raise max_megabytes if it is what you expect"
    )


@contextmanager
def unpack_files(path: str | os.PathLike[str], max_megabytes: float = MAX_MEGABYTES) -> Iterator[list[InputFile]]:
    """Yield a list of all the plain files under `path`, sorted by name.

    Archives are unpacked into a temporary folder, which is deleted when the context ends.
    """
    if not isinstance(path, str | os.PathLike) or not str(path) or "\0" in str(path):
        raise InputError(f"path must name a file or a folder, got {path!r}")
    root = Path(os.path.expanduser(path))  # noqa: PTH111 - pathlib's raises for an unknown user
    try:
        if not root.exists():
            raise InputError(f"{path}: no such file or folder")
        with tempfile.TemporaryDirectory(prefix="mobicache-") as scratch:
            sources = sorted(_Unpacker(str(path), Path(scratch), max_megabytes).walk(root), key=lambda s: s.member)
            if not sources:
                raise InputError(f"{path} holds no files")
            yield [s for k, s in enumerate(sources) if not (k and _is_copy(s, sources[k - 1]))]
    except OSError as error:
        raise InputError(f"cannot read {path}: {error}") from None


def _is_copy(source: InputFile, other: InputFile) -> bool:
    """Return whether two files have the same member name and content.

    A folder often holds a file both compressed and unpacked, and its rows must count only once.
    """
    return source.member == other.member and filecmp.cmp(source.path, other.path, shallow=False)


def _is_auxiliary_file(member: str) -> bool:
    """Return whether a path is a hidden file, a lock file or a marker file, which holds no data."""
    return any(part != ".." and _AUXILIARY_FILE.fullmatch(part) for part in PurePosixPath(member).parts)


class _Unpacker:
    """Unpacks nested archives into a temporary folder, within limits on their size, number of files and depth.

    Members are copied to numbered files, so a name inside an archive never becomes a path on disk.
    """

    def __init__(self, name: str, scratch: Path, max_megabytes: float) -> None:
        self._name, self._scratch, self._max_megabytes = name, scratch, max_megabytes
        self._bytes = self._files = self._copies = 0

    def walk(self, root: Path) -> Iterator[InputFile]:
        """Yield every plain file in the file or folder `root`."""
        if not root.is_dir():
            with root.open("rb") as stream:
                path = root if root.is_file() else self._copy(stream)  # a pipe can be read only once
            yield from self._expand(InputFile(self._name, root.name, path), depth=0, in_folder=False)
            return
        for folder, folders, names in os.walk(root):
            folders[:] = [name for name in folders if not _is_auxiliary_file(name)]
            for file in (Path(folder, name) for name in names if not _is_auxiliary_file(name)):
                if file.is_file():
                    self._count_file()
                    yield from self._expand(InputFile(str(file), file.relative_to(root).as_posix(), file), 0, True)

    def _expand(self, source: InputFile, depth: int, in_folder: bool) -> Iterator[InputFile]:
        """Yield a file itself if it is plain, or else all the plain files nested inside it."""
        if depth > _MAX_NESTING:
            raise InputError(f"{source.name} is packed more than {_MAX_NESTING} levels deep")
        try:
            inner = self._open(source, f"{source.member}/" if in_folder else "")
        except InputError:
            raise
        except (pa.ArrowException, *_DAMAGE, *_ZIP_DAMAGE) as error:
            raise InputError(f"cannot unpack {source.name}: {error or type(error).__name__}") from None
        if inner is None:
            self._bytes += source.path.stat().st_size
            self._check_size(0)
            yield source
            return
        if source.path.parent == self._scratch:
            source.path.unlink()
        for member in inner:
            yield from self._expand(member, depth + 1, in_folder or member.name != source.name)

    def _open(self, source: InputFile, prefix: str) -> list[InputFile] | None:
        """Unpack one layer of compression or archiving and return the files inside. Return None for a plain file."""
        magic = source.begins()
        for pattern, decompress in _COMPRESSIONS.items():
            if re.match(pattern, magic):
                with decompress(source.path) as stream:
                    return [InputFile(source.name, re.sub(COMPRESSED_SUFFIX, "", source.member), self._copy(stream))]
        if magic[257:263] in (b"ustar\0", b"ustar ") and b"\0" in magic:
            return self._gather(source, prefix, self._tar_members(source.path))
        if magic.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            with zipfile.ZipFile(source.path) as archive:
                entries = [entry for entry in archive.infolist() if not entry.is_dir()]
                self._check_size(sum(entry.file_size for entry in entries))
                names = {entry.filename for entry in entries}
                if WORKBOOK_PART in names:
                    return self._sheets(source, in_folder=bool(prefix))
                # Other documents and NumPy archives are zip files, but their parts mean nothing alone.
                if names & {"[Content_Types].xml", "mimetype", "format.npy"}:
                    return None
                return self._gather(source, prefix, ((entry.filename, archive.open(entry)) for entry in entries))
        return None

    def _sheets(self, source: InputFile, *, in_folder: bool) -> list[InputFile] | None:
        """Return a CSV file for each sheet. A damaged workbook among other files is an error only if it is read."""
        try:
            sheets = sheets_as_csv(source.name, source.path, self._check_size)
        except InputError:
            if in_folder:
                return None
            raise
        members = []
        for title, text in sheets:
            self._count_file()
            member = source.member if len(sheets) == 1 else f"{source.member}/{title}"
            members.append(InputFile(f"{source.name}:{title}", member, self._copy(io.BytesIO(text)), sheet=title))
        return members

    def _tar_members(self, path: Path) -> Iterator[tuple[str, Any]]:
        """Yield the name and an open stream of each regular file in a tar archive."""
        with tarfile.open(path, "r:") as archive:
            for entry in archive:
                self._check_size(entry.size)
                if entry.isfile():
                    yield entry.name, archive.extractfile(entry)

    def _gather(self, source: InputFile, prefix: str, members: Iterator[tuple[str, IO[bytes]]]) -> list[InputFile]:
        """Copy an archive's members to temporary files and return them, without hidden and marker files."""
        gathered, before = [], self._bytes
        for name, stream in members:
            self._count_file()
            with stream:
                if not _is_auxiliary_file(name):
                    member = PurePosixPath(name).as_posix()
                    gathered.append(InputFile(f"{source.name}:{member}", prefix + member, self._copy(stream)))
                    self._bytes += gathered[-1].path.stat().st_size
        self._bytes = before  # each is counted for good once it has proved to be a plain file
        return gathered

    def _copy(self, stream: IO[bytes]) -> Path:
        """Copy a stream to a new temporary file, within the size limit, and return that file's path."""
        self._copies += 1
        path = self._scratch / str(self._copies)
        with path.open("wb") as file:
            while block := stream.read(2**20):
                self._check_size(file.tell() + len(block))
                file.write(block)
        return path

    def _check_size(self, size: int) -> None:
        """Raise TooLargeError if `size` more bytes would exceed the limit on the unpacked size."""
        if self._bytes + size > self._max_megabytes * 1e6:
            raise too_large_error(self._name, self._max_megabytes)

    def _count_file(self) -> None:
        """Count one more file, and raise TooLargeError if there are too many."""
        self._files += 1
        if self._files > MAX_FILES:
            raise TooLargeError(f"{self._name} holds more than {MAX_FILES:,} files; name the one to read")
