"""The paper's greedy (Algorithm 3), with one kernel for dense rates and one for sparse."""

from functools import partial

import numpy as np
from numpy.random import Generator

from mobicache.model.arrays import Integers
from mobicache.model.batch import ProblemBatch
from mobicache.model.placements import empty_placement, empty_placements, to_dense
from mobicache.model.problem import MAX_SEGMENTS, AnyPlacement, Placement, Problem
from mobicache.model.ratio import dense_score, objective_score
from mobicache.model.stack import Stack, flatten_realizations, is_stackable, stack_of_batch, stack_of_one
from mobicache.model.tables import Tables, dense_tables
from mobicache.model.tails import (
    MAX_TABLE_BYTES,
    check_table_size,
    is_sparse,
    link_count,
    padded_width,
    table_depth,
)
from mobicache.model.terms import Terms, gauss_legendre, objective_terms
from mobicache.placement.greedy.dense import NO_TWINS, fill_dense, fill_stack, find_symmetric_users
from mobicache.placement.greedy.sparse import greedy_on_links, level_budget
from mobicache.placement.greedy.surrogates import submodular_surrogates
from mobicache.placement.registry import strategy
from mobicache.placement.shortlist import shortlisted_files

_SMALL = MAX_TABLE_BYTES // (8 * (MAX_SEGMENTS + 8))
_MAX_LANE_LINKS = 12_000_000  # links × instants of the mean delay, which take about 2 GB


def check_greedy_size(problem: Problem) -> None:
    """Raise TooLargeError if greedy's tables would not fit in the memory limit."""
    if _surely_fits(problem):
        return
    terms, longest = _guiding_terms(problem), int(problem.segments.max())
    depth, copies = table_depth(problem), len(terms.instants)
    if problem.has_file_deadlines:  # a lower bound: the tables are checked again when their files are known
        depth *= min(len(np.unique(problem.deadlines)), max(1, int(problem.room.sum())))
    if is_sparse(problem):
        numbers = (depth + 8) * link_count(problem) + 2 * longest * problem.users
        numbers = copies * (numbers + 3 * problem.users * problem.files * problem.has_tastes) + level_budget(problem)
    else:
        files_differ = problem.has_tastes or problem.has_file_deadlines or not terms.is_linear
        opened = problem.files if files_differ else min(problem.files, int(problem.room.sum()) + 1)
        levels = min(int(problem.segments.sum()), opened * longest) + longest
        numbers = ((depth + 1) * problem.users + levels + 7 * opened) * copies * padded_width(problem)
    check_table_size(problem, numbers, "greedy", "use fewer segments or deadlines, or set negligible rates to 0")


def _guiding_terms(problem: Problem) -> Terms:
    """Return the objective's coarse terms. On very many links the mean delay gets fewer instants, to fit in memory."""
    terms = objective_terms(problem, coarse=True)
    if problem.objective == "mean_delay" and is_sparse(problem):
        most = max(1, _MAX_LANE_LINKS // link_count(problem))
        if most < len(terms.instants):
            instants, shares = gauss_legendre(most)
            return terms._replace(instants=instants, shares=shares)
    return terms


def _surely_fits(problem: Problem) -> bool:
    """Return True for a basic problem that is small whatever its segments are, which spares it the exact sum."""
    users, files = problem.shape
    return (users + 8) * (users + files) <= _SMALL and problem.is_basic


def greedy_batch(batch: ProblemBatch) -> Integers:
    """Return [realization, user, file] the greedy placement of each problem of the batch."""
    placements = empty_placements(batch)
    if not _surely_fits(batch.template):
        for problem in batch:
            check_greedy_size(problem)
    if is_stackable(batch) and batch.template.is_basic:
        _fill_stack(stack_of_batch(batch), flatten_realizations(placements))
    else:
        for problem, placement in zip(batch, placements, strict=True):
            placement[:] = greedy_placement(problem)
    return placements


@strategy(
    "greedy",
    batch=greedy_batch,
    size_check=check_greedy_size,
    draws=False,
    feasible=True,
    sparse_form=lambda problem, rng: _greedy_in_any_form(problem),
)
def greedy(problem: Problem, rng: Generator) -> Placement:
    """Add the segment of highest gain in the problem's objective until the caches are full.

    For a submodular objective this gains at least half as much as the optimum. Any other objective is replaced by
    submodular ones that resemble it. The result is never worse in the objective than greedy's placement for the
    offloading ratio. Ties go to the file of higher weight (p/K for the ratio), then to the first file and user.
    """
    return greedy_placement(problem)


def greedy_placement(problem: Problem) -> Placement:
    """Return the dense placement of the strategy `greedy`, without checking the problem's size."""
    return to_dense(_greedy_in_any_form(problem))


def _greedy_in_any_form(problem: Problem) -> AnyPlacement:
    """Return greedy's placement as its kernel builds it: sparse if few pairs meet, and dense otherwise."""
    if problem.is_basic and not is_sparse(problem):
        placement = empty_placement(problem)
        _fill_stack(stack_of_one(problem), placement)
        return placement
    terms, score = _guiding_terms(problem), partial(objective_score, problem)
    candidates: list[AnyPlacement] = []
    for surrogate in submodular_surrogates(problem, terms):
        if is_sparse(problem):
            candidates.append(greedy_on_links(problem, level_budget(problem), surrogate))
            continue
        candidates.append(placement := empty_placement(problem))
        files = shortlisted_files(problem, surrogate) if problem.has_file_deadlines else None
        _fill_tables(problem, surrogate, tables := dense_tables(problem, files, surrogate), placement)
        if surrogate is terms and files is None and problem.objective != "mean_delay":  # these tables are exact
            score = partial(dense_score, tables)
    if problem.objective == "offloading_ratio":
        return candidates[0]
    return max([*candidates, _greedy_in_any_form(problem.with_objective("offloading_ratio"))], key=score)


def _fill_tables(problem: Problem, terms: Terms, tables: Tables, placement: Placement) -> None:
    """Fill an empty placement for the submodular objective that has these `terms` and dense `tables`."""
    if len(tables.tails) > 1 and len(tables.audiences) == 1:
        tables = _scaled_to_first_gains(tables)
    own_gains = None
    if terms.is_linear and terms.instants[-1] == 0:  # leaving out the last lanes halves the work for the cost
        others, own_gains = map(np.ascontiguousarray, np.hsplit(tables.audiences, [-padded_width(problem)]))
        tables = tables._replace(audiences=others)
    twins = find_symmetric_users(stack_of_one(problem)) if problem.has_basic_delivery else NO_TWINS
    fill_dense(tables, terms.is_linear, own_gains, problem.capacity, twins, placement)


def _scaled_to_first_gains(tables: Tables) -> Tables:
    """Return tables with the same gains, in which a file's weight is the highest gain that its deadline class allows.

    Greedy opens a file when its weight exceeds the best gain, so it then opens fewer files. There must be no tastes.
    """
    highest = (tables.tails[:, 0] @ tables.audiences[0]).max(axis=1)
    highest[highest <= 0] = 1.0
    audiences = (tables.audiences / highest[:, None])[tables.classes]
    return tables._replace(weights=tables.weights * highest[tables.classes], audiences=audiences)


def _fill_stack(stack: Stack, placements: Integers) -> None:
    """Fill empty placements [realization × user, file] for the offloading ratio of each problem of the stack."""
    fill_stack(*stack, find_symmetric_users(stack), placements)
