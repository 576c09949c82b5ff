"""A sweep from Python, with the keys of `mobicache run`."""

import os
import reprlib
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from mobicache.base.config_file import check_depth, checked_size, escape_interpolations
from mobicache.base.errors import InputError, RunError
from mobicache.config.files import BUNDLED
from mobicache.config.hydra_keys import is_hydra_key
from mobicache.config.keys import flatten
from mobicache.config.limits import limited_references
from mobicache.config.overrides import Override, canonical_key, format_override, parse_override, text_value
from mobicache.config.points import compose_sweeps, config_errors
from mobicache.config.sweeping import build_plans, run_commands, run_plans, with_realization_cap
from mobicache.plugins.fingerprint import tracking_caches
from mobicache.plugins.versions import callable_name
from mobicache.report.publish import publish


def run(*overrides: str, **settings: Any) -> Path:
    """Run what a sweep lacks, write its report, and return its folder for `load`, `summary` and `plot`.

    `overrides` are as on the command line, with -m implied. `settings` are the same keys with Python values:
    `grid={"capacity": [2, 4]}`, `contacts={"model": "trace", "path": path}`, `strategies=["greedy", my_function]`.
    A section is a dictionary, as in `options={"soft": {"temperature": 0.5}}`, and only `grid` sweeps: any other list is
    one value. `metrics` may hold functions too. If a realization fails, this raises RunError once the rest are stored.
    Several experiments get a folder each, and the one above those is returned.
    """
    with tracking_caches():
        return _run(overrides, settings)


def _run(overrides: tuple[str, ...], settings: dict[str, Any]) -> Path:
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
    plain = {key: plain_value(key, value) for key, value in flat.items()}
    parsed = [*(parse_override(word, multirun=True) for word in words), *(Override(k, [v]) for k, v in plain.items())]
    if "strategies" in functions:
        parsed.append(
            Override("strategies", [escape_interpolations([str(name) for name in _by_name(functions["strategies"])])])
        )
    sweeps, plans = zip(*build_plans(compose_sweeps(with_realization_cap(parsed)), **functions), strict=True)
    requests = [plan.request for plan in plans]
    folder = requests[0].out if len(requests) == 1 else Path(os.path.commonpath([r.out.absolute() for r in requests]))
    named = {key: escape_interpolations(requests[0].config[key]) for key in functions}
    words += [format_override(key, value) for key, value in (plain | named).items()]
    result = run_plans(plans, run_commands(sweeps, words, True, BUNDLED))
    for request, _ in result.finished:
        if not request.is_idle:
            publish(request.out)
    if result.failed:
        raise RunError(f"{result.failed:,} realizations failed; the rest are in {folder}, whose report shows why")
    return folder


def plain_value(key: str, value: Any) -> Any:
    """In the types that YAML has, and in a config's syntax."""
    if hasattr(value, "tolist"):
        return plain_value(key, value.tolist())
    if isinstance(value, list | tuple | range):
        return [plain_value(key, item) for item in value]
    if isinstance(value, dict):
        return {name: plain_value(key, item) for name, item in value.items()}
    if isinstance(value, str | os.PathLike):
        return text_value(key, os.fspath(value))
    if not isinstance(value, int | float | None):
        advice = (
            "put it in a file, and name it as file.py:function" if callable(value) else "give numbers, text or lists"
        )
        raise InputError(f"{key} cannot be {reprlib.repr(value)}; {advice}")
    return value


def _by_name(value: Any) -> Any:
    """Where a key only refers to a strategy or a metric, its function can stand for its name."""
    if isinstance(value, dict):
        return {_by_name(name): _by_name(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_by_name(item) for item in value]
    return callable_name(value) if callable(value) else value
