"""Marks that go wherever a number is shown which a reader could take for more than it is.

A mark is a text of the form "label: meaning". Tables of data hold it in a column: `mark` for the row's strategy,
`baseline_mark` for the strategy that it is compared with, and `NAME_mark` for the measure NAME. A column is present
only if it marks something. Figures and printed tables put the label beside the name, and the meaning in a note.
"""

from collections.abc import Iterable, Iterator

import pandas as pd

from mobicache.store.manifest import Manifest
from mobicache.store.reader import StoredSweep
from mobicache.store.rows import HINDSIGHT

MARK, BASELINE_MARK = "mark", "baseline_mark"
_KEYS = ["scenario", "strategy", "setting"]
SEES_TEST = "unattainable: it is given the contacts of the test windows, which no real system knows"


def strategy_mark(manifest: Manifest, scenario: str, strategy: str, setting: str) -> str | None:
    """Return the mark of a strategy setting in one scenario, or None."""
    # Older folders do not list who asked for the test contacts, but `hindsight` always did.
    asks = strategy == HINDSIGHT or strategy in manifest.sees_test or setting in manifest.sees_test
    return SEES_TEST if asks and manifest.is_replayed(scenario) is not False else None


def measure_mark(manifest: Manifest, scenario: str, measure: str) -> str | None:
    """Return the mark of a measure in one scenario, or None. A metric's `bias` applies where requests are sampled."""
    bias = manifest.metrics.get(measure, {}).get("bias")
    is_sampled = any(key.startswith("requests.") for key in manifest.scenarios[scenario])
    return f"biased: {bias}" if bias and is_sampled else None


def with_marks(table: pd.DataFrame, manifest: Manifest, measures: Iterable[str] = ()) -> pd.DataFrame:
    """Add the columns of marks to a table that has the columns `scenario` and `strategy`."""
    scenarios, settings = table["scenario"], table.get("setting", table["strategy"])
    rows = list(zip(scenarios, table["strategy"], settings, strict=True))
    marks = {row: strategy_mark(manifest, *row) for row in set(rows)}
    columns = {MARK: [marks[row] for row in rows]}
    if "baseline" in table:
        by_setting = {(scenario, setting): mark for (scenario, _, setting), mark in marks.items()}
        columns[BASELINE_MARK] = [by_setting.get(row) for row in zip(scenarios, table["baseline"], strict=True)]
    for measure in measures:
        by_scenario = {scenario: measure_mark(manifest, scenario, measure) for scenario in scenarios.unique()}
        columns[f"{measure}_{MARK}"] = [by_scenario[scenario] for scenario in scenarios]
    return table.assign(**{name: column for name, column in columns.items() if any(column)})


def marked_frames(stored: StoredSweep, table: str) -> Iterator[pd.DataFrame]:
    """Return a stored table shard by shard, with the same columns of marks in each."""
    frames, groups = stored.frames(table), list(stored.groups(table))
    keys = pd.DataFrame([(g.scenario, g.strategy, g.setting) for g in groups], columns=_KEYS).drop_duplicates()
    marks = with_marks(keys, stored.manifest, dict.fromkeys(name for group in groups for name in group.metrics))
    if len(marks.columns) == len(_KEYS):
        return frames

    def with_its_marks(frame: pd.DataFrame) -> pd.DataFrame:
        shared = [key for key in _KEYS if key in frame]
        return frame.merge(marks.drop(columns=[key for key in _KEYS if key not in shared]), how="left", on=shared)

    return map(with_its_marks, frames)


def mark_in(rows: pd.DataFrame, column: str = MARK) -> str | None:
    """Return the mark that any of the rows has in a column, or None."""
    return next(iter(rows[column].dropna()), None) if column in rows else None


def marked(name: str, mark: object) -> str:
    """Return a name with the label of its mark, if it has one.

    >>> marked("hindsight", SEES_TEST), marked("greedy", None)
    ('hindsight (unattainable)', 'greedy')
    """
    label = mark.partition(":")[0] if isinstance(mark, str) else ""
    return f"{name} ({label})" if label and f"({label})" not in name else name


def explained(name: str, mark: str) -> str:
    """Return a sentence that says what the mark of a strategy or measure means."""
    return f"Note that {name} is {mark.removesuffix('.')}."
