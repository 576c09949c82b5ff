"""Digests of source files that can be checked later without running them."""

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
    """Those of `source_digests` that differ now. One that is absent, as on another machine, counts as unchanged."""
    return [name for name, digest in parts.items() if _digest_now(name, digest) not in (None, digest)]


def moved_sources(parts: Mapping[str, str], former_folder: str) -> dict[str, str]:
    """After a project was moved or copied: each file's counterpart from the working folder, where it has one."""
    here = {name: Path(os.path.relpath(name, former_folder or ".")) for name in parts if Path(name).is_absolute()}
    moved = {name: os.path.normpath(path.absolute()) for name, path in here.items() if os.path.isfile(path)}  # noqa: PTH113
    return {moved.get(name, name): digest for name, digest in parts.items()}


def text_digest(text: bytes) -> str:
    return hashlib.sha256(text).hexdigest()[:16]


def namespace_digests(namespace: Mapping[str, Any], functions: list[FunctionType]) -> dict[str, str]:
    """The parts of one module in memory, of which `functions` are used."""
    is_main, file = namespace.get("__name__") == "__main__", namespace.get("__file__")
    if not isinstance(file, str) or not Path(file).is_file():
        return _notebook_parts(namespace, functions) if is_main else {}
    path, this_import = Path(file).absolute(), namespace.get("__spec__") or namespace
    seen, text = _first_seen.get(file, (None, b""))
    if seen is not this_import:
        _, text = _first_seen[file] = this_import, path.read_bytes()
    if isinstance(namespace.get("__loader__"), SourceFileLoader) and not _ran_from(text, path, namespace, functions):
        return {str(path): _EDITED}
    if not is_main:
        return {str(path): text_digest(text)}
    # A script also holds the call that names the strategies, and editing that outdates nothing.
    names = {name for function in functions for name in name_usage(function.__code__).globals if name in namespace}
    names |= {function.__code__.co_qualname.partition(".")[0] for function in functions}
    return {str(path): _definitions_digest(text, sorted(names))}


def _notebook_parts(namespace: Mapping[str, Any], functions: list[FunctionType]) -> dict[str, str]:
    """The functions, classes and constants. A container counts through its readers, since a run may write to it."""
    uses = [name_usage(function.__code__) for function in functions]
    read = {name for use in uses for name in use.globals & use.read if name in namespace}
    names = {name for name in read if callable(namespace[name]) or isinstance(namespace[name], _CONSTANTS)}
    names |= {function.__code__.co_qualname.partition(".")[0] for function in functions} & namespace.keys()
    return {_NOTEBOOK + name: Fingerprint(namespace[name]).digest for name in sorted(names)}


def _digest_now(name: str, digest: str) -> str | None:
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


def parse_source(text: bytes) -> ast.Module:
    with warnings.catch_warnings(action="ignore"), suppress(SyntaxError, ValueError):
        return ast.parse(text)
    return ast.Module([], [])


def _definitions_digest(text: bytes, names: list[str]) -> str:
    """Of the statements that give these names their values, and those that they need in turn."""
    statements, wanted = list(_statements(parse_source(text).body)), set(names)
    while True:
        kept = [statement for statement in statements if wanted.intersection(_bound(statement))]
        needed = {node.id for statement in kept for node in ast.walk(statement) if isinstance(node, ast.Name)}
        needed -= {name for statement in kept if isinstance(statement, _DEFINITIONS) for name in _locals(statement)}
        if needed <= wanted:
            return f"{text_digest(chr(10).join(map(ast.unparse, kept)).encode())} of {' '.join(names)}"
        wanted |= needed


def _statements(body: Iterable[ast.stmt]) -> Iterator[ast.stmt]:
    for statement in body:
        if isinstance(statement, ast.If) and "__name__" in ast.unparse(statement.test):
            yield from _statements(statement.body)
        else:
            yield statement


def _locals(definition: ast.AST) -> Iterator[str]:
    for node in ast.walk(definition):
        if isinstance(node, ast.arg):
            yield node.arg
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id


def _bound(node: ast.AST) -> Iterator[str]:
    """The top-level names that a statement assigns, or assigns into."""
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
            yield from _bound(child)


def _ran_from(text: bytes, path: Path, namespace: Mapping[str, Any], functions: list[FunctionType]) -> bool:
    """Whether the functions, and the module's plain constants, are those of this text."""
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
    assigned = [name for statement in tree.body for name in _bound(statement)]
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
    """Whether the stored bytecode is newer than the file, so that it was imported after its last edit."""
    with suppress(OSError):
        return bytecode is not None and Path(bytecode).stat().st_mtime_ns > path.stat().st_mtime_ns
    return False
