"""Results of format 1 have a checksum of a file and its neighbours, but do not say which those were."""

import ast
from collections.abc import Iterator
from itertools import combinations
from pathlib import Path

from mobicache.base.user_code.loading import checksum
from mobicache.base.user_code.parts import parse_source

_MOST_NEIGHBOURS = 12


def was_edited_since_format_1(reference: str, version: str) -> bool:
    """Whether no choice of neighbours gives `file:function` that checksum. Runs nothing; False if it cannot tell."""
    source, _, name = reference.rpartition(":")
    path = Path(source).expanduser() if source.endswith(".py") else Path(source.replace(".", "/") + ".py")
    if not path.is_file():
        return False
    text, neighbours = path.read_bytes(), dict[str, bytes]()
    _add_neighbours(text, path.resolve().parent, neighbours)
    is_plain = any(
        isinstance(d, ast.FunctionDef) and d.name == name and not d.decorator_list for d in parse_source(text).body
    )
    if not is_plain or len(neighbours) > _MOST_NEIGHBOURS or b"import_module" in text:
        return False
    texts = [neighbours[module] for module in sorted(neighbours)]
    choices = (some for size in range(len(texts) + 1) for some in combinations(texts, size))
    return all(checksum([text, *some]) != version for some in choices)


def _add_neighbours(text: bytes, folder: Path, found: dict[str, bytes], package: tuple[str, ...] = ()) -> None:
    for steps in _imported(text, package):
        for file in (folder.joinpath(*steps, "__init__.py"), folder.joinpath(*steps[:-1], f"{steps[-1]}.py")):
            if (module := ".".join(steps)) not in found and file.is_file():
                found[module] = file.read_bytes()
                _add_neighbours(found[module], folder, found, file.parent.relative_to(folder).parts)


def _imported(text: bytes, package: tuple[str, ...]) -> Iterator[list[str]]:
    """All that may be a module, with its parents."""
    for node in ast.walk(parse_source(text)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            level, module = getattr(node, "level", 0), getattr(node, "module", None)
            start = [*(package[: len(package) + 1 - level] if level else ()), *(module.split(".") if module else ())]
            for steps in ([*start, *alias.name.split(".")] for alias in node.names):
                yield from (steps[: count + 1] for count in range(len(steps)))
