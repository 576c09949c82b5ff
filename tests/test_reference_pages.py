"""The reference pages list exactly what the code has, and the architecture page names files that exist."""

import re

import pytest
import yaml

import mobicache as mc
from mobicache.cli.main import COMMANDS
from mobicache.config.files import group_files
from mobicache.contacts.estimators import estimators
from mobicache.evaluation.metrics import metrics
from mobicache.online.registry import policies
from mobicache.plugins.origin import is_built_in
from mobicache.plugins.signatures import read_signature
from mobicache.sweep.methods.placement import PlacementMethod
from tests.sweeps import ROOT

GROUPS = ("contacts", "runner")
# Keyword parameters that mobicache fills in itself, so they are not options.
SUPPLIED = {"history", "history_windows", "replay_rule", "test_trace", "test_windows"}


def entries(page, first_column):
    """Return (heading, name, second cell) for each row of the tables whose first column has this title."""
    found, heading, column = [], "", None
    for line in (ROOT / "docs" / "reference" / page).read_text("utf-8").splitlines():
        if line.startswith("#"):
            heading = line.strip("#` ")
        if not line.startswith("|"):
            column = None
            continue
        first, second, *others = (cell.strip() for cell in line[1:-1].split("|"))
        if column is None:
            column = first
        elif column == first_column and not first.startswith("-"):
            assert [second, *others][-1], f"{first} has no description"
            found.append((heading, first.strip("`"), second))
    return found


def built_in(registries):
    functions = {name: registry.get(name) for registry in registries for name in registry.names()}
    return {name: function for name, function in functions.items() if is_built_in(function)}


def dotted_keys(section, prefix=""):
    for key, value in section.items():
        yield from (
            dotted_keys(value, f"{prefix}{key}.") if value and isinstance(value, dict) else [(prefix + key, value)]
        )


def defaults_in_conf():
    """Return {(group choice or None, key): default}, read from the YAML files."""
    main = yaml.safe_load((ROOT / "conf" / "config.yaml").read_text("utf-8"))
    for entry in main.pop("defaults"):
        main |= entry if isinstance(entry, dict) else {}
    defaults = {(None, key): value for key, value in dotted_keys(main)}
    for group in GROUPS:
        for choice, file in group_files(group).items():
            content = yaml.safe_load(file.read_text("utf-8"))
            for key, value in content.get(group, content).items():
                if key not in ("model", "kind"):  # these repeat the choice
                    defaults[f"{group}={choice}", f"{group}.{key}"] = value
    for where, value in defaults.items():
        if conditional := re.fullmatch(r"\$\{unless:.*,([^,]+)\}", str(value)):
            defaults[where] = yaml.safe_load(conditional[1])
    return defaults


def test_every_config_key_is_listed_once_with_its_default():
    rows = entries("config-keys.md", "Key")
    listed = {
        (heading if "=" in heading else None, key): yaml.safe_load(cell.strip("`")) for heading, key, cell in rows
    }
    assert listed == defaults_in_conf()
    assert len(listed) == len(rows)


@pytest.mark.parametrize(
    ("page", "column", "registries"),
    [
        ("strategies.md", "Strategy", PlacementMethod.registries()),
        ("strategies.md", "Policy", [policies]),
        ("strategies.md", "Estimator", [estimators]),
        ("metrics.md", "Metric", [metrics]),
    ],
)
def test_every_built_in_name_is_listed_once(page, column, registries):
    always_stored = ["offloading_ratio"] if column == "Metric" else []
    assert sorted(name for _, name, _ in entries(page, column)) == sorted({*built_in(registries), *always_stored})


@pytest.mark.parametrize(("column", "registries"), [("Strategy", PlacementMethod.registries()), ("Policy", [policies])])
def test_the_listed_options_are_the_keyword_parameters(column, registries):
    listed = {name: set(re.findall(r"`(\w+)`", cell)) for _, name, cell in entries("strategies.md", column)}
    taken = {name: list(read_signature(function).parameters)[2:] for name, function in built_in(registries).items()}
    assert listed == {name: set(parameters) - SUPPLIED for name, parameters in taken.items()}


def test_every_command_is_listed_once():
    assert sorted(name for _, name, _ in entries("commands.md", "Command")) == sorted(COMMANDS)


def test_every_public_name_is_on_the_api_page():
    listed = re.findall(
        r"^::: mobicache\.(\w+)$", (ROOT / "docs" / "reference" / "api.md").read_text("utf-8"), re.MULTILINE
    )
    assert sorted(listed) == sorted([*mc.__all__, "CachingEnv", "MultiAgentEnv"])


def test_the_paths_in_the_architecture_page_exist():
    paths = re.findall(r"`([\w/.-]+(?:/|\.py|\.md|\.yaml))`", (ROOT / "docs" / "architecture.md").read_text("utf-8"))
    assert len(paths) > 30
    outside = ("conf/", "docs/", "tests/", "mobicache/")
    files = [ROOT / path if path.startswith(outside) else ROOT / "mobicache" / path for path in paths]
    assert [file for file in files if not file.exists()] == []
