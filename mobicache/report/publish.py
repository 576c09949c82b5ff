"""Write everything that is derived from a sweep's rows: tables, the figure and the page."""

import json
from functools import partial
from pathlib import Path

import pandas as pd

from mobicache.base.errors import InputError
from mobicache.base.files import write_csv, write_text
from mobicache.report.claims import CLAIMS, NOT_RUN, verdict
from mobicache.report.criteria import Evidence
from mobicache.report.curves import curves_of, shown, shown_scenarios
from mobicache.report.figure import draw_figure
from mobicache.report.page import Section, write_page
from mobicache.report.style import save
from mobicache.report.summary import summarise
from mobicache.report.tables import means_table, settings_of
from mobicache.store.manifest import MANIFEST_NAME
from mobicache.store.reader import StoredSweep

REPRODUCTION_NAME = "reproduction.json"


def publish(folder: Path) -> list[Section]:
    """For a sweep's folder, or the folder of a reproduction."""
    if (folder / MANIFEST_NAME).exists() or not (folder / REPRODUCTION_NAME).exists():
        return [_publish_sweep(folder)]
    missing = json.loads((folder / REPRODUCTION_NAME).read_bytes())["missing_data"]
    sections = []
    for figure, claim in CLAIMS.items():
        if (folder / claim.experiment / MANIFEST_NAME).exists():
            sections.append(_publish_sweep(folder / claim.experiment))
        else:
            why = missing.get(claim.experiment, "The run stopped before this experiment.")
            sections.append(
                Section(f"Fig. {figure}: {claim.experiment}", notes=[why], claim=claim.text, verdict=NOT_RUN)
            )
    write_page(folder, "Mobility-Aware Caching in D2D Networks, reproduced", sections)
    return sections


def mark_reproduction(folder: Path, missing_data: dict[str, str]) -> None:
    """Record that the folder holds the paper's experiments, and why some of them are absent."""
    write_text(folder / REPRODUCTION_NAME, json.dumps({"missing_data": missing_data}, indent=1))


def _publish_sweep(folder: Path) -> Section:
    stored = StoredSweep(folder)
    manifest = stored.manifest
    figure = manifest.config.get("paper_figure")
    title = (f"Fig. {figure}: " if figure else "") + str(manifest.config.get("title") or "Sweep")
    scenarios = shown_scenarios(manifest)
    content = {
        "settings": settings_of([manifest.scenarios[scenario] for scenario in scenarios]),
        "notes": manifest.notes + _shortfall(stored),
        "failure_count": manifest.failure_count,
        "failures": [(manifest.describe(f), manifest.rerun_command(f), f.traceback) for f in manifest.failures],
    }
    if any(scenario in scenarios for scenario, _ in stored.coverage):
        content |= _results(stored, figure)
    elif not manifest.failure_count:
        stored.whole_shards("results")
        raise InputError(f"{folder} has no results yet")
    section = Section(title, **content)  # type: ignore[arg-type]
    write_page(folder, title, [section])
    return section


def _results(stored: StoredSweep, figure: int | None) -> dict[str, object]:
    folder, everything = stored.folder, summarise(stored)
    write_csv(folder / "summary.csv", [everything.means])
    write_csv(folder / "differences.csv", [everything.differences])
    summary = shown(stored.manifest, everything)
    curves = curves_of(stored, summary)
    write_csv(folder / "figure.csv", [curves.points])
    drawing = draw_figure(curves)
    save(drawing, folder / "figure.pdf")
    content = {"png": save(drawing, folder / "figure.png"), "table": means_table(stored.manifest, summary.means)}
    if figure is None:
        return content
    findings = CLAIMS[figure].test(Evidence(summary, curves, partial(_ratios, stored)))
    return content | {"claim": CLAIMS[figure].text, "findings": findings, "verdict": verdict(findings)}


def _ratios(stored: StoredSweep, scenario: str, strategy: str) -> pd.Series:
    return stored.by_realization({scenario: [strategy]}, "offloading_ratio")[scenario][strategy]


def _shortfall(stored: StoredSweep) -> list[str]:
    missing = sum(stored.missing_rows().values())
    return [f"Incomplete: {missing:,} of the rows that were asked for are not stored."] if missing else []
