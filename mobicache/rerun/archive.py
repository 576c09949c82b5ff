"""Write and extract the zip archive of a results folder, within limits on its names and its size."""

import io
import shutil
import stat
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path

from mobicache.base.errors import InputError, RunError, TooLargeError
from mobicache.base.files import Location, atomic_write
from mobicache.base.provenance import check_relative_path

MAX_BYTES = 20 * 10**9  # after extraction
MAX_MEMBERS = 100_000
MAX_EXPANSION = 100  # times the size of the archive, which applies above `_ALWAYS_ALLOWED_BYTES`
_ALWAYS_ALLOWED_BYTES = 200 * 10**6


def write_archive(path: Location, members: Mapping[str, Location | bytes]) -> int:
    """Write files to a zip archive under the given names, and return its size. Equal files give an equal archive."""
    sizes = {name: len(item) if isinstance(item, bytes) else item.stat().st_size for name, item in members.items()}
    total = sum(sizes.values())
    _check_size(path, len(members), total)
    with atomic_write(path) as file:
        for compression in (zipfile.ZIP_DEFLATED, zipfile.ZIP_STORED):
            file.seek(0)
            file.truncate()
            with zipfile.ZipFile(file, "w") as archive:
                for name, item in sorted(members.items()):
                    info = zipfile.ZipInfo(check_relative_path(name, str(path)))
                    info.compress_type, info.file_size = compression, sizes[name]
                    info.external_attr = (stat.S_IFREG | 0o644) << 16
                    with _opened(item) as source, archive.open(info, "w") as target:
                        shutil.copyfileobj(source, target)
            if not _expands_too_much(total, file.tell()):
                break
        return file.tell()


def extract_archive(path: Location, folder: Path) -> None:
    """Extract a zip archive into a new folder. An unsafe name or a size past a limit is refused before any write."""
    try:
        with _opened(path) as source, zipfile.ZipFile(source) as archive:
            members = archive.infolist()
            total = sum(member.file_size for member in members)
            _check_size(path, len(members), total)
            if _expands_too_much(total, path.stat().st_size):
                raise TooLargeError(f"{path} expands to more than {MAX_EXPANSION} times its size, which is the limit")
            for member in members:
                check_relative_path(member.filename, str(path))
                if stat.S_ISLNK(member.external_attr >> 16):
                    raise InputError(f"{path} holds the link {member.filename!r}; an archive may hold only files")
            for member in (member for member in members if not member.is_dir()):
                (folder / member.filename).parent.mkdir(parents=True, exist_ok=True)
                # zipfile reads no more than the size that the member declares.
                with archive.open(member) as content, (folder / member.filename).open("xb") as target:
                    shutil.copyfileobj(content, target)
    except (FileExistsError, NotADirectoryError) as error:
        raise InputError(f"{path} holds the name {Path(error.filename).name!r} twice") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:  # a password is a RuntimeError
        if isinstance(error, RunError):
            raise
        raise InputError(f"{path} is neither a results folder nor a readable zip archive: {error}") from None
    except OSError as error:
        raise RunError(f"cannot extract {path} to {folder}: {error.strerror or error}") from error


def _opened(item: Location | bytes) -> io.BufferedIOBase:
    """Open a local file, a remote file or some bytes for reading."""
    if isinstance(item, Path):
        return item.open("rb")
    return io.BytesIO(item if isinstance(item, bytes) else item.read_bytes())


def _check_size(path: Location, members: int, total: int) -> None:
    if members > MAX_MEMBERS or total > MAX_BYTES:
        raise TooLargeError(
            f"{path} has {members:,} files with {total:,} bytes, and the limit of an archive is {MAX_MEMBERS:,} files "
            f"with {MAX_BYTES // 10**9} GB. `mobicache rerun` also takes a folder, which has no limit"
        )


def _expands_too_much(total: int, archive_size: int) -> bool:
    return total > max(_ALWAYS_ALLOWED_BYTES, MAX_EXPANSION * archive_size)
