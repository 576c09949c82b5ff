"""Load a function from a user's own file, and tell when that file has changed."""

import importlib
import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from mobicache.base.errors import InputError, unknown_name

_loaded: dict[tuple[Path, bytes], ModuleType] = {}


def load_function(kind: str, reference: str) -> Callable[..., Any]:
    """The function named by `module:function` or `path/file.py:function`. The working folder is searched first."""
    source, _, name = reference.rpartition(":")
    try:
        module = _load_module(source)
    except Exception as error:
        raise InputError(f"cannot load the {kind} {reference!r}: {type(error).__name__}: {error}") from error
    function = getattr(module, name, None)
    if not callable(function):
        own = [key for key, value in vars(module).items() if inspect.isfunction(value)]
        raise unknown_name(f"function in {source}", name, own)
    return function


def _load_module(source: str) -> ModuleType:
    if source.endswith(".py"):
        return _run_file(Path(source).expanduser().resolve())
    local = Path(*source.split(".")).with_suffix(".py").resolve()
    if local.is_file():
        return _run_file(local)
    return importlib.import_module(source)


def _run_file(path: Path) -> ModuleType:
    text = path.read_bytes()
    if (path, text) not in _loaded:
        module = ModuleType(path.stem)
        module.__file__ = str(path)
        sys.path.insert(0, str(path.parent))
        try:
            exec(compile(text, path, "exec"), vars(module))
        finally:
            sys.path.remove(str(path.parent))
        _loaded[path, text] = module
    return _loaded[path, text]
