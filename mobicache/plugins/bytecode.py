"""Analyse Python bytecode: hash a function's code regardless of its position in a file, and list the names it uses."""

import dis
import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from inspect import CO_NESTED
from types import CodeType

_GLOBAL_LOADS = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS")
_ATTRIBUTE_LOADS = ("LOAD_ATTR", "LOAD_METHOD", "LOAD_SUPER_ATTR", "IMPORT_FROM")
_LOADS = (*_GLOBAL_LOADS, *_ATTRIBUTE_LOADS, "LOAD_DEREF", "LOAD_CLASSDEREF", "LOAD_FROM_DICT_OR_DEREF", "LOAD_FAST")


@dataclass
class NameUsage:
    """The names that a function and its nested functions use, sorted by how. A name used in two ways is in both
    sets.
    """

    globals: set[str] = field(default_factory=set)
    attributes: set[str] = field(default_factory=set)
    read: set[str] = field(default_factory=set)  # for its value
    write_only: set[str] = field(default_factory=set)  # `calls += 1` or `log.append(...)`, which read nothing
    filled: set[str] = field(default_factory=set)  # `memo[key] = ...`
    strings: set[str] = field(default_factory=set)
    imports: list[tuple[str, tuple[str, ...]]] = field(default_factory=list)  # ("..module", names taken from it)


def nested_codes(code: CodeType) -> Iterator[CodeType]:
    """Yield a code object, and then the code objects of all functions and classes defined inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_codes(constant)


def code_digest(code: CodeType) -> str:
    """Return a hash of a code object that ignores its file, its line numbers and the function's name."""
    arguments = (code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount, code.co_flags & 0x3FF & ~CO_NESTED)
    names = (code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars)
    described = (code.co_code, code.co_exceptiontable, arguments, names, _constant(code.co_consts))
    return hashlib.sha256(repr(described).encode()).hexdigest()[:16]


def _constant(value: object) -> str:
    """Return a text for a constant of a code object that is the same in every process."""
    if isinstance(value, CodeType):
        return code_digest(value)
    if isinstance(value, tuple):
        return f"({','.join(map(_constant, value))})"
    if isinstance(value, frozenset):  # its order follows the hash seed
        return f"{{{','.join(sorted(map(_constant, value)))}}}"
    return ascii(value)


def name_usage(code: CodeType) -> NameUsage:
    """Return the globals, attributes, strings and imports that a code object uses, with those of its nested
    functions.
    """
    uses = NameUsage()
    for inner in nested_codes(code):
        steps = [step for step in dis.get_instructions(inner) if step.opname != "EXTENDED_ARG"]
        # An assignment to `name[key]` starts in the text where `name` does.
        stores = {_start(step) for step in steps if step.opname == "STORE_SUBSCR"}
        for index, step in enumerate(steps):
            if step.opname in _LOADS:
                _note_load(uses, step, steps[index + 1 : index + 5], _start(step) in stores)
            elif step.opname == "IMPORT_NAME":
                level, taken = steps[index - 2].argval, steps[index - 1].argval
                uses.imports.append(("." * level + step.argval, taken or ()))
        for constant in inner.co_consts:
            items = constant if isinstance(constant, tuple | frozenset) else [constant]
            uses.strings.update(item for item in items if isinstance(item, str))
    return uses


def _start(step: dis.Instruction) -> object:
    """Return the line and column at which the source text of a bytecode instruction starts."""
    return step.positions and (step.positions.lineno, step.positions.col_offset)


def _note_load(uses: NameUsage, load: dis.Instruction, after: list[dis.Instruction], is_stored_into: bool) -> None:
    """Record in `uses` how a loaded name is used, judging by the instructions that follow the load."""
    name = load.argval
    method = after[0].argval if after and after[0].opname in _ATTRIBUTE_LOADS else None
    if load.opname in _GLOBAL_LOADS:
        uses.globals.add(name)
    elif load.opname in _ATTRIBUTE_LOADS:
        uses.attributes.add(name)
    if is_stored_into or method == "setdefault":
        uses.filled.add(name)
    (uses.write_only if method in ("append", "add", "extend") or _only_increments(name, after) else uses.read).add(name)


def _only_increments(name: str, after: list[dis.Instruction]) -> bool:
    """Return whether the instructions after a load of `name` only increment it by a constant, as in `calls += 1`."""
    steps = [step for step in after if step.opname != "SWAP"]
    return (
        len(steps) >= 3
        and (steps[0].opname, steps[1].argrepr) == ("LOAD_CONST", "+=")
        and steps[2].opname.startswith("STORE_")
        and steps[2].argval == name
    )
