"""Load a function by name, from the user's files as they are on disk now."""

import hashlib
import importlib
import importlib.util
import inspect
import pickle
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path
from types import ModuleType
from typing import Any

from mobicache.base.errors import InputError, unknown_name_error
from mobicache.base.files import preserve_working_directory
from mobicache.base.user_code.fingerprint import Fingerprint
from mobicache.base.user_code.importing import IsolatedImports
from mobicache.base.user_code.origin import is_built_in, is_user_code, is_user_module_spec
from mobicache.base.user_code.parts import text_digest
from mobicache.base.user_code.sending import FunctionWithModules, fall_back_to_pickling_by_name, register_by_value


@dataclass(frozen=True)
class LoadedFunction:
    """A function with the version, and the digests of the files, that it was run from."""

    function: Callable[..., Any]
    version: str
    sources: dict[str, str]
    imports: IsolatedImports


@dataclass
class _Run:
    module: ModuleType
    imports: IsolatedImports
    functions: dict[str, LoadedFunction] = field(default_factory=dict)

    def is_current(self) -> bool:
        return all(each.are_current() for each in [self.imports, *(one.imports for one in self.functions.values())])


_runs: dict[tuple[Path, str], _Run] = {}
_by_id: dict[int, LoadedFunction] = {}


def load_function(kind: str, reference: str) -> Callable[..., Any]:
    """The function named by `module:function` or `path/file.py:function`. The working folder is searched first."""
    source, _, name = reference.rpartition(":")
    try:
        with preserve_working_directory():
            run = _run_of(source)
            module = run.module if run else importlib.import_module(source)
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot load the {kind} {reference!r}: {type(error).__name__}: {error}") from error
    function = getattr(module, name, None)
    if not callable(function):
        own = [key for key, value in vars(module).items() if inspect.isfunction(value)]
        raise unknown_name_error(f"function in {source}", name, own)
    if run is None or is_built_in(function):
        return function
    if name not in run.functions:
        with preserve_working_directory():  # this imports the modules that the function would import when called
            loaded = run.functions[name] = _complete(run, function)
        _by_id[id(loaded.function)] = loaded
    return run.functions[name].function


def loaded_function_info(function: object) -> LoadedFunction | None:
    """What is known of a function that `load_function` took from the user's files."""
    return _by_id.get(id(function))


def checksum(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:16]


def _run_of(source: str) -> _Run | None:
    """None for a module that is installed, or has no file."""
    start: Callable[[Path, str], _Run] = _run_file
    if source.endswith(".py"):
        path, source = Path(source).expanduser().resolve(), ""
    elif (path := Path(*source.split(".")).with_suffix(".py").resolve()).is_file():
        source = source.rpartition(".")[0]
    elif found := _users_location(source.partition(".")[0]):
        path, start = found, _run_module
    else:
        return None
    if (path, source) not in _runs or not _runs[path, source].is_current():
        _runs[path, source] = start(path, source)
    return _runs[path, source]


def _users_location(name: str) -> Path | None:
    if (local := Path(name, "__init__.py").resolve()).is_file() and name != "mobicache":
        return local
    with suppress(ValueError):  # imported, but not from a file
        spec = None if name == "__main__" else importlib.util.find_spec(name)
        if spec and is_user_module_spec(spec):
            return next(map(Path, filter(None, [spec.origin, *(spec.submodule_search_locations or ())])), None)
    return None


def _run_module(location: Path, name: str) -> _Run:
    imports = IsolatedImports([str(Path.cwd())] if location.parent.parent == Path.cwd() else [])
    with imports.recording():
        return _Run(importlib.import_module(name), imports)


def _run_file(path: Path, package: str) -> _Run:
    module = ModuleType(f"_user_{hashlib.sha256(bytes(path)).hexdigest()[:8]}_{path.stem.replace('.', '_')}")
    text, imports = path.read_bytes(), IsolatedImports([str(path.parent)])
    depth = len(package.split(".")) if package else len(list(takewhile(_is_package, path.parents)))
    if depth:
        module.__package__ = ".".join(path.parent.parts[-depth:])
        imports.folders.append(str(path.parents[depth]))
    else:  # a plain folder is a package to relative imports too
        module.__package__ = f"{module.__name__}_folder"
        imports.modules[module.__package__] = ModuleType(module.__package__)
        imports.modules[module.__package__].__path__ = [str(path.parent)]
    module.__file__ = str(path)
    imports.modules[module.__name__], imports.texts[module.__name__] = module, (path, text)
    with imports.recording():
        exec(compile(text, path, "exec", dont_inherit=True), vars(module))
    sys.modules[module.__name__] = module  # no other module has this name
    return _Run(module, imports)


def _is_package(folder: Path) -> bool:
    return folder.name.isidentifier() and (folder / "__init__.py").is_file()


def _complete(run: _Run, function: Callable[..., Any]) -> LoadedFunction:
    """Import what the function imports in its body, and version all the text behind it."""
    imports = run.imports.copy()
    with imports.recording():
        found = Fingerprint(function)
        first = _first_parts(run, function)
    further = sorted((file.stem.encode(), text) for name, (file, text) in imports.texts.items() if name not in first)
    revisions = sorted(revision.encode() for revision in found.revisions)
    version = checksum([*first.values(), *(part for pair in further for part in pair), *revisions])
    sources = {str(file): text_digest(text) for file, text in imports.texts.values()}
    register_by_value(imports.modules)
    needed = {name: module for each in found.imports.values() for name, module in each.items() if is_user_code(module)}
    if len(imports.texts) > 1:
        function = FunctionWithModules(function, imports.modules, needed, version, sources)
    importable = {name for name in imports.texts if run.module.__spec__ or name not in first}
    fall_back_to_pickling_by_name(
        function, {name: imports.modules[name] for name in importable & imports.modules.keys()}
    )
    return LoadedFunction(function, version, sources, imports)


def _first_parts(run: _Run, function: Callable[..., Any]) -> dict[str, bytes]:
    """The start of a version, by module. Stored identities hold checksums of exactly these bytes in this order."""
    own, texts = run.module.__name__, run.imports.texts
    if own not in texts:
        return {}
    path, text = texts[own]
    if run.module.__spec__:
        with suppress(Exception):
            return {own: text, "": pickle.dumps(function, 5) if inspect.isfunction(function) else b""}
        return {own: text}
    neighbours = [name for name in sorted(texts) if _lies_beside(name, texts[name][0], path.parent)]
    return {name: texts[name][1] for name in [own, *neighbours]}


def _lies_beside(module_name: str, file: Path, folder: Path) -> bool:
    stem = folder.joinpath(*module_name.split("."))
    return file in (stem.with_suffix(".py"), stem / "__init__.py")
