"""Find the files that make up a config, and their merge order, by letting Hydra resolve their `defaults` lists."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra import initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import MissingConfigException
from hydra.types import RunMode

from mobicache.base.errors import InputError, unknown_name_error
from mobicache.config.files import GROUPS, PRIMARY, SearchPath, bundled_folder, group_files, read_config
from mobicache.config.interpolation import resolvers_restored
from mobicache.config.keys import ConfigTree, is_hydra_key, unsupported_hydra_key_error
from mobicache.config.limits import limited_defaults

log = logging.getLogger(__name__)

_STORED = "_mobicache"  # the name under which Hydra gets the defaults of the primary config, and of the experiment
_SELF = "_self_"


@dataclass(frozen=True)
class ConfigLayer:
    """One of the YAML files that are merged into a config, with its contents."""

    name: str
    file: Path
    package: str  # the section that its keys go into; empty for the top
    settings: ConfigTree
    depth: int = 0  # how many files lie between it and the primary config


def config_layers(search: SearchPath, primary: Path | None, experiment: Path | None) -> list[ConfigLayer]:
    """Return the files of a config in merge order, in which a later file overrides an earlier one."""
    base, own = read_config(bundled_folder() / f"{PRIMARY}.yaml"), read_config(primary) if primary else {}
    chosen = read_config(experiment) if experiment else {}
    for file in (file for file, settings in ((primary, own), (experiment, chosen)) if file and not settings):
        log.warning("%s sets no key, so the defaults apply.", file)
    defaults = _primary_defaults(_entries(base, None), _entries(own, primary), own, search, primary)
    inherited = [_with_sibling_path(entry, experiment, search) for entry in _entries(chosen, experiment)]
    ConfigStore.instance().store(_STORED, {"defaults": defaults})
    ConfigStore.instance().store(_STORED, {"defaults": inherited}, group="experiment", package="_global_")
    folders = [*search.all_folders, *(file.parent for file in (primary, experiment) if file)]
    read = {_STORED: (primary, own), f"experiment/{_STORED}": (experiment, chosen)}
    first = ConfigLayer(PRIMARY, bundled_folder() / f"{PRIMARY}.yaml", "", base)
    return [first, *_layers(folders, [f"experiment={_STORED}"] if experiment else [], read, search)]


def group_layers(group: str, choice: str, search: SearchPath) -> list[ConfigLayer]:
    """Return the files that make up one choice of a config group, such as `contacts=slaw`."""
    if choice not in (known := group_files(group, search)):
        raise unknown_name_error(group, choice, known)
    ConfigStore.instance().store(_STORED, {"defaults": [{group: choice}, _SELF]})
    return _layers(search.all_folders, [], {_STORED: (None, {})}, search)


def _entries(settings: ConfigTree, file: Path | None) -> list[Any]:
    """Remove the `defaults` list from a file's settings and return it, with `_self_` added if it is missing."""
    entries = settings.pop("defaults", None) or []
    if not isinstance(entries, list):
        raise InputError(f"defaults in {file} must be a list, got {entries!r}")
    for group in filter(is_hydra_key, map(_group_of, entries)):
        raise unsupported_hydra_key_error(group)
    return entries if _SELF in entries else _with_self(entries)


def _with_self(entries: list[Any]) -> list[Any]:
    """Add `_self_` to a defaults list after all other entries, but before the `override` entries, which Hydra requires
    last.
    """
    overrides = [entry for entry in entries if isinstance(entry, dict) and str(*list(entry)[:1]).startswith("override")]
    return [*(entry for entry in entries if entry not in overrides), _SELF, *overrides]


def _group_of(entry: Any) -> str:
    """Return the config group that an entry of a defaults list selects from, or "" for an entry that names a file."""
    return re.sub(r"^(\w+\s+)*/?", "", str(*list(entry)[:1])) if isinstance(entry, dict) else ""


def _primary_defaults(
    bundled: list[Any], own: list[Any], settings: ConfigTree, search: SearchPath, file: Path | None
) -> Any:
    """Return the defaults list of the primary config: the bundled groups that the user's list lacks, the list, the
    experiment.
    """
    groups = {group: choice for entry in bundled if isinstance(entry, dict) for group, choice in entry.items()}
    contacts = settings.get("contacts")
    is_open = "contacts" not in map(_group_of, own)
    if is_open and isinstance(contacts, dict) and str(contacts.get("model")) in group_files("contacts"):
        groups["contacts"] = contacts.pop("model")  # as a default, so that an experiment can choose another
    listed: list[Any] = []
    for entry in own:
        group = _group_of(entry)
        if group in groups and (group not in entry or entry[group] is None):  # an override of ours
            [groups[group]] = entry.values()
        elif isinstance(entry, str) and entry in group_files("experiment") and not _has_sibling(entry, file):
            listed.append(f"experiment/{entry}")
        elif entry not in (PRIMARY, f"/{PRIMARY}"):
            listed.append(entry)
    lacking = [{group: choice} for group, choice in groups.items() if group not in map(_group_of, listed)]
    last = [entry for entry in lacking if "experiment" in entry]
    return [*(entry for entry in lacking if entry not in last), *listed, *last]


def _has_sibling(name: str, file: Path | None) -> bool:
    """Return whether another YAML file of this name is in the same folder as `file`."""
    return file is not None and name != file.stem and (file.parent / f"{name}.yaml").is_file()


def _with_sibling_path(entry: Any, file: Path | None, search: SearchPath) -> Any:
    """Rewrite a defaults entry that names a file in the same folder, so that Hydra finds it outside the config folders
    too.
    """
    is_neighbour = isinstance(entry, str) and _has_sibling(entry, file)
    in_group = file and file.parent.resolve() in [(folder / "experiment").resolve() for folder in search.all_folders]
    return f"/{entry}@_global_" if is_neighbour and not in_group else entry


def _layers(
    folders: Sequence[Path], overrides: list[str], read: dict[str, tuple[Path | None, ConfigTree]], search: SearchPath
) -> list[ConfigLayer]:
    """Read the files of the resolved defaults list, and return them in merge order."""
    defaults = _defaults_list(folders, overrides, search)
    parents, layers = {default.config_path: default.parent for default in defaults}, []
    for default in defaults:
        name = default.config_path.lstrip("/")
        if is_hydra_key(name):
            continue
        if name not in read:
            file = next(file for f in folders if (file := f / f"{name.removesuffix('.yaml')}.yaml").is_file())
            read[name] = file, read_config(file)
            _entries(read[name][1], file)
        found, settings = read[name]
        depth, parent = 0, default.parent
        while parent in parents and depth < len(parents):
            depth, parent = depth + 1, parents[parent]
        if found:
            package = "" if default.package == "experiment" else default.package  # an experiment needs no header
            layers.append(ConfigLayer(name.replace(_STORED, found.stem), found, package, settings, depth))
    return layers


def _defaults_list(folders: Sequence[Path], overrides: list[str], search: SearchPath) -> list[Any]:
    """Return the defaults list as Hydra resolves it. The Hydra state of a calling program is restored afterwards."""
    first, *others = (str(folder.resolve()) for folder in folders)
    path = ",".join("'file://{}'".format(folder.replace("'", r"\'")) for folder in others)
    callers_hydra = GlobalHydra.instance().hydra  # a program that calls us may use Hydra itself
    GlobalHydra.instance().clear()
    try:
        with resolvers_restored(), limited_defaults(folders), initialize_config_dir(first, version_base="1.3"):
            loader = GlobalHydra.instance().config_loader()
            return loader.compute_defaults_list(
                _STORED, [*overrides, f"hydra.searchpath=[{path}]"], RunMode.RUN
            ).defaults
    except MissingConfigException as error:
        group, _, choice = str(error.missing_cfg_file).lstrip("/").rpartition("/")
        if is_hydra_key(group):
            raise unsupported_hydra_key_error(group) from None
        if group in GROUPS:
            raise unknown_name_error(f"{group} in defaults", choice, group_files(group, search)) from None
        raise InputError(f"defaults names {error.missing_cfg_file}, which is in no config folder") from None
    except UnicodeError:
        raise InputError("a file that defaults names is not UTF-8; save it as UTF-8") from None
    finally:
        GlobalHydra.instance().hydra = callers_hydra
