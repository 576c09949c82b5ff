"""Write a callable that exists in memory, such as a notebook's function, as the source of a Python module.

The module holds only what the callable uses: the source of the user's functions and classes, and the current values of
the variables that they read. No other statement of the notebook or script is copied, so none is run again.
"""

import __future__

import ast
import copy
import copyreg
import linecache
import math
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from mobicache.plugins.bytecode import code_digest, name_usage, nested_codes
from mobicache.plugins.fingerprint import closure_values
from mobicache.plugins.origin import is_user_code
from mobicache.plugins.pickling import BUNDLED_MODULES, FunctionWithModules
from mobicache.plugins.source_digests import parse_source

ENTRY_NAME = "_plugin"  # the variable that holds the callable in the written module
MAX_VALUES = 100_000

_HEADER = '''"""The definitions that a function used when a sweep ran, written by mobicache from the running program."""

from __future__ import annotations

from importlib import import_module as _import
'''
_FunctionNode = ast.FunctionDef | ast.Lambda


class NoSourceError(Exception):
    """An error for a callable whose source cannot be saved. The message gives the reason."""


def write_definitions(function: object) -> tuple[str, list[str]]:
    """Return the source of a module that defines a callable as `ENTRY_NAME`, and the names of the modules it imports.

    Raise NoSourceError if the callable uses code without source, or a value that cannot be written.
    """
    writer = _ModuleWriter()
    writer.bind(ENTRY_NAME, function)
    return "\n\n".join([_HEADER, *writer.statements]) + "\n", writer.modules


def module_file(module: ModuleType) -> Path | None:
    """Return the source file of a user's module, or None if an import of its name could not find that file."""
    file, steps = Path(vars(module).get("__file__") or ""), tuple(module.__name__.split("."))
    stem = file.parent if file.name == "__init__.py" else file.with_name(file.stem) if file.name else file
    return file if file.suffix == ".py" and stem.parts[-len(steps) :] == steps and steps != ("__main__",) else None


class _ModuleWriter:
    """Collects the statements that build some objects again, each after those that it depends on."""

    def __init__(self) -> None:
        self.statements: list[str] = []
        self.modules: list[str] = []
        self._globals: dict[str, object] = {}
        self._variables: dict[int, tuple[str, object]] = {}  # by id; the object is held so that its id stays unique
        self._values = 0

    def bind(self, name: str, value: object) -> None:
        """Write the statements that give a global variable its value."""
        if not self._reserve(name, value):
            return
        if isinstance(value, ModuleType):
            self._module(value)
            self.statements.append(f"import {value.__name__}" + f" as {name}" * (name != value.__name__))
        elif (text := self._expression(value)) != name:
            self.statements.append(f"{name} = {text}")

    def _reserve(self, name: str, value: object) -> bool:
        """Record the value of a global variable, and return whether the variable is new."""
        if name not in self._globals:
            self._globals[name] = value
            return True
        if self._globals[name] is not value:
            raise NoSourceError(f"it uses two different values that are both named {name}")
        return False

    def _expression(self, value: Any) -> str:
        """Return an expression for a value, after writing any statements that the expression needs."""
        kind = type(value)
        self._values += value.size if kind is np.ndarray else 1 + (len(value) // 20 if kind in (str, bytes) else 0)
        if self._values > MAX_VALUES:
            raise NoSourceError(f"its variables hold more than {MAX_VALUES:,} values")
        if kind is float and not math.isfinite(value):
            return f'float("{value}")'
        if kind in (type(None), bool, int, float, complex, str, bytes, range, type(...)):
            return repr(value)
        if id(value) in self._variables:
            return self._variables[id(value)][0]
        if kind in (list, tuple):
            items = ", ".join(map(self._expression, value))
            return f"[{items}]" if kind is list else f"({items}{',' * (len(value) == 1)})"
        if kind in (set, frozenset):
            return f"{kind.__name__}([{', '.join(sorted(map(self._expression, value)))}])"
        if kind is dict:
            return "{" + ", ".join(f"{self._expression(k)}: {self._expression(v)}" for k, v in value.items()) + "}"
        if (kind is np.ndarray or isinstance(value, np.generic)) and value.dtype.kind in "biufU":
            array = f'_import("numpy").array({self._expression(value.tolist())}, "{value.dtype}")'
            return f"{array}.reshape({value.shape})" if kind is np.ndarray else f"{array}[()]"
        if isinstance(value, ModuleType):
            return self._module(value)
        return self._imported(value) or self._built(value)

    def _module(self, module: ModuleType) -> str:
        """Return an expression that imports a module, and record the module's name."""
        if is_user_code(module) and not module_file(module) and not hasattr(module, "__path__"):
            raise NoSourceError(f"the module {module.__name__} that it uses cannot be imported from a file")
        self.modules.append(module.__name__)
        return f'_import("{module.__name__}")'

    def _imported(self, value: Any) -> str | None:
        """Return an expression that imports a function or class by its name, or None if no module offers it."""
        name = getattr(value, "__qualname__", None) or getattr(value, "__name__", None)
        home = "numpy" if isinstance(value, np.ufunc) and getattr(np, str(name), None) is value else None
        module = sys.modules.get(home or str(getattr(value, "__module__", None)))
        if not isinstance(name, str) or module is None or (is_user_code(module) and not module_file(module)):
            return None
        found: Any = module
        for step in name.split("."):
            found = getattr(found, step, None)
        return f"{self._module(module)}.{name}" if found is value else None

    def _built(self, value: Any) -> str:
        """Return an expression for a function, class or other object that cannot be imported."""
        kind = type(value)
        if kind is FunctionType:
            return self._function(value)
        if isinstance(value, type):
            return self._class(value)
        if kind is FunctionWithModules:
            return self._expression(value.__wrapped__)
        if kind is MethodType:
            return f"{self._expression(value.__self__)}.{value.__name__}"
        if kind is partial:
            arguments = [*map(self._expression, (value.func, *value.args)), f"**{self._expression(value.keywords)}"]
            variable = self._assign(value, f'_import("functools").partial({", ".join(arguments)})')
            self._set_attributes(variable, vars(value))
            return variable
        if hasattr(kind, "recompile") and hasattr(value, "py_func"):
            options = self._expression(dict(value.targetoptions))
            return self._assign(value, f'_import("numba").jit(**{options})({self._expression(value.py_func)})')
        if hasattr(kind, "cache_clear") and hasattr(value, "cache_parameters"):
            cache = f'_import("functools").lru_cache(**{value.cache_parameters()})'
            return self._assign(value, f"{cache}({self._expression(value.__wrapped__)})")
        return self._instance(value)

    def _instance(self, value: Any) -> str:
        """Write the constructor call and the attributes that `copy.copy` would use for an object."""
        kind = type(value)
        try:
            reduced = copyreg.dispatch_table[kind](value) if kind in copyreg.dispatch_table else value.__reduce_ex__(4)
        except Exception:
            reduced = None
        if not isinstance(reduced, tuple):
            raise NoSourceError(f"it uses an object of the type {kind.__name__}, which cannot be written as source")
        make, arguments, state, items, pairs = (*reduced, None, None, None)[:5]
        variable = self._assign(value, f"{self._expression(make)}({', '.join(map(self._expression, arguments or ()))})")
        if state is not None and hasattr(value, "__setstate__"):
            self.statements.append(f"{variable}.__setstate__({self._expression(state)})")
        elif state is not None:
            attributes, slots = state if isinstance(state, tuple) else (state, {})
            if attributes:
                self.statements.append(f"vars({variable}).update({self._expression(dict(attributes))})")
            self._set_attributes(variable, slots)
        if items is not None:
            self.statements.append(f"{variable}.extend({self._expression(list(items))})")
        for key, item in pairs or ():
            self.statements.append(f"{variable}[{self._expression(key)}] = {self._expression(item)}")
        return variable

    def _function(self, function: FunctionType) -> str:
        """Write a function with the current values of its defaults, closure, attributes and globals.

        Its decorators are left out, because their effect is in those values or in the object that wraps the function.
        """
        code, node = function.__code__, copy.deepcopy(_function_node(function))
        node.args.defaults = [self._node(value) for value in function.__defaults__ or ()]
        keywords = function.__kwdefaults__ or {}
        node.args.kw_defaults = [
            self._node(keywords[a.arg]) if a.arg in keywords else None for a in node.args.kwonlyargs
        ]
        closure = {n: v for n, v in closure_values(function).items() if not (n == code.co_name and v is function)}
        if isinstance(node, ast.Lambda):
            body = f"return {ast.unparse(node)}"
        else:
            node.decorator_list = []
            body = f"{ast.unparse(node)}\nreturn {node.name}"
        if not code.co_freevars and function.__globals__.get(code.co_name) is function:
            self._reserve(variable := code.co_name, function)
            self._variables[id(function)] = variable, function
            self.statements.append(ast.unparse(node))
        else:
            values = ", ".join(map(self._expression, closure.values()))
            factory = ast.parse(f"def _make({', '.join(closure)}): pass").body[0]
            assert isinstance(factory, ast.FunctionDef)
            factory.body = ast.parse(body).body
            self.statements.append(ast.unparse(factory))
            variable = self._assign(function, f"_make({values})")
        renamed = {"__name__": function.__name__} if function.__name__ != code.co_name else {}
        self._set_attributes(variable, {k: v for k, v in vars(function).items() if k != BUNDLED_MODULES} | renamed)
        self._bind_globals(code, function.__globals__)
        return variable

    def _class(self, kind: type) -> str:
        """Write the class statement of a user's class, and the globals that it and its methods use."""
        members = (getattr(m, "__func__", None) or getattr(m, "fget", m) for m in vars(kind).values())
        prefix = f"{kind.__qualname__}."
        methods = [m for m in members if isinstance(m, FunctionType) and m.__code__.co_qualname.startswith(prefix)]
        namespace = methods[0].__globals__ if methods else getattr(sys.modules.get(kind.__module__), "__dict__", {})
        node = _class_node(kind, methods, namespace)
        names = namespace | {name: value for method in methods for name, value in closure_values(method).items()}
        names[node.name] = kind
        outline = copy.deepcopy(node)  # what runs when the class is defined
        for inner in ast.walk(outline):
            if isinstance(inner, ast.FunctionDef):
                inner.body = [ast.Pass()]
        self._reserve(node.name, kind)
        self._bind_globals(_compiled(ast.unparse(outline)), names)
        self._variables[id(kind)] = node.name, kind
        self.statements.append(ast.unparse(node))
        self._bind_globals(_compiled(ast.unparse(node)), names)
        return node.name

    def _bind_globals(self, code: CodeType, namespace: Mapping[str, Any]) -> None:
        """Write the global variables that some code uses, and import the submodules that it reaches as attributes."""
        uses = name_usage(code)
        for name in sorted(uses.globals & namespace.keys() - {"__name__", "__file__", "__annotations__"}):
            self.bind(name, namespace[name])
            packages = [namespace[name].__name__] if isinstance(namespace[name], ModuleType) else []
            for package in packages:
                for inner in (f"{package}.{attribute}" for attribute in sorted(uses.attributes)):
                    if inner in sys.modules and inner not in packages:
                        packages.append(inner)
                        self.modules.append(inner)
                        self.statements.append(f'_import("{inner}")')

    def _assign(self, value: object, expression: str) -> str:
        """Write a statement that assigns an object's expression to a new variable, and return that variable."""
        variable = f"_value_{len(self._variables)}"
        self._variables[id(value)] = variable, value
        self.statements.append(f"{variable} = {expression}")
        return variable

    def _set_attributes(self, variable: str, attributes: Mapping[str, Any]) -> None:
        for name, value in attributes.items():
            self.statements.append(f"object.__setattr__({variable}, {name!r}, {self._expression(value)})")

    def _node(self, value: object) -> ast.expr:
        return ast.parse(self._expression(value), mode="eval").body


def _function_node(function: FunctionType) -> _FunctionNode:
    """Return the syntax tree of a function. Raise NoSourceError if its source is lost, or is not the code that runs."""
    code = function.__code__
    for statement in _statements_behind(code, function.__globals__):
        nodes = [node for node in ast.walk(statement) if isinstance(node, _FunctionNode) and _defines(node, code)]
        if nodes:
            return nodes[-1]  # the innermost, if lambdas are nested
    raise NoSourceError(f"Python does not have the source that {code.co_qualname} was defined with")


def _statements_behind(code: CodeType, namespace: dict[str, Any]) -> Iterator[ast.stmt]:
    """Yield the top-level statements of the file or notebook cell of a code object, if they compile to that code."""
    for _ in range(2):  # the second time, with the lines read again
        tree = parse_source("".join(linecache.getlines(code.co_filename, namespace)))
        # A notebook compiles each statement alone, which gives other bytecode than compiling the whole text.
        near = [each for each in tree.body if _first_line(each) <= code.co_firstlineno <= (each.end_lineno or 0)]
        for unit in (tree, ast.Module(near, [])):
            with suppress(SyntaxError):
                if code_digest(code) in map(code_digest, nested_codes(_compiled(unit, lazy_annotations=False))):
                    yield from near
                    return
        linecache.checkcache(code.co_filename)


def _defines(node: _FunctionNode, code: CodeType) -> bool:
    """Return whether a `def` or `lambda` is the one that a code object was compiled from."""
    if _first_line(node) != code.co_firstlineno or getattr(node, "name", "<lambda>") != code.co_name:
        return False
    if isinstance(node, ast.FunctionDef):
        return True
    start, end = (node.lineno, node.col_offset), (node.end_lineno or 0, node.end_col_offset or 0)
    spans = [((line, a), (last, b)) for line, last, a, b in code.co_positions() if line and last and a and b]
    return all(start <= first and last <= end for first, last in spans)


def _first_line(node: ast.stmt | ast.expr) -> int:
    return min(each.lineno for each in [node, *getattr(node, "decorator_list", [])])


def _class_node(kind: type, methods: list[FunctionType], namespace: dict[str, Any]) -> ast.ClassDef:
    """Return the syntax tree of a class. A class without methods is looked up by name, in the newest cell first."""
    if methods:
        trees: Iterator[ast.AST] = _statements_behind(methods[0].__code__, namespace)
    else:
        cells = (name for name in reversed(list(linecache.cache)) if not Path(name).is_file())
        files = [namespace["__file__"]] if namespace.get("__file__") else cells
        trees = (parse_source("".join(linecache.getlines(file))) for file in files)
    for tree in trees:
        if nodes := [node for node in ast.walk(tree) if isinstance(node, ast.ClassDef) and node.name == kind.__name__]:
            return nodes[-1]
    raise NoSourceError(f"Python does not have the source of the class {kind.__qualname__}")


def _compiled(source: str | ast.Module, *, lazy_annotations: bool = True) -> CodeType:
    """Compile source without running it, to see which bytecode and which names it has."""
    flags = ast.PyCF_ALLOW_TOP_LEVEL_AWAIT | __future__.annotations.compiler_flag * lazy_annotations
    with warnings.catch_warnings(action="ignore"):
        code: CodeType = compile(source, "<definitions>", "exec", flags, dont_inherit=True)
    return code
