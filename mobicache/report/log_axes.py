"""Logarithmic axes with plain numbers: powers of ten label too few places, in type too small for print."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator, MaxNLocator, NullFormatter, NullLocator
from numpy.typing import NDArray

_PLAIN = (1e-4, 1e6)


def scale_x(axes: Axes, swept: NDArray[np.float64]) -> None:
    """A swept 0 has no logarithm, so it gets a place a little left of the least other value."""
    if (swept <= 0).any() and swept.any():
        axes.set_xscale("symlog", linthresh=np.abs(swept[swept != 0]).min(), linscale=0.3)
    else:
        axes.set_xscale("log")


def set_ticks_at(axis: Axis, swept: NDArray[np.float64], letters: int) -> bool:
    """Label the swept values themselves, if they have room among that many letters."""
    if len(swept) < 2:
        return False
    transform = axis.get_transform()
    places = transform.transform(swept) / np.ptp(transform.transform(axis.get_view_interval()))
    widths = np.array([len(_plain(value)) + 1 for value in swept])
    if not (np.diff(places) * letters >= (widths[1:] + widths[:-1]) / 2).all():
        return False
    axis.set_major_locator(FixedLocator(swept.tolist()))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(_plain))
    return True


def set_plain_ticks(axis: Axis, most_labels: int) -> None:
    low, high = axis.get_view_interval()
    if axis.get_scale() != "log" or low < _PLAIN[0] / 10 or high > _PLAIN[1]:
        return
    decades = math.log10(high / low)
    if decades < 1:
        axis.set_major_locator(MaxNLocator(min(most_labels, 5), steps=[1, 2, 5, 10]))
    elif 3 * decades <= most_labels:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(FuncFormatter(_plain))
    axis.set_minor_formatter(NullFormatter())


def _plain(value: float, _: int | None = None) -> str:
    return np.format_float_positional(value, precision=6, fractional=False, trim="-")
