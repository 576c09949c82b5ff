"""Tell whether a function, class or module belongs to mobicache, to an installed package, or to the user."""

import sys
import sysconfig
from collections.abc import Mapping
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib")).resolve()
_HEAP_TYPE = 1 << 9


def is_built_in(function: object) -> bool:
    """Return whether mobicache defines this function. A partial or a wrapper of a built-in function counts as the
    user's.
    """
    return isinstance(function, FunctionType) and _is_our_name(function.__globals__.get("__name__"))


def is_user_code(item: object) -> bool:
    """Return whether a function, class or module is the user's own: from a notebook, or from a file that is not
    installed.
    """
    if isinstance(item, FunctionType):
        return is_user_namespace(item.__globals__)
    if isinstance(item, type):
        module = sys.modules.get(item.__module__)
        return bool(item.__flags__ & _HEAP_TYPE) and (module is None or is_user_code(module))
    # Not isinstance: some packages keep lazy objects in sys.modules, which import at any attribute.
    return issubclass(type(item), ModuleType) and is_user_namespace(object.__getattribute__(item, "__dict__"))


def is_user_module_spec(spec: ModuleSpec) -> bool:
    """Return whether the module that an import spec describes is the user's own code, without importing it."""
    file = spec.origin if spec.has_location else None
    return is_user_namespace({"__name__": spec.name, "__file__": file, "__path__": spec.submodule_search_locations})


def _is_our_name(name: object) -> bool:
    return str(name).partition(".")[0] == "mobicache"


def is_user_namespace(namespace: Mapping[str, Any]) -> bool:
    """Return whether the module with these globals is the user's own code."""
    name = str(namespace.get("__name__"))
    if name == "__main__" or _is_our_name(name):
        return name == "__main__"
    if isinstance(file := namespace.get("__file__"), str):
        return _is_users_path(file, name)
    top = name.partition(".")[0]
    if top in sys.stdlib_module_names or top in sys.builtin_module_names:
        return False
    if top != name and top in sys.modules:
        return is_user_code(sys.modules[top])
    # Going through a namespace package's own path would look for its parent, which may be gone.
    folders = getattr(namespace.get("__path__"), "_path", namespace.get("__path__")) or ()
    return all(_is_users_path(str(Path(folder, "__init__.py")), name) for folder in folders)


@cache
def _is_users_path(file: str, module: str) -> bool:
    """Return whether a module's file is Python source outside the standard library and all installed packages."""
    path = Path(file)
    if file.endswith((*EXTENSION_SUFFIXES, ".pyc")) or {"site-packages", "dist-packages"} & set(path.parts):
        return False
    path = path.resolve()
    if path.is_relative_to(_STANDARD_LIBRARY):
        return False
    depth = module.count(".") + (path.stem == "__init__")
    top = path.parents[depth - 1] if 0 < depth < len(path.parents) else path
    return top.name not in _installed_in(top.parent)


@cache
def _installed_in(folder: Path) -> frozenset[str]:
    """Return the names of the top-level files and packages that `pip install --target` put in a folder."""
    try:
        records = [record.read_text("utf-8", "replace") for record in folder.glob("*.dist-info/RECORD")]
    except OSError:
        return frozenset()
    return frozenset(line.partition(",")[0].partition("/")[0] for text in records for line in text.splitlines())
