"""Draw the figures that describe a contact trace or a placement. The functions take plain arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from mobicache.report.style import escape_mathtext, tidy_axes

Floats = NDArray[np.float64]
Drawing = tuple[Figure, pd.DataFrame]  # a figure and the data that it shows

_HOUR = 3600.0
_MOST_BINS = 5000
_MOST_CELLS_ACROSS = 500
_MOST_LABELS = 50
_BLUE, _ORANGE = "#0072B2", "#D55E00"


def activity(start: Floats, midnight: float) -> Drawing:
    """Draw how many contacts start in each hour since the midnight of day 0. Return the figure and its data."""
    hours = (start - midnight) / _HOUR
    first, last = np.floor(hours.min()), np.floor(hours.max()) + 1
    width = np.ceil((last - first) / _MOST_BINS)
    counts, edges = np.histogram(hours, np.arange(first, last + width, width))
    figure, axes = _new(7, 3.4)
    in_days = last - first > 72
    axes.stairs(counts / width, edges / (24 if in_days else 1), fill=True, color=_BLUE)
    axes.set(xlabel=f"Time since the start of day 0 ({'days' if in_days else 'h'})", ylabel="New contacts (1/h)")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10] if in_days else [1, 1.2, 2, 3, 6, 10]))
    tidy_axes(axes)
    return figure, pd.DataFrame({"hour": edges[:-1], "contacts": counts})


def rate_matrix(ids: NDArray[Any], a: NDArray[Any], b: NDArray[Any], seconds: float) -> Drawing:
    """Draw the contact rate of each pair of users as a heat map. Return the figure and its data.

    With many users, one cell shows the mean rate of a block of pairs.
    """
    pairs = pd.DataFrame({"a": a, "b": b}).value_counts(sort=False).reset_index()
    rate, block = pairs["count"] / seconds, -(-len(ids) // _MOST_CELLS_ACROSS)
    image = np.zeros((-(-len(ids) // block),) * 2)
    np.add.at(image, (pairs["a"] // block, pairs["b"] // block), rate / block**2)
    figure, axes = _new(6.4, 5.4)
    edge = len(image) * block - 0.5
    shown = axes.imshow(
        image + image.T, norm=LogNorm(), cmap="viridis", extent=(-0.5, edge, edge, -0.5), interpolation="none"
    )
    figure.colorbar(shown, label="Contact rate (1/s); white: never met")
    _name_cells(axes, ids, ids)
    axes.set(xlabel="User", ylabel="User")
    return figure, pd.DataFrame({"a": ids[pairs["a"]], "b": ids[pairs["b"]], "rate": rate})


def inter_contact_times(a: NDArray[Any], b: NDArray[Any], start: Floats, end: Floats) -> Drawing | None:
    """Draw the distribution of the time between two contacts of a pair. Return the figure and its data.

    The figure also shows an exponential distribution, and a mixture with one exponential for each pair. Pairs with
    different rates give a heavy tail even if each pair is exponential. The result is None if no pair meets twice.
    """
    contacts = pd.DataFrame({"pair": a.astype(np.int64) * (int(b.max()) + 1) + b, "start": start, "end": end})
    gaps = (contacts["start"] - contacts.groupby("pair")["end"].shift()).dropna()
    if gaps.empty:
        return None
    times = np.geomspace(gaps.min() / 2, gaps.max(), 100)
    pairs = gaps.groupby(contacts["pair"]).agg(["mean", "size"])
    table = pd.DataFrame(
        {
            "seconds": times,
            "trace": 1 - np.searchsorted(np.sort(gaps), times) / len(gaps),
            "exponential": np.exp(-times / gaps.mean()),
            "exponential for each pair": [np.average(np.exp(-t / pairs["mean"]), weights=pairs["size"]) for t in times],
        }
    )
    figure, axes = _new(5.6, 4)
    for name, style, colour in zip(table.columns[1:], ("-", "--", ":"), (_BLUE, _ORANGE, "black"), strict=True):
        axes.loglog(times, table[name], style, color=colour, label=name)
    axes.set(xlabel="Inter-contact time t (s)", ylabel="Share that lasts t or longer", ylim=(0.5 / len(gaps), 1.5))
    axes.legend(frameon=False)
    tidy_axes(axes)
    return figure, table


def who_caches_what(placement: NDArray[Any], ids: NDArray[Any], names: Sequence[object], popularity: Floats) -> Figure:
    """Draw how many segments of each file each user caches. Only cached files are shown, most requested first."""
    by_popularity = np.argsort(-popularity, kind="stable")
    cached = by_popularity[placement.sum(axis=0)[by_popularity] > 0]
    cached = cached if len(cached) else by_popularity[:1]
    most = max(int(placement.max()), 1)
    figure, axes = _new(*np.clip([3.5 + 0.16 * len(cached), 2.2 + 0.16 * len(ids)], 4, 12))
    shown = axes.imshow(placement[:, cached], cmap="Blues", vmin=0, vmax=most, aspect="auto", interpolation="nearest")
    figure.colorbar(shown, label="Segments cached", ticks=MaxNLocator(integer=True))
    _name_cells(axes, [names[file] for file in cached], ids)
    axes.set(xlabel="File, most requested first", ylabel="User")
    return figure


def _new(width: float, height: float) -> tuple[Figure, Axes]:
    figure = Figure((width, height), layout="compressed")  # "constrained" clips the labels of square axes
    return figure, figure.add_subplot()


def _name_cells(axes: Axes, across: Any, down: Any) -> None:
    """Label the columns (`across`) and rows (`down`) of a heat map, and skip some labels if there are too many."""
    for axis, names, rotation in ((axes.xaxis, across, 90), (axes.yaxis, down, 0)):
        places = range(0, len(names), -(-len(names) // (_MOST_LABELS if len(names) <= _MOST_LABELS else 25)))
        labels = [text if len(text := str(names[place])) <= 28 else text[:27] + "…" for place in places]
        axis.set_ticks(places, list(map(escape_mathtext, labels)), rotation=rotation, fontsize="x-small")
