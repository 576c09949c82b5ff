"""The names under which mobicache's own classes enter the version of a user's function.

A function's version covers the module and name of every class that it can reach. If one of our classes moved or was
renamed, the version would change, and the function's stored rows would be computed again. So each class that a user can
reach through the public interface keeps the name that it had when it was first released.
"""

# The class's name today: its module and name when first released.
RELEASED_NAMES = {
    "ContactRule": ("mobicache.evaluation.rules", "Rule"),
    "Dataset": ("mobicache.contacts.presets", "Dataset"),
    "ReadOptions": ("mobicache.contacts.readers.options", "ReadOptions"),
    "ReadWarning": ("mobicache.tables.table", "Doubt"),
    "RequestClock": ("mobicache.contacts.request_clock", "RequestClock"),
    "RunStatistics": ("mobicache.online.ledger", "Ledger"),
}


def stable_name(kind: type) -> tuple[str, str]:
    """Return the module and the qualified name that stand for a class in a version."""
    name = kind.__module__, kind.__qualname__
    return RELEASED_NAMES.get(kind.__qualname__, name) if str(kind.__module__).startswith("mobicache.") else name
