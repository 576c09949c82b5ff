"""Build the tables of a report: a compact table for a manuscript, and a summary for the terminal and the page."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from mobicache.report.caveats import caveats, caveats_of_means
from mobicache.report.curves import RELATIVE, Curves, is_numeric
from mobicache.report.formatting import ROUNDING_NOISE, escape_latex, escape_markdown, round_estimate, shared_decimals
from mobicache.report.formulas import escape_around
from mobicache.report.labels import LOWER_BOUND, OPTIONS, format_plain, strategy_label
from mobicache.report.marks import BASELINE_MARK, MARK, SEES_TEST, find_mark, with_mark_label
from mobicache.report.results import Results
from mobicache.store.rows import MEASURES, RATIO, RESULTS, UPPER_BOUND, Parameters, objective_metric, shared_objective

_LOWER_IS_BETTER = {"offloading_ratio": False, "model_ratio": False, "seconds": True}
_BOUND_TOLERANCE = 1e-9  # the relative precision to which bounds and optima are computed
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Cell:
    """One cell of a table: a rounded mean and half-width as text, their power of ten, and whether it is bold."""

    mean: str = "–"
    margin: str = ""
    power: int = 0
    best: bool = False

    def format(self, escape: Callable[[str], str], plus_minus: str, times: str) -> str:
        """Return the cell's text, with the given escaping, plus-minus sign and notation for the power of ten."""
        text = plus_minus.join(escape(part.replace("-", "−")) for part in (self.mean, self.margin) if part)
        return text if not self.power else f"({text}){times}" if self.margin else text + times

    def __str__(self) -> str:
        return self.format(str, " ± ", f" × 10{str(self.power).translate(_SUPERSCRIPTS)}")


@dataclass(frozen=True)
class CompactTable:
    """A table for a manuscript, with a row for each point of the figure and a column for each strategy."""

    caption: str
    keys: list[str]
    strategies: list[str]
    rows: list[tuple[list[str], list[Cell]]]
    formulas: tuple[str, ...] = ()  # the parts of the user's labels that are mathematics, and are not escaped

    def as_latex(self) -> str:
        """Return the table as a LaTeX tabular without a float, so the manuscript sets its own caption and label."""

        def cell(cell: Cell) -> str:
            text = cell.format(escape_latex, r"\,$\pm$\,", rf"$\times 10^{{{cell.power}}}$")
            return rf"\textbf{{{text}}}" if cell.best else text

        def row(cells: list[str]) -> str:
            return " & ".join(cells) + r" \\"

        escape = partial(escape_around, formulas=self.formulas, escape=escape_latex)
        heads = [_latex_head(name, "l", escape) for name in self.keys]
        heads += [_latex_head(name, "c", escape) for name in self.strategies]
        columns = "l" * len(self.keys) + "c" * len(self.strategies)
        lines = [
            r"% Needs \usepackage{booktabs}. Use as: \begin{table}\caption{...}\centering\input{table}\end{table}",
            f"% {escape(self.caption)}",
            r"{\setlength{\tabcolsep}{4pt}%",
            rf"\begin{{tabular}}{{@{{}}{columns}@{{}}}}",
            r"\toprule",
            row(heads),
            r"\midrule",
            # booktabs would read a row's opening parenthesis or space as part of the rule above it.
            *("{}" * (not keys) + row([*map(escape, keys), *map(cell, cells)]) for keys, cells in self.rows),
            r"\bottomrule",
            r"\end{tabular}}",
        ]
        return "\n".join(lines) + "\n"

    def as_markdown(self) -> str:
        escape = partial(escape_around, formulas=self.formulas, escape=escape_markdown, write=_markdown_formula)
        rows = [
            list(map(escape, self.keys + self.strategies)),
            [":--"] * len(self.keys) + ["--:"] * len(self.strategies),
            *([*map(escape, keys), *(f"**{c}**" if c.best else str(c) for c in cells)] for keys, cells in self.rows),
        ]
        return "".join(f"| {' | '.join(row)} |\n" for row in rows) + f"\nTable: {escape(self.caption)}\n"


def compact_table(results: Results, curves: Curves) -> CompactTable:
    """Build the table for a manuscript from a figure's curves. The clearly best strategy of each row is bold."""
    points, labels, names = curves.points, curves.labels, curves.names()
    keys = [*curves.panels, *curves.lines, *curves.rows, curves.x, *curves.along]
    keys = [key for key in keys if key != "strategy"] + (["measure"] if points["measure"].nunique() > 1 else [])
    by_point = _by_point(points, keys)
    estimates = [{s: (p["mean"], (p["high"] - p["low"]) / 2) for s, p in row.items()} for row in by_point.values()]
    for_all = shared_decimals(estimate for row in estimates for estimate in row.values())
    for_column = {name: shared_decimals(row[name] for row in estimates if name in row) for name in names}
    direction = _lower_is_better(results, curves)
    beats = _PairedComparison(results, curves, bool(direction))
    rows = []
    for (values, row), estimated in zip(by_point.items(), estimates, strict=True):
        best = None if direction is None else beats.clear_winner(row)
        cells = [
            Cell(*round_estimate(estimated[name], [for_all, for_column[name]]), name == best) if name in row else Cell()
            for name in names
        ]
        texts = [labels.setting(k, v) if k == "measure" else labels.value(v) for k, v in zip(keys, values, strict=True)]
        rows.append((texts, cells))
    header = ["" if key == "measure" else labels.key(key) for key in keys]
    return CompactTable(_caption(results, curves, direction), header, list(names.values()), rows, curves.spec.formulas)


def _by_point(points: pd.DataFrame, keys: list[str]) -> dict[tuple[Any, ...], dict[str, dict[Any, Any]]]:
    """Group a figure's points into table rows by the values of `keys`, and within a row by series.

    Numeric keys are sorted in rising order. Categories keep the order in which they were requested.
    """

    def rank(column: pd.Series) -> pd.Series:
        return column if is_numeric(column) else pd.Series(column.factorize()[0], column.index)

    rows: dict[tuple[Any, ...], dict[str, dict[Any, Any]]] = {}
    for point in points.sort_values(keys, key=rank, kind="stable").to_dict("records"):
        rows.setdefault(tuple(None if pd.isna(point[k]) else point[k] for k in keys), {})[point["series"]] = point
    return rows


def _lower_is_better(results: Results, curves: Curves) -> bool | None:
    """Return whether the lowest value in a table row is the best, or None if no value should be set in bold."""
    if curves.spec.table != RESULTS or curves.spec.best == "none":
        return None
    if curves.spec.best:
        return curves.spec.best == "lowest"
    return _LOWER_IS_BETTER.get(curves.y, results.metrics.get(curves.y, {}).get("lower_is_better"))


def _unattainable(results: Results) -> set[str]:
    """Return the settings that no network can have: bounds, and whatever is given the test contacts."""
    means = results.means
    return set(means["setting"][(means["strategy"] == UPPER_BOUND) | (means.get(MARK, None) == SEES_TEST)])


class _PairedComparison:
    """Decides which strategy setting is better than another, by the paired confidence interval of their difference."""

    def __init__(self, results: Results, curves: Curves, lower_is_better: bool) -> None:
        self._results, self._curves, self._lower_is_better = results, curves, lower_is_better
        self._wins: dict[str, dict[tuple[str, str, str], float]] = {}
        self._unattainable = _unattainable(results)

    def clear_winner(self, row: dict[str, dict[Any, Any]]) -> str | None:
        """Return the series that is significantly better than all others in a table row, or None.

        Unattainable settings, such as bounds, do not compete. The baseline of a relative figure does.
        """
        rivals = {series: point for series, point in row.items() if point["setting"] not in self._unattainable}
        baseline = self._curves.baseline
        unseen = {baseline} if baseline and baseline not in self._unattainable else set()
        if not rivals:
            return None
        # Only the best mean is tried: with unequal counts, the pairs need not agree with the means in the row.
        series, point = (min if self._lower_is_better else max)(rivals.items(), key=lambda rival: rival[1]["mean"])
        others = ({rival["setting"] for rival in rivals.values()} | unseen) - {point["setting"]}
        leads = self._leads(self._curves.y if point["measure"] == RELATIVE else point["measure"])
        noise = ROUNDING_NOISE * abs(point["mean"])
        wins = all(leads.get((point["scenario"], point["setting"], other), 0) > noise for other in others)
        return series if others and wins else None

    def _leads(self, measure: str) -> dict[tuple[str, str, str], float]:
        """Return the smallest lead that the paired interval allows, keyed by scenario, setting and rival setting."""
        if measure not in self._wins:
            pairs = self._results.paired(measure)
            lead = -pairs["difference_high"] if self._lower_is_better else pairs["difference_low"]
            keys = zip(pairs["scenario"], pairs["setting"], pairs["baseline"], strict=True)
            self._wins[measure] = dict(zip(keys, lead, strict=True))
        return self._wins[measure]


def _caption(results: Results, curves: Curves, lower_is_better: bool | None) -> str:
    """Return the caption of the table for a manuscript, with its caveats and the meaning of bold type."""
    if curves.points["high"].isna().all():
        return " ".join([f"{curves.quantity()}: no interval.", *caveats_of_means(results, curves)])
    parts = [f"{curves.quantity()}: mean ± half-width of the 95% interval.", *caveats(results, curves)]
    if lower_is_better is not None and curves.points["series"].nunique() > 1:
        side = "below" if lower_is_better else "above"
        which = "attainable " * bool(curves.points["setting"].isin(_unattainable(results)).any())
        parts.append(f"Bold: {side} every other {which}strategy in its row, by the paired 95% intervals.")
    return " ".join(parts)


def _markdown_formula(formula: str) -> str:
    """Return a formula without the characters that would end a cell of a Markdown table or start an HTML tag."""
    for character, command in ((r"\|", r"\Vert "), ("|", r"\vert "), ("<", r"\lt "), (">", r"\gt ")):
        formula = formula.replace(character, command)
    return formula.replace(" $", "{}$")


def _latex_head(name: str, alignment: str, escape: Callable[[str], str]) -> str:
    """Return a LaTeX column heading. A strategy's options go on a second line, which keeps the column narrow."""
    first, bracket, rest = name.partition("(")
    if not (first.strip() and bracket and len(name) > 14) or first.count("$") % 2:  # a formula stays whole
        return f"{{{escape(name)}}}"
    lines = rf"{escape(first)}\\{escape(bracket + rest)}"
    return rf"\begin{{tabular}}[b]{{@{{}}{alignment}@{{}}}}{lines}\end{{tabular}}"


@dataclass(frozen=True)
class TextTable:
    """A table whose header and cells are formatted text, with notes to print below it."""

    header: list[str]
    rows: list[list[str]]
    notes: list[str]


def means_table(results: Results, paired_on: str) -> TextTable:
    """Build the summary table of means and paired differences, without the columns that carry no information.

    The table has paired differences in the offloading ratio, in the objective and in the metric `paired_on`.
    """
    means, manifest = results.means, results.manifest
    keys = [key for key in results.keys if not key.startswith(OPTIONS)]  # a setting's label has its options
    columns = {key.removeprefix("contacts."): means[key].map(format_plain).replace("", "none") for key in keys}
    objectives = [objective_metric(manifest.scenarios[scenario]) for scenario in means["scenario"]]
    labels = (
        strategy_label(
            setting.replace(UPPER_BOUND, LOWER_BOUND) if strategy == UPPER_BOUND and is_minimised else setting
        )
        for strategy, setting, is_minimised in zip(
            means["strategy"], means["setting"], map(results.is_minimised, objectives), strict=True
        )
    )
    names = map(with_mark_label, labels, means.get(MARK, [None] * len(means)))
    columns |= {"strategy": pd.Series(names), "n": means["realizations"].map("{:,}".format)}
    if (results.test_days > 1).any():
        columns["days"] = results.test_days.map(lambda days: str(days or ""))
    columns["ratio ± 95%"] = _with_interval(means, "offloading_ratio", ".4f")
    if means["model_ratio"].notna().any() and not means["model_ratio"].equals(means["offloading_ratio"]):
        columns["model"] = means["model_ratio"].map(lambda ratio: "" if pd.isna(ratio) else f"{ratio:.4f}")
    baselines = means["baseline"].dropna().unique()
    minus = with_mark_label(
        f"minus {baselines[0] if len(baselines) == 1 else 'the first'}", find_mark(means, BASELINE_MARK)
    )

    def paired(measure: str) -> pd.DataFrame:
        pair = ["scenario", "setting", "baseline"]
        return means[pair].merge(results.paired(measure), how="left", on=pair)

    if len(baselines) and (in_ratio := paired(RATIO))["difference"].notna().any():
        columns[f"paired, {minus}"] = _with_interval(in_ratio, "difference", "+.4f")
    for name in (name for name in results.measures if name not in MEASURES and means[name].notna().any()):
        label = with_mark_label(name, results.measure_marks.get(name))
        columns[f"{label} ± 95%"] = _rounded(means, name)
        if name in (paired_on, shared_objective(map(manifest.scenarios.__getitem__, results.scenarios))) and len(
            baselines
        ):
            columns[f"{label} paired, {minus}"] = _rounded(_without_noise(paired(name), means[name]), "difference")
    columns["seconds"] = means["seconds"].map("{:.2g}".format)
    searches = means["strategy"] == "exact"
    if searches.any():
        columns["proven"] = means["proven_share"].map("{:.0%}".format).where(searches, "")
    if manifest.config.get("precision"):
        columns["stopped by"] = means["stopped"].fillna("")
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    directions = [f"Lower is better for {name}." for name in dict.fromkeys(objectives) if results.is_minimised(name)]
    return TextTable(list(columns), rows, directions + caveats(results) + _not_shown(results))


def _not_shown(results: Results) -> list[str]:
    """Return a note that counts the stored scenarios which the report does not show, if there are any."""
    others = results.everything.means["scenario"].nunique() - results.means["scenario"].nunique()
    return [
        f"Not shown, but in summary.csv: {others:,} stored scenario{'s' * (others > 1)} with other values of keys that "
        "the latest run did not sweep. Sweep those keys to draw them all."
    ] * bool(others)


def settings_of(scenarios: list[Parameters]) -> dict[str, str]:
    """Return each parameter of the scenarios, with a text that lists the values that it takes."""
    keys = dict.fromkeys(key for scenario in scenarios for key in scenario)
    values = {key: dict.fromkeys(format_plain(s[key]) for s in scenarios if key in s) for key in keys}
    unset = {key for key in keys if any(key not in s for s in scenarios)}
    return {key: ", ".join(texts) + ", or unset" * (key in unset) for key, texts in values.items()}


def _without_noise(paired: pd.DataFrame, means: pd.Series) -> pd.DataFrame:
    """Return the paired differences, with 0 for each one whose whole interval is negligible beside its row's mean.

    A tight bound differs from the optimum only by the solver's tolerance. That difference has the same sign in every
    realization, so it would look significant.
    """
    columns = ["difference", "difference_low", "difference_high"]
    is_noise = paired[columns].abs().max(axis=1).to_numpy() <= _BOUND_TOLERANCE * means.abs().to_numpy()
    return paired.assign(**{name: paired[name].mask(is_noise & paired[name].notna(), 0.0) for name in columns})


def _rounded(table: pd.DataFrame, name: str) -> pd.Series:
    """Format a column of means as "mean ± half-width", rounded to the digits that each interval supports."""
    estimates = zip(table[name], table[f"{name}_high"] - table[name], strict=True)
    return pd.Series(
        ["" if pd.isna(mean) else str(Cell(*round_estimate((mean, margin)))) for mean, margin in estimates]
    )


def _with_interval(means: pd.DataFrame, name: str, form: str) -> pd.Series:
    """Format a column of means as "mean ± half-width", with the format `form` and four decimals of the half-width."""

    def cell(mean: float, high: float) -> str:
        return "" if pd.isna(mean) else format(mean, form) + ("" if pd.isna(high) else f" ± {high - mean:.4f}")

    return pd.Series(map(cell, means[name], means[f"{name}_high"]))
