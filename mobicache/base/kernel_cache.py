"""The disk cache of compiled kernels, and the compilation of kernels that other kernels call."""

import errno
import hashlib
import logging
import os
import pickle
import re
import secrets
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

log = logging.getLogger(__name__)

_INSTALL_ROOT = Path(__file__).parents[2]
_OWN_IMPORT = re.compile(rb"^\s*(?:from|import) (mobicache[\w.]*)(?: import (\([^)]*|.*))?", re.MULTILINE)
_CHECKSUM_BYTES = 32
_LONGEST_WAIT = 120.0  # seconds; the process that holds the lock may be stopped, or on a node that died


# Compile a kernel that another one calls only as far as its caller needs.
#
# Numba optimises each function and makes machine code for it, then does both again inside every caller up the chain.


class _CodegenProxy:
    """A proxy for numba's code generator that ignores `set_env`, because a linked-only callee has no machine code of
    its own.
    """

    def __init__(self, generator: Any) -> None:
        self._generator = generator

    def __getattr__(self, name: str) -> Any:
        return getattr(self._generator, name)

    def set_env(self, *_: object) -> None:
        pass


class _LinkedOnly(JITCodeLibrary):
    """A numba code library that skips optimisation and machine code, for a function that is only linked into its
    callers.
    """

    @property
    def codegen(self) -> _CodegenProxy:
        return _CodegenProxy(self._codegen)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _CalleeCompiler(Compiler):
    """A numba compiler pipeline that compiles a function only far enough to be linked into other kernels."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _LinkedOnly(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


# This leans on numba's internals, so a release that it was not tested with compiles the slow way.
IS_TESTED_NUMBA = numba.version_info.short == (0, 68)
CALLEE_OPTIONS: dict[str, Any] = {"no_cpython_wrapper": True} | (
    {"pipeline_class": _CalleeCompiler} if IS_TESTED_NUMBA else {}
)


# The disk cache. A damaged file is compiled again, and a run continues if a file cannot be written.


class KernelCache(NullCache):
    """The disk cache of one numba kernel, with one checksummed file for each signature.

    Numba's own cache has a shared index file, which concurrent processes can corrupt without a lock.
    """

    def __init__(self, function: Any) -> None:
        self._name = function.__name__
        self._line = function.__code__.co_firstlineno
        self._closure = [cell.cell_contents for cell in function.__closure__ or ()]
        self._folder_name = _folder_name(function.__module__)
        self._own_file = Path(function.__code__.co_filename)
        self._own_source = _read(self._own_file)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the cached machine code for a signature, or None if its file is missing or damaged."""
        try:
            content = self._path(signature, context).read_bytes()
            checksum, body = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if hashlib.sha256(body).digest() != checksum:
                return None
            # A refresh imports all that compiling needs. Of that, machine code links only to the hash secret.
            if IS_TESTED_NUMBA and b"_numba_hashsecret" not in body:
                rtsys.initialize(context)
            else:
                context.refresh()
            return CompileResult._rebuild(context, *pickle.loads(body))
        except (OSError, pickle.UnpicklingError):
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Write the machine code for a signature to the cache. If that fails, warn once and continue."""
        if compiled.library.has_dynamic_globals or compiled.lifted:  # these hold addresses of this process
            return
        body = dumps(compiled._reduce())
        try:
            _write_atomically(self._path(signature, compiled.target_context), hashlib.sha256(body).digest() + body)
        except OSError as error:
            _warn_once(f"cannot keep compiled kernels ({error.strerror or error}), so each run compiles them again")

    @contextmanager
    def compilation_lock(self, signature: Any, context: Any) -> Iterator[None]:
        """Hold a file lock while a kernel is compiled, so that other workers on the node wait and then load the result.

        Where file locks are not available, every worker compiles the kernel itself.
        """
        with ExitStack() as stack:
            with suppress(OSError, ImportError):
                if not self._path(signature, context).exists():  # loading a cached kernel needs no lock
                    _lock(stack.enter_context((self._folder() / f"{self._name}.lock").open("ab")))
            yield

    def _folder(self) -> Path:
        folder = _root() / self._folder_name
        folder.mkdir(parents=True, exist_ok=True)
        return folder

    def _path(self, signature: Any, context: Any) -> Path:
        """Return the cache file for a signature. Its name is a hash of the source, the library versions and the
        processor type.
        """
        software = sys.implementation.cache_tag, numba.__version__, np.__version__, context.codegen().magic_tuple()
        switches = numba.config.BOUNDSCHECK, int(numba.config.OPT)
        key = repr((signature, self._line, software, switches)).encode() + self._own_source
        key += dumps(self._closure) if self._closure else b""
        return self._folder() / f"{self._name}-{hashlib.sha256(key).hexdigest()[:24]}.kernel"


def has_no_cached_kernels(module: str) -> bool:
    """Return whether the disk cache is usable but holds no compiled kernel of this module."""
    try:
        return not numba.config.DISABLE_JIT and not any((_root() / _folder_name(module)).glob("*.kernel"))
    except OSError:
        return False


def _folder_name(module: str) -> str:
    return f"{module}-{_source_digest(module)}"


def _lock(file: Any) -> None:
    """Take an exclusive lock on an open file. Give up without an error after `_LONGEST_WAIT` seconds."""
    deadline = time.monotonic() + _LONGEST_WAIT
    while not _try_lock(file) and time.monotonic() < deadline:
        time.sleep(0.02)


def _try_lock(file: Any) -> bool:
    """Lock an open file until it is closed, and return True. Return False if another process holds the lock.

    The library filelock would fall back on a lock file, which a killed worker leaves behind.
    """
    if sys.platform == "win32":
        import msvcrt

        with suppress(PermissionError):
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            return True
    else:
        import fcntl

        with suppress(BlockingIOError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
    return False


def _write_atomically(path: Path, content: bytes) -> None:
    """Write a file under a temporary name and then rename it, so that no reader sees a partial file."""
    partial = path.with_suffix(f".{secrets.token_hex(8)}")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@cache
def _warn_once(text: str) -> None:
    log.warning("%s. NUMBA_CACHE_DIR chooses another folder.", text)


@cache
def _source_digest(module: str) -> str:
    """Return a hash of the source of a module and of all mobicache modules that it imports, directly or not.

    A compiled kernel contains the code of the kernels that it calls, so a change in any of them must invalidate the
    cache.
    """
    seen: set[str] = set()
    pending = [module]
    while pending:
        if (name := pending.pop()) not in seen:
            seen.add(name)
            pending += _imports(name)
    return hashlib.sha256(b"".join(map(_source, sorted(seen)))).hexdigest()[:16]


@cache
def _imports(module: str) -> list[str]:
    """Return the names that a module imports from mobicache. Each name taken by `from` is included, as it may be a
    module.
    """
    found = []
    for origin, names in _OWN_IMPORT.findall(_source(module)):
        found += [origin, *(origin + b"." + name for name in re.findall(rb"\w+", names))]
    return [name.decode() for name in found]


@cache
def _source(module: str) -> bytes:
    path = _INSTALL_ROOT.joinpath(*module.split("."))
    return _read(path.with_suffix(".py")) or _read(path / "__init__.py")


@cache
def _read(path: Path) -> bytes:
    return path.read_bytes() if path.is_file() else b""


@cache
def _root() -> Path:
    """Return the folder of the kernel cache, creating it. If the usual one is read-only, use a private temporary
    folder.
    """
    home_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 - HOME may be unset
    chosen = Path(os.environ.get("NUMBA_CACHE_DIR") or home_cache) / "mobicache"
    with suppress(OSError):
        chosen.mkdir(mode=0o700, parents=True, exist_ok=True)
        if os.access(chosen, os.W_OK):
            return chosen
    user = os.getuid() if hasattr(os, "getuid") else 0
    shared = Path(tempfile.gettempdir()) / f"mobicache-{user}"
    shared.mkdir(mode=0o700, exist_ok=True)
    if shared.lstat().st_uid != user:  # a cached kernel is code
        raise PermissionError(errno.EACCES, f"{chosen} is read-only, and {shared} is another user's")
    return shared
