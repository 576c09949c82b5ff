"""How long a row with one time lasts."""

import math

import numpy as np
from numpy.typing import NDArray

from mobicache.contacts.readers.options import ReadOptions
from mobicache.tables.table import ReadWarning
from mobicache.tables.times import Times
from mobicache.tables.units import in_seconds, step_length

USUAL_SLOT = 20.0
_TIMES_THAT_PROVE_A_SLOT = 200
_SHARE_ON_A_GRID = 0.9


def shift_times(times: Times, by: Times | float) -> Times:
    """`times + by`, without the rounding error that would part two intervals which touch as written."""
    total = times + by
    if (np.round(times, 6) == times).all() and np.all(np.round(by, 6) == by):
        return np.round(total, 6)
    return total


def slot_starts(times: Times, options: ReadOptions, unit: str, notes: list[str]) -> Times:
    """Where the slots that end at `times` begin. `unit` is the one in which those were written."""
    step = step_length(unit)
    if step is not None and not np.allclose(times / step, np.round(times / step), rtol=0, atol=1e-3):
        step = None
    slot = _likely_slot(np.unique(times), step, notes) if options.slot is None else options.slot
    notes.append(f"A row at time t covers [t - {slot:g} s, t].")
    return in_seconds(np.round(times / slot) - 1, unit) if slot == step else shift_times(times, -slot)


def _likely_slot(distinct: Times, step: float | None, notes: list[str]) -> float:
    """A step if the times count steps, else 20 s; unless many times all lie on a coarser grid."""
    usual = step or USUAL_SLOT
    gaps = np.round(np.diff(distinct) * 1000).astype(np.int64)
    grid = float(np.gcd.reduce(gaps)) / 1000
    if grid > max(usual, USUAL_SLOT) and len(distinct) >= _TIMES_THAT_PROVE_A_SLOT:
        notes.append(f"All times lie {grid:g} s apart, so that was taken as the slot; set slot if it is not.")
        return grid
    if len(distinct) < 3:
        return usual
    grid = max(grid, _usual_grid(gaps))
    if math.isclose(grid, usual, abs_tol=1e-3):
        return usual
    if grid > usual:
        advice = f"if that is how often the devices look, set slot={grid:g}, or each sighting counts as a contact"
        notes.append(ReadWarning(f"The {len(distinct):,} times lie multiples of {grid:g} s apart: {advice}."))
    elif step is None:
        counted = grid == 1 and distinct[0] <= 1 and np.median(np.diff(distinct)) <= 3
        advice = "if they count steps, set time_unit to a step's length; otherwise " if counted else ""
        notes.append(
            ReadWarning(f"The times do not lie {usual:g} s apart: {advice}set slot to the seconds that a row covers.")
        )
    return usual


def _usual_grid(gaps: NDArray[np.int64]) -> float:
    """The commonest of these milliseconds, in seconds, if nearly all are multiples of it; else 0.

    A logger that is restarted goes on at another phase, which leaves a few gaps off the grid.
    """
    values, counts = np.unique(gaps.clip(1), return_counts=True)
    commonest = values[counts.argmax()]
    return float(commonest) / 1000 if (gaps % commonest == 0).mean() >= _SHARE_ON_A_GRID else 0.0
