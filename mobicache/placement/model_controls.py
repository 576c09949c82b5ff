"""Controls for greedy that hide from it the deadline of each file, or the durations of contacts."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from mobicache.base.checks import check_integer, check_positive
from mobicache.model.problem import MAX_COUNT, Placement, Problem
from mobicache.placement.greedy import check_greedy_size, greedy
from mobicache.placement.registry import strategy


@strategy("one_deadline", size_check=check_greedy_size, draws=False)
def one_deadline(problem: Problem, rng: Generator, *, deadline: float | None = None) -> Placement:
    """Greedy with every file's deadline replaced by the mean over the files, or by `deadline`."""
    if deadline is None and not problem.has_file_deadlines:
        return greedy(problem, rng)
    seconds = float(problem.deadlines.mean()) if deadline is None else check_positive("deadline", deadline)
    if (table := problem.delivery) is not None:  # a measured table must list the deadline
        earlier, at_deadline = table.times < seconds, table.at(min(seconds, table.times[-1]), table.tails.shape[1])
        times, tails = np.append(table.times[earlier], seconds), np.concatenate([table.tails[earlier], [at_deadline]])
        table = replace(table, times=times, tails=tails)
    return greedy(replace(problem, deadline=seconds, delivery=table), rng)


@strategy("no_durations", size_check=check_greedy_size, draws=False)
def no_durations(problem: Problem, rng: Generator, *, per_contact: int = 1) -> Placement:
    """Greedy that assumes every contact to carry `per_contact` segments, however long it lasts."""
    per_contact = check_integer("per_contact", per_contact, maximum=MAX_COUNT)
    fixed = replace(problem, per_contact=per_contact, contact_duration=None, segments_per_second=None, delivery=None)
    return greedy(fixed, rng)
