"""Run sweeps from overrides: the steps that the commands share, and `mobicache.run`."""

import logging
import os
import reprlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from omegaconf import OmegaConf

from mobicache.base.config_file import check_depth, checked_size, escape_interpolations
from mobicache.base.errors import InputError, RunError
from mobicache.base.files import Location
from mobicache.base.remote_path import RemotePath
from mobicache.base.terminal import format_duration, print_table, progress_bar
from mobicache.base.windows import join_command
from mobicache.config.compose import ComposedConfig, compose_sweeps, config_errors
from mobicache.config.files import BUNDLED, SearchPath
from mobicache.config.keys import CODE_KEYS, flatten, is_hydra_key
from mobicache.config.limits import limited_references
from mobicache.config.overrides import (
    Override,
    canonical_key,
    format_override,
    override_key,
    parse_override,
    text_value,
)
from mobicache.config.plan import Plan, build_plan
from mobicache.online.registry import policies
from mobicache.plugins.fingerprint import tracking_caches
from mobicache.plugins.origin import is_built_in
from mobicache.plugins.registry import reference_to
from mobicache.plugins.versions import callable_name
from mobicache.report.publish import preload, publish
from mobicache.sweep.driver import Progress, run_sweep
from mobicache.sweep.dry_run import estimate_costs
from mobicache.sweep.runners.session import RunnerSession
from mobicache.sweep.spec import SweepSpec

log = logging.getLogger(__name__)


# The steps that `run`, `reproduce` and `mobicache.run` share.


@dataclass(frozen=True)
class RunResult:
    """The outcome of a command: each sweep that ran with its row counts, and the seconds that Ray took to start."""

    finished: list[tuple[SweepSpec, Progress]]
    start_seconds: float | None

    @property
    def failed(self) -> int:
        return sum(progress.failed for _, progress in self.finished)


def command_line(subcommand: str, words: Sequence[str], multirun: bool = False, search: SearchPath = BUNDLED) -> str:
    """Return a `mobicache` shell command with these overrides, quoted so that it can be pasted."""
    return join_command(["mobicache", subcommand, *(["-m"] if multirun else []), *search.flags(), *words])


def parse_overrides(words: Sequence[str], multirun: bool, search: SearchPath = BUNDLED) -> list[Override]:
    """Parse the `key=value` arguments of a command."""
    return with_realization_cap([parse_override(word, multirun, search) for word in words])


def with_pinned(words: Sequence[str], composed: ComposedConfig) -> list[str]:
    """Return a command's overrides with values from the clock or the environment written out, so that it can be
    repeated.
    """
    kept = [word for word in words if override_key(word) not in composed.pinned]
    return kept + [format_override(key, escape_interpolations(value)) for key, value in composed.pinned.items()]


def build_plans(sweeps: Sequence[ComposedConfig], **functions: list[Any]) -> list[tuple[ComposedConfig, Plan]]:
    """Validate each sweep, and return it with its plan.

    An experiment that a glob matched is skipped with a warning if its data set is not on this machine.
    """
    plans = []
    for composed in sweeps:
        try:
            plans.append((composed, build_plan(composed, allow_refusals=False, **functions)))
        except InputError as error:
            from mobicache.contacts.datasets import MissingDataError  # slow to import

            is_last_candidate = composed is sweeps[-1] and not plans
            if not isinstance(error, MissingDataError) or "experiment" not in composed.patterns or is_last_candidate:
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
    with_gpus = any(method.resources.gpus for plan in plans for method in plan.request.methods)
    with RunnerSession(plans[0].runner, meanwhile=preload, with_gpus=with_gpus) as session:
        for number, plan in enumerate(plans):
            resume = resume_command or " && ".join(commands[number:])
            progress = _compute(plan.request, session, commands[number], resume)
            finished.append((plan.request, progress))
            if progress.failed and plan.request.stop_on_failure:
                break
    return RunResult(finished, session.start_seconds)


def with_realization_cap(overrides: list[Override]) -> list[Override]:
    """Add `max_realizations` to overrides that set both `precision` and `realizations`, since the count can only be a
    cap.
    """
    given = {override.key: override.values for override in overrides}
    if given.get("precision", [None]) != [None] and "realizations" in given:
        return [Override("max_realizations", given["realizations"]), *overrides]
    return overrides


def _compute(request: SweepSpec, session: RunnerSession, command: str, resume_command: str) -> Progress:
    """Compute the missing rows of one sweep while showing a progress bar, and return the row counts."""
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
    """Print how many rows of each scenario are stored and missing, and an estimate of the time to compute them."""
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


# A sweep from Python, with the keys of `mobicache run`.


def run(*overrides: str, **settings: Any) -> Location:
    """Compute the missing rows of a sweep, write its report, and return its folder for `load`, `summary` and `plot`.

    `overrides` are as on the command line, with -m implied. `settings` are the same keys with Python values:
    `grid={"capacity": [2, 4]}`, `contacts={"model": "trace", "path": path}`, `strategies=["greedy", my_function]`.
    A section is a dictionary, as in `options={"soft": {"temperature": 0.5}}`, and only `grid` sweeps: any other list is
    one value. A function can stand wherever `file.py:function` can: in `strategies` and `metrics`, and as `scenario`,
    `contacts`, an estimator or a request model. If a realization fails, this raises RunError once the rest are stored.
    Several experiments get a folder each, and the one above those is returned.
    """
    with tracking_caches():
        return _run(overrides, settings)


def _run(overrides: tuple[str, ...], settings: dict[str, Any]) -> Location:
    with config_errors(), limited_references():
        settings = {
            k: OmegaConf.to_container(v, resolve=True) if OmegaConf.is_config(v) else v for k, v in settings.items()
        }
    for key, value in settings.items():
        check_depth(key.count("."), reprlib.repr(key))
        checked_size(value, key)
    given = {key: settings.pop(key, None) for key in ("strategies", "metrics")}
    functions = {k: [v] if isinstance(v, str) or callable(v) else list(v) for k, v in given.items() if v is not None}
    settings |= {key: _by_name(settings[key]) for key in ("plot", "precision_metric") if key in settings}
    flat = {canonical_key(key): value for key, value in flatten(settings).items()}
    words = [*overrides, *(f"{key}={flat.pop(key)}" for key in list(flat) if is_hydra_key(key))]
    references: dict[str, object] = {}
    plain = {key: plain_value(key, _with_references(key, value, references)) for key, value in flat.items()}
    parsed = [*(parse_override(word, multirun=True) for word in words), *(Override(k, [v]) for k, v in plain.items())]
    for key, choices in functions.items():
        functions[key] = [each for choice in choices for each in _expanded(key, choice)]
        names = escape_interpolations([str(name) for name in _by_name(functions[key])])
        parsed.append(Override(key, [names], is_pattern=any(map(_is_glob, choices))))
    sweeps, plans = zip(*build_plans(compose_sweeps(with_realization_cap(parsed)), **functions), strict=True)
    requests = [plan.request for plan in plans]
    folder = _common_folder([request.out for request in requests])
    named = {key: escape_interpolations(requests[0].config[key]) for key in functions}
    words += [format_override(key, value) for key, value in (plain | named).items()]
    result = run_plans(plans, run_commands(sweeps, words, True, BUNDLED))
    for request, _ in result.finished:
        if not request.is_idle:
            publish(request.out)
    if result.failed:
        raise RunError(f"{result.failed:,} realizations failed; the rest are in {folder}, whose report shows why")
    return folder


def _common_folder(folders: Sequence[Location]) -> Location:
    """Return the innermost folder that holds all of `folders`, or the first of them if they share none."""
    if len(folders) == 1:
        return folders[0]
    chains: list[list[Location]] = [[folder.absolute(), *folder.absolute().parents] for folder in folders]
    return next((folder for folder in chains[0] if all(folder in chain for chain in chains)), folders[0])


def plain_value(key: str, value: Any) -> Any:
    """Convert a Python setting, such as a NumPy array or a Path, to the plain types of YAML. Raise InputError if that
    fails.
    """
    if hasattr(value, "tolist"):
        return plain_value(key, value.tolist())
    if isinstance(value, list | tuple | range):
        return [plain_value(key, item) for item in value]
    if isinstance(value, dict):
        return {name: plain_value(key, item) for name, item in value.items()}
    if isinstance(value, RemotePath):
        value = str(value)
    if isinstance(value, str | os.PathLike):
        return text_value(key, os.fspath(value))
    if not isinstance(value, int | float | None):
        raise InputError(f"{key} cannot be {reprlib.repr(value)}; give numbers, text or lists")
    return value


def _is_glob(choice: object) -> bool:
    return isinstance(choice, str) and choice.startswith("glob(")


def _expanded(key: str, choice: Any) -> list[Any]:
    """Return the names that a choice such as "glob(*)" matches, or any other choice as a list of one."""
    return parse_override(f"{key}=[{choice}]", multirun=True).values[0] if _is_glob(choice) else [choice]


def _with_references(key: str, value: Any, references: dict[str, object]) -> Any:
    """Replace each function in the value of a key that names code by a reference, because a config holds only text.

    `references` collects the replaced functions, so that two different ones with the same name are refused.
    """
    if isinstance(value, dict):
        return {name: _with_references(f"{key}.{name}", item, references) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_with_references(key, item, references) for item in value]
    if not callable(value) or not _names_code(canonical_key(key.removeprefix("grid."))):
        return value
    if references.setdefault(reference := reference_to(value), value) != value:
        raise InputError(f"two different functions are named {callable_name(value)!r}; set each one's __name__")
    return reference


def _names_code(key: str) -> bool:
    """Return whether the value of a config key can be a reference such as `file.py:function`."""
    match key.split("."):
        case ["options", name, "strategy"]:
            return is_built_in(policies.registered(name))
    return key in CODE_KEYS


def _by_name(value: Any) -> Any:
    """Replace each function in a setting by its name, for keys that only refer to a strategy or a metric."""
    if isinstance(value, dict):
        return {_by_name(name): _by_name(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_by_name(item) for item in value]
    return callable_name(value) if callable(value) else value
