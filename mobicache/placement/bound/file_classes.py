"""Groups of interchangeable files, so that the bound solves one subproblem for each group."""

from dataclasses import dataclass

import numpy as np

from mobicache.model.arrays import Floats, Integers
from mobicache.model.problem import Problem
from mobicache.placement.shortlist import requester_weights_for, shortlisted_files


@dataclass(frozen=True)
class FileClasses:
    """Classes of interchangeable files, sorted by segments and then by worth.

    Each class has its `segments` (K), the `worth` of one recovered segment (p/K for the ratio), and a `count` of files.
    """

    segments: Integers
    worth: Floats
    count: Floats
    audiences: Floats  # [class, padded requester], or one row for all

    def __len__(self) -> int:
        return len(self.count)

    @property
    def alike(self) -> bool:
        """Whether classes of one K differ in their worth alone, so that a file's profit is convex in that."""
        return len(self.audiences) == 1


def file_classes(problem: Problem) -> tuple[FileClasses, Integers]:
    """Group the files into classes of interchangeable ones. Return the classes, and [file] the class of each file.

    The class is -1 for a file that some optimal placement leaves out.
    """
    worth = problem.popularity / problem.segments
    kept = shortlisted_files(problem)[::-1]
    kept = kept[(worth[kept] > 0) & problem.room.any()]
    kept = kept[np.argsort(problem.segments[kept], kind="stable")]
    opens = np.ones(len(kept), dtype=bool)
    opens[1:] = (np.diff(problem.segments[kept]) != 0) | (np.diff(worth[kept]) != 0)
    if problem.has_tastes:
        opens[1:] |= np.diff(problem.preferences[:, kept]).any(axis=0)
    class_of = np.full(problem.files, -1)
    class_of[kept] = np.cumsum(opens) - 1
    count = np.bincount(class_of[kept]).astype(np.float64)
    first = kept[opens]
    return FileClasses(problem.segments[first], worth[first], count, requester_weights_for(problem, first)), class_of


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
    for segments in np.unique(classes.segments):
        members = np.flatnonzero(classes.segments == segments)
        worth, count = classes.worth[members], classes.count[members]
        anchors = _spaced(worth, step, unlikely)
        position = np.interp(worth / worth[-1], worth[anchors] / worth[-1], np.arange(len(anchors)))
        below = position.astype(np.int64)
        upper_share = count * (position - below)
        split = np.bincount(np.r_[below, below + 1], np.r_[count - upper_share, upper_share])
        kept.extend(members[anchors])
        counts.append(split[: len(anchors)])
    return FileClasses(classes.segments[kept], classes.worth[kept], np.concatenate(counts), classes.audiences)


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
