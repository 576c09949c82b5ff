"""Choose which files of a folder or archive make up the trace."""

import re
from pathlib import PurePosixPath

from mobicache.base.errors import InputError, TooLargeError
from mobicache.contacts.readers.registry import detect_format
from mobicache.tables.input_files import InputFile
from mobicache.tables.members import is_document, list_members, select_members
from mobicache.tables.options import ReadOptions
from mobicache.tables.table import ReadWarning, Table, open_table

_SPLIT_ACROSS_FOLDERS = {"haggle-observers", "geolife"}
_SPLIT_BY_NUMBER = {"sociopatterns", "table", "places"}  # a file for each day or shard
_NEVER_SPLIT = {"bonnmotion", "ns2", "fcd", "one-movement"}  # each file is a simulation of its own
POSITION_FORMATS = {"positions", "geolife", *_NEVER_SPLIT}


def choose_members(
    name: str, sources: list[InputFile], format: str | None, options: ReadOptions, notes: list[str]
) -> tuple[str, list[InputFile]]:
    """Return the trace's format and the files to read, or raise InputError if the input holds no trace or several.

    Files whose names differ only by a number belong together.
    """
    sources = select_members(name, sources, options.member)
    if len(sources) == 1:
        if format is None:
            format, evidence = _detect(sources[0], options)
            notes.append(f"Read as {format}: {evidence}.")
        return format, sources

    # Files that belong together are judged together, so that a damaged one is an error and is not passed over.
    groups: dict[tuple[str, str], list[InputFile]] = {}
    for source in sources:
        if is_document(source):
            continue
        path = PurePosixPath(source.member)
        pattern = path.name if path.name == source.sheet else re.sub(r"\d+", "#", path.name)  # Sheet2 may be a draft
        groups.setdefault((str(path.parent), pattern), []).append(source)
    traces: dict[tuple[str, ...], list[InputFile]] = {}
    evidences, unrecognised = {}, []
    recognised_files: list[InputFile] = []  # the files that showed their format
    user_file_formats: dict[
        tuple[str, bytes], tuple[str, str]
    ] = {}  # hundreds of vehicles' files need not be judged one by one
    for (folder, pattern), group in groups.items():
        signature = (folder, _file_signature(group[0]))
        try:
            found, evidence = user_file_formats.get(signature) or _detect_group(group, options, recognised_files)
        except TooLargeError:
            raise
        except InputError as error:
            unrecognised.append((group, error))
            continue
        evidences[found] = evidence
        has_file_per_user = found == "positions" or (found == "places" and _open(group[0], options).width == 2)
        if has_file_per_user:
            user_file_formats[signature] = found, evidence
        if found in _SPLIT_ACROSS_FOLDERS or (options.member and "*" in options.member and found not in _NEVER_SPLIT):
            traces.setdefault((found,), []).extend(group)
        elif has_file_per_user:
            traces.setdefault((found, folder), []).extend(group)
        elif found in _SPLIT_BY_NUMBER:
            traces[found, folder, pattern] = group
        else:
            traces.update({(found, source.member): [source] for source in group})

    for group, _ in unrecognised:  # one that is too short to judge
        folder = str(PurePosixPath(group[0].member).parent)
        if (detected := user_file_formats.get((folder, _file_signature(group[0])))) and (detected[0], folder) in traces:
            traces[detected[0], folder] += group
    if format is not None:
        traces = {key: group for key, group in traces.items() if key[0] == format} or traces
        if not traces and len(unrecognised) == 1:
            traces = {(format,): unrecognised[0][0]}
        elif not traces and format in ("positions", "places") and unrecognised:
            traces = {(format,): [source for group, _ in unrecognised for source in group]}
    if not traces:
        largest = max(unrecognised, key=lambda error: error[0][0].path.stat().st_size, default=None)
        raise InputError(
            f"{name} holds no trace among {list_members(sources)}" + (f". {largest[1]}" if largest else "")
        )
    # A workbook beside a text file is usually a copy of it, or describes it.
    traces = {key: group for key, group in traces.items() if group[0].sheet is None} or traces
    if len(traces) > 1:
        choices = ", ".join(f"{group[0].member} ({key[0]})" for key, group in list(traces.items())[:8])
        raise InputError(f"{name} holds {len(traces)} traces: {choices}; set member to one, or to a pattern with *")
    ((found, *_), chosen), *_ = traces.items()
    if format is None:
        notes.append(f"Read as {found}: {evidences[found]}.")
    notes.append(f"Read {list_members(chosen)}.")
    if others := sorted(set(sources) - set(chosen), key=lambda source: source.member):
        notes.append(f"Passed over {list_members(others)}.")
    if (format or found) == "positions" or any(detected[0] == found for detected in user_file_formats.values()):
        chosen = _order_user_files(chosen, others, recognised_files, notes)
    return format or found, chosen


def _file_signature(source: InputFile) -> bytes:
    """Return a signature that similar files share: the suffix, and the first line with every number replaced by "#"."""
    line = re.sub(rb"-?[0-9]+(\.[0-9]+)?", b"#", source.begins().lstrip().partition(b"\n")[0].strip())
    return PurePosixPath(source.member).suffix.encode(errors="replace") + line


def _order_user_files(
    chosen: list[InputFile], others: list[InputFile], recognised_files: list[InputFile], notes: list[str]
) -> list[InputFile]:
    """Order the files of a trace that has one file for each user, and warn of similar files that are not read.

    The largest file whose format was detected comes first, because its column layout is used for the others.
    """
    first = PurePosixPath(chosen[0].member)
    alike = [
        source
        for source in others
        if (path := PurePosixPath(source.member)).parent == first.parent and path.suffix == first.suffix
        if source.begins(1) and not path.name.startswith("_") and not is_document(source)
    ]
    if alike:
        notes.append(ReadWarning(f"Not read, unlike the files beside them: {list_members(alike)}."))
    return sorted(chosen, key=lambda source: (source not in recognised_files, -source.path.stat().st_size))


def _detect(source: InputFile, options: ReadOptions) -> tuple[str, str]:
    """Open a file, and return the name of its trace format and the evidence for it."""
    return detect_format(_open(source, options), options)


def _open(source: InputFile, options: ReadOptions) -> Table:
    return open_table(source, options.encoding, options.max_megabytes)


def _detect_group(group: list[InputFile], options: ReadOptions, recognised_files: list[InputFile]) -> tuple[str, str]:
    """Return the format of a group of files and the evidence for it, by trying up to three of the largest.

    The file whose format was recognised is appended to `recognised_files`.
    """
    largest, *others = sorted(group, key=lambda source: -source.path.stat().st_size)[:3]
    try:
        found = _detect(largest, options)
    except InputError:
        if not others:
            raise
        return _detect_group(others, options, recognised_files)
    recognised_files.append(largest)
    return found


def owner_names(members: list[InputFile]) -> dict[str, str]:
    """Return the user whom each file is named after: its stem or, if all stems are equal, its folder or its full
    name.
    """
    paths = {source.member: PurePosixPath(source.member) for source in members}
    if len(paths) > 1 and len({path.stem for path in paths.values()}) == 1:
        for names in ([path.parent.name for path in paths.values()], [path.name for path in paths.values()]):
            if all(names) and len(set(names)) == len(paths):
                return dict(zip(paths, names, strict=True))
    return {member: path.stem for member, path in paths.items()}
