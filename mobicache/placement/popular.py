"""The baseline that ignores contacts: everyone caches the same files."""

import numpy as np
from numpy.random import Generator

from mobicache.model.arrays import Floats, Integers
from mobicache.model.batch import ProblemBatch
from mobicache.model.placements import empty_placement, empty_placements
from mobicache.model.problem import Placement, Problem
from mobicache.model.stack import collapse_if_shared
from mobicache.placement.registry import strategy


def _popular_batch(batch: ProblemBatch) -> Integers:
    return fill_in_order(
        empty_placements(batch), collapse_if_shared(batch.popularity)[:, None], batch.segments, batch.capacity
    )


@strategy("popular", batch=_popular_batch, draws=False)
def most_popular_first(problem: Problem, rng: Generator) -> Placement:
    """Fill every cache with the most requested files, over all users; the last one may be partial."""
    return fill_in_order(empty_placement(problem), problem.popularity[None], problem.segments, problem.capacity)


def fill_in_order(placements: Integers, scores: Floats, segments: Integers, capacity: Integers) -> Integers:
    """Give each user whole files by falling score, and part of the next. Ties go to the first file.

    `placements` is [..., user, file], `scores` broadcasts to it, `segments` is [..., file] and `capacity` [..., user].
    """
    files = np.argsort(-scores, kind="stable")[..., : capacity.max(initial=0)]
    if is_shared := files.size == files.shape[-1]:  # one order for all, which is quicker to index by
        sizes = segments[..., None, files.ravel()]
    else:
        sizes = np.take_along_axis(segments[..., None, :], files, axis=-1)
    held = np.clip(capacity[..., None] - (sizes.cumsum(axis=-1) - sizes), 0, sizes)
    if is_shared:
        placements[..., files.ravel()] = held
    else:
        np.put_along_axis(placements, files, held, axis=-1)
    return placements
