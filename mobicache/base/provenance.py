"""Which software and which files a result came from."""

import hashlib
import platform
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

_PACKAGES = ("mobicache", "numpy", "scipy", "numba", "pandas", "pyarrow", "ray", "hydra-core")


def software_versions() -> dict[str, str]:
    installed = {name: _version(name) for name in _PACKAGES}
    return {
        **installed,
        "source": source_checksum(),
        "python": platform.python_version(),
        "machine": platform.machine(),
    }


@cache
def numerical_software() -> dict[str, str]:
    """What must be the same on every node for the results to be."""
    return {"mobicache source": source_checksum(), **{name: _version(name) for name in ("numpy", "scipy", "numba")}}


@cache
def source_checksum() -> str:
    files = sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix)
    return hashlib.sha256(b"\0".join(file.read_bytes() for file in files)).hexdigest()[:16]


def file_checksums(path: Path) -> dict[str, str]:
    """The SHA-256 of a file, or of each file in a folder."""
    checksums = {}
    for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
        if file.is_file():
            with file.open("rb") as content:
                checksums[str(file)] = hashlib.file_digest(content, "sha256").hexdigest()
    return checksums


def _version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "not installed"
