"""Read and write nested config sections by dotted keys, and recognise the keys that belong to Hydra itself."""

from collections.abc import Iterator
from copy import deepcopy
from itertools import pairwise
from typing import Any

from mobicache.base.errors import InputError

ConfigTree = dict[str, Any]
KeyPath = tuple[str, ...]

_BY_NAME = ("plot.labels.", "plot.colours.", "plot.markers.")  # each is followed by a name, such as that of a strategy
_PROSE = ("title", "plot.xlabel", "plot.ylabel", "plot.relative_to")
_TEXT = {"out", "experiment", "only", "part", "helpers", "runner.address", "plot.style"}

# The keys, apart from `strategies` and `metrics`, that can name a function of the user's.
CODE_KEYS = ("scenario.function", "contacts", "contacts.estimator", "contacts.format", "requests.model", "objective")

SWEEPER_PARAMS = "hydra.sweeper.params"

_ONE_FOLDER = "a sweep has one folder: set out="
_LOGGING = "from Python, configure the logger named mobicache"
EQUIVALENTS = {  # the first that fits counts
    "hydra.run": _ONE_FOLDER,
    "hydra.sweep": _ONE_FOLDER,
    "hydra.output_subdir": "the config is saved as config.yaml in the folder that out= sets",
    "hydra.launcher": "set runner=ray or runner=serial, runner.workers= and runner.address=",
    "hydra.sweeper.max_batch_size": "set runner.batch_size=",
    "hydra.sweeper": f"sweep with -m, grid or {SWEEPER_PARAMS}, and in pairs with together=",
    "hydra.mode": "keys with several values are always swept; leave it out",
    "hydra.job.name": "set title= and out=",
    "hydra.job.chdir": "the working folder never changes; set out= for the results",
    "hydra.job.env_set": "set the variables in your shell",
    "hydra.job.env_copy": "set the variables in your shell",
    "hydra.job": "a sweep is one job: set out=, and part= for a share of it",
    "hydra.searchpath": "give --config-dir",
    "hydra.callbacks": "call mobicache.run from a program of your own",
    "hydra.verbose": _LOGGING,
    "hydra.job_logging": _LOGGING,
    "hydra.hydra_logging": _LOGGING,
    "hydra": "out= sets the folder, and runner= the launcher",
}


# Dotted keys into nested sections.

_TEXT |= {f"contacts.{key}" for key in ("train", "test", "days", "origin", "users")}
_TEXT |= {f"{section}.{key}" for section in ("contacts", "library") for key in ("path", "member", "columns", "decimal")}


def is_prose(key: str) -> bool:
    """Return whether a key holds free text, such as a title or label, in which even brackets are taken literally."""
    return key in _PROSE or key.startswith(_BY_NAME)


def is_text(key: str) -> bool:
    """Return whether a key's value is taken as a string, so that commas, spaces and digits in it are not parsed."""
    return key in _TEXT or is_prose(key)


def key_path(key: str) -> KeyPath:
    """Split a dotted key into its parts. The name under `plot.labels` stays whole, because it may contain dots.

    >>> key_path("contacts.speed"), key_path("plot.labels.mine.py:soft")
    (('contacts', 'speed'), ('plot', 'labels', 'mine.py:soft'))
    """
    return tuple(key.split(".", 2 if key.startswith(_BY_NAME) else -1))


def is_section(path: KeyPath, value: object) -> bool:
    """Return whether a value is a config section. A dictionary that is the value of one option is not a section."""
    return isinstance(value, dict) and not (len(path) > 2 and path[0] == "options")


def leaves(tree: ConfigTree, under: KeyPath = ()) -> Iterator[tuple[KeyPath, Any]]:
    """Yield the path and the value of every key in a nested config that is not itself a section."""
    for name, value in tree.items():
        path = (*under, str(name))
        yield from leaves(value, path) if is_section(path, value) else [(path, value)]


def flatten(tree: ConfigTree) -> ConfigTree:
    """Return a nested config as a flat dictionary with dotted keys.

    >>> flatten({"contacts": {"speed": [1, 2]}, "zipf": [1]})
    {'contacts.speed': [1, 2], 'zipf': [1]}
    """
    return {".".join(path): value for path, value in leaves(tree)}


def value_at(tree: Any, path: KeyPath) -> Any:
    """Return the value at a key path in a nested config, or None if the path does not exist."""
    for name in path:
        place = _place(tree, name)
        tree = tree.get(name) if isinstance(tree, dict) else tree[place] if isinstance(place, int) else None
    return tree


def set_value(tree: Any, path: KeyPath, value: Any) -> None:
    """Set the value at a key path in a nested config, creating any missing sections on the way."""
    for name, inner in pairwise(path):
        there = value_at(tree, (name,))
        if not isinstance(there, dict) and not isinstance(_place(there, inner), int):
            there = tree[_place(tree, name)] = {}
        tree = there
    tree[_place(tree, path[-1])] = deepcopy(value)


def merge_value(tree: ConfigTree, path: KeyPath, value: Any) -> None:
    """Set the value at a key path. If the value is a section, merge it with the existing one and keep the other
    keys.
    """
    if is_section(path, value) and isinstance(value_at(tree, path), dict):
        for name, item in value.items():
            merge_value(tree, (*path, str(name)), item)
    elif is_section(path, value):
        set_value(tree, path, {})
        merge_value(tree, path, value)
    else:
        set_value(tree, path, value)


def _place(container: object, name: str) -> str | int:
    """Return the index or key by which one part of a dotted key addresses a container: `demand.0` is a list's first
    item.
    """
    return int(name) if isinstance(container, list) and name.isdecimal() and int(name) < len(container) else name


# Hydra's own settings: those that we honour, and what stands for the others.


def is_hydra_key(key: str) -> bool:
    """Return whether a key or config group is one of Hydra's own settings, such as `hydra.run.dir`."""
    return key.replace("/", ".").partition(".")[0] == "hydra"


def swept_key(key: str, value: Any) -> str | None:
    """Return the mobicache key that an entry of `hydra.sweeper.params` sweeps.

    Return None for a Hydra setting that asks for mobicache's normal behaviour, and raise InputError for any other.
    """
    if key.startswith(f"{SWEEPER_PARAMS}."):
        return key.removeprefix(f"{SWEEPER_PARAMS}.")
    if (key == "hydra.mode" and str(value).upper() == "MULTIRUN") or (key in ("hydra", SWEEPER_PARAMS) and not value):
        return None
    raise unsupported_hydra_key_error(key)


def unsupported_hydra_key_error(key: str) -> InputError:
    """Return the InputError for a Hydra setting that mobicache does not use. The message names the equivalent key."""
    dotted = key.replace("/", ".") + "."
    advice = next(text for known, text in EQUIVALENTS.items() if dotted.startswith(f"{known}."))
    return InputError(f"{key} plays no part here; {advice}")
