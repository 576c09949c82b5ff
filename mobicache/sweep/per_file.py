"""Break the offloading ratio of a result down by file, for the table `files`."""

import numpy as np

from mobicache.model.arrays import Floats
from mobicache.model.problem import Placement, Problem
from mobicache.scenario.cases import Cases
from mobicache.store.rows import RATIO, REQUEST_SHARE, Columns


def file_columns(cases: Cases, row: int, placement: Placement, simulated: Columns | None) -> Columns:
    """Return the columns of the table `files` for one placement, each as [file].

    Args:
        row: The index of the realization in `cases`.
        simulated: Each file's share of the requests and its ratio, if a simulation has counted them.
    """
    problem = cases.problems[row]
    described: Columns = {
        "file": np.arange(problem.files, dtype=np.int32),
        "segments": problem.segments.astype(np.int32),
        "popularity": _request_shares(problem),
        "copies": placement.sum(axis=0) / problem.segments,
    }
    return described | (simulated or _expected_ratios(cases, row, placement))


def _request_shares(problem: Problem) -> Floats:
    """Return each file's share of the requests of all users."""
    return np.array(problem.demand @ problem.preferences if problem.has_tastes else problem.popularity)


def _expected_ratios(cases: Cases, row: int, placement: Placement) -> Columns:
    """Return each file's share of the scored requests and its ratio, in the model or in an exact replay.

    Files do not affect each other there. So caches that hold only one file's segments have that file's part of the
    ratio, and each cached file takes one evaluation.
    """
    shares = _request_shares(cases.scored_problems[row])
    parts, alone = np.zeros(len(shares)), np.zeros_like(placement)
    for file in np.flatnonzero(placement.any(axis=0) & (shares > 0)):
        alone[:, file] = placement[:, file]
        parts[file] = cases.service(row, alone).offloading_ratio
        alone[:, file] = 0
    ratios = np.divide(parts, shares, out=np.full(len(shares), np.nan), where=shares > 0)
    return {REQUEST_SHARE: shares, RATIO: np.minimum(ratios, 1.0)}
