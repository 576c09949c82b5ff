"""Copy the source files behind a user's function, so that the function can be loaded without the original files."""

import os
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mobicache.plugins.definitions import ENTRY_NAME, NoSourceError, module_file, write_definitions
from mobicache.plugins.loading import LoadedFunction, loaded_function_info
from mobicache.plugins.origin import is_user_code
from mobicache.plugins.source_digests import text_digest
from mobicache.plugins.versions import imported_names, source_digests

DEFINITIONS_FILE = "in_memory_definitions.py"

_SECRET_NAME = r"(?:secret|password|passwd|(?:api|access|secret|private|account)_?key|token)"
_CREDENTIAL = re.compile(
    rf"""(?i){_SECRET_NAME}["'\]]{{0,2}}\s?[:=]\s?["'][^"'\s{{]{{8,}}["']"""  # assigned to a name that says so
    r"|://[^\s/:@{]+:[^\s/@{]+@"  # in a URL
    r"|-----BEGIN [A-Z ]*PRIVATE KEY"
)
_SHORTEST_SECRET = 12  # a shorter value of an environment variable may be an ordinary word


@dataclass(frozen=True)
class Snapshot:
    """The source files of one function, as a tree of folders, and the way to load the function from that tree.

    Attributes:
        texts: The content of each file, by its path in the tree.
        entry: The reference that loads the function. A file in it has its path in the tree.
        folder: The folder of the tree that is the working folder while the function is loaded.
        roots: The folders of the tree from which modules are imported.
    """

    texts: dict[str, bytes]
    entry: str
    folder: str = "."
    roots: list[str] = field(default_factory=list)


def take_snapshot(function: Callable[..., Any], reference: str) -> Snapshot:
    """Return the source files of a user's function, with the user's modules that it imports.

    Raise NoSourceError if the source cannot be had, or seems to hold a credential.
    """
    loaded = loaded_function_info(function)
    snapshot = _of_files(loaded, reference) if loaded and ":" in reference else _of_memory(function)
    for name, text in snapshot.texts.items():
        if re.match(rb"\x80[\x02-\x05]", text):
            raise NoSourceError(f"{name} is a pickle, and a results folder holds none; use a format such as .npz")
        if line := _line_with_credential(text.decode(errors="replace")):
            where = "a definition or value that it uses" if name == DEFINITIONS_FILE else f"line {line} of {name}"
            raise NoSourceError(f"{where} seems to hold a credential; read that from the environment when it is needed")
    return snapshot


def _of_files(loaded: LoadedFunction, reference: str) -> Snapshot:
    """Return the files that were executed to load `file.py:function` or `module:function`, in their own layout."""
    source, _, name = reference.rpartition(":")
    files = dict(loaded.imports.texts.values())
    roots = [
        file.parents[module.count(".") + (file.name == "__init__.py")]
        for module, (file, _) in loaded.imports.texts.items()
        if file.suffix == ".py" and not module.startswith("_user_")
    ]
    own = Path(source).expanduser() if source.endswith(".py") else Path(*source.split(".")).with_suffix(".py")
    # A module's name starts from the working folder, and so may the name of a file that it reads, such as weights.
    is_relative = (not source.endswith(".py") and own.resolve() in files) or any(f.suffix != ".py" for f in files)
    working = [Path.cwd()] if is_relative else []
    top = Path(os.path.commonpath([*(file.parent for file in files), *roots, *working]))

    def in_tree(path: Path) -> str:
        return Path(os.path.normpath(path)).relative_to(os.path.normpath(top)).as_posix()

    entry = f"{in_tree(own.resolve())}:{name}" if source.endswith(".py") else reference
    folder = in_tree(working[0]) if working else "."
    texts = {in_tree(file): text for file, text in files.items()}
    return Snapshot(texts, entry, folder, list(dict.fromkeys(map(in_tree, roots))))


def _of_memory(function: Callable[..., Any]) -> Snapshot:
    """Return a module that defines a function which was given in Python, and the user's modules that it imports."""
    source, pending = write_definitions(function)
    texts, digests, seen = {DEFINITIONS_FILE: source.encode()}, source_digests(function), set[str]()
    pending += map(".".join, imported_names(source.encode(), ()))
    while pending:
        name = pending.pop()
        module = sys.modules.get(name)
        if name in seen or module is None or not is_user_code(module):
            continue
        seen.add(name)
        pending.append(name.rpartition(".")[0])
        if file := module_file(module):
            text, steps = file.read_bytes(), name.split(".")
            if digests.get(str(file.absolute()), text_digest(text)) != text_digest(text):
                raise NoSourceError(f"{file.name} was edited after Python imported it")
            package = steps if file.name == "__init__.py" else steps[:-1]
            texts["/".join([*package, file.name])] = text
            pending += map(".".join, imported_names(text, tuple(package)))
    return Snapshot(texts, f"{DEFINITIONS_FILE}:{ENTRY_NAME}")


def _line_with_credential(text: str) -> int | None:
    """Return the number of a line that seems to hold a password or key, or None if no line does."""
    secrets = (value for name, value in os.environ.items() if re.search(rf"(?i){_SECRET_NAME}(_id)?$", name))
    positions = [text.find(value) for value in secrets if len(value) >= _SHORTEST_SECRET and value in text]
    positions += [match.start()] if (match := _CREDENTIAL.search(text)) else []
    return text.count("\n", 0, min(positions)) + 1 if positions else None
