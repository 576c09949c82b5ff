"""The helpers that the config keys `helper_positions` and `helper_count` make stand still."""

import reprlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mobicache.base.checks import check_integer, check_number
from mobicache.base.errors import InputError
from mobicache.contacts.ids import Ids
from mobicache.contacts.mobility.movements import Movements
from mobicache.contacts.mobility.paths import Floats
from mobicache.contacts.mobility.proximity import MAX_METRES
from mobicache.contacts.mobility.standing import MAX_HELPERS, busiest_positions, grid_positions, with_standing_helpers
from mobicache.contacts.trace import Trace
from mobicache.scenario.nodes import helper_rows
from mobicache.scenario.part import Settings

_LAYOUTS = {"grid": grid_positions, "busiest": busiest_positions}


@dataclass(frozen=True)
class StandingHelpers:
    """Which users stand still, and where.

    Attributes:
        layout: "grid", "busiest", or one given position for each helper.
        rows: The helpers' rows in the problem.
        added: How many of them follow the contact source's own users. The others replace such users.
    """

    layout: str | tuple[tuple[float, ...], ...]
    rows: tuple[int, ...]
    added: int

    @classmethod
    def of(cls, point: Settings, ids: Ids) -> "StandingHelpers":
        """Validate the keys of a sweep point whose contact source has the users `ids`, and return its helpers."""
        layout, count, named = _checked_layout(point["helper_positions"]), point.get("helper_count"), point["helpers"]
        if count is None and named is not None:
            rows = tuple(helper_rows(named, ids).tolist())
            check_integer("the number of helpers that stand still", len(rows), maximum=MAX_HELPERS)
            if not isinstance(layout, str) and len(layout) != len(rows):
                raise InputError(
                    f"helper_positions lists {len(layout)} position(s), but helpers={named} names {len(rows)} user(s). "
                    "List one for each; or leave helpers out, and a helper is added at each position"
                )
            return cls(layout, rows, 0)
        if count is None and isinstance(layout, str):
            raise InputError(
                f"helper_positions={layout} needs helper_count, the number of helpers to add; or helpers, the users "
                "that stand still"
            )
        count = check_integer("helper_count", len(layout) if count is None else count, maximum=MAX_HELPERS)
        if not isinstance(layout, str) and count > len(layout):
            raise InputError(f"helper_count={count}, but helper_positions lists only {len(layout)} position(s)")
        return cls(
            layout if isinstance(layout, str) else layout[:count], tuple(len(ids) + n for n in range(count)), count
        )

    def all_ids(self, ids: Ids) -> Ids:
        """Return the sorted `ids` followed by those of the added helpers, which sort after them."""
        if ids.dtype != object:
            return np.append(ids, ids[-1] + 1 + np.arange(self.added))
        prefix = "~helper" if ids[-1] < "~" else f"{ids[-1]}~helper"
        return np.append(ids, np.array([f"{prefix}{number:03}" for number in range(self.added)], object))

    def given_positions(self) -> Floats:
        """Return the [helper, 2] positions that the config lists. There are none for "grid" and "busiest"."""
        return np.array(() if isinstance(self.layout, str) else self.layout, float).reshape(-1, 2)

    def check_reach(self, points: Floats, low: Any, high: Any, radio_range: float, advice: str) -> None:
        """Raise InputError if a given position, at `points`, is out of range of the box in which the users move."""
        is_outside = np.linalg.norm(points - points.clip(low, high), axis=1) > radio_range
        if is_outside.any():
            raise InputError(
                f"helper_positions has {self.given_positions()[is_outside.argmax()].tolist()}, where no user can come "
                f"within the radio range of {radio_range:g} m; {advice}"
            )

    def add_to(self, trace: Trace, movements: Movements, train: Any) -> tuple[Trace, Movements]:
        """Return the trace and the movements with these helpers, whose positions depend only on the windows `train`."""
        if not self.rows:
            return trace, movements
        rows = np.array(self.rows)
        movements = replace(movements, owners=np.where(np.isin(movements.owners, rows), -1, movements.owners))
        layout = self.layout
        positions = _LAYOUTS[layout](movements, train, len(rows)) if isinstance(layout, str) else self.given_positions()
        movements = replace(movements, standing_rows=rows, standing_positions=positions)
        return with_standing_helpers(trace, movements, self.all_ids(trace.users)), movements


def _checked_layout(value: object) -> str | tuple[tuple[float, ...], ...]:
    """Return the value of `helper_positions` as the name of a layout or as pairs of floats, or raise InputError."""
    if isinstance(value, str) and value in _LAYOUTS:
        return value
    if not isinstance(value, list | tuple) or not all(isinstance(p, list | tuple) and len(p) == 2 for p in value):
        raise InputError(
            "helper_positions must be grid, busiest, or a list of positions such as [[50,50],[250,100]], "
            f"got {reprlib.repr(value)}"
        )
    limits = {"minimum": -MAX_METRES, "maximum": MAX_METRES}
    return tuple(tuple(float(check_number("helper_positions", x, **limits)) for x in position) for position in value)
