"""Break the offloading ratio of a result down by file, for the table `files`."""

from collections.abc import Iterator

import numpy as np

from mobicache.model.arrays import Floats, Integers
from mobicache.model.problem import AnyPlacement, Problem
from mobicache.scenario.cases import Cases
from mobicache.store.rows import RATIO, REQUEST_SHARE, Columns


def file_columns(cases: Cases, row: int, placement: AnyPlacement, simulated: Columns | None) -> Columns:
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


def _expected_ratios(cases: Cases, row: int, placement: AnyPlacement) -> Columns:
    """Return each file's share of the scored requests and its ratio, in the model or in an exact replay.

    Files do not affect each other there. So caches that hold only one file's segments have that file's part of the
    ratio, and each cached file takes one evaluation.
    """
    shares = _request_shares(cases.scored_problems[row])
    parts = np.zeros(len(shares))
    for file, alone in _single_files(placement, np.flatnonzero((placement.sum(axis=0) > 0) & (shares > 0))):
        parts[file] = cases.service(row, alone).offloading_ratio
    ratios = np.divide(parts, shares, out=np.full(len(shares), np.nan), where=shares > 0)
    return {REQUEST_SHARE: shares, RATIO: np.minimum(ratios, 1.0)}


def _single_files(placement: AnyPlacement, files: Integers) -> Iterator[tuple[int, AnyPlacement]]:
    """Yield each of `files` with the placement of that file alone, which is valid until the next one is yielded."""
    if not isinstance(placement, np.ndarray):
        for file in files.tolist():
            yield file, placement.multiply(np.arange(placement.shape[1]) == file)
        return
    alone = np.zeros_like(placement)
    for file in files.tolist():
        alone[:, file] = placement[:, file]
        yield file, alone
        alone[:, file] = 0
