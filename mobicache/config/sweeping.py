"""The steps that `run`, `reproduce` and `mobicache.run` share."""

import logging
import shlex
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from mobicache.base.config_file import escape_interpolations
from mobicache.base.errors import InputError, RunError
from mobicache.base.terminal import format_duration, print_table, progress_bar
from mobicache.config.composed import ComposedConfig
from mobicache.config.files import BUNDLED, SearchPath
from mobicache.config.overrides import Override, format_override, override_key, parse_override
from mobicache.config.plan import Plan, build_plan
from mobicache.report.publish import preload
from mobicache.sweep.driver import Progress, run_sweep
from mobicache.sweep.dry_run import estimate_costs
from mobicache.sweep.runners.session import RunnerSession
from mobicache.sweep.spec import SweepSpec

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RunResult:
    """The sweeps that ran, each with its counts of rows, and the seconds that Ray took to start."""

    finished: list[tuple[SweepSpec, Progress]]
    start_seconds: float | None

    @property
    def failed(self) -> int:
        return sum(progress.failed for _, progress in self.finished)


def command_line(subcommand: str, words: Sequence[str], multirun: bool = False, search: SearchPath = BUNDLED) -> str:
    return shlex.join(["mobicache", subcommand, *(["-m"] if multirun else []), *search.flags(), *words])


def parse_overrides(words: Sequence[str], multirun: bool, search: SearchPath = BUNDLED) -> list[Override]:
    return with_realization_cap([parse_override(word, multirun, search) for word in words])


def with_pinned(words: Sequence[str], composed: ComposedConfig) -> list[str]:
    """The arguments that find the same folder and scenarios on another day, and in another shell."""
    kept = [word for word in words if override_key(word) not in composed.pinned]
    return kept + [format_override(key, escape_interpolations(value)) for key, value in composed.pinned.items()]


def build_plans(sweeps: Sequence[ComposedConfig], **functions: list[Any]) -> list[tuple[ComposedConfig, Plan]]:
    """Of the experiments that a pattern matched, one whose data set is not on this machine is left out."""
    plans = []
    for composed in sweeps:
        try:
            plans.append((composed, build_plan(composed, **functions)))
        except InputError as error:
            from mobicache.contacts.datasets import MissingDataError  # slow to import

            is_last_hope = composed is sweeps[-1] and not plans
            if not isinstance(error, MissingDataError) or "experiment" not in composed.patterns or is_last_hope:
                raise
            log.warning("%s is left out: %s", composed.pinned["experiment"], error)
    return plans


def run_commands(
    sweeps: Iterable[ComposedConfig], words: Sequence[str], multirun: bool, search: SearchPath
) -> list[str]:
    """Return the command that runs each sweep again. `words` are the overrides that the sweeps came from."""
    return [command_line("run", with_pinned(words, composed), multirun, search) for composed in sweeps]


def is_dry_run(plans: Iterable[Plan]) -> bool:
    return any(plan.dry_run for plan in plans)


def run_plans(plans: Sequence[Plan], commands: Sequence[str], resume_command: str | None = None) -> RunResult:
    """Compute the missing rows of each plan in one session. In a dry run, only print what is missing.

    Each plan's folder records its entry of `commands`. After an interruption the user is told `resume_command`, or
    else the commands of the unfinished plans.
    """
    if not plans or is_dry_run(plans):
        for plan in plans:
            print_dry_run(plan.request)
        return RunResult([], 0.0)
    finished = []
    with RunnerSession(plans[0].runner, meanwhile=preload) as session:
        for number, plan in enumerate(plans):
            resume = resume_command or " && ".join(commands[number:])
            progress = _compute(plan.request, session, commands[number], resume)
            finished.append((plan.request, progress))
            if progress.failed and plan.request.stop_on_failure:
                break
    return RunResult(finished, session.start_seconds)


def with_realization_cap(overrides: list[Override]) -> list[Override]:
    """Beside `precision`, a count of realizations that the user typed can only be meant as the cap."""
    given = {override.key: override.values for override in overrides}
    if given.get("precision", [None]) != [None] and "realizations" in given:
        return [Override("max_realizations", given["realizations"]), *overrides]
    return overrides


def _compute(request: SweepSpec, session: RunnerSession, command: str, resume_command: str) -> Progress:
    """Run what is missing, with a progress bar."""
    for note in request.notes:
        log.info("%s", note)
    _log_warnings(request)
    try:
        with progress_bar(request.out.name) as show:
            return run_sweep(request, session, command, show)
    except (KeyboardInterrupt, RunError) as error:
        error.add_note(f"Finished work is kept in {request.out}. To resume: {resume_command}")
        raise


def _log_warnings(request: SweepSpec) -> None:
    for warning in request.warnings:
        log.warning("%s", warning)


def print_dry_run(request: SweepSpec) -> None:
    _log_warnings(request)
    found, axes = list(estimate_costs(request)), [key for key in request.axes if not key.startswith("options.")]
    rows = [
        [
            estimate.scenario.identity,
            *(estimate.scenario.parameters().get(key, "") for key in axes),
            f"{estimate.stored:,}",
            f"{estimate.missing:,}",
            "not timed" if estimate.seconds is None else format_duration(estimate.seconds),
        ]
        for estimate in found
    ]
    print_table(["scenario", *axes, "rows stored", "rows missing", "on one core"], rows)
    seconds = sum(estimate.seconds or 0 for estimate in found)
    is_floor = request.budget.precision or any(estimate.seconds is None for estimate in found)
    print(
        f"{sum(estimate.missing for estimate in found):,} rows are missing from {request.out}. Estimated cost: "
        f"{'at least' if is_floor else 'about'} {format_duration(seconds)} on one core. Nothing was written."
    )
