"""Decide where the files' deadlines come from: the key `deadline`, `library.deadlines`, or the library's table."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from mobicache.base.checks import check_positive
from mobicache.base.errors import InputError
from mobicache.demand.library import Library
from mobicache.scenario.part import BuildContext, Settings
from mobicache.scenario.parts.custom_library import library_settings, whole_library
from mobicache.store.rows import canonical


@dataclass(frozen=True)
class DeadlineOptions:
    """The deadlines of a scenario. They are read before the contacts, whose windows must hold the longest one.

    Attributes:
        longest: The longest deadline that any file can have, in seconds.
        given: The value of the key `deadline`, one number or [file], or None if the library has the deadlines.
        classes: The values of `library.deadlines`, of which each file draws one.
        unused: The config keys that have no effect, each with the reason.
        notes: What to tell the user about this choice.
    """

    longest: float
    given: float | list[float] | None = None
    classes: list[float] | None = None
    unused: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, point: Settings, setup: BuildContext) -> Self:
        """Validate the keys of one sweep point. A list of deadlines replaces a table's, but one number does not."""
        table, given = library_settings(point.get("library")), point.get("deadline")
        column = whole_library(table, setup).deadlines if table else None
        replaced = () if column is None else ("The deadlines in the library's table are replaced by those given.",)
        if (classes := (point.get("library") or {}).get("deadlines")) is not None:
            if isinstance(given, list):
                raise InputError("deadline=[...] and library.deadlines both give each file a deadline; give only one")
            classes = _seconds("library.deadlines", classes if isinstance(classes, list) else [classes])
            return cls(max(classes), None, classes, {"deadline": "library.deadlines gives the deadlines"}, replaced)
        if isinstance(given, list):
            return cls(max(listed := _seconds("deadline", given)), listed, notes=replaced)
        if column is None:
            return cls(seconds := check_positive("deadline", given), seconds)
        reason = "the library's table has a deadline for each file; library.deadlines can replace them"
        longest = check_positive("the longest deadline in the library's table", float(column.max()))
        return cls(longest, unused={"deadline": reason}, notes=("Each file has the deadline in the library's table.",))

    @property
    def columns(self) -> dict[str, Any]:
        """The values that enter the scenario's identity and its rows."""
        if self.given is not None:
            return {"deadline": canonical(self.given) if isinstance(self.given, list) else self.given}
        return {"longest_deadline": self.longest, "library.deadlines": canonical(self.classes)}

    def for_template(self, files: int, library: Library | None) -> Any:
        """Return the argument `deadline` of the template problem. Drawn classes appear in it in turn, longest first."""
        if self.classes:
            return np.resize(sorted(self.classes, reverse=True), files)
        if isinstance(self.given, list) and len(self.given) != files:
            raise InputError(
                f"deadline must list a deadline for each of the {files:,} files, got {len(self.given):,}; "
                "to let each file draw one of several, use library.deadlines"
            )
        if self.given is not None:
            return self.given
        assert library is not None and library.deadlines is not None
        for file in np.flatnonzero(library.deadlines <= 0)[:1]:
            raise InputError(f"the deadline of {library.names[file]!r} in the library's table must be above 0")
        return library.deadlines


def _seconds(key: str, values: list[Any]) -> list[float]:
    """Return a list of deadlines as floats. Raise InputError if it is empty, or has anything but positive numbers."""
    if not values:
        raise InputError(f"{key} must list at least one deadline in seconds, got []")
    return [check_positive(key, value) for value in values]
