"""Limits on the work that Hydra and OmegaConf do for one config.

A few lines can make either library work without end: references, or `defaults` lists, that multiply at each level.
Neither library has a limit or a hook for one, and a name may itself be computed from other keys, so the work cannot be
predicted from the text. We therefore wrap methods of each library while it works for us, and count the calls.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hydra._internal.config_repository import CachingConfigRepository
from omegaconf import Container, ValueNode

from mobicache.base.config_file import MAX_REPEATED_VALUES, check_yaml, checked_size
from mobicache.base.errors import TooLargeError
from mobicache.config.keys import is_hydra_key

MAX_DEFAULTS = 100
MAX_REFERENCES = 2_000
MAX_REFERENCE_DEPTH = 25


@contextmanager
def limited_defaults(folders: Sequence[Path]) -> Iterator[None]:
    """Within this context, Hydra follows at most MAX_DEFAULTS entries, and each file is checked before it is read."""
    count = 0

    def load(original: Callable[..., Any], repository: Any, config_path: str) -> Any:
        nonlocal count
        name = config_path.lstrip("/").removesuffix(".yaml")
        count += not is_hydra_key(name)
        if count > MAX_DEFAULTS:
            raise TooLargeError(
                f"the defaults lists include more than {MAX_DEFAULTS} configs, which is the limit; "
                f"check whether {Path(name).name} includes itself"
            )
        if file := next(filter(Path.is_file, (folder / f"{name}.yaml" for folder in folders)), None):
            check_yaml(file)
        return original(repository, config_path)

    with _wrapped(CachingConfigRepository, "load_config", load):
        yield


@contextmanager
def limited_references() -> Iterator[None]:
    """Within this context, OmegaConf follows a limited number of `${...}` references, to a limited amount of data."""
    count = depth = size = 0
    passed: list[str] = []  # the limits that were passed

    def resolve(original: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        nonlocal count, depth, size
        count, depth = count + 1, depth + 1
        try:
            if count > MAX_REFERENCES:
                passed.append(f"are followed more than {MAX_REFERENCES:,} times")
            if depth > MAX_REFERENCE_DEPTH:
                passed.append(f"form a chain of more than {MAX_REFERENCE_DEPTH}")
            if size > MAX_REPEATED_VALUES:
                passed.append(f"repeat more than {MAX_REPEATED_VALUES:,} values")
            if passed:
                raise TooLargeError
            found = original(*arguments, **options)
            size += _size(found)
            return found
        finally:
            depth -= 1

    try:
        with (
            _wrapped(Container, "_resolve_node_interpolation", resolve),
            _wrapped(Container, "_evaluate_custom_resolver", resolve),  # such as oc.select
        ):
            yield
    finally:  # OmegaConf changes the type of an error, and oc.select may ignore it
        if passed:
            raise TooLargeError(f"the ${{...}} references of the config {passed[0]}, which is the limit") from None


def _size(node: Any) -> int:
    """Return the number of values in an OmegaConf node, without resolving any of them."""
    content = node._value() if isinstance(node, Container | ValueNode) else node
    if isinstance(node, Container) and isinstance(content, dict | list):
        return 1 + sum(map(_size, content.values() if isinstance(content, dict) else content))
    return checked_size(content, "the value of a reference")


@contextmanager
def _wrapped(owner: type, name: str, wrapper: Callable[..., Any]) -> Iterator[None]:
    """Within this context, a method calls `wrapper`, with the original method as the first argument."""
    original = getattr(owner, name)
    setattr(owner, name, lambda *arguments, **options: wrapper(original, *arguments, **options))
    try:
        yield
    finally:
        setattr(owner, name, original)
