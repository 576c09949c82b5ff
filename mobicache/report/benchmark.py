"""Write the report of a benchmark run: the ranking, the tables for each scenario, the figures and the page."""

import math
from typing import Any

import pandas as pd

from mobicache.base.files import atomic_write, write_csv, write_text
from mobicache.report.page import Section, write_page
from mobicache.report.ranking import FINISHED, BenchmarkResults, performance_profile
from mobicache.report.tables import Cell, CompactTable, TextTable
from mobicache.store.reader import StoredSweep

Row = dict[Any, Any]

_SCORE = (
    "The score is the mean, over the {scenarios} core scenarios, of the net offloading ratio: the share of the "
    "requested files that comes from caches, less what the base station sends to refill the caches after the warm-up. "
    "All methods get the same draws ({realizations} of each scenario), and ± gives 95% Student t intervals. A method "
    "shares the rank of the methods just above it, unless one of them is clearly better by their paired difference."
)
_UNFINISHED = "A scenario that a method did not finish counts as 0 in its score."
_APART = "These methods ask for the contacts of the test windows, which no real system knows, so they have no rank."
_COLUMNS = (
    "The difference is paired. The bound holds for fixed placements on Poisson contacts. The time is that of one "
    "placement, or of a policy's whole simulation."
)
_REAL = (
    "Real traces are not in the score. Their intervals cover the random files and requests, but not other days or "
    "people."
)
_SEVERAL_SETTINGS = (
    "Several settings of {name} ran on the seeds for reporting. If you report the best one, its score is too high; "
    "choose the options with --tuning."
)


def publish_benchmark(stored: StoredSweep) -> Section:
    """Write ranking.csv and the other files of a benchmark's report into its folder, and return its page section."""
    from mobicache.report.benchmark_figures import figure_files  # matplotlib takes long to import

    results, folder, manifest = BenchmarkResults(stored), stored.folder, stored.manifest
    ranking, by_scenario, label = results.ranking, results.by_scenario, results.label
    profile, compact = performance_profile(by_scenario), ranking_for_a_paper(results)
    files, tables = figure_files(ranking, profile, label), _summary_tables(results)
    section = Section(
        title=label if manifest.config["title"] == "sweep" else f"{manifest.config['title']}: {label}",
        tables=tables,
        pictures=[("the scores", files["ranking.png"]), ("the performance profile", files["profile.png"])],
        folded_tables={
            f"{each['name']}: {each['description']}": _scenario_table(by_scenario[by_scenario["name"] == each["name"]])
            for each in results.record["scenarios"]
        },
        settings={"command": manifest.command} | manifest.versions[-1],
        failure_count=manifest.failure_count,
        failures=[(manifest.describe(f), manifest.rerun_command(f), f.traceback) for f in manifest.failures],
    )
    for name, frame in (("ranking", ranking), ("scenarios", by_scenario), ("profile", profile)):
        write_csv(folder / f"{name}.csv", [frame])
    for name, content in files.items():
        with atomic_write(folder / name) as file:
            file.write(content)
    write_text(folder / "table.tex", compact.as_latex())
    write_text(folder / "table.md", compact.as_markdown())
    write_page(folder, section.title, [section])
    return section


def _summary_tables(results: BenchmarkResults) -> dict[str, TextTable]:
    """Return the ranking, the methods without a rank, the comparisons for each scenario, and any unfinished work."""
    ranking, rows = results.ranking, results.by_scenario
    apart = ranking[ranking["sees_test"]]
    tables = {
        "Ranking": _ranking_table(ranking[~ranking["sees_test"]], _ranking_notes(results)),
        "Apart from the ranking": _ranking_table(apart, [_APART]),
        "Core scenarios": _comparison_table(rows[rows["is_core"]], [_COLUMNS]),
        "Real traces": _comparison_table(rows[~rows["is_core"]], [_REAL]),
        "Not finished": TextTable(
            ["method", "status", "scenarios", "reason"],
            [
                [str(setting), str(status), ", ".join(group["name"]), group["reason"].iloc[0]]
                for (setting, status), group in rows[rows["status"] != FINISHED].groupby(["setting", "status"])
            ],
            [],
        ),
    }
    return {heading: table for heading, table in tables.items() if table.rows}


def _score_definition(results: BenchmarkResults) -> str:
    """Return the sentences that define the score, the intervals and the ranks."""
    core = sum(scenario["is_core"] for scenario in results.record["scenarios"])
    text = _SCORE.format(scenarios=core, realizations=results.record["realizations"])
    return f"{text} {_UNFINISHED}" if results.ranking["problems"].any() else text


def _ranking_notes(results: BenchmarkResults) -> list[str]:
    """Return the notes under the ranking: its definition, a warning about tuning, and the stored methods it omits."""
    ranking, notes = results.ranking, [_score_definition(results)]
    if results.record["realizations"] < 2:
        notes.append("One realization gives no intervals, so no two methods can be told apart.")
    own = ranking.loc[~ranking["is_baseline"], "strategy"]
    if not results.record["tuning"]:
        notes += [_SEVERAL_SETTINGS.format(name=name) for name in own[own.duplicated()].unique()]
    if others := {setting for _, setting in results.stored.coverage} - {*ranking["setting"], results.record["bound"]}:
        notes.append(f"The folder also holds rows of {', '.join(sorted(others))}. Name a method again to rank it.")
    return notes


def _ranking_table(ranking: pd.DataFrame, notes: list[str]) -> TextTable:
    """Return rows of the ranking as text. The column of remarks is left out if it is empty."""
    rows = [
        [
            "–" if row["sees_test"] else str(row["rank"]),
            row["setting"],
            str(_cell(row, "score")),
            _difference(row),
            _time(row["seconds"]),
            "; ".join(filter(None, ["yours" * (not row["is_baseline"]), row["problems"]])),
        ]
        for row in ranking.to_dict("records")
    ]
    header = ["rank", "method", "score", f"minus {''.join(ranking['baseline'][:1])}", "time", ""]
    width = len(header) - (not any(row[-1] for row in rows))
    return TextTable(header[:width], [row[:width] for row in rows], notes)


def _comparison_table(by_scenario: pd.DataFrame, notes: list[str]) -> TextTable:
    """Return, for each scenario, a row for its best baseline and a row for each of the user's methods."""
    shown = by_scenario[~by_scenario["is_baseline"] | by_scenario["setting"].eq(by_scenario["baseline"])]
    rows = []
    for name, group in shown.groupby("name", sort=False):
        table = _scenario_table(group.sort_values("is_baseline", ascending=False, kind="stable"), keep_order=True)
        rows += [[str(name) * (not place), *row] for place, row in enumerate(table.rows)]
    return TextTable(["scenario", *_scenario_table(shown[:0]).header], rows, notes)


def _scenario_table(rows: pd.DataFrame, *, keep_order: bool = False) -> TextTable:
    """Return rows of one scenario as text, with the best method first unless `keep_order` is set."""
    rows = rows if keep_order else rows.sort_values(["sees_test", "mean"], ascending=[True, False], kind="stable")
    texts = [
        [
            row["setting"] + " (sees test data)" * row["sees_test"],
            str(_cell(row, "mean")) if row["status"] == FINISHED else row["status"],
            _difference(row),
            f"{row['share_of_bound']:.1%}" if math.isfinite(row["share_of_bound"]) else "–",
            _time(row["seconds"]),
        ]
        for row in rows.to_dict("records")
    ]
    return TextTable(["method", "net offloading ratio", "minus best baseline", "of bound", "time"], texts, [])


def ranking_for_a_paper(results: BenchmarkResults) -> CompactTable:
    """Return the ranking as a table for a manuscript. What a reader must know stands in its cells and its heading."""
    rows = []
    for row in results.ranking.to_dict("records"):
        name = row["setting"] + " (sees test data)" * row["sees_test"] + " (incomplete)" * bool(row["problems"])
        cells = [_cell(row, "score", best=not row["sees_test"] and row["rank"] == 1), _cell(row, "difference")]
        rows.append((["–" if row["sees_test"] else str(row["rank"]), name], cells))
    score = "Score (not the standard ranking)" if results.departures else "Score"
    caption = f"{results.label}. {_score_definition(results)}"
    return CompactTable(caption, ["Rank", "Method"], [score, f"Minus {results.ranking['baseline'][0]}"], rows)


def _cell(row: Row, column: str, *, best: bool = False) -> Cell:
    """Return an estimate with the half-width of its interval, or an empty cell if there is no estimate."""
    is_difference = column == "difference"
    value, margin = row[column], row["difference_high" if is_difference else "high"] - row[column]
    if not math.isfinite(value) or (is_difference and row["setting"] == row["baseline"]):
        return Cell()
    return Cell(f"{value:{'+' * is_difference}.4f}", f"{margin:.4f}" * math.isfinite(margin), best=best)


def _difference(row: Row) -> str:
    return "best baseline" if row["setting"] == row["baseline"] else str(_cell(row, "difference"))


def _time(seconds: float) -> str:
    """Return a time as short text, or a dash if nothing was timed.

    >>> _time(0.00042), _time(0.25), _time(12.34), _time(math.nan)
    ('0.4 ms', '250.0 ms', '12.3 s', '–')
    """
    return "–" if math.isnan(seconds) else f"{seconds * 1000:.1f} ms" if seconds < 1 else f"{seconds:.1f} s"
