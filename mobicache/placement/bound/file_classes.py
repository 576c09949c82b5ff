"""Groups of interchangeable files, so that the bound solves one subproblem for each group."""

from dataclasses import dataclass

import numpy as np

from mobicache.model.arrays import Floats, Integers
from mobicache.model.problem import Problem
from mobicache.model.tails import requester_weights
from mobicache.model.terms import objective_terms
from mobicache.placement.shortlist import shortlisted_files


@dataclass(frozen=True)
class FileClasses:
    """Classes of interchangeable files, sorted by segments, then by deadline, then by worth.

    Each class has its `segments` (K), the `worth` of one recovered segment (p/K for the ratio), and a `count` of files.
    `files` names one file of each class.
    """

    files: Integers
    segments: Integers
    deadlines: Floats
    worth: Floats
    count: Floats
    audiences: Floats  # [class, padded requester], or one row for all

    def __len__(self) -> int:
        return len(self.count)

    def groups(self) -> list[Integers]:
        """Return the indices of the classes, split into groups that have the same segments and deadline."""
        is_last = (np.diff(self.segments) != 0) | (np.diff(self.deadlines) != 0)
        return np.split(np.arange(len(self)), np.flatnonzero(is_last) + 1)

    @property
    def alike(self) -> bool:
        """Whether classes of one group differ in their worth alone, so that a file's profit is convex in that."""
        return len(self.audiences) == 1


def file_classes(problem: Problem) -> tuple[FileClasses, Integers]:
    """Group the files into classes of interchangeable ones. Return the classes, and [file] the class of each file.

    The class is -1 for a file that some optimal placement leaves out.
    """
    worth, deadlines = objective_terms(problem).weights, problem.deadlines
    kept = shortlisted_files(problem)[::-1]
    kept = kept[(worth[kept] > 0) & problem.room.any()]
    kept = kept[np.lexsort((worth[kept], deadlines[kept], problem.segments[kept]))]
    opens = np.ones(len(kept), dtype=bool)
    opens[1:] = np.diff([problem.segments[kept], deadlines[kept], worth[kept]]).any(axis=0)
    if problem.has_tastes:
        opens[1:] |= np.diff(problem.preferences[:, kept]).any(axis=0)
    class_of = np.full(problem.files, -1)
    class_of[kept] = np.cumsum(opens) - 1
    count = np.bincount(class_of[kept]).astype(np.float64)
    first = kept[opens]
    audiences = requester_weights(problem, first)
    return FileClasses(first, problem.segments[first], deadlines[first], worth[first], count, audiences), class_of


def coarsen_classes(classes: FileClasses, step: float, unlikely: float) -> FileClasses:
    """Merge file classes into fewer whose bound is no lower: a factor `step` apart in worth, and wider below
    `unlikely`.

    A file's profit is a maximum of functions linear in its worth, so it is convex in it: splitting a file between
    the kept classes on either side can only raise the bound, and does so only to second order.
    """
    if not classes.alike:
        return classes
    kept: list[int] = []
    counts = []
    for members in classes.groups():
        worth, count = classes.worth[members], classes.count[members]
        anchors = _spaced(worth, step, unlikely)
        position = np.interp(worth / worth[-1], worth[anchors] / worth[-1], np.arange(len(anchors)))
        below = position.astype(np.int64)
        upper_share = count * (position - below)
        split = np.bincount(np.r_[below, below + 1], np.r_[count - upper_share, upper_share])
        kept.extend(members[anchors])
        counts.append(split[: len(anchors)])
    files, segments, deadlines = classes.files[kept], classes.segments[kept], classes.deadlines[kept]
    return FileClasses(files, segments, deadlines, classes.worth[kept], np.concatenate(counts), classes.audiences)


def _spaced(rising: Floats, step: float, unlikely: float) -> list[int]:
    """Return indices of `rising`, from its first to its last, whose values are about a factor `step` apart.

    Below the value `unlikely` the factor grows with each index.
    """
    picked = [len(rising) - 1]
    while picked[-1] > 0:
        if rising[picked[-1]] < unlikely:
            step = max(step * step, 2.0)
        picked.append(max(int(np.searchsorted(rising, rising[picked[-1]] / step)) - 1, 0))
    return picked[::-1]
