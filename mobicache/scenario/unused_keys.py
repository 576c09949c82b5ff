"""Find the config keys that have no effect on a scenario because of the values of its other keys."""

from mobicache.scenario.part import Settings
from mobicache.scenario.parts.library import LibraryPart
from mobicache.scenario.scenario import Scenario
from mobicache.store.rows import SCENARIO_FUNCTION


def unused_keys(scenario: Scenario) -> dict[str, str]:
    """Return the keys that have no effect on a scenario, each with the reason, whether or not they are set."""
    point, values = scenario.origin, scenario.parameters()
    if SCENARIO_FUNCTION in values:  # the first part's reason wins, since it replaces the keys of the others
        return {key: reason for part in reversed(scenario.parts) for key, reason in part.unused.items()}
    has_equal_files = values.get("zipf") == 0 or values["files"] == 1
    own = scenario.part(LibraryPart).own
    has_times = own is not None and own.audience.tally.is_timed
    rules = [
        (["plateau"], has_equal_files, "all files are equally popular"),
        (["prices.backhaul"], values.get("helper_fill") != "miss", "only helper_fill=miss uses a backhaul"),
        (["zipf"], values["files"] == 1, "there is one file"),
        (["files"], _asks_for_more_files(point, values), f"the library has only {values['files']:,}"),
        (["capacity_spread"], values["capacity"] == 0, "capacity is 0"),
        (["library.split"], not values.get("library.holdout"), "library.holdout is 0"),
        (["library.time_unit"], not values.get("requests.replay"), "only requests.replay=true uses a log's times"),
        (["library.time_unit", "library.day_first", "library.day_start"], not has_times, "the library has no times"),
        (
            ["per_contact"],
            values["max_segments"] == 1 and values["per_contact"] != 0,
            "each file is one segment, which any contact carries",
        ),
        (
            ["per_contact"],
            values.get("contacts.rule") == "duration",
            "under contacts.rule=duration, a replayed contact carries what its length allows; only the model that "
            "strategies plan with uses per_contact",
        ),
        (["per_contact"], "segments_per_second" in values, "a contact carries what its length allows"),
    ]
    found = {key: reason for keys, applies, reason in rules if applies for key in keys}
    return found | {key: reason for part in scenario.parts for key, reason in part.unused.items()}


def _asks_for_more_files(point: Settings, values: Settings) -> bool:
    return isinstance(point.get("files"), int | float) and point["files"] > values["files"]
