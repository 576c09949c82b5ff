"""Record the software versions and the checksums of input files from which a result was computed."""

import hashlib
import os
import platform
import re
import sys
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from mobicache.base.errors import InputError

_PACKAGES = ("mobicache", "numpy", "scipy", "numba", "pandas", "pyarrow", "ray", "hydra-core")


def software_versions() -> dict[str, str]:
    """Return the versions of Python, mobicache and its main dependencies, and the processor architecture."""
    installed = {name: _version(name) for name in _PACKAGES}
    return {
        **installed,
        "source": source_checksum(),
        "python": platform.python_version(),
        "machine": platform.machine(),
    }


def installed_packages() -> dict[str, str]:
    """Return the version of every installed package by its name. Only the names of folders are read, which is fast."""
    found: dict[str, str] = {}
    for folder in sys.path:
        with suppress(OSError):
            for name in os.listdir(folder or "."):  # noqa: PTH208 - a Path for each entry costs several times more
                if match := re.fullmatch(r"([^-]+)-([^-]+)\.dist-info", name):
                    found.setdefault(re.sub(r"[_.]+", "-", match[1]).lower(), match[2])
    return dict(sorted(found.items()))


def processor_name() -> str:
    """Return the model name of this computer's processor, on which the last bits of a sum can depend."""
    with suppress(OSError, StopIteration), Path("/proc/cpuinfo").open(encoding="utf-8", errors="replace") as lines:
        return next(line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return os.environ.get("PROCESSOR_IDENTIFIER") or platform.machine()


@cache
def numerical_software() -> dict[str, str]:
    """Return the software versions that must be equal on all nodes of a cluster for their results to be identical."""
    return {"mobicache source": source_checksum(), **{name: _version(name) for name in ("numpy", "scipy", "numba")}}


@cache
def source_checksum() -> str:
    """Return a checksum of all of mobicache's Python source files. The kind of line ends does not change it."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix)
    return hashlib.sha256(b"\0".join(file.read_bytes() for file in files).replace(b"\r\n", b"\n")).hexdigest()[:16]


def file_checksums(path: Path) -> dict[str, str]:
    """Return the SHA-256 checksum of a file, or of each file in a folder, by path."""
    checksums = {}
    for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
        if file.is_file():
            with file.open("rb") as content:
                checksums[str(file)] = hashlib.file_digest(content, "sha256").hexdigest()
    return checksums


def check_relative_path(name: str, holder: str) -> str:
    """Return a path from an archive or a record. Raise InputError if it could lead out of its folder."""
    has_drive = ":" in name if os.name == "nt" else re.match(r"[A-Za-z]:", name)
    if not name or name.startswith("/") or ".." in name.split("/") or "\\" in name or "\0" in name or has_drive:
        raise InputError(f"{holder} holds the name {name!r}, which could lead outside its folder")
    return name


def _version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "not installed"
