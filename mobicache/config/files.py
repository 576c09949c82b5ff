"""Find and read the bundled configs and the user's own."""

import json
import logging
import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from mobicache.base.config_file import check_yaml
from mobicache.base.errors import InputError, unknown_name_error

log = logging.getLogger(__name__)

GROUPS = ("experiment", "contacts", "runner")
PRIMARY = "config"

_SUFFIXES = (".yaml", ".yml")


def bundled_folder() -> Path:
    """Return the folder of the bundled configs. It is inside the package in a wheel, and beside the package in a
    checkout.
    """
    package = Path(__file__).parents[1]
    return package / "_conf" if (package / "_conf").is_dir() else package.parent / "conf"


@dataclass(frozen=True)
class SearchPath:
    """The folders and the name under which configs are looked up, as set by --config-dir, --config-path and
    --config-name.
    """

    folders: tuple[Path, ...] = ()  # beside the bundled configs
    path: Path | None = None  # before them
    name: str | None = None

    def __post_init__(self) -> None:
        for flag, folder in self._flags():
            if flag != "--config-name" and not Path(folder).is_dir():
                raise InputError(f"{flag} {folder}: no such folder")

    @property
    def own_folders(self) -> list[Path]:
        return [*([self.path] if self.path else []), *self.folders]

    @property
    def all_folders(self) -> list[Path]:
        return [*([self.path] if self.path else []), bundled_folder(), *self.folders]

    def flags(self) -> list[str]:
        """Return the command-line flags that select this search path."""
        return [f"{flag}={value}" for flag, value in self._flags()]

    def experiment(self, choice: str) -> Path:
        """Return the YAML file of an experiment, given its name or its path. Raise InputError if there is none."""
        known = group_files("experiment", self)
        if choice in known:
            return known[choice]
        if not choice.lower().endswith(_SUFFIXES):
            raise unknown_name_error("experiment", choice, known)
        if not (path := Path(choice).expanduser()).is_file():
            raise InputError(f"experiment={choice}: no such file")
        return path

    def primary(self) -> Path | None:
        """Return the user's primary config file, or None. The bundled conf/config.yaml still supplies the defaults."""
        name, places = self.name or PRIMARY, self.own_folders if self.name else [self.path] if self.path else []
        if name != PRIMARY:
            places = [*places, Path()]
        for file in (place / Path(name + suffix).expanduser() for place in places for suffix in ("", *_SUFFIXES)):
            if file.suffix.lower() in _SUFFIXES and file.is_file():
                return file
        known, stem = group_files("experiment", self), name.removesuffix(".yaml")
        if stem != PRIMARY and stem not in known:
            raise unknown_name_error("--config-name", name, [PRIMARY, *known])
        return None if stem == PRIMARY else known[stem]

    def _flags(self) -> list[tuple[str, Path | str]]:
        named = [("--config-path", self.path), ("--config-name", self.name)]
        return [(flag, value) for flag, value in [*named, *(("--config-dir", f) for f in self.folders)] if value]


BUNDLED = SearchPath()


def group_files(group: str, search: SearchPath = BUNDLED) -> dict[str, Path]:
    """Return the YAML file of each choice in a config group, by the choice's name."""
    files = {file.stem: file for file in sorted((bundled_folder() / group).glob("*.yaml"))}
    for folder in reversed(search.own_folders):
        own = sorted((folder / group).glob("*.yaml"))
        if group == "experiment":
            own = sorted(folder.glob("*.yaml")) + own
        for file in own:
            if folder != search.path and files.get(file.stem, file).resolve() != file.resolve():
                raise InputError(f"{file} has the name of another {group} config, {file.stem!r}; rename it")
            files[file.stem] = file
    return files


@cache
def model_keys(model: str) -> tuple[str, ...]:
    """Return the keys under `contacts` that a bundled contact model has. The result is empty for a user's model."""
    settings = read_config(files[model]) if model in (files := group_files("contacts")) else {}
    return tuple(settings.get("contacts", settings))


def read_config(path: Path) -> dict[str, Any]:
    """Read a YAML config file into a dictionary, without resolving its interpolations. Raise InputError if it is
    invalid.
    """
    import io

    import yaml
    from omegaconf import OmegaConf  # here, so that listing the files stays quick

    try:
        check_yaml(path)
        settings = OmegaConf.to_container(OmegaConf.load(io.StringIO(_decoded(path))))
    except InputError:
        raise
    except (OSError, ValueError, yaml.YAMLError) as error:
        cause = re.sub('in "<(file|unicode string)>", ', "at ", " ".join(str(error).split()))
        raise InputError(f"cannot read {path}: {cause}") from None
    if not isinstance(settings, dict):
        raise InputError(f"{path} must hold keys with values, such as 'capacity: 4'")
    return {str(key): value for key, value in settings.items()}


def _decoded(path: Path) -> str:
    """Return the text of a config file, read as UTF-8, UTF-16 or UTF-32, or else as cp1252 with a warning."""
    content = path.read_bytes()
    try:
        return content.decode(json.detect_encoding(content))  # YAML and JSON mark their encodings alike
    except UnicodeDecodeError:
        log.warning("%s is not UTF-8 and was read as cp1252; save it as UTF-8 if that is wrong.", path)
        return content.decode("cp1252", "replace")
