"""A colour, a marker, a dash and a hatch for each curve, so that curves differ in grey too."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any, TypeVar

import numpy as np
from matplotlib import rcParamsDefault
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb

from mobicache.store.rows import HINDSIGHT, UPPER_BOUND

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
_MARKERS = [*"osD^vX*P<>pdh"]
# Okabe and Ito's colours, then Paul Tol's muted ones: both sets are made for colour-blind readers.
_COLOURS = [
    *("#D55E00", "#0072B2", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"),
    *("#332288", "#882255", "#999933", "#117733", "#AA4499", "#661100", "#44AA99", "#CC6677"),
]
# Colour, marker and dash. Any other strategy gets the ones that are most unlike the rest of its figure.
_USUAL: dict[str, tuple[str, str, Any]] = {
    "greedy": ("#0072B2", "o", DASHES[0]),
    "random": ("#E69F00", "s", DASHES[1]),
    "popular": ("#009E73", "^", DASHES[2]),
    "dp": ("#D55E00", "D", DASHES[3]),
    "exhaustive": ("#661100", "d", None),
    "blind": ("#CC79A7", "v", None),
    "local": ("#56B4E9", "<", None),
    "refined": ("#882255", "P", None),
    "continuous": ("#999933", ">", None),
    "exact": ("#332288", "X", None),
    "recorded": ("#CC6677", "p", None),
    "lru": ("#661100", "X", None),
    HINDSIGHT: ("#777777", "*", None),
    UPPER_BOUND: ("#000000", "_", DASHES[6]),
}


@dataclass(frozen=True)
class LineStyle:
    colour: Any
    marker: str
    dash: Any
    hatch: str
    hollow: bool = False


def line_styles(names: Sequence[str]) -> list[LineStyle]:
    """One for each name, of which none repeats."""
    usual = [_USUAL.get(name, (None, None, None)) for name in names]
    colours = _each_once([colour for colour, _, _ in usual])
    for place, colour in enumerate(colours):
        colours[place] = colour or _most_unlike([taken for taken in colours if taken])
    markers = _filled([marker for _, marker, _ in usual], _MARKERS)
    dashes = _filled([dash for _, _, dash in usual], DASHES)
    return [
        LineStyle(colours[n], markers[n], dashes[n], HATCHES[n % len(HATCHES)], hollow=n // len(DASHES) % 2 == 1)
        for n in range(len(names))
    ]


def custom_cycle_colours(axes: Axes, count: int) -> list[Any] | None:
    """The next colours of the axes' cycle, unless that is matplotlib's default and no curve has drawn on it yet."""
    default = [to_hex(colour) for colour in rcParamsDefault["axes.prop_cycle"].by_key()["color"]]
    expected = cycle(default)

    def continues_default(colours: list[Any]) -> bool:
        return all(to_hex(colour) == next(expected) for colour in colours)

    colours = _next_colours(axes, count)
    # A cycle of the caller's may start alike, and a whole turn more leaves the default where it was.
    return None if continues_default(colours) and continues_default(_next_colours(axes, len(default))) else colours


def _next_colours(axes: Axes, count: int) -> list[Any]:
    probes = [axes.plot([], [])[0] for _ in range(count)]
    for probe in probes:
        probe.remove()
    return [probe.get_color() for probe in probes]


def _each_once(wishes: list[Choice | None]) -> list[Choice | None]:
    return [None if wish in wishes[:place] else wish for place, wish in enumerate(wishes)]


def _filled(wishes: list[Choice | None], choices: list[Choice]) -> list[Choice]:
    """Each gap gets the choice that is used least."""
    filled = _each_once(wishes)
    for place, wish in enumerate(filled):
        filled[place] = wish or min(choices, key=filled.count)
    return [choice for choice in filled if choice]


def _most_unlike(taken: list[str]) -> str:
    def unlikeness(colour: str) -> tuple[int, float]:
        distances = (float(np.linalg.norm(_oklab(colour) - _oklab(other))) for other in taken)
        return -taken.count(colour), min(distances, default=0)

    return max(_COLOURS, key=unlikeness)


def _oklab(colour: str) -> Any:
    """Ottosson's space, in which distance is close to the difference that people see."""
    cones = [[0.4122, 0.5363, 0.0514], [0.2119, 0.6807, 0.1074], [0.0883, 0.2817, 0.6300]]
    opponents = [[0.2105, 0.7936, -0.0041], [1.9780, -2.4286, 0.4506], [0.0259, 0.7828, -0.8087]]
    return np.array(opponents) @ np.cbrt(np.array(cones) @ np.array(to_rgb(colour)) ** 2.2)
