"""Describe a rerun in sentences: first whose code it runs and what has changed, and afterwards which rows agree."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from mobicache.base.provenance import installed_packages, processor_name, software_versions
from mobicache.plugins.versions import imported_names
from mobicache.rerun.compare import Difference
from mobicache.rerun.requirements import Requirements
from mobicache.store.spans import span_size

_MOST_NAMED = 8
_MOST_DIFFERENCES = 20
_SOFTWARE_NAMES = {
    "source": "the checksum of mobicache's source",
    "machine": "the architecture",
    "processor": "the processor",
}


@dataclass
class Outcome:
    """The result of rerunning one folder. A row is one result, together with its rows in the other tables.

    Attributes:
        rounded: How many of the agreeing rows differ in their last bits, with other software or another processor.
        not_computed: The number of rows that could not be computed, by reason.
        time_limited: The strategy settings whose result can depend on the speed of the computer.
    """

    rows: int
    agreeing: int = 0
    rounded: int = 0
    differing: int = 0
    not_computed: dict[str, int] = field(default_factory=dict)
    differences: list[Difference] = field(default_factory=list)
    time_limited: list[str] = field(default_factory=list)
    software: list[str] = field(default_factory=list)

    @property
    def agrees(self) -> bool:
        return self.agreeing == self.rows


def describe_plan(requirements: Requirements, source: str) -> Iterator[str]:
    """Yield the lines that say which code a rerun of the folder or archive `source` will run, and from which data."""
    if not requirements.records:
        yield f"An earlier release wrote {source}. It holds no code, and the versions of only the main packages."
    if functions := requirements.functions:
        yield "This rerun executes the following code, which is not mobicache's, with all your permissions:"
    else:
        yield "This rerun executes only mobicache's own code."
    for function in functions:
        if function.files:
            where = f"saved in {source} by its author, under {function.tree}: {', '.join(function.files)}"
        elif function.missing:
            where = f"{function.entry} on this computer, because the folder lacks it ({function.missing})"
        else:
            where = f"{function.entry} of an installed package"
        yield f"  {function.kind} {function.name}: {where}"
    for saved, path in requirements.inputs:
        yield f"The input {saved.path} is unchanged. It is read from {path}."
    for problem in requirements.problems:
        yield f"Some rows cannot be computed: {problem}."
    yield from software_differences(requirements)


def main_differences(requirements: Requirements) -> list[str]:
    """Return a phrase for each change in the processor, in Python, in mobicache or in a package that the code uses."""
    imported = {
        steps[0].lower().replace("_", "-")
        for function in requirements.functions
        for text in function.read_files(requirements.stored.folder).values()
        for steps in imported_names(text, ())
    } | {function.entry.partition(":")[0].partition(".")[0] for function in requirements.functions}
    stored = {pair for versions in requirements.stored.manifest.versions for pair in versions.items()}
    stored |= {("processor", record.processor) for record in requirements.records}
    main = software_versions() | {"processor": processor_name()}
    stored |= {pair for pair in _stored_packages(requirements) if pair[0] in imported - main.keys()}
    return _changes(stored, installed_packages() | main)


def software_differences(requirements: Requirements) -> list[str]:
    """Return sentences that name the software whose version differs between the runs of a folder and this process."""
    changes, main, here = main_differences(requirements), software_versions(), installed_packages()
    lines = [f"The software differs: {'; '.join(changes)}."] if changes else []
    # Another installed version may matter through a dependency. A package that is absent would fail on import.
    others = {pair for pair in _stored_packages(requirements) if pair[0] in here and pair[0] not in main}
    if rest := [change for change in _changes(others, here) if change not in changes]:
        more = f"; and {len(rest) - _MOST_NAMED} more" * (len(rest) > _MOST_NAMED)
        lines.append(f"Other packages differ: {'; '.join(rest[:_MOST_NAMED])}{more}.")
    return lines


def _stored_packages(requirements: Requirements) -> set[tuple[str, str]]:
    """Return the name and version of each package that was installed during any run of a folder."""
    return {pair for record in requirements.records for pair in record.packages.items()}


def _changes(stored: set[tuple[str, str]], here: dict[str, str]) -> list[str]:
    """Return a phrase for each stored name and version that is not the version `here`."""
    return [
        f"{_SOFTWARE_NAMES.get(name, name)} was {version} and is {here.get(name, 'not installed')}"
        for name, version in sorted(stored)
        if here.get(name) != version
    ]


def describe_outcome(outcome: Outcome) -> Iterator[str]:
    """Yield the lines that say how many rows agree, and what differs in the others."""
    for difference in outcome.differences[:_MOST_DIFFERENCES]:
        count = _rows(sum(map(span_size, difference.realizations.values())))
        rounding = " Only the last bits differ, as they can with another processor or library." * difference.is_rounding
        where = f"{difference.column} in the table {difference.table}"
        yield f"{difference.setting}: {where} differs for {count}; {difference.example}.{rounding}"
    if len(outcome.differences) > _MOST_DIFFERENCES:
        yield f"... and {len(outcome.differences) - _MOST_DIFFERENCES:,} more columns differ."
    differing = {difference.setting for difference in outcome.differences if not difference.is_rounding}
    for setting in outcome.time_limited:
        state = "They do not count as agreeing" if setting in differing else "That did not happen in this rerun"
        yield f"{setting} has a time limit, so its rows may differ with the speed of the computer. {state}."
    for reason, rows in outcome.not_computed.items():
        yield f"{_rows(rows)} could not be computed: {reason}."
    if outcome.agrees and outcome.rounded:
        yield (
            f"The rows agree: {_rows(outcome.rows)}, but {outcome.rounded:,} of them only up to a rounding error, "
            "which the other software or processor can cause."
        )
    elif outcome.agrees:
        yield f"The rows agree: {_rows(outcome.rows)}, in every bit of every table except the timings."
    else:
        missing = outcome.rows - outcome.agreeing - outcome.differing
        counts = f"{outcome.agreeing:,} the same, {outcome.differing:,} different, {missing:,} not computed"
        yield f"The rerun does not confirm the folder. Of {_rows(outcome.rows)}: {counts}."


def _rows(count: int) -> str:
    return f"{count:,} row{'s' * (count != 1)}"
