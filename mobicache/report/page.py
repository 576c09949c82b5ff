"""One self-contained HTML page for one sweep or several."""

import base64
from dataclasses import dataclass, field
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from mobicache.base.files import write_text
from mobicache.report.criteria import Finding
from mobicache.report.tables import TextTable

PAGE_NAME = "report.html"


@dataclass(frozen=True)
class Section:
    """All that the page says of one sweep."""

    title: str
    png: bytes = b""
    settings: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    claim: str = ""
    verdict: str = ""
    findings: list[Finding] = field(default_factory=list)
    table: TextTable | None = None
    failure_count: int = 0
    failures: list[tuple[str, str, str]] = field(default_factory=list)  # headline, command, traceback


def write_page(folder: Path, title: str, sections: list[Section]) -> Path:
    templates = Environment(loader=PackageLoader("mobicache.report", ""), autoescape=True, undefined=StrictUndefined)
    templates.filters["base64"] = lambda data: base64.b64encode(data).decode()
    write_text(folder / PAGE_NAME, templates.get_template("page.html").render(title=title, sections=sections))
    return folder / PAGE_NAME
