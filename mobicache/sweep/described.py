"""What a part of a scenario, or a contact model, says of itself."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

Settings = Mapping[str, Any]


class DrawFunction(NamedTuple):
    """A function behind the draws, with the columns that hold its name and its version."""

    function: Callable[..., Any]
    name_column: str
    version_column: str


class DrawMetadata:
    """What is known of the draws before any is made.

    Null values stay out of the identity and the columns, so a new key must default to null.
    """

    columns: dict[str, Any]  # stored with every row, by config key
    identity: dict[str, Any]  # all that decides the draws, as plain data
    batched = False  # whether it can draw many realizations at once
    test_days = 1  # realizations take turns over them
    bulk: object = None  # large data, sent to the workers once
    inputs: Mapping[str, str] = {}  # file: checksum
    code: tuple[DrawFunction, ...] = ()
    facts: Mapping[str, Any] = {}  # for the report: what the columns do not show
    unused: Mapping[str, str] = {}  # config keys that have no effect here, each with the reason
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
