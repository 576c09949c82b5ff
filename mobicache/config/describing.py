"""What --cfg and --info print."""

from importlib.metadata import entry_points

from mobicache.base.config_file import as_yaml
from mobicache.base.errors import unknown_name_error
from mobicache.config.composed import ComposedConfig
from mobicache.config.files import SearchPath
from mobicache.config.hydra_keys import EQUIVALENTS, SWEEPER_PARAMS
from mobicache.config.keys import key_path, leaves, value_at
from mobicache.config.saved import saved_config


def config_text(composed: ComposedConfig, which: str, package: str | None = None, resolve: bool = False) -> str:
    """For `job`, an experiment that runs the same points. Hydra's own keys have no values here, only comments."""
    config = saved_config(composed, interpolations=not resolve)
    if package not in (None, "_global_"):
        paths = {path[:end] for path, _ in leaves(config) for end in range(1, len(path) + 1)} | {(k,) for k in config}
        if key_path(str(package)) not in paths:
            raise unknown_name_error(
                "--package", package, (".".join(p) for p in paths if p[:-1] == key_path(str(package))[:-1])
            )
        value = value_at(config, key_path(str(package)))
        return (f"# @package {package}\n" if isinstance(value, dict) else "") + as_yaml(value)
    return (hydra_text() if which != "job" else "") + (as_yaml(config) if which != "hydra" else "")


def hydra_text() -> str:
    lines = {SWEEPER_PARAMS: "honoured, as part of the grid", **EQUIVALENTS}
    return "".join(f"# {key}: {text}\n" for key, text in lines.items())


def info_text(topic: str, composed: ComposedConfig, search: SearchPath) -> str:
    layers = composed.layers
    plugins = [entry for group in entry_points().groups if group.startswith("mobicache.") for entry in _in(group)]
    topics = {
        "searchpath": ("Config search path", [str(folder) for folder in search.all_folders]),
        "defaults": (
            "Defaults list: later files win",
            [f"{layer.name:<28}{layer.package or '_global_':<12}{layer.file}" for layer in layers],
        ),
        "defaults-tree": ("Defaults tree", ["  " * layer.depth + layer.name for layer in layers]),
        "plugins": ("Installed plug-ins", plugins or ["none"]),
        "config": ("Config", config_text(composed, "job").splitlines()),
    }
    if topic not in ("all", *topics):
        raise unknown_name_error("--info", topic, ["all", *topics])
    shown = topics.values() if topic == "all" else [topics[topic]]
    return "\n".join("\n".join([f"# {title}", *lines, ""]) for title, lines in shown)


def _in(group: str) -> list[str]:
    return [f"{group}: {entry.name} = {entry.value}" for entry in entry_points(group=group)]
