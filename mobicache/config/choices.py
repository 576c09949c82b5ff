"""List the names that a config key accepts, and the keys under `options`, for `glob(...)` and shell completion."""

from contextlib import suppress
from pkgutil import resolve_name

from mobicache.base.errors import InputError
from mobicache.config.files import BUNDLED, GROUPS, SearchPath, group_files
from mobicache.plugins.registry import Registry

_TABLES = {  # named as text, so that each is loaded only when asked for
    "metrics": "evaluation.metrics:metrics",
    "objective": "model.objectives:OBJECTIVES",
    "contacts.estimator": "contacts.estimators:estimators",
    "contacts.dataset": "contacts.datasets:DATASETS",
    "contacts.format": "contacts.readers.registry:trace_formats",
    "contacts.rule": "evaluation.contact_rules:RULES",
    "library.split": "demand.preferences:SPLITS",
    "plot.style": "report.style_sheets:STYLES",
}
_BY_SECTION = {"plot": "report.plot_spec:CHOICES", "contacts": "tables.options:CHOICES"}


def names_for(key: str, search: SearchPath = BUNDLED) -> list[str]:
    """Return the names that a config key accepts, such as all strategies. The list is empty for a key with free
    values.
    """
    if key in GROUPS:
        return sorted(group_files(key, search))
    if key == "strategies":
        from mobicache.store.rows import UPPER_BOUND
        from mobicache.sweep.methods.selection import method_summaries

        return [name for name in method_summaries() if name != UPPER_BOUND]
    if key in _TABLES:
        table = resolve_name(f"mobicache.{_TABLES[key]}")
        return table.names() if isinstance(table, Registry) else list(table)
    section, _, name = key.partition(".")
    return list(resolve_name(f"mobicache.{_BY_SECTION[section]}").get(name, ())) if section in _BY_SECTION else []


def option_keys(strategies: object) -> list[str]:
    """Return the config keys of the options of the given strategies. A strategy that cannot be loaded is skipped.

    >>> option_keys(["greedy", "no_such"]), "options.refined.restarts" in option_keys("refined")
    ([], True)
    """
    from mobicache.scenario.cases import OFFERS
    from mobicache.store.rows import short_name
    from mobicache.sweep.methods.selection import resolve_method

    keys = []
    for name in strategies if isinstance(strategies, list) else [strategies]:
        with suppress(InputError):
            choice = resolve_method(name)
            options = choice.kind.plugin_of(choice.name, choice.function).option_names(OFFERS)
            keys += [f"options.{short_name(str(name))}.{option}" for option in options]
    return keys
