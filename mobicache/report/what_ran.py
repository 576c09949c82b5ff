"""What a stored scenario really ran with. Its parameters also hold keys that turned out to play no part."""

from mobicache.report.results import Results
from mobicache.report.unused_keys import no_effect_warning
from mobicache.store.rows import RATIO, UNUSED, Parameters

# The keys that only contacts with times have a use for, with their defaults.
_OF_REPLAY = {
    "contacts.estimator": "count",
    "contacts.estimator_checksum": None,
    "contacts.rule": "starts",
    "contacts.segments_per_second": None,
}


def is_replayed(results: Results, scenario: str) -> bool | None:
    """Return whether a scenario was scored on contacts with times, or None if the folder cannot tell."""
    known, values = results.manifest.is_replayed(scenario), results.manifest.scenarios[scenario]
    if known is not None or values.get("library.holdout") or any(key.startswith("requests.") for key in values):
        return known
    # An older folder did not record it, but only a replay can have made the ratio differ from the model's.
    rows = results.means[results.means["scenario"] == scenario]
    return not rows[RATIO].equals(rows["model_ratio"]) if len(rows) else None


def used_parameters(results: Results, scenario: str) -> Parameters:
    """Return a scenario's parameters without those that are not known to have applied."""
    unused = {*results.manifest.facts.get(scenario, {}).get(UNUSED, ())}
    unused.update(() if is_replayed(results, scenario) else _OF_REPLAY)
    return {key: value for key, value in results.manifest.scenarios[scenario].items() if key not in unused}


def unused_replay_keys(results: Results) -> list[str]:
    """Return a warning for each key of the replay that the latest run set for a model that returned only rates."""
    scenarios = list(results.manifest.requested)
    if any(is_replayed(results, scenario) is not False for scenario in scenarios):
        return []
    warnings = (
        no_effect_warning(key, f"{values['contacts']} returns rates, and not a Trace")
        for values in map(results.manifest.scenarios.__getitem__, scenarios)
        for key, default in _OF_REPLAY.items()
        if values.get(key) != default and key in values and not key.endswith("checksum")
    )
    return list(dict.fromkeys(warnings))
