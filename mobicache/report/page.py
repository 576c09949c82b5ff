"""Write one self-contained HTML page that shows one sweep or several."""

import base64
from dataclasses import dataclass, field
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from mobicache.base.files import Location, write_text
from mobicache.report.criteria import Finding
from mobicache.report.tables import CompactTable, TextTable

PAGE_NAME = "report.html"


@dataclass(frozen=True)
class Section:
    """Everything that the HTML page shows about one sweep: its figures, tables, notes, verdict and failures."""

    title: str
    pictures: list[tuple[str, bytes]] = field(default_factory=list)  # the description and the PNG data of each figure
    settings: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    claim: str = ""
    verdict: str = ""
    findings: list[Finding] = field(default_factory=list)
    compact: CompactTable | None = None
    methods: str = ""
    table: TextTable | None = None
    tables: dict[str, TextTable] = field(default_factory=dict)  # by heading; they stand above the figures
    folded_tables: dict[str, TextTable] = field(default_factory=dict)  # by heading; a click opens each
    failure_count: int = 0
    failures: list[tuple[str, str, str]] = field(default_factory=list)  # headline, command, traceback


def write_page(folder: Location, title: str, sections: list[Section]) -> Location:
    """Write report.html into the folder, with one section for each sweep, and return its path."""
    write_text(folder / PAGE_NAME, page_template().render(title=title, sections=sections))
    return folder / PAGE_NAME


@cache
def page_template() -> Template:
    """Return the Jinja template of the HTML page. It escapes all text, so users' names cannot become HTML."""
    templates = Environment(loader=PackageLoader("mobicache.report", ""), autoescape=True, undefined=StrictUndefined)
    templates.filters["base64"] = lambda data: base64.b64encode(data).decode()
    return templates.get_template("page.html")
