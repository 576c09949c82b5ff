"""Read the logs of web servers and caches as tables of requests. Their formats fix the columns."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mobicache.base.errors import InputError
from mobicache.tables.input_files import InputFile
from mobicache.tables.rows import Rows, TypedRows, quote
from mobicache.tables.table import ReadWarning, Table, TypedTable
from mobicache.tables.text import full_match, to_numpy_mask

LOG_COLUMNS = ("client", "time", "url", "bytes")
_READS = r"(?i)gets?"
_FAILED = r"[45]\d\d"
_NOT_THE_FILE = r"[345]\d\d"  # the size is that of a redirection or an error page
_W3C_FIELDS = {"c-ip": "client", "date": "date", "time": "time", "cs-method": "method", "sc-status": "status"}
_W3C_FIELDS |= {"cs-uri-stem": "url", "cs-uri": "url", "cs-uri-query": "query", "sc-bytes": "bytes"}
_ORACLE_RECORD = np.dtype([("time", "<u4"), ("object", "<u8"), ("size", "<u4"), ("next", "<i8")])


@dataclass(frozen=True)
class _Format:
    """A server's log format: its `title` for messages, and a regex for a whole `line` with a group for each field."""

    title: str
    line: str


_FORMATS = (
    _Format(
        "a web server's access log",
        r"^\s*(?:(?P<site>[^\s,]+) )?(?P<client>[^\s,-][^\s,]*)(?:, ?[^\s,]+)* \S+ \S+(?: [A-Za-z]+){0,2} +"
        r"\[(?P<date>\d\d?/\w{3}/\d{4}|\d{4}-\d\d-\d\d)[:T ](?P<time>[^\]]+)\] "
        r'"(?:(?P<method>[A-Z-]+) +(?P<url>\S.*?)(?: +HTTP/[\d.]+)? *|.*?)" '
        r"(?P<status>\d{3}|-) (?P<bytes>\d+|-)(?:\s|$)",
    ),
    _Format(
        "a Squid log",
        r"^\s*(?P<time>\d{9,10}(?:\.\d+)?)\s+-?\d+\s+(?P<client>\S+)\s+[A-Z_]+/(?P<status>\d+)\s+(?P<bytes>\d+)\s+"
        r"(?P<method>\S+)\s+(?P<url>\S+)",
    ),
    _Format(
        "a Twitter cache trace",
        r"^(?P<time>\d+),(?P<url>.+),\d+,(?P<bytes>\d+),(?P<client>\d+),"
        r"(?P<method>gets?|set|add|replace|cas|append|prepend|delete|incr|decr),\d+\s*$",
    ),
)


def as_server_log(table: Table, encoding: str | None) -> Table | None:
    """Return a text file as a table of requests, if most of its first lines have a known format."""
    if "oraclegeneral" in table.source.member.rpartition("/")[2].lower() and b"\0" in table.source.begins():
        return _OracleTrace(table.source)
    lines = pa.array([text for _, text in table.head if not text.startswith("#")], pa.string())
    for format in (*(f for _, text in table.head for f in _w3c_format(text)), *_FORMATS):
        if to_numpy_mask(pc.match_substring_regex(lines, format.line)).sum() > len(lines) / 2:
            return _ServerLog(table.source, format, encoding)
    return None


def _w3c_format(line: str) -> list[_Format]:
    """Return the log format that a "#Fields:" comment of IIS or CloudFront declares, in a list of one.

    Return an empty list for any other line.
    """
    groups = [_W3C_FIELDS.get(field) for field in line.split()[1:200]] if line.startswith("#Fields:") else []
    named = [group for group in groups if group]
    if not {"url", "time", "method"} <= set(named) or len(set(named)) < len(named):
        return []
    fields = (rf"(?P<{group}>\S+)" if group else r"\S+" for group in groups)
    return [_Format("a W3C extended log", "^" + r"\s+".join(fields) + r"\s*$")]


class _LogRows(TypedRows):
    """A block of parsed log lines. The last column holds the text of a line that does not fit the format, or is
    empty.
    """

    counted_in = "line"

    def require_width(self, least: int, most: int, expected: str) -> None:
        unread = self.column(self.cells.num_columns - 1)
        self.require(full_match(unread, ""), lambda row: f"the line is not like the log's others: {quote(unread[row])}")


class _ServerLog(TypedTable):
    """A server's log as a table in which each GET is one request, whatever its status.

    The query string is part of the URL, as it is for a cache.
    """

    def __init__(self, source: InputFile, format: _Format, encoding: str | None) -> None:
        self._format, fields = format, re.compile(format.line).groupindex
        super().__init__(source, [name for name in LOG_COLUMNS if name in fields], encoding)

    def rows(self, after: int = 0, *, named_width: int = 0, separator: str | None = None) -> Iterator[Rows]:
        names, others, failed = self.sample[0].cells, Counter[str](), 0
        for block in self.blocks():
            headers = block.lines.filter(pc.starts_with(block.lines, "#Fields:")).to_pylist()
            if any(_w3c_format(line) != [self._format] for line in headers):
                raise InputError(f"{self.name} changes its fields part of the way through; split it at '#Fields:'")
            block = block.where(~full_match(block.lines, r"\s*(#.*)?"))
            parts = pc.extract_regex(block.lines, self._format.line)
            fields = {field.name: parts.field(field.name).fill_null("") for field in parts.type}
            fits, status = to_numpy_mask(parts.is_valid()), fields.get("status", pa.repeat("", len(parts)))
            kept = ~fits | full_match(fields["method"], _READS)
            others.update(fields["method"].filter(~kept).to_pylist())
            failed += int((kept & full_match(status, _FAILED)).sum())
            columns = _joined_fields(fields, status)
            cells = [*(columns[name] for name in names), pc.if_else(fits, "", block.lines)]
            if kept.any():
                yield _LogRows(self.name, block.numbers, pa.record_batch(cells, [*names, "unread"])).where(kept)
        member = self.source.member
        self.notes.append(f"{member} is {self._format.title}: each GET is one request.")
        if others:
            kinds = ", ".join(
                f"{n:,} {quote(method) if method else 'malformed'}" for method, n in others.most_common(5)
            )
            self.notes.append(f"Left out of {member}, since they ask for no file: {kinds}.")
        if failed:
            self.notes.append(
                ReadWarning(f"Requests in {member} that failed, as with 404, count like others: {failed:,}.")
            )


def _joined_fields(fields: dict[str, pa.Array], status: pa.Array) -> dict[str, pa.Array]:
    """Return a log's columns with the date joined to the time, and the site and the query joined to the URL.

    The size of an error page or a redirection becomes 0.
    """
    columns = dict(fields)
    if "date" in fields:
        columns["time"] = pc.binary_join_element_wise(fields["date"], fields["time"], " ")
    if "site" in fields:
        columns["url"] = pc.binary_join_element_wise(fields["site"], fields["url"], "")
    if "query" in fields:
        whole = pc.binary_join_element_wise(fields["url"], fields["query"], "?")
        columns["url"] = pc.if_else(full_match(fields["query"], "-?"), fields["url"], whole)
    if "bytes" in fields:
        columns["bytes"] = pc.if_else(full_match(status, _NOT_THE_FILE), "0", fields["bytes"])
    return columns


class _OracleTrace(TypedTable):
    """Reads libCacheSim's binary format oracleGeneral, which has no signature and is recognised by the file's name."""

    def __init__(self, source: InputFile) -> None:
        super().__init__(source, ["time", "object", "size"])
        if source.path.stat().st_size % _ORACLE_RECORD.itemsize:
            raise InputError(f"{source.name} is cut short: an oracleGeneral trace has records of 24 bytes")

    def rows(self, after: int = 0, *, named_width: int = 0, separator: str | None = None) -> Iterator[Rows]:
        names, first = self.sample[0].cells, 1
        with self.source.path.open("rb") as file:
            while len(records := np.fromfile(file, _ORACLE_RECORD, 2**17)):
                batch = pa.record_batch([records[name].copy() for name in names], names)
                yield TypedRows(self.name, np.arange(first, first + len(batch)), batch)
                first += len(batch)
