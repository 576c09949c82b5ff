"""Attach warning marks, such as "biased" or "unattainable", to numbers that a reader could misinterpret.

A mark is a text of the form "label: meaning". Tables of data hold it in a column: `mark` for the row's strategy,
`baseline_mark` for the strategy that it is compared with, and `NAME_mark` for the measure NAME. A column is present
only if it marks something. Figures and printed tables put the label beside the name, and the meaning in a note.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from mobicache.store.manifest import METRIC, NOISE_BIAS, Manifest, is_built_in_version
from mobicache.store.reader import StoredSweep
from mobicache.store.rows import HINDSIGHT, is_simulated
from mobicache.store.shards import Coverage
from mobicache.store.spans import missing_spans

MARK, BASELINE_MARK = "mark", "baseline_mark"
_KEYS = ["scenario", "strategy", "setting"]
SEES_TEST = "unattainable: it is given the contacts of the test windows, which no real system knows"
_FAILED = "incomplete: its failed realizations are left out, which biases its mean if they differ from the others"
_WITH_HELPERS = "mixed with helpers: they request nothing, yet each counts here as one user"
# The biases of values that were stored before these metrics were revised.
_FIRST_REVISION_BIASES = {"fairness": NOISE_BIAS, "uploads": "it is weighted by requests, and so leaves out helpers"}


def strategy_mark(manifest: Manifest, scenario: str, strategy: str, setting: str) -> str | None:
    """Return the warning "unattainable" if a strategy is given the test contacts of a scenario, and None otherwise.

    `setting` is the strategy's name with its options, and `scenario` is the scenario's identity.
    """
    # Older folders do not list who asked for the test contacts, but `hindsight` always did.
    asks = strategy == HINDSIGHT or strategy in manifest.sees_test or setting in manifest.sees_test
    return SEES_TEST if asks and manifest.is_replayed(scenario) is not False else None


def measure_mark(manifest: Manifest, scenario: str, measure: str) -> str | None:
    """Return a warning that a metric's stored values are biased in one scenario, or None if no bias is known.

    The warning has the form "biased: reason", or "perhaps biased: reason" if the folder does not record whether a
    user's metric is biased. Only a scenario that simulates random requests gets one, because other scenarios compute
    their metrics exactly. `measure` is the metric's name, and `scenario` is the scenario's identity.
    """
    if measure not in manifest.metrics or not is_simulated(manifest.scenarios[scenario]):
        return None
    if "bias" in manifest.metrics[measure]:
        bias = manifest.metrics[measure]["bias"]
    elif (code := manifest.code.get(METRIC, {}).get(measure)) and not all(map(is_built_in_version, code.versions)):
        return f"perhaps biased: {NOISE_BIAS}"  # an older folder does not say what a user's metric reads
    else:
        bias = _FIRST_REVISION_BIASES.get(measure)
    return f"biased: {bias}" if bias else None


def user_marks(manifest: Manifest, scenarios: Iterable[str], spread: str | None, y: str) -> dict[str, str]:
    """Return the warnings for a figure that shows one value for each user, keyed by the column that each concerns.

    A metric by which users are sorted is biased by sampling noise in a simulation. In other scenarios, a metric's
    values can include those of helpers, which request nothing.

    Args:
        spread: the column by which users are sorted: that of a distribution, or that of the bins.
        y: the column whose values are shown.
    """
    marks = {}
    for parameters in (manifest.scenarios[scenario] for scenario in scenarios):
        if is_simulated(parameters):  # a helper has no value here, except for what it uploads
            if spread in manifest.metrics:
                marks[str(spread)] = f"biased: {NOISE_BIAS}"
        elif y in manifest.metrics and (parameters.get("helpers") or parameters.get("helper_positions")):
            marks.setdefault(y, _WITH_HELPERS)
    return marks


def _has_failed_rows(manifest: Manifest, coverage: Coverage, scenario: str, setting: str) -> bool:
    """Return whether some realizations of a scenario and strategy setting are missing because they failed."""
    spans = coverage.get((scenario, setting), [])
    if scenario not in manifest.requested or setting not in manifest.wanted(scenario)[0]:
        return len(spans) > 1  # the failures of earlier runs are known only by the gaps that they left
    return bool(manifest.failure_count and missing_spans(spans, manifest.wanted(scenario)[1]))


def with_marks(
    table: pd.DataFrame, manifest: Manifest, measures: Iterable[str] = (), coverage: Coverage | None = None
) -> pd.DataFrame:
    """Add the columns of marks to a table that has the columns `scenario` and `strategy`.

    For a table of means, `coverage` gives the stored realizations, so that means without the failed ones are marked.
    """
    scenarios, settings = table["scenario"], table.get("setting", table["strategy"])
    rows = list(zip(scenarios, table["strategy"], settings, strict=True))
    marks = {row: strategy_mark(manifest, *row) for row in set(rows)}
    if coverage is not None:
        failed = (row for row, mark in marks.items() if not mark and _has_failed_rows(manifest, coverage, *row[::2]))
        marks |= dict.fromkeys(failed, _FAILED)
    columns: dict[str, Any] = {MARK: [marks[row] for row in rows]}
    if "baseline" in table:
        by_setting = {(scenario, setting): mark for (scenario, _, setting), mark in marks.items()}
        columns[BASELINE_MARK] = [by_setting.get(row) for row in zip(scenarios, table["baseline"], strict=True)]
    for measure in measures:
        by_scenario = {scenario: measure_mark(manifest, scenario, measure) for scenario in scenarios.unique()}
        column = columns[f"{measure}_{MARK}"] = [by_scenario[scenario] for scenario in scenarios]
        if manifest.failure_count and (measured := table.get(f"{measure}_realizations")) is not None:
            for row in np.flatnonzero((measured > 0) & (measured < table["realizations"])):
                column[row] = column[row] or _FAILED
    return table.assign(**{name: column for name, column in columns.items() if any(column)})


def marked_frames(stored: StoredSweep, table: str) -> Iterator[pd.DataFrame]:
    """Return an iterator over the rows of a stored table, with one DataFrame for each Parquet file.

    If any strategy or metric in the table needs a warning, such as "biased", every DataFrame gets a column for it.
    """
    frames, groups = stored.frames(table), list(stored.groups(table))
    keys = pd.DataFrame([(g.scenario, g.strategy, g.setting) for g in groups], columns=_KEYS).drop_duplicates()
    marks = with_marks(keys, stored.manifest, dict.fromkeys(name for group in groups for name in group.metrics))
    if len(marks.columns) == len(_KEYS):
        return frames

    def with_its_marks(frame: pd.DataFrame) -> pd.DataFrame:
        shared = [key for key in _KEYS if key in frame]
        return frame.merge(marks.drop(columns=[key for key in _KEYS if key not in shared]), how="left", on=shared)

    return map(with_its_marks, frames)


def find_mark(rows: pd.DataFrame, column: str = MARK) -> str | None:
    """Return the first warning text in a column of `rows`, or None if the column is empty or does not exist."""
    return next(iter(rows[column].dropna()), None) if column in rows else None


def with_mark_label(name: str, mark: object) -> str:
    """Return a name with the label of its mark, if it has one.

    >>> with_mark_label("hindsight", SEES_TEST), with_mark_label("greedy", None)
    ('hindsight (unattainable)', 'greedy')
    """
    label = mark.partition(":")[0] if isinstance(mark, str) else ""
    return f"{name} ({label})" if label and f"({label})" not in name else name


def explain_mark(name: str, mark: str) -> str:
    """Return a sentence that says what the mark of a strategy or measure means."""
    return f"Note that {name} is {mark.removesuffix('.')}."
