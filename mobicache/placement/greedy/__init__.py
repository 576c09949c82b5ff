"""The paper's greedy (Algorithm 3), with one kernel for dense rates and one for sparse."""

from numpy.random import Generator

from mobicache.model.arrays import Integers
from mobicache.model.batch import ProblemBatch
from mobicache.model.placements import empty_placement, empty_placements
from mobicache.model.problem import MAX_SEGMENTS, Placement, Problem
from mobicache.model.stack import Stack, flatten_realizations, is_stackable, stack_of_batch, stack_of_one
from mobicache.model.tails import (
    MAX_TABLE_BYTES,
    check_table_size,
    is_sparse,
    link_count,
    padded_width,
    table_depth,
)
from mobicache.placement.greedy.dense import fill_dense, find_symmetric_users
from mobicache.placement.greedy.sparse import fill_sparse, level_budget
from mobicache.placement.registry import strategy

_SMALL = MAX_TABLE_BYTES // (8 * (MAX_SEGMENTS + 8))


def check_greedy_size(problem: Problem) -> None:
    if _surely_fits(problem):
        return
    depth, longest = table_depth(problem), int(problem.segments.max())
    if is_sparse(problem):
        numbers = (depth + 8) * link_count(problem) + 2 * longest * problem.users + level_budget(problem)
        numbers += 3 * problem.users * problem.files * problem.has_tastes
    else:
        opened = problem.files if problem.has_tastes else min(problem.files, int(problem.room.sum()) + 1)
        levels = min(int(problem.segments.sum()), opened * longest) + longest
        numbers = ((depth + 1) * problem.users + levels + 7 * opened) * padded_width(problem)
    check_table_size(problem, numbers, "greedy", "use fewer segments, or set negligible rates to 0")


def _surely_fits(problem: Problem) -> bool:
    """True for small problems whatever their segments, which spares them the exact sum."""
    users, files = problem.shape
    return (users + 8) * (users + files) <= _SMALL


def greedy_batch(batch: ProblemBatch) -> Integers:
    placements = empty_placements(batch)
    if not _surely_fits(batch.template):
        for problem in batch:
            check_greedy_size(problem)
    if is_stackable(batch):
        _fill_dense(stack_of_batch(batch), flatten_realizations(placements))
    else:
        for problem, placement in zip(batch, placements, strict=True):
            _fill(problem, placement)
    return placements


@strategy("greedy", batch=greedy_batch, size_check=check_greedy_size, draws=False, feasible=True)
def greedy(problem: Problem, rng: Generator) -> Placement:
    """Add the segment of highest gain until the caches are full; at least half of the optimum.

    Ties go to the file of higher p/K, then to the first file, then to the first user.
    """
    placement = empty_placement(problem)
    _fill(problem, placement)
    return placement


def _fill(problem: Problem, placement: Placement) -> None:
    if is_sparse(problem):
        fill_sparse(problem, placement, level_budget(problem))
    else:
        _fill_dense(stack_of_one(problem), placement)


def _fill_dense(stack: Stack, placements: Integers) -> None:
    fill_dense(*stack, find_symmetric_users(stack), placements)
