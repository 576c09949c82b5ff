"""Import the user's modules afresh from their text, apart from those that the program has imported itself."""

import importlib
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from importlib.machinery import ExtensionFileLoader, ModuleSpec, SourceFileLoader
from importlib.util import spec_from_file_location
from pathlib import Path
from types import CodeType, ModuleType

from mobicache.base.user_code.origin import is_user_code, is_user_module_spec


@dataclass
class IsolatedImports:
    """Modules by name, and the file and text that each was run from."""

    folders: list[str]
    modules: dict[str, ModuleType] = field(default_factory=dict)
    texts: dict[str, tuple[Path, bytes]] = field(default_factory=dict)

    def copy(self) -> "IsolatedImports":
        return IsolatedImports(self.folders, dict(self.modules), dict(self.texts))

    def are_current(self) -> bool:
        return all(file.is_file() and file.read_bytes() == text for file, text in self.texts.values())

    @contextmanager
    def recording(self) -> Iterator[None]:
        """Within this, these are the only modules of the user's, and any that is imported joins them."""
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
    """Remove from `sys.modules` what can be imported again. A package with compiled parts cannot."""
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
    def __init__(self, imports: IsolatedImports, hidden: dict[str, ModuleType]) -> None:
        self._imports = imports
        self._hidden = hidden

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        others = [
            finder for finder in sys.meta_path if not isinstance(finder, _Finder) and hasattr(finder, "find_spec")
        ]
        spec = next(filter(None, (finder.find_spec(name, path, target) for finder in others)), None)
        if spec is None and (file := getattr(self._hidden.get(name), "__file__", None)) and Path(file).is_file():
            spec = spec_from_file_location(name, file)  # the program found it by means of its own
        if spec and spec.origin and spec.origin.endswith(".py") and is_user_module_spec(spec):
            spec.loader = _Loader(name, spec.origin, self._imports.texts)
        return spec


class _Loader(SourceFileLoader):
    """Never uses stored bytecode, which misses an edit made within a second."""

    def __init__(self, name: str, path: str, texts: dict[str, tuple[Path, bytes]]) -> None:
        super().__init__(name, path)
        self._texts = texts

    def get_code(self, fullname: str) -> CodeType:
        text = Path(self.path).read_bytes()
        self._texts[fullname] = Path(self.path).absolute(), text
        return compile(text, self.path, "exec", dont_inherit=True)
