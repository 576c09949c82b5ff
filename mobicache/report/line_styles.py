"""Give each curve a colour, a marker, a dash pattern and a hatch, so that curves also differ when printed in grey."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any, TypeVar

import numpy as np
from matplotlib import rcParamsDefault
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb

from mobicache.store.rows import HINDSIGHT, UPPER_BOUND, short_name

Choice = TypeVar("Choice")

DASHES: list[Any] = [
    "-",
    (0, (4, 1.6)),
    (0, (1, 1.4)),
    (0, (5, 1.4, 1, 1.4)),
    (0, (2.2, 2.2)),
    (0, (4, 1.2, 1, 1.2, 1, 1.2)),
    (0, (9, 2)),
    (0, (1, 3.2)),
    (0, (8, 1.4, 2.5, 1.4)),
    (0, (1, 1, 1, 4)),
]
HATCHES = ["", "////", "....", "xxxx", "\\\\\\\\", "----", "oo", "||||", "++", "**"]
# The colours come from the sets of Okabe and Ito and of Paul Tol, which are made for colour-blind readers.
_COLOURS = [
    *("#D55E00", "#0072B2", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"),
    *("#332288", "#882255", "#999933", "#117733", "#AA4499", "#661100", "#44AA99", "#CC6677"),
]
# The colour, the marker and the preferred dash pattern of each built-in strategy and policy.
_BUILT_IN: dict[str, tuple[str, str, Any]] = {
    "greedy": ("#0072B2", "o", DASHES[0]),
    "random": ("#E69F00", "s", DASHES[1]),
    "popular": ("#009E73", "^", DASHES[2]),
    "dp": ("#D55E00", "D", DASHES[3]),
    "exhaustive": ("#117733", "d", None),
    "blind": ("#CC79A7", "v", None),
    "local": ("#56B4E9", "<", None),
    "refined": ("#882255", "P", None),
    "continuous": ("#999933", ">", None),
    "exact": ("#332288", "X", None),
    "recorded": ("#CC6677", "p", None),
    "pooled": ("#D55E00", "X", None),
    "selfish": ("#661100", "D", None),
    "square_root": ("#AA4499", "h", None),
    "independent": ("#44AA99", "d", None),
    "balanced": ("#AA4499", "D", None),
    "annealing": ("#661100", "v", None),
    "best_response": ("#117733", "p", None),
    "one_deadline": ("#CC79A7", "P", None),
    "no_durations": ("#999933", "X", None),
    "lru": ("#661100", "h", None),
    "fifo": ("#56B4E9", "v", None),
    "lfu": ("#CC79A7", "D", None),
    "marginal": ("#D55E00", "P", None),
    "periodic": ("#332288", "<", None),
    HINDSIGHT: ("#777777", "*", None),
    UPPER_BOUND: ("#000000", "_", DASHES[6]),
}
# The colours and markers of other names. No built-in strategy has one of these colours.
_OWN = [
    *(("#CC3311", "D"), ("#EE3377", "v"), ("#222255", "X"), ("#997700", "*"), ("#33BBEE", "P")),
    *(("#AA3377", "<"), ("#EE99AA", ">"), ("#BBCC33", "p"), ("#663333", "d")),
]


@dataclass(frozen=True)
class LineStyle:
    """The appearance of one curve. `hatch` is its pattern as a bar, and `hollow` markers are white inside."""

    colour: Any
    marker: str
    dash: Any
    hatch: str
    hollow: bool = False

    def marker_arguments(self) -> dict[str, Any]:
        """Return the keyword arguments with which `Axes.plot` draws this colour and marker."""
        return {"color": self.colour, "marker": self.marker, "markerfacecolor": "white" if self.hollow else self.colour}


def colour_and_marker(strategy: str) -> tuple[str, str]:
    """Return the colour and the marker that a strategy has in every figure.

    A user's strategy gets them from a hash of its function's name, so they do not depend on its file or folder.

    >>> colour_and_marker("greedy"), colour_and_marker("a/mine.py:idea") == colour_and_marker("idea")
    (('#0072B2', 'o'), True)
    """
    if strategy in _BUILT_IN:
        return _BUILT_IN[strategy][:2]
    digest = hashlib.sha256(short_name(strategy).encode(errors="replace")).digest()
    return _OWN[int.from_bytes(digest[:8]) % len(_OWN)]


def line_styles(strategies: Sequence[str]) -> list[LineStyle]:
    """Return a style for each curve of one figure, given the name of each curve's strategy.

    Each curve gets its strategy's `colour_and_marker`, unless another curve has the same pair. A further curve of the
    same strategy then gets the colour that is least like the others, and another strategy gets an unused pair. Dash
    patterns differ too, so that the curves can be told apart in grey.
    """
    usual = list(map(colour_and_marker, strategies))
    pairs: dict[int, tuple[str, str]] = {}
    for n in sorted(range(len(strategies)), key=strategies.__getitem__):  # so the order of the curves decides nothing
        taken, same_strategy = [*usual, *pairs.values()], [pairs[m] for m in pairs if strategies[m] == strategies[n]]
        unused = [pair for pair in _OWN if pair not in taken]
        if usual[n] not in pairs.values():
            pairs[n] = usual[n]
        elif unused and not same_strategy:
            pairs[n] = unused[0]
        else:
            pairs[n] = _most_unlike([colour for colour, _ in taken]), [*same_strategy, usual[n]][0][1]
    dashes = _fill_gaps([_BUILT_IN.get(name, (None,) * 3)[2] for name in strategies], DASHES)
    return [
        LineStyle(*pairs[n], dashes[n], HATCHES[n % len(HATCHES)], hollow=dashes[:n].count(dashes[n]) % 2 == 1)
        for n in range(len(strategies))
    ]


def custom_cycle_colours(axes: Axes, count: int) -> list[Any] | None:
    """Return the next `count` colours of the axes' colour cycle, or None if it is matplotlib's default and unused."""
    default = [to_hex(colour) for colour in rcParamsDefault["axes.prop_cycle"].by_key()["color"]]
    expected = cycle(default)

    def continues_default(colours: list[Any]) -> bool:
        return all(to_hex(colour) == next(expected) for colour in colours)

    colours = _next_colours(axes, count)
    # The caller's cycle may start like the default, so one more full turn is compared, which keeps the position.
    return None if continues_default(colours) and continues_default(_next_colours(axes, len(default))) else colours


def _next_colours(axes: Axes, count: int) -> list[Any]:
    probes = [axes.plot([], [])[0] for _ in range(count)]
    for probe in probes:
        probe.remove()
    return [probe.get_color() for probe in probes]


def _without_repeats(preferences: list[Choice | None]) -> list[Choice | None]:
    return [None if preferred in preferences[:place] else preferred for place, preferred in enumerate(preferences)]


def _fill_gaps(preferences: list[Choice | None], choices: list[Choice]) -> list[Choice]:
    """Return the preferences, with each None and each repeat replaced by the choice that is used least."""
    filled = _without_repeats(preferences)
    for place, preferred in enumerate(filled):
        filled[place] = preferred or min(choices, key=filled.count)
    return [choice for choice in filled if choice]


def _most_unlike(taken: list[str]) -> str:
    """Return the colour of the palette that looks most different from all colours in `taken`."""

    def unlikeness(colour: str) -> tuple[int, float]:
        distances = (float(np.linalg.norm(_oklab(colour) - _oklab(other))) for other in taken)
        return -taken.count(colour), min(distances, default=0)

    return max(_COLOURS, key=unlikeness)


def _oklab(colour: str) -> Any:
    """Convert a colour to Ottosson's Oklab space, in which distance is close to the difference that people see."""
    cones = [[0.4122, 0.5363, 0.0514], [0.2119, 0.6807, 0.1074], [0.0883, 0.2817, 0.6300]]
    opponents = [[0.2105, 0.7936, -0.0041], [1.9780, -2.4286, 0.4506], [0.0259, 0.7828, -0.8087]]
    return np.array(opponents) @ np.cbrt(np.array(cones) @ np.array(to_rgb(colour)) ** 2.2)
