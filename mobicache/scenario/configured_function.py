"""A user's function that draws a part of a scenario, together with the options that a config section gives it."""

import copy
from collections.abc import Collection
from typing import Any

from mobicache.base.errors import InputError
from mobicache.plugins.plugin import Plugin
from mobicache.scenario.part import Settings


class ConfiguredFunction:
    """A user's contact model, request model or scenario function, with its options checked and bound.

    Args:
        section: The config section that holds the options, such as "contacts".
        settings: The options. A null stands for the parameter's default.
        reserved: The names that no option may have, because the section has version columns of those names.

    Attributes:
        columns: The options and the version of the code (`checksum`), as they are stored with each row.
    """

    def __init__(
        self, plugin: Plugin, section: str, settings: Settings, reserved: Collection[str] = ("checksum", "revision")
    ) -> None:
        self.plugin, self.options = plugin, plugin.without_nulls(settings)
        for key in self.options.keys() & reserved:
            raise InputError(f"{section}.{key} is a column that holds the version of your code; rename that option")
        plugin.check(self.options, f"{section}.")
        self.columns = {key: _column_value(value) for key, value in self.options.items()}
        self.columns["checksum"] = plugin.version()

    def __call__(self, *arguments: Any) -> Any:
        """Call the function with a copy of its options, so that one realization cannot change those of the next."""
        return self.plugin.function(*arguments, **copy.deepcopy(self.options))


def _column_value(value: Any) -> Any:
    """Return an option's value as it is stored. An integer becomes a float, so that one column can hold 5 and 5.5.

    An integer that a float would round, such as a long seed, becomes text.
    """
    if type(value) is not int:
        return value
    return float(value) if value.bit_length() < 1000 and float(value) == value else str(value)
