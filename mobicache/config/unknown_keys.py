"""Refuse unknown config keys, and suggest the key that was probably meant."""

from mobicache.base.checks import check_keys, option_names
from mobicache.base.errors import InputError, unknown_name_error
from mobicache.config.choices import option_keys
from mobicache.config.compose import ComposedConfig
from mobicache.config.files import GROUPS, group_files, model_keys
from mobicache.config.keys import ConfigTree
from mobicache.report.plot_spec import PlotSpec
from mobicache.scenario.scenario import SCENARIO_KEYS
from mobicache.sweep.runners.session import RunnerOptions
from mobicache.sweep.spec import SWEEP_KEYS, SWEEPABLE_KEYS

_FOR_THE_READER = ("plot", "title", "out")  # these may quote a swept key, and get its first value
_KEYS = [*SCENARIO_KEYS, *SWEEP_KEYS, *GROUPS, *_FOR_THE_READER, "grid", "together", "vars", "paper_figure", "dry_run"]
_SECTIONS = ("prices", "requests", "library", "runner", "plot")


def check_names(composed: ComposedConfig) -> None:
    """Raise InputError if a config has an unknown key, or sweeps a key that cannot be swept.

    The options of a user's own functions are checked later, against their signatures.
    """
    config, sweepable = composed.points[0], [*SWEEPABLE_KEYS, "vars"]
    for key in config:
        if "," in key:
            raise InputError(f"to sweep {key} in pairs, sweep each key and add together=[{key}]")
        if key not in _KEYS:
            nested = [name for name in _nested_keys(config) if name.endswith(f".{key.rpartition('.')[2]}")]
            raise unknown_name_error("key", key, _KEYS + nested)
    for key in composed.swept:
        if key.partition(".")[0] not in sweepable:
            raise InputError(f"{key} cannot be swept; only these can: {', '.join(sweepable)}")
    check_keys(config["runner"], option_names(RunnerOptions), "runner.")
    check_keys(config["plot"], option_names(PlotSpec), "plot.")
    for path in composed.dependent_keys:
        if path[0] not in (*sweepable, *_FOR_THE_READER):
            raise InputError(f"{'.'.join(path)} follows a swept key, but it is the same for a whole sweep")
    for point in composed.points:
        _check_model_keys(point["contacts"])


def _check_model_keys(section: ConfigTree) -> None:
    """Raise InputError if a `contacts` section has a key that belongs to another bundled contact model."""
    own = model_keys(model := str(section["model"]))
    for key in [key for key in section if key not in own] if own else []:
        others = [f"contacts={other}" for other in group_files("contacts") if key in model_keys(other)]
        if others:
            raise InputError(f"contacts.{key} needs {' or '.join(reversed(others))}; contacts={model} has no such key")


def _nested_keys(config: ConfigTree) -> list[str]:
    """Return the dotted keys to suggest for a mistyped key: those of each section, contact model and chosen
    strategy.
    """
    sections: ConfigTree = {name: config[name] for name in _SECTIONS if isinstance(config.get(name), dict)}
    sections["contacts"] = [*config["contacts"], *(key for m in group_files("contacts") for key in model_keys(m))]
    return [f"{name}.{key}" for name, keys in sections.items() for key in keys] + option_keys(config["strategies"])
