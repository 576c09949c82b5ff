"""The delivery tables and the objective's coefficients together, as the arrays that kernels take.

Files with the same deadline form a *class* and share one delivery table. A *lane* is a requester at one of the
objective's instants (see `model.terms`), so a table has one copy of the requesters for each instant.
"""

from typing import NamedTuple

import numpy as np

from mobicache.model.arrays import Floats, Integers
from mobicache.model.problem import Problem
from mobicache.model.tails import (
    LinkDelivery,
    Links,
    check_table_size,
    dense_tails,
    link_count,
    padded_width,
    requester_weights,
    table_depth,
)
from mobicache.model.terms import Terms, objective_terms

_ADVICE = "use fewer segments or fewer distinct deadlines, or set negligible rates to 0"


class Tables(NamedTuple):
    """The dense tables of some files. A file's *rank* is its position in `files`."""

    weights: Floats  # [rank]
    sizes: Integers  # [rank] K
    steps: Floats  # [row, segments lacking]
    step_rows: Integers  # [rank]
    audiences: Floats  # [rank, lane] the weight of each lane; without tastes, one row for all files
    classes: Integers  # [rank]
    tails: Floats  # [class, z, holder, lane], where lane = copy × padded users + requester
    files: Integers  # [rank]


def deadline_classes(problem: Problem, files: Integers) -> tuple[Floats, Integers]:
    """Return [class] the distinct deadlines of `files` in rising order, and [rank] the class of each of `files`."""
    if not problem.has_file_deadlines:
        return np.array([problem.deadline]), np.zeros(len(files), np.int64)
    deadlines, classes = np.unique(problem.deadlines[files], return_inverse=True)
    return deadlines, classes.astype(np.int64)


def dense_tables(problem: Problem, files: Integers | None = None, terms: Terms | None = None) -> Tables:
    """Return the dense tables of `files`, by default all, for `terms`, by default those of the problem's objective."""
    terms = objective_terms(problem) if terms is None else terms
    files = np.arange(problem.files) if files is None else files
    deadlines, classes = deadline_classes(problem, files)
    width, copies = padded_width(problem), len(terms.instants)
    shape = (len(deadlines), table_depth(problem), problem.users, copies, width)
    rows = shape[0] * shape[1] * shape[2] + len(files) * problem.has_tastes
    check_table_size(problem, rows * copies * width, "the delivery tables", _ADVICE)
    tails = np.empty(shape)
    for table, deadline in zip(tails, deadlines.tolist(), strict=True):
        if copies == 1:
            dense_tails(problem, deadline * terms.instants[0], out=table.reshape(*shape[1:3], width))
        else:
            for copy, instant in enumerate(terms.instants.tolist()):
                table[:, :, copy] = dense_tails(problem, deadline * instant)
    requests = requester_weights(problem, files)
    audiences = (requests[:, None] * terms.shares[:, None]).reshape(len(requests), copies * width)
    by_rank = (terms.weights[files], problem.segments[files], terms.steps, terms.step_rows[files])
    return Tables(*by_rank, audiences, classes, tails.reshape(*shape[:3], copies * width), files)


def link_tables(
    problem: Problem, files: Integers | None = None, terms: Terms | None = None
) -> tuple[Links, Integers, Floats]:
    """Return the sparse delivery tables of `files`, [rank] each file's class, and [lane] each lane's weight.

    The links' `requesters` are lanes, copy × users + requester, and their `tails` are [class, z, link]. The weights of
    the lanes leave out tastes. `files` and `terms` have the defaults of `dense_tables`.
    """
    terms = objective_terms(problem) if terms is None else terms
    deadlines, classes = deadline_classes(problem, np.arange(problem.files) if files is None else files)
    depth, copies = table_depth(problem), len(terms.instants)
    check_table_size(problem, len(deadlines) * depth * copies * link_count(problem), "the delivery tables", _ADVICE)
    links = LinkDelivery(problem)
    tails = np.empty((len(deadlines), depth, len(links.requesters), copies))
    for table, deadline in zip(tails, deadlines.tolist(), strict=True):
        for copy, instant in enumerate(terms.instants.tolist()):
            table[:, :, copy] = links.tails(deadline * instant)
    lanes = (links.requesters[:, None] + problem.users * np.arange(copies)).ravel()
    weights = (terms.shares[:, None] * problem.demand).ravel()
    return Links(links.starts * copies, lanes, tails.reshape(len(deadlines), depth, len(lanes))), classes, weights
