"""One look for every figure: labels with units, and a colour and marker for each strategy."""

import io
import textwrap
import zlib
from collections.abc import Iterable
from itertools import product
from pathlib import Path

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mobicache.base.files import writing
from mobicache.store.rows import HINDSIGHT, UPPER_BOUND

Look = tuple[str, str]  # colour, marker

# Okabe and Ito's colours, then Paul Tol's muted ones: both sets are made for colour-blind readers.
_LOOKS: dict[str, Look] = {
    "greedy": ("#0072B2", "o"),
    "random": ("#E69F00", "s"),
    "popular": ("#009E73", "^"),
    "dp": ("#D55E00", "D"),
    "exhaustive": ("#661100", "d"),
    "blind": ("#CC79A7", "v"),
    "local": ("#56B4E9", "<"),
    "refined": ("#882255", "P"),
    "continuous": ("#999933", ">"),
    "exact": ("#332288", "X"),
    "recorded": ("#CC6677", "p"),
    HINDSIGHT: ("#777777", "*"),
    UPPER_BOUND: ("#000000", "_"),
}
_SPARE_LOOKS = [(colour, marker) for marker, colour in product("hH8", ["#AA4499", "#117733", "#44AA99", "#6699CC"])]
_STRATEGY_LABELS = {HINDSIGHT: "hindsight (unattainable)", UPPER_BOUND: "upper bound"}
_LABELS = {
    "offloading_ratio": "Offloading ratio",
    "model_ratio": "Offloading ratio in the model",
    "seconds": "Time for one placement (s)",
    "network_contact_rate": "Contacts in the network (1/s)",
    "contact_rate": "A user's contact rate (1/s)",
    "popular_share": "Cache share of the top C files",
    "speed": "A user's mean speed (m/s)",
    "strategy": "Strategy",
    "users": "Users N",
    "files": "Files F",
    "zipf": "Zipf exponent γ",
    "max_segments": "Largest file (segments)",
    "capacity": "Capacity C (segments)",
    "helper_capacity": "Capacity of a helper (segments)",
    "deadline": "Deadline T (s)",
    "per_contact": "Segments for each contact B",
    "contacts.mean_rate": "Mean contact rate of a pair (1/s)",
    "contacts.speed": "Speed (m/s)",
    "contacts.radio_range": "Radio range (m)",
    "contacts.side": "Side of the area (m)",
    "contacts.horizon": "Simulated time (s)",
}
NEUTRAL: Look = ("#333333", "o")  # for curves that no strategy bears on
LINE_STYLES = ("-", "--", ":", "-.")


def looks_of(strategies: Iterable[str]) -> dict[str, Look]:
    """A user's strategy keeps its look from figure to figure, unless another in the figure has the same."""
    looks: dict[str, Look] = {}
    for name in sorted(strategies):
        first = zlib.crc32(name.encode()) % len(_SPARE_LOOKS)
        spare = _SPARE_LOOKS[first:] + _SPARE_LOOKS[:first]
        looks[name] = _LOOKS.get(name) or next((look for look in spare if look not in looks.values()), spare[0])
    return looks


def strategy_label(name: str) -> str:
    return _STRATEGY_LABELS.get(name, name)


def axis_label(key: str) -> str:
    return literal(_LABELS.get(key, key))


def literal(text: object, width: int = 60) -> str:
    r"""Text that matplotlib will not read as mathematics.

    >>> print(literal("$x^$"))
    \$x^\$
    """
    return textwrap.fill(str(text), width).replace("$", r"\$")


def tidy(axes: Axes) -> None:
    axes.grid(alpha=0.25, linewidth=0.6)
    axes.spines[["top", "right"]].set_visible(False)


def save(figure: Figure, path: Path) -> bytes:
    """Write the figure in the format of the path's suffix, and return what was written."""
    buffer = io.BytesIO()
    with rc_context({"pdf.fonttype": 42}):  # publishers refuse Type 3 fonts
        figure.savefig(buffer, format=path.suffix[1:] or "png", dpi=160)
    with writing(path) as file:
        file.write(buffer.getvalue())
    return buffer.getvalue()
