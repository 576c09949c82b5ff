"""Convert measurements and placements to the rows that are stored, and stored rows back to placements."""

from collections.abc import Callable, Iterator

import numpy as np

from mobicache.evaluation.measures import popular_share
from mobicache.model.arrays import Integers
from mobicache.model.placements import CacheLists, dense_zeros, sparse_placement
from mobicache.model.problem import AnyPlacement
from mobicache.scenario.cases import Cases
from mobicache.store.reader import StoredSweep
from mobicache.store.rows import (
    DAY,
    FILES,
    PLACEMENTS,
    RESULTS,
    USERS,
    Columns,
    Parameters,
    RowBlock,
    RowGroup,
    is_simulated,
)
from mobicache.store.spans import Spans, span_intersection
from mobicache.sweep.job import Job
from mobicache.sweep.measuring import Measurements
from mobicache.sweep.methods.method import Method
from mobicache.sweep.per_file import file_columns

_COLUMNS = ("realization", "user", "file", "segments")

WITH_METRICS = (RESULTS, USERS)

_Rows = tuple[Integers, Columns]  # which of the measured realizations each row is of, and its values


def placement_rows(placements: Integers | list[AnyPlacement]) -> tuple[Integers, Columns]:
    """Convert placements [realization, user, file] to table rows, one for each user and file with a cached segment.

    Return each row's index on the first axis, and the columns `user`, `file` and `segments`.
    A list stands for a single realization, and holds its sparse placement.
    """
    if isinstance(placements, list):
        caches = CacheLists.of(*placements)
        row, user, file, held = np.zeros_like(caches.files), caches.holders(), caches.files, caches.held
    else:
        cells = np.flatnonzero(placements)
        (row, user, file), held = np.unravel_index(cells, placements.shape), placements.take(cells)
    return row, {"user": user.astype(np.int32), "file": file.astype(np.int32), "segments": held.astype(np.int32)}


def stored_placement(
    block: RowBlock | None, realization: int, shape: tuple[int, int], sparse: bool = False
) -> AnyPlacement | None:
    """Return one realization's placement [user, file] from stored rows, or None if the rows do not cover it."""
    if block is None or not span_intersection([(realization, realization + 1)], block.group.spans):
        return None
    rows = slice(*np.searchsorted(block.realizations, [realization, realization + 1]))
    users, files, held = (block.columns[name][rows] for name in _COLUMNS[1:])
    if sparse:
        return sparse_placement(shape, users, files, held.astype(np.int64))
    placement = dense_zeros(shape)
    placement[users, files] = held
    return placement


def stored_placements(stored: StoredSweep, key: tuple[str, str], spans: Spans) -> RowBlock:
    """Return the stored placement rows of one scenario and setting in `spans`, joined into a single block."""
    blocks = (
        RowBlock(PLACEMENTS, RowGroup(*key, block.group.spans), {name: block.columns[name] for name in _COLUMNS})
        for block in stored_blocks(stored, key, spans)
    )
    return RowBlock.joined(blocks)[0]


def stored_blocks(
    stored: StoredSweep, key: tuple[str, str], spans: Spans, table: str = PLACEMENTS
) -> Iterator[RowBlock]:
    """Yield the stored rows of one scenario and strategy setting whose realizations lie in `spans`."""
    for shard in stored.whole_shards(table):
        if span_intersection(spans, shard.coverage.get(key, [])):
            found = (block.cut(spans) for block in shard.blocks() if block.group.key == key)
            yield from (block for block in found if block.group.spans)


def tables_for_method(method: Method, tables: tuple[str, ...]) -> tuple[str, ...]:
    """Return those of a job's tables in which a method has rows. A bound has no caches, so it has only results."""
    return tables if method.has_caches else (RESULTS,)


def result_blocks(
    job: Job, method: Method, cases: Cases, measured: Measurements, parameters: Parameters
) -> Iterator[RowBlock]:
    """Convert one method's measurements to rows, and yield one block of rows for each table that the job stores."""
    numbers, version = cases.realizations[measured.rows], method.version(measured.results["proven_optimal"])
    simulated, kept = is_simulated(parameters), [metric for metric in job.metrics if metric.name not in measured.errors]
    metrics = {metric.name: metric.simulated_version if simulated else metric.version for metric in kept}
    for table in tables_for_method(method, job.tables):
        row_of_cases, columns = _TABLES[table](cases, measured) if table in _TABLES else _of_one(measured.tables[table])
        keys = {"realization": row_of_cases + numbers.start}
        if DAY in cases.columns:
            keys[DAY] = cases.columns[DAY][measured.rows][row_of_cases]
        spans, its_metrics = [(numbers.start, numbers.stop)], metrics if table in WITH_METRICS else {}
        group = RowGroup(job.scenario.identity, method.name, spans, method.options, version, its_metrics)
        yield RowBlock(table, group, keys | columns, parameters)


def _results(cases: Cases, measured: Measurements) -> _Rows:
    """Return the rows of the table `results` for some measurements: one row for each realization."""
    count = len(cases.realizations[measured.rows])
    own = {k: np.full(count, v, bool if k == "proven_optimal" else float) for k, v in measured.results.items()}
    return np.arange(count), own | {name: values[measured.rows] for name, values in cases.columns.items()}


def _users(cases: Cases, measured: Measurements) -> _Rows:
    """Return the rows of the table `users` for some measurements: one row for each realization and user."""
    placements = measured.placements
    assert placements is not None
    count, users = len(placements), placements[0].shape[0]
    # If only these are drawn, the template's ranking and capacities hold for all realizations.
    if isinstance(placements, np.ndarray) and cases.drawn.keys() <= {"rates", "segments"}:
        shares = popular_share(cases.template, placements)
    else:
        rows = range(len(cases.realizations))[measured.rows]
        shares = np.stack([popular_share(cases.problems[row], x) for row, x in zip(rows, placements, strict=True)])
    drawn = {name: values[measured.rows] for name, values in cases.user_columns.items()}
    values = {"contact_rate": drawn["contact_rate"], "popular_share": shares} | drawn | measured.users
    keys: Columns = {"user": np.tile(np.arange(users, dtype=np.int32), count)}
    return np.arange(count).repeat(users), keys | {name: column.ravel() for name, column in values.items()}


def _files(cases: Cases, measured: Measurements) -> _Rows:
    """Return the rows of the table `files`, one for each realization and file."""
    assert measured.placements is not None
    placed = zip(range(len(cases.realizations))[measured.rows], measured.placements, strict=True)
    each = [file_columns(cases, row, x, measured.tables.get(FILES)) for row, x in placed]
    columns = {name: np.concatenate([part[name] for part in each]) for name in each[0]}
    return np.arange(len(each)).repeat(measured.placements[0].shape[1]), columns


def _placements(cases: Cases, measured: Measurements) -> _Rows:
    assert measured.placements is not None
    return placement_rows(measured.placements)


def _of_one(columns: Columns) -> _Rows:
    """Return columns that all belong to a single realization, in the form that the other table builders return."""
    return np.zeros(len(next(iter(columns.values()))), np.int64), columns


_TABLES: dict[str, Callable[[Cases, Measurements], _Rows]] = {
    RESULTS: _results,
    USERS: _users,
    FILES: _files,
    PLACEMENTS: _placements,
}
