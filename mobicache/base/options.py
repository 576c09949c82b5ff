"""Build a frozen options class from plain settings."""

from collections.abc import Iterable, Mapping
from dataclasses import MISSING, fields
from typing import Any, TypeVar

from mobicache.base.errors import InputError, unknown_name_error

Options = TypeVar("Options")


def option_names(kind: Any) -> list[str]:
    return [field.name for field in fields(kind) if field.init]


def check_keys(settings: Iterable[object], known: Iterable[str], prefix: str = "") -> None:
    names = [prefix + name for name in known]
    for key in settings:
        if f"{prefix}{key}" not in names:
            raise unknown_name_error("key", f"{prefix}{key}", names)


def build_options(kind: type[Options], settings: Mapping[str, Any], prefix: str = "") -> Options:
    """`kind` from the settings that it has fields for. A null stands for the field's default."""
    given = {name: settings[name] for name in option_names(kind) if settings.get(name) is not None}
    for field in fields(kind):  # type: ignore[arg-type]
        if field.name not in given and field.default is MISSING and field.default_factory is MISSING:
            raise InputError(f"{prefix}{field.name} needs a value")
    return kind(**given)


def set_frozen_fields(options: object, **checked: object) -> None:
    """Replace a frozen instance's fields with their checked values."""
    vars(options).update(checked)
