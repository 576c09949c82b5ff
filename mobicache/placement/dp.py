"""The paper's optimal algorithm (Algorithm 2): stages are files, and the state is each user's free space.

    best_f[state] = max over columns x ≤ state of weight_f utility_f[x] + best_{f−1}[state − x]

A *column* gives each user's segments of one file. States and columns are numbered alike, as digits with one place for
each user that has a cache, so `state − x` is a subtraction of two numbers.
"""

import math
from functools import cache, partial

import numpy as np
from numpy.random import Generator

from mobicache.base.errors import TooLargeError
from mobicache.base.kernels import inline_kernel, no_alloc_kernel
from mobicache.model.arrays import Floats, Integers
from mobicache.model.convolution import add_holder, copy_levels, expected_segments, reset_collected
from mobicache.model.problem import Problem
from mobicache.model.terms import objective_terms
from mobicache.placement.registry import Solution, strategy
from mobicache.placement.shortlist import (
    Shortlist,
    as_placement,
    build_shortlist,
    check_search_size,
    requester_weights_row,
    shortlisted_files,
    shortlisted_sizes,
)

MAX_STEPS = 10**12
MAX_STORED_VALUES = 10**8
_INNER_STATES = 256  # the last users' states form one vector, of at most this length


def _check_size(problem: Problem) -> None:
    """Raise TooLargeError if the dynamic programme would take too many steps or store too many values."""
    room = problem.room[problem.room > 0]
    digits = float(np.log10(room + 1.0).sum())
    spare_digits = math.log10(MAX_STORED_VALUES) - digits
    if spare_digits < 0:
        sizes = shortlisted_sizes(problem)
    else:
        files = shortlisted_files(problem)
        sizes = problem.segments[files]
        # Files of one size and deadline share a table of utilities, unless there are tastes.
        kinds = np.c_[sizes, problem.deadlines[files], files * problem.has_tastes]
        kinds, counts = np.unique(kinds, axis=0, return_counts=True)
        lanes = problem.users * len(objective_terms(problem).instants)
        steps = sum(_steps(room, int(size), count, lanes) for size, count in zip(kinds[:, 0], counts, strict=True))
        if steps <= MAX_STEPS and math.log10(len(sizes) + len(kinds)) <= spare_digits:
            return check_search_size("dp", problem)
    raise TooLargeError(
        f"dp is exponential in the users: {len(room):,} caches of up to {room.max():,} segments have about "
        f"10^{digits:.0f} states for each of {len(sizes):,} files, which is too many; "
        "use exact for a proven optimum, or refined or greedy"
    )


def _steps(room: Integers, size: int, files: int, lanes: int) -> float:
    """Estimate how many numbers the dynamic programme touches for `files` files of `size` segments."""
    outer = _outer_users(room)
    most = np.minimum(room, size).astype(float)
    outer_pairs = ((most + 1) * (room + 1 - most / 2))[:outer].prod()
    stage = outer_pairs * (most[outer:] + 1).prod() * ((room[outer:] + 1).prod() / 2 + 32)
    return float(files * stage + (most + 1).prod() * size * most.max(initial=1) * (lanes + 32))


def _outer_users(room: Integers) -> int:
    """Return how many of the first users are looped over. The states of the remaining users form one vectorised row."""
    return int((np.cumprod(room[::-1] + 1) > _INNER_STATES).sum())


@strategy("dp", size_check=_check_size, draws=False)
def dynamic_programme(problem: Problem, rng: Generator) -> Solution:
    """Find an optimal placement by dynamic programming over the files. The time is exponential in the number of
    users.
    """
    short = build_shortlist(problem)
    held = np.zeros((len(short.files), problem.users), np.int64)
    holders = np.flatnonzero(short.room)
    if len(holders):
        room = short.room[holders]
        table = cache(partial(_utility, short, holders))
        audiences = (requester_weights_row(short.audiences, rank) for rank in range(len(held)))
        utilities = list(map(table, short.sizes.tolist(), short.step_rows.tolist(), short.classes.tolist(), audiences))
        stages = _stages(short, utilities, room)
        for rank in reversed(range(len(held))):
            held[rank, holders] = _best_column(short.weights[rank], utilities[rank], stages[rank], room)
            room = room - held[rank, holders]
    return Solution(as_placement(problem, short, held), proven_optimal=True, gap=0.0)


def _utility(
    short: Shortlist, holders: Integers, size: int, step_row: int, deadline_class: int, audience: int
) -> Floats:
    """Return a file's mean utility over its requesters for every way to cache it, with one array axis for each
    holder.
    """
    most, demand = np.minimum(short.room[holders], size), short.audiences[audience]
    utility = np.empty(most + 1)
    levels = np.empty(((len(holders) + 1) * (size + 1), len(demand)))
    tails, steps = short.tails[deadline_class], short.steps[step_row]
    _fill_utility(tails, steps, demand, holders, most, size, levels, np.zeros_like(most), utility.ravel())
    return utility


def _stages(short: Shortlist, utilities: list[Floats], room: Integers) -> Floats:
    """Return the table of the dynamic programme: [rank][free space] the best value from the files before `rank`."""
    outer = _outer_users(room)
    inner = np.indices((room[outer:] + 1).tolist()).reshape(len(room) - outer, int((room[outer:] + 1).prod()))
    overflows = (inner[:, :, None] + inner[:, None, :] > room[outer:, None, None]).any(axis=0)
    penalties = np.where(overflows, -np.inf, 0.0)
    strides = np.cumprod(np.append(room[:outer] + 1, 1)[::-1])[-2::-1].copy()
    digits = np.zeros((3, outer), np.int64)
    stages = np.zeros((len(short.files), *(room + 1)))
    rows = stages.reshape(len(stages), -1, len(penalties))
    for rank in range(len(stages) - 1):
        utility = utilities[rank]
        worth = np.full(room + 1, -np.inf)
        worth[tuple(map(slice, utility.shape))] = short.weights[rank] * utility
        most = np.minimum(room[:outer], short.sizes[rank])
        _next_stage(rows[rank], worth.reshape(rows[rank].shape), penalties, room, most, strides, digits, rows[rank + 1])
    return stages


def _best_column(weight: float, utility: Floats, earlier: Floats, room: Integers) -> Integers:
    """Return how many segments of one file each holder caches at the optimum, given the table of the `earlier` files.

    Of equally good columns the largest is taken, so that no space is left over.
    """
    most = np.minimum(room, np.array(utility.shape) - 1)
    falling_columns = utility[tuple(slice(top, None, -1) for top in most)]
    totals = weight * falling_columns + earlier[tuple(map(slice, room - most, room + 1))]
    return most - np.unravel_index(totals.argmax(), totals.shape)


@no_alloc_kernel
def _fill_utility(
    tails: Floats,
    steps: Floats,
    demand: Floats,
    holders: Integers,
    most: Integers,
    size: int,
    levels: Floats,
    column: Integers,
    utility: Floats,
) -> None:
    """Write into `utility` a file's mean utility for every column, that is, for every count of segments at each holder.

    `levels` stacks the convolutions of the first 0, 1, 2... holders, so a column redoes only the holders that changed.
    """
    reset_collected(levels, size, demand)
    changed = 0
    for index in range(len(utility)):
        for place in range(max(changed, 0), len(holders)):
            base = (place + 1) * (size + 1)
            copy_levels(levels, base - size - 1, base, size)
            if column[place]:
                add_holder(levels, base, size, tails, holders[place], column[place])
        last = len(holders) * (size + 1)  # these levels are convolved anew for every column, so they can be scaled
        for level in range(1, size + 1):
            for lane in range(len(demand) if steps[size - level + 1] != 1 else 0):
                levels[last + level, lane] *= steps[size - level + 1]
        utility[index] = expected_segments(levels, last, size)
        changed = _increment_digits(column, most)


@no_alloc_kernel
def _next_stage(
    earlier: Floats,
    worth: Floats,
    penalties: Floats,
    room: Integers,
    most: Integers,
    strides: Integers,
    digits: Integers,
    later: Floats,
) -> None:
    """Compute the dynamic programme's table `later` from the table `earlier` and one more file's value in each column.

    The tables are [outer state, inner state]. `most`, `strides` and `digits` describe the outer users.
    """
    column, rest, free = digits[0], digits[1], digits[2]
    while True:
        shift = _flat_index(column, strides)
        for place in range(len(free)):
            free[place] = room[place] - column[place]
        while True:
            source = _flat_index(rest, strides)
            _combine(earlier, source, worth, shift, penalties, later)
            if _increment_digits(rest, free) < 0:
                break
        if _increment_digits(column, most) < 0:
            break


@inline_kernel
def _combine(earlier: Floats, source: int, worth: Floats, shift: int, penalties: Floats, later: Floats) -> None:
    """Update one row of the dynamic programme with every pair of an inner state and an inner column (a max-plus
    product).

    A pair that overflows a cache gets a penalty of −inf and is not skipped, so that the loop vectorises.
    """
    states = len(penalties)
    for column in range(states):
        added = worth[shift, column]
        if added > -np.inf:
            targets = later[source + shift, column:]
            for state in range(states - column):
                total = earlier[source, state] + added + penalties[column, state]
                targets[state] = max(targets[state], total)


@inline_kernel
def _increment_digits(digits: Integers, most: Integers) -> int:
    """Add 1 to a mixed-radix number in place. Return the first digit that changed, or −1 if it wrapped round to
    zero.
    """
    for place in range(len(digits) - 1, -1, -1):
        if digits[place] < most[place]:
            digits[place] += 1
            return place
        digits[place] = 0
    return -1


@inline_kernel
def _flat_index(digits: Integers, strides: Integers) -> int:
    """Return the position in a flat array of the multi-dimensional index `digits`."""
    number = 0
    for place in range(len(digits)):
        number += digits[place] * strides[place]
    return number
