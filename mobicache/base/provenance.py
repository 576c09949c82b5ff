"""Record the software versions and the checksums of input files from which a result was computed."""

import hashlib
import platform
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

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


def _version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "not installed"
