"""Write the report of a sweep from its stored rows: the tables, the figures and the HTML page."""

import importlib
import json
import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from mobicache.base.errors import InputError
from mobicache.base.files import Location, atomic_write, delete_file, write_csv, write_text
from mobicache.report.benchmark import publish_benchmark, ranking_for_a_paper
from mobicache.report.claims import CLAIMS, NOT_RUN, NOT_TESTED, Claim, verdict
from mobicache.report.curves import Curves, build_curves
from mobicache.report.formatting import escape_latex
from mobicache.report.formulas import escape_around
from mobicache.report.labels import format_plain
from mobicache.report.methods import methods_paragraph, unused_replay_keys, used_parameters
from mobicache.report.page import Section, page_template, write_page
from mobicache.report.plot_overrides import PlotOverrides, checked_curves
from mobicache.report.plot_spec import PlotSpec
from mobicache.report.ranking import BenchmarkResults
from mobicache.report.results import Results, shown_scenarios
from mobicache.report.summary import drop_redundant_setting
from mobicache.report.tables import CompactTable, compact_table, means_table, settings_of
from mobicache.store.manifest import BENCHMARK, MANIFEST_NAME, Manifest
from mobicache.store.reader import StoredSweep
from mobicache.store.rows import RATIO, RESULTS, TIMELINE

log = logging.getLogger(__name__)

REPRODUCTION_NAME = "reproduction.json"
_DERIVED = [
    *("summary.csv", "differences.csv", "table.tex", "table.md", "methods.tex"),
    *(f"{name}.{suffix}" for name in ("figure", "over_time") for suffix in ("png", "pdf", "csv")),
]

Changes = Mapping[str, Any]


@dataclass(frozen=True)
class _Report:
    """All files of one sweep's report, held in memory.

    The whole report is built before any file is written, so an invalid plot key leaves the folder unchanged.
    """

    stored: StoredSweep
    styling: PlotOverrides
    section: Section
    frames: dict[str, Any]  # DataFrames by file name; `files` is keyed the same way
    files: dict[str, bytes]

    def write(self) -> None:
        """Write the report's files into the sweep's folder, and delete the files of an earlier report that it lacks."""
        folder = self.stored.folder
        for name, frame in self.frames.items():
            write_csv(folder / name, [frame])
        for name, content in self.files.items():
            with atomic_write(folder / name) as file:
                file.write(content)
        for name in _DERIVED:
            if name not in self.frames | self.files:  # an old file could show outdated rows
                delete_file(folder / name)
        write_page(folder, self.section.title, [self.section])
        self.styling.write(folder)
        self.stored.remember()


def publish(folder: Location, changes: Changes | None = None) -> list[Section]:
    """Write the report of a sweep's folder, or of a folder made by `mobicache reproduce`, and return its page sections.

    `changes` are `title` and `plot.*` keys, which are applied and saved for later reports. A run that has just ended
    passes None, and the keys of that run then replace the saved ones.
    """
    if is_benchmark(folder):
        if changes:
            raise InputError(f"{folder} holds a benchmark, whose report is fixed; leave out {', '.join(changes)}")
        return [publish_benchmark(StoredSweep(folder))]
    if (folder / MANIFEST_NAME).exists() or not (folder / REPRODUCTION_NAME).exists():
        report = _report(stored := StoredSweep(folder), changes)
        if not report.files and not report.section.failure_count:
            stored.whole_shards(RESULTS)
            raise InputError(f"{folder} has no results yet")
        report.write()
        return [report.section]
    marks = _read_reproduction(folder)
    begun = [figure for figure, claim in CLAIMS.items() if (folder / claim.experiment / MANIFEST_NAME).exists()]
    reports = {figure: _report(StoredSweep(folder / CLAIMS[figure].experiment), changes) for figure in begun}
    for report in reports.values():
        report.write()
    sections = [reports[figure].section if figure in reports else _section_not_run(figure, marks) for figure in CLAIMS]
    write_page(folder, "Mobility-Aware Caching in D2D Networks, reproduced", sections)
    return sections


def is_benchmark(folder: Location) -> bool:
    """Return whether the latest run into a folder was `mobicache benchmark`."""
    return (folder / MANIFEST_NAME).exists() and BENCHMARK in Manifest.read(folder).config


def preload() -> None:
    """Import the drawing libraries, which takes most of the time of a small report.

    A thread can safely call this while the run waits for its workers.
    """
    for module in ("mobicache.report.figure", "matplotlib.backends.backend_pdf", "fontTools.subset"):
        importlib.import_module(module)
    page_template()


def compact_table_of(folder: Location) -> CompactTable:
    """Return the table for a manuscript of a stored sweep, with the plot keys that its folder has saved."""
    stored = StoredSweep(folder)
    if BENCHMARK in stored.manifest.config:
        return ranking_for_a_paper(BenchmarkResults(stored))
    results = Results(stored)
    return _compact(results, checked_curves(results, PlotOverrides.read(folder, stored.manifest), {})[1])


def mark_reproduction(folder: Location, missing_data: dict[str, str], asked: list[str] | None = None) -> None:
    """Record that the folder holds the paper's experiments, which were asked for, and which of those lack data."""
    asked = [claim.experiment for claim in CLAIMS.values()] if asked is None else asked
    earlier = _read_reproduction(folder) if (folder / REPRODUCTION_NAME).exists() else {"missing_data": {}, "asked": []}
    still_missing = {name: why for name, why in earlier["missing_data"].items() if name not in asked}
    marks = {"missing_data": still_missing | missing_data, "asked": sorted({*earlier["asked"], *asked})}
    write_text(folder / REPRODUCTION_NAME, json.dumps(marks, indent=1))


def _read_reproduction(folder: Location) -> dict[str, Any]:
    """Read reproduction.json, which lists the experiments that were requested and those that lack their data."""
    try:
        marks = json.loads((folder / REPRODUCTION_NAME).read_bytes())
        return {"missing_data": dict(marks["missing_data"]), "asked": list(marks.get("asked", []))}
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"cannot read {folder / REPRODUCTION_NAME} ({error}). Remove it and reproduce again."
        ) from error


def _section_not_run(figure: int, marks: dict[str, Any]) -> Section:
    """Return the page section for a figure of the paper that has no results, with the reason."""
    name, text = CLAIMS[figure].experiment, CLAIMS[figure].text
    if name in marks["missing_data"]:
        why, outcome = marks["missing_data"][name], NOT_RUN
    elif name in marks["asked"]:
        why, outcome = "The run stopped before this experiment.", NOT_TESTED
    else:
        why, outcome = f"This figure was not asked for; figures=[{figure}] runs it.", NOT_TESTED
    return Section(f"Fig. {figure}: {name}", notes=[why], claim=text, verdict=outcome)


def _report(stored: StoredSweep, changes: Changes | None) -> _Report:
    """Build a sweep's report in memory. If no row is stored, the report has only settings, notes and failures."""
    manifest, scenarios = stored.manifest, shown_scenarios(stored.manifest)
    styling = PlotOverrides.read(stored.folder, manifest)
    if changes is None:
        styling = styling.after_run(manifest.command)
    figure = manifest.config.get("paper_figure")
    claim = CLAIMS.get(figure or 0)
    missing = sum(stored.missing_rows().values())
    shortfall = [f"Incomplete: {missing:,} of the rows that were asked for are not stored."] if missing else []
    section = Section(
        title=(f"Fig. {figure}: " if figure else "") + _title(stored, styling.changed(changes or {})),
        settings=settings_of([manifest.scenarios[scenario] for scenario in scenarios]),
        notes=manifest.notes + shortfall,
        claim=claim.text if claim else "",
        verdict=NOT_TESTED if claim else "",
        failure_count=manifest.failure_count,
        failures=[(manifest.describe(f), manifest.rerun_command(f), f.traceback) for f in manifest.failures],
    )
    if not any(scenario in scenarios for scenario, _ in stored.coverage):
        return _Report(stored, styling, section, {}, {})
    results = Results(stored)
    styling, curves = checked_curves(results, styling, changes or {})
    return _with_results(results, styling, curves, _with_verdict(section, claim, results) if claim else section)


def _title(stored: StoredSweep, styling: PlotOverrides) -> str:
    """Return the title that the user or the experiment gave, or else the name of the folder."""
    if styling.title not in ("", "sweep"):  # a run without an experiment or a title stores "sweep"
        return styling.title
    name = stored.folder.name
    name = name if name not in ("", "..") else stored.folder.resolve().name or "Sweep"
    # In an ASCII locale, Python holds the other bytes of a file name as surrogates, which cannot be written.
    return name.encode(errors="surrogateescape").decode(errors="replace")


def _with_verdict(section: Section, claim: Claim, results: Results) -> Section:
    """Test the paper's claim on the results, and return the page section with the findings and the verdict."""
    findings = claim.findings(results)
    others = [
        f"{k} = {used} (the paper has {format_plain(claim.setting.get(k)) or 'none'})"
        for k, used in claim.departures(results).items()
    ]
    note = [f"This run departs from the paper's setting: {'; '.join(others)}."] if others else []
    return replace(section, findings=findings, verdict=verdict(findings), notes=section.notes + note)


def _with_results(results: Results, styling: PlotOverrides, curves: Curves, section: Section) -> _Report:
    """Render the figures, the tables and the methods paragraph, and return the complete report."""
    from mobicache.report.figure import figure_files  # matplotlib takes long to import

    drawn = {"figure": curves}
    if results.stored.shards.get(TIMELINE) and curves.spec.table != TIMELINE:
        drawn |= _timeline(results, curves.spec)
    files = {f"{name}.{suffix}": data for name in drawn for suffix, data in figure_files(drawn[name]).items()}
    compact, methods = _compact(results, curves), methods_paragraph(results, curves)
    texts = {
        "table.tex": compact.as_latex(),
        "table.md": compact.as_markdown(),
        "methods.tex": escape_around(methods, curves.spec.formulas, escape_latex) + "\n",
    }
    frames = {"summary.csv": results.everything.means, "differences.csv": results.everything.differences}
    frames = {name: drop_redundant_setting(frame) for name, frame in frames.items()}
    for warning in (warnings := unused_replay_keys(results)):
        log.warning("%s", warning)
    section = replace(
        section,
        pictures=[(drawn[name].quantity(), files[f"{name}.png"]) for name in drawn],
        settings=settings_of([used_parameters(results, scenario) for scenario in results.scenarios]),
        notes=section.notes + warnings,
        compact=compact,
        methods=methods,
        table=means_table(results, curves.y),
    )
    frames |= {f"{name}.csv": drawn[name].points for name in drawn}
    files |= {name: text.encode() for name, text in texts.items()}
    return _Report(results.stored, styling, section, frames, files)


def _in_the_style_of(spec: PlotSpec, **keys: Any) -> PlotSpec:
    """Return a new PlotSpec with the given keys, and with the appearance and the choice of strategies of `spec`."""
    kept = ("lines", "style", "labels", "math", "colours", "markers", "band", "strategies", "best")
    return PlotSpec(**{name: getattr(spec, name) for name in kept}, **keys)


def _timeline(results: Results, spec: PlotSpec) -> dict[str, Curves]:
    """Return the curves of the ratio over time under the name of their file, or nothing if there are none."""
    try:
        return {"over_time": build_curves(results, _in_the_style_of(spec, x="time"))}
    except InputError:  # none of the scenarios that are shown has a timeline
        return {}


def _compact(results: Results, curves: Curves) -> CompactTable:
    """Return the table for a manuscript. A CDF has too many points for a table, so its table shows the means."""
    if curves.kind == "cdf":
        y = curves.y if curves.y in results.measures else RATIO
        curves = build_curves(results, _in_the_style_of(curves.spec, y=y))
    return compact_table(results, curves)
