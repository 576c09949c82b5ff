"""Select files inside a folder, archive or workbook, and join the parts of a Parquet dataset."""

import re
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import PurePosixPath
from urllib.parse import unquote

from mobicache.base.errors import InputError
from mobicache.tables.input_files import COMPRESSED_SUFFIX, InputFile

_DOCUMENT = re.compile(r"(?i)readme|licen[cs]e|\.(py|md|html|tex|bib|sh|java|params)$")
_PARTITION = re.compile(r"([^=]+)=(.*)")
_PART_NAME = re.compile(r"part[-._]\d|[0-9a-f]{32}")  # as Spark, Dask and Arrow name their files
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def select_members(name: str, sources: list[InputFile], member: str | None) -> list[InputFile]:
    """Return the files that `member` names, or all files. The parts of a Parquet dataset become one source."""
    chosen, datasets = [], dict[tuple[str, ...], list[InputFile]]()
    for source in _matching(name, sources, member) if member else sources:
        *folders, file = PurePosixPath(source.member).parts or [""]
        depth = next((k for k, folder in enumerate(folders) if _PARTITION.fullmatch(folder)), len(folders))
        if (depth < len(folders) or _PART_NAME.match(file)) and (file.endswith(".parquet") or source.is_parquet):
            datasets.setdefault(tuple(folders[:depth]), []).append(source)
        else:
            chosen.append(source)
    if datasets and any("_delta_log" in PurePosixPath(source.member).parts for source in sources):
        raise InputError(f"{name} is a Delta table, whose files may hold deleted rows; export it as plain Parquet")
    chosen += [as_dataset(name, "/".join(root), parts) for root, parts in datasets.items()]
    return sorted(chosen, key=lambda source: source.member)


def as_dataset(name: str, folder: str, parts: list[InputFile]) -> InputFile:
    """Return one source for several Parquet files, which lie in `folder` inside the path called `name`."""
    parts = in_natural_order([file for part in parts for file in part.files])
    if len(parts) == 1:
        return replace(parts[0], parts=tuple(parts))
    member = folder or PurePosixPath(name).name
    return InputFile(f"{name}:{folder}" if folder else name, member, parts[0].path, parts=tuple(parts))


def partition_values(source: InputFile) -> dict[str, str]:
    """Return the columns that a file has through the names of its folders, such as `day=3/part-0.parquet`."""
    found = filter(None, map(_PARTITION.fullmatch, PurePosixPath(source.member).parts[:-1]))
    return {unquote(match[1]): "" if match[2] == _NULL_PARTITION else unquote(match[2]) for match in found}


def in_natural_order(sources: list[InputFile]) -> list[InputFile]:
    """Return the files sorted by name, with numbers compared by value, so that part-9 precedes part-10."""
    return sorted(sources, key=lambda source: re.sub(r"[0-9]+", lambda run: run[0].zfill(30), source.member))


def is_document(source: InputFile) -> bool:
    """Return whether a file's name marks it as documentation or source code, such as a README, and not as data."""
    return bool(_DOCUMENT.search(source.member.rpartition("/")[2]))


def list_members(sources: list[InputFile]) -> str:
    """Return the files' names as text for a message, shortened if there are more than five."""
    names = [source.member for source in sources]
    return ", ".join(names) if len(names) <= 5 else f"{len(names):,} files ({', '.join(names[:3])}, ..., {names[-1]})"


def _matching(name: str, sources: list[InputFile], member: str) -> list[InputFile]:
    """Return the files whose path has `member` as its end or as one of its folders, and the sheets of that title."""
    written = member.strip("/").removeprefix("./")
    for wanted in (written, re.sub(COMPRESSED_SUFFIX, "", written)):
        paths = {source: f"/{source.member}/{source.sheet or ''}/" for source in sources}
        chosen = [source for source in sources if wanted in (source.member, source.sheet)] or [
            source for source, path in paths.items() if f"/{wanted}/" in path or fnmatchcase(path, f"*/{wanted}/*")
        ]
        if chosen:
            return chosen
    raise InputError(f"member {member!r} is not in {name}, which holds {list_members(sources)}")
