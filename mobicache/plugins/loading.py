"""Load a user's function from a reference such as `file.py:function`, using the files as they currently are on disk."""

import hashlib
import importlib
import importlib.util
import inspect
import pickle
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from importlib.machinery import ExtensionFileLoader, ModuleSpec, SourceFileLoader
from importlib.util import spec_from_file_location
from itertools import takewhile
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from mobicache.base.errors import InputError, unknown_name_error
from mobicache.base.files import preserve_working_directory
from mobicache.plugins.fingerprint import Fingerprint
from mobicache.plugins.origin import is_built_in, is_user_code, is_user_module_spec
from mobicache.plugins.pickling import FunctionWithModules, fall_back_to_pickling_by_name, register_by_value
from mobicache.plugins.source_digests import text_digest

# Import the user's modules from their source again, separately from any copies that the program has imported.


@dataclass
class IsolatedImports:
    """A private set of the user's modules, kept apart from `sys.modules`, with the file and source text of each."""

    folders: list[str]
    modules: dict[str, ModuleType] = field(default_factory=dict)
    texts: dict[str, tuple[Path, bytes]] = field(default_factory=dict)

    def copy(self) -> "IsolatedImports":
        return IsolatedImports(self.folders, dict(self.modules), dict(self.texts))

    def are_current(self) -> bool:
        """Return whether every module's file still has the text that the module was executed from."""
        return all(file.is_file() and file.read_bytes() == text for file, text in self.texts.values())

    @contextmanager
    def recording(self) -> Iterator[None]:
        """Within this context, hide the user's other modules from `import`, and add each newly imported one to this
        set.
        """
        hidden = _take_users_modules()
        finder = _Finder(self, hidden)
        sys.modules.update(self.modules)
        sys.path[:0] = self.folders
        sys.meta_path.insert(0, finder)
        importlib.invalidate_caches()
        try:
            yield
        finally:
            sys.meta_path.remove(finder)
            for folder in self.folders:
                with suppress(ValueError):
                    sys.path.remove(folder)
            self.modules |= _take_users_modules()
            sys.modules.update(hidden)


def _take_users_modules() -> dict[str, ModuleType]:
    """Remove the user's modules from `sys.modules` and return them.

    A package with compiled extensions stays, because it cannot be imported twice.
    """
    modules = {name: module for name, module in list(sys.modules.items()) if type(module) is ModuleType}
    compiled = {
        name.partition(".")[0]
        for name, module in modules.items()
        if isinstance(vars(module).get("__loader__"), ExtensionFileLoader)
    }
    taken = {
        name: module
        for name, module in modules.items()
        if module is not sys.modules.get("__main__")
        and (vars(module).get("__file__") or "__path__" in vars(module))
        and name.partition(".")[0] not in compiled
        and is_user_code(module)
    }
    for name in taken:
        del sys.modules[name]
    return taken


class _Finder:
    """An import hook that makes the user's modules load from their source text, and records that text."""

    def __init__(self, imports: IsolatedImports, hidden: dict[str, ModuleType]) -> None:
        self._imports = imports
        self._hidden = hidden

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        others = [
            finder for finder in sys.meta_path if not isinstance(finder, _Finder) and hasattr(finder, "find_spec")
        ]
        spec = next(filter(None, (finder.find_spec(name, path, target) for finder in others)), None)
        if spec is None and (file := getattr(self._hidden.get(name), "__file__", None)) and Path(file).is_file():
            spec = spec_from_file_location(name, file)  # the program imported it from outside sys.path
        if spec and spec.origin and spec.origin.endswith(".py") and is_user_module_spec(spec):
            spec.loader = _Loader(name, spec.origin, self._imports.texts)
        return spec


class _Loader(SourceFileLoader):
    """A module loader that always compiles the source. Python's cached bytecode can miss an edit made within one
    second.
    """

    def __init__(self, name: str, path: str, texts: dict[str, tuple[Path, bytes]]) -> None:
        super().__init__(name, path)
        self._texts = texts

    def get_code(self, fullname: str) -> CodeType:
        text = Path(self.path).read_bytes()
        self._texts[fullname] = Path(self.path).absolute(), text
        return compile(text, self.path, "exec", dont_inherit=True)


# Load a function by name, from the user's files as they are on disk now.


@dataclass(frozen=True)
class LoadedFunction:
    """A function that was loaded from a user's files, with the version of its code and a digest of each file."""

    function: Callable[..., Any]
    version: str
    sources: dict[str, str]
    imports: IsolatedImports


@dataclass
class _ExecutedModule:
    """A user's module that was executed, with the modules that it imported and the functions taken from it so far."""

    module: ModuleType
    imports: IsolatedImports
    functions: dict[str, LoadedFunction] = field(default_factory=dict)

    def is_current(self) -> bool:
        """Return whether executing the module again would surely give the same functions."""
        loaded = [one.function for one in self.functions.values()]
        if any(hasattr(each, "loaded_state") and not getattr(each, "data_files", ()) for each in loaded):
            return False  # it may have read its state from a file that it does not name
        return all(each.are_current() for each in [self.imports, *(one.imports for one in self.functions.values())])


_executed: dict[tuple[Path, str], _ExecutedModule] = {}
_by_id: dict[int, LoadedFunction] = {}


def load_function(kind: str, reference: str) -> Callable[..., Any]:
    """Return the function that `module:function` or `path/file.py:function` names. The working folder is searched
    first.

    `kind`, such as "strategy", is used in the InputError that is raised if the function cannot be loaded.
    """
    source, _, name = reference.rpartition(":")
    try:
        with preserve_working_directory():
            run = _executed_module(source)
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
            loaded = run.functions[name] = _finish_loading(run, function)
        _by_id[id(loaded.function)] = loaded
    return run.functions[name].function


def loaded_function_info(function: object) -> LoadedFunction | None:
    """Return the version and source files of a function that `load_function` loaded, or None for any other function."""
    return _by_id.get(id(function))


def checksum(parts: Iterable[bytes]) -> str:
    """Return a hash of 16 hexadecimal digits for a sequence of byte strings."""
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:16]


def _executed_module(source: str) -> _ExecutedModule | None:
    """Return the executed module for a file or module name, executing it again if one of its source files has changed.

    The result is None for a module that is installed or has no file.
    """
    start: Callable[[Path, str], _ExecutedModule] = _run_file
    if source == "__main__":  # the running notebook or script, whatever files the working folder holds
        return None
    if source.endswith(".py"):
        path, source = Path(source).expanduser().resolve(), ""
    elif (path := Path(*source.split(".")).with_suffix(".py").resolve()).is_file():
        source = source.rpartition(".")[0]
    elif found := _users_location(source.partition(".")[0]):
        path, start = found, _run_module
    else:
        return None
    if (path, source) not in _executed or not _executed[path, source].is_current():
        _executed[path, source] = start(path, source)
    return _executed[path, source]


def _users_location(name: str) -> Path | None:
    """Return the file or folder of a top-level module if it is the user's own code, and otherwise None."""
    if (local := Path(name, "__init__.py").resolve()).is_file() and name != "mobicache":
        return local
    with suppress(ValueError):  # imported, but not from a file
        spec = importlib.util.find_spec(name)
        if spec and is_user_module_spec(spec):
            return next(map(Path, filter(None, [spec.origin, *(spec.submodule_search_locations or ())])), None)
    return None


def _run_module(location: Path, name: str) -> _ExecutedModule:
    """Import a user's module by name, in isolation from `sys.modules`."""
    imports = IsolatedImports([str(Path.cwd())] if location.parent.parent == Path.cwd() else [])
    with imports.recording():
        return _ExecutedModule(importlib.import_module(name), imports)


def _run_file(path: Path, package: str) -> _ExecutedModule:
    """Execute a user's Python file as a module with a unique name, so that it can import the files beside it."""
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
    return _ExecutedModule(module, imports)


def _is_package(folder: Path) -> bool:
    return folder.name.isidentifier() and (folder / "__init__.py").is_file()


def _finish_loading(run: _ExecutedModule, function: Callable[..., Any]) -> LoadedFunction:
    """Import the modules that a function imports in its body, compute its version, and prepare it for pickling.

    A callable can declare what its source text does not show. The values in its attribute `loaded_state`, such as the
    weights of an agent, join its version. The paths in its attribute `data_files` are tracked like source files.
    """
    imports = run.imports.copy()
    with imports.recording():
        found = Fingerprint(function)
        first = _version_prefix(run, function)
        state = [Fingerprint(function.loaded_state).digest.encode()] if hasattr(function, "loaded_state") else []
    for file in getattr(function, "data_files", ()) if state else ():
        imports.texts[str(file)] = file, file.read_bytes()
    further = sorted((file.stem.encode(), text) for name, (file, text) in imports.texts.items() if name not in first)
    revisions = sorted(revision.encode() for revision in found.revisions)
    version = checksum([*first.values(), *(part for pair in further for part in pair), *revisions, *state])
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


def _version_prefix(run: _ExecutedModule, function: Callable[..., Any]) -> dict[str, bytes]:
    """Return the byte strings with which a function's version starts: its module's source, then that of its neighbours.

    Stored scenario identities hold checksums of exactly these bytes in this order, so neither may change.
    """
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
    """Return whether `file` is where a module of this name would be found by a search in `folder`."""
    stem = folder.joinpath(*module_name.split("."))
    return file in (stem.with_suffix(".py"), stem / "__init__.py")
