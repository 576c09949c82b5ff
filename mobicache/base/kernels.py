"""Compile numeric kernels with numba, once for each machine and never from stale source."""

import hashlib
import logging
import os
import re
import tempfile
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
from numba.core import event
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordered sums vectorise. The flags that assume no infinities stay off, since an infinite rate is valid.
_VECTOR_MATH = {"reassoc", "contract", "nsz"}
_INSTALL_ROOT = Path(__file__).parents[2]
_OWN_IMPORT = re.compile(rb"^\s*from (mobicache[\w.]*) import", re.MULTILINE)


class _Compiler(event.Listener):
    """Says once that compiling has begun, and keeps the time that it takes."""

    seconds = 0.0
    announced = False

    def on_start(self, _: object) -> None:
        if not self.announced:
            self.announced = True
            logging.getLogger(__name__).info("Compiling kernels; later runs reuse them.")

    def on_end(self, _: object) -> None:
        pass


_compiler = _Compiler()


def working_clock() -> float:
    """Seconds on a clock that stands still while kernels compile or load."""
    return time.perf_counter() - _compiler.seconds


def kernel(function: Function) -> Function:
    """Compile on first call. Sums may be reordered, so the last bits can differ between processor types."""
    return _compiled(function, fastmath=_VECTOR_MATH)


def borrowing_kernel(function: Function) -> Function:
    """A kernel that allocates no array, returns none, and calls no kernel that does.

    It keeps no reference counts, whose atomic updates cost more than the arithmetic of a 15-user step.
    """
    compiled = kernel(function)
    getattr(compiled, "targetoptions", {}).update(_nrt=False)
    return compiled


def borrowing_step(function: Function) -> Function:
    """A `borrowing_kernel` that is merged into its callers, and cached with them. Python calls it as Python."""
    register = register_jitable(_nrt=False, forceinline=True, fastmath=_VECTOR_MATH, error_model="numpy")
    return cast(Function, register(function))


def strict_kernel(function: Function) -> Function:
    """A kernel whose arithmetic happens exactly as written."""
    return _compiled(function)


def _compiled(function: Function, **options: object) -> Function:
    folder = _cache_folder(function.__module__)
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        dispatcher = numba.njit(function, cache=True, nogil=True, error_model="numpy", **options)
    finally:
        numba.config.CACHE_DIR = users_folder
    if dispatcher is function:  # NUMBA_DISABLE_JIT
        return function
    compile_or_load = dispatcher.compile
    lock = FileLock(folder / f"{function.__name__}.lock")

    def compile_once(signature: object) -> object:
        started = working_clock()
        try:
            # The other workers of a node wait here, then load what the first one compiled.
            with lock, event.install_listener("numba:compile", _compiler):
                return compile_or_load(signature)
        finally:
            _compiler.seconds += working_clock() - started

    dispatcher.compile = compile_once
    return cast(Function, dispatcher)


@cache
def _cache_folder(module: str) -> Path:
    """A folder named after the source of `module` and all that it imports: numba checks only the kernel's own file."""
    sources: dict[str, bytes] = {}
    pending = [module]
    while pending:
        name = pending.pop()
        if name not in sources:
            sources[name] = _source(name)
            pending += [imported.decode() for imported in _OWN_IMPORT.findall(sources[name])]
    digest = hashlib.sha256(b"".join(sources[name] for name in sorted(sources))).hexdigest()
    return _cache_root() / f"{module}-{digest[:16]}"


@cache
def _source(module: str) -> bytes:
    path = _INSTALL_ROOT.joinpath(*module.split("."))
    candidates = (path.with_suffix(".py"), path / "__init__.py")
    return next((file.read_bytes() for file in candidates if file.is_file()), b"")


@cache
def _cache_root() -> Path:
    home_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 - HOME may be unset
    user = os.getuid() if hasattr(os, "getuid") else 0
    shared_temp = Path(tempfile.gettempdir()) / f"mobicache-{user}"
    for root in (Path(os.environ.get("NUMBA_CACHE_DIR") or home_cache) / "mobicache", shared_temp):
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError:
            continue
        # A cached kernel is code, so never load from a folder in /tmp that someone else made.
        if os.access(root, os.W_OK) and (root != shared_temp or root.lstat().st_uid == user):
            return root
    return Path(tempfile.mkdtemp(prefix="mobicache-"))
