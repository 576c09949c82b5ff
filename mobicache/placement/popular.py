"""The baseline that ignores contacts: everyone caches the same files."""

import numpy as np
from numpy.random import Generator

from mobicache.model.arrays import Integers
from mobicache.model.batch import ProblemBatch
from mobicache.model.feasibility import empty_placement
from mobicache.model.problem import Placement, Problem
from mobicache.placement.registry import strategy


def _popular_batch(batch: ProblemBatch) -> Integers:
    template = batch.template
    placements = np.zeros((len(batch), template.users, template.files), np.int64)
    return _fill(placements, template, batch.segments)


@strategy("popular", batch=_popular_batch, draws=False)
def most_popular_first(problem: Problem, rng: Generator) -> Placement:
    """Fill every cache with the most requested files; the last one may be partial."""
    return _fill(empty_placement(problem), problem, problem.segments)


def _fill(placements: Integers, problem: Problem, segments: Integers) -> Integers:
    """`placements` is [..., user, file] and `segments` is [..., file]."""
    files = np.argsort(-problem.popularity, kind="stable")[: problem.capacity.max()]
    sizes = segments[..., None, files]
    taken_before = sizes.cumsum(axis=-1) - sizes
    placements[..., files] = np.clip(problem.capacity[:, None] - taken_before, 0, sizes)
    return placements
