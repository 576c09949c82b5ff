"""Compute digests of the user's source files, so that a later run can detect an edit without executing the files."""

import ast
import hashlib
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import FunctionType
from typing import Any

from mobicache.plugins.bytecode import code_digest, name_usage, nested_codes
from mobicache.plugins.fingerprint import Fingerprint

_NOTEBOOK = "__main__:"
_EDITED = "edited since it was imported"
_CONSTANTS = (int, float, str, tuple, type(None))
_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
# By file: the import that was seen, which a reload replaces, and the text that the file had then.
_first_seen: dict[str, tuple[object, bytes]] = {}


def changed_sources(parts: Mapping[str, str]) -> list[str]:
    """Return the files and notebook definitions whose current digest differs from the one recorded in `parts`.

    One that does not exist, as on another machine, counts as unchanged.
    """
    return [name for name, digest in parts.items() if _digest_now(name, digest) not in (None, digest)]


def moved_sources(parts: Mapping[str, str], former_folder: str) -> dict[str, str]:
    """Return recorded digests with their paths moved from `former_folder` to the working folder, where such a file
    exists.

    This keeps the records valid after a project folder was moved or copied.
    """
    here = {}
    for name in (name for name in parts if Path(name).is_absolute()):
        with suppress(ValueError):  # on Windows, no relative path leads to another drive
            here[name] = Path(os.path.relpath(name, former_folder or "."))
    moved = {name: os.path.normpath(path.absolute()) for name, path in here.items() if os.path.isfile(path)}  # noqa: PTH113
    return {moved.get(name, name): digest for name, digest in parts.items()}


def text_digest(text: bytes) -> str:
    """Return a hash of 16 hexadecimal digits for the contents of a file."""
    return hashlib.sha256(text).hexdigest()[:16]


def namespace_digests(namespace: Mapping[str, Any], functions: list[FunctionType]) -> dict[str, str]:
    """Return the source digests of an imported module, given its globals and those of its functions that a plug-in
    uses.

    A module gets a digest of its whole file. A script or notebook gets digests of only the definitions that are used.
    """
    is_main, file = namespace.get("__name__") == "__main__", namespace.get("__file__")
    if not isinstance(file, str) or not Path(file).is_file():
        return _notebook_parts(namespace, functions) if is_main else {}
    path, this_import = Path(file).absolute(), namespace.get("__spec__") or namespace
    seen, text = _first_seen.get(file, (None, b""))
    if seen is not this_import:
        _, text = _first_seen[file] = this_import, path.read_bytes()
    if isinstance(namespace.get("__loader__"), SourceFileLoader) and not _matches_source(
        text, path, namespace, functions
    ):
        return {str(path): _EDITED}
    if not is_main:
        return {str(path): text_digest(text)}
    # A script also holds the call that names the strategies, and editing that outdates nothing.
    names = {name for function in functions for name in name_usage(function.__code__).globals if name in namespace}
    names |= {function.__code__.co_qualname.partition(".")[0] for function in functions}
    return {str(path): _definitions_digest(text, sorted(names))}


def _notebook_parts(namespace: Mapping[str, Any], functions: list[FunctionType]) -> dict[str, str]:
    """Return a digest of each function, class and constant in a notebook that `functions` use.

    A mutable container has no digest of its own, because a run may write to it. It is covered by the functions that
    read it.
    """
    uses = [name_usage(function.__code__) for function in functions]
    read = {name for use in uses for name in use.globals & use.read if name in namespace}
    names = {name for name in read if callable(namespace[name]) or isinstance(namespace[name], _CONSTANTS)}
    names |= {function.__code__.co_qualname.partition(".")[0] for function in functions} & namespace.keys()
    return {_NOTEBOOK + name: Fingerprint(namespace[name]).digest for name in sorted(names)}


def _digest_now(name: str, digest: str) -> str | None:
    """Return the current digest of a recorded file or notebook definition, or None if it cannot be found."""
    if name.startswith(_NOTEBOOK):
        notebook, key = vars(sys.modules["__main__"]), name.removeprefix(_NOTEBOOK)
        return Fingerprint(notebook[key]).digest if key in notebook else None
    try:
        text = Path(name).read_bytes() if Path(name).is_file() else None
    except (OSError, ValueError):
        return None
    if text is None:
        return None
    _, of, names = digest.partition(" of ")
    return _definitions_digest(text, names.split()) if of else text_digest(text)


def parse_source(text: bytes | str) -> ast.Module:
    """Return the syntax tree of Python source, or an empty tree if the source is invalid."""
    with warnings.catch_warnings(action="ignore"), suppress(SyntaxError, ValueError):
        return ast.parse(text)
    return ast.Module([], [])


def _definitions_digest(text: bytes, names: list[str]) -> str:
    """Return a digest of the top-level statements that define these names, and of the statements that those depend
    on.
    """
    statements, wanted = list(_statements(parse_source(text).body)), set(names)
    while True:
        kept = [statement for statement in statements if wanted.intersection(_assigned_names(statement))]
        needed = {node.id for statement in kept for node in ast.walk(statement) if isinstance(node, ast.Name)}
        needed -= {name for statement in kept if isinstance(statement, _DEFINITIONS) for name in _locals(statement)}
        if needed <= wanted:
            return f"{text_digest(chr(10).join(map(ast.unparse, kept)).encode())} of {' '.join(names)}"
        wanted |= needed


def _statements(body: Iterable[ast.stmt]) -> Iterator[ast.stmt]:
    """Yield a module's top-level statements, including those under `if __name__ == "__main__"`."""
    for statement in body:
        if isinstance(statement, ast.If) and "__name__" in ast.unparse(statement.test):
            yield from _statements(statement.body)
        else:
            yield statement


def _locals(definition: ast.AST) -> Iterator[str]:
    """Yield the names of the parameters and local variables in a function or class definition."""
    for node in ast.walk(definition):
        if isinstance(node, ast.arg):
            yield node.arg
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id


def _assigned_names(node: ast.AST) -> Iterator[str]:
    """Yield the top-level names that a statement assigns to, or whose items or attributes it assigns."""
    if isinstance(node, _DEFINITIONS):
        yield node.name
    elif isinstance(node, ast.Lambda):
        yield "<lambda>"
    elif isinstance(node, ast.alias):
        yield node.asname or node.name.partition(".")[0]
    elif isinstance(getattr(node, "ctx", None), ast.Store):
        yield from (inner.id for inner in ast.walk(node) if isinstance(inner, ast.Name))
    else:
        for child in ast.iter_child_nodes(node):
            yield from _assigned_names(child)


def _matches_source(text: bytes, path: Path, namespace: Mapping[str, Any], functions: list[FunctionType]) -> bool:
    """Return whether an imported module's functions and constants match this source text, so the file was not edited
    since.
    """
    tree = parse_source(text)
    try:
        with warnings.catch_warnings(action="ignore"):
            written = {code_digest(code) for code in nested_codes(compile(tree, path, "exec", dont_inherit=True))}
    except SyntaxError:
        return False
    own = [function.__code__ for function in functions if Path(function.__code__.co_filename).name == path.name]
    if not written.issuperset(map(code_digest, own)):
        return False
    if namespace.get("__name__") == "__main__" or _was_compiled(path, namespace.get("__cached__")):
        return True  # a constant that differs was set on purpose
    assigned = [name for statement in tree.body for name in _assigned_names(statement)]
    assigned += [name for node in ast.walk(tree) if isinstance(node, ast.Global) for name in node.names]
    for statement in tree.body:
        match statement:
            case ast.Assign([ast.Name(name)], value) | ast.AnnAssign(ast.Name(name), _, ast.expr() as value):
                with suppress(ValueError, TypeError):
                    literal = ast.literal_eval(value)
                    is_constant = assigned.count(name) == 1 and not isinstance(literal, list | dict | set)
                    if is_constant and namespace.get(name, literal) != literal:
                        return False
    return True


def _was_compiled(path: Path, bytecode: str | None) -> bool:
    """Return whether a file's cached bytecode is newer than the file, which shows that it was imported after its last
    edit.
    """
    with suppress(OSError):
        return bytecode is not None and Path(bytecode).stat().st_mtime_ns > path.stat().st_mtime_ns
    return False
