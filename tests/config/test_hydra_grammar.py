"""Our reading of overrides, compared with Hydra's own parser and composer."""

import random
import shlex
from pathlib import Path

import pytest
import yaml
from hydra import compose, initialize_config_dir
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Transformer
from hydra.errors import HydraException
from omegaconf import OmegaConf

import mobicache as mc
from mobicache.config.files import bundled_folder
from mobicache.config.overrides import format_override, parse_override
from tests.config.sweeps import composed, request, values

HYDRA = OverridesParser.create()
ESCAPES = [r"\,", r"\ ", r"\=", r"\(", r"\)", r"\[", r"\]", r"\{", r"\}", r"\:", "\\\\", "\\"]
WORDS = ["a", "b.csv", "x/y", "null", "NULL", "Null", " ", ":", "-", "*", "@", *ESCAPES]
VALUES = [*WORDS, "1", "2.5", "1e3", "1_0", "007", "TRUE", ",", ",", "'q, r'", '"s"', "[1,b]", "{k:1}"]


def hydras_values(word):
    """The values that Hydra reads, or None if it refuses the word."""
    try:
        parsed = HYDRA.parse_override(word)
        if not parsed.is_sweep_override():
            return [parsed.value()]
        return [parsed._convert_value(value) for value in parsed.sweep_iterator(Transformer.identity)]
    except HydraException:
        return None


@pytest.mark.usefixtures("cli")
@pytest.mark.parametrize(
    ("key", "pieces"),
    [
        ("vars.x", VALUES),
        ("contacts.days", VALUES),
        ("contacts.path", [*WORDS, ",", ",", ",'q, r',"]),
        ("out", WORDS),
        ("title", WORDS),
    ],
)
def test_what_hydra_reads_is_read_alike(key, pieces):
    rng, compared = random.Random(0), 0
    for _ in range(400):
        word = f"{key}={''.join(rng.choices(pieces, k=rng.randint(1, 4)))}"
        if (expected := hydras_values(word)) not in (None, [""]):
            assert repr(parse_override(word, multirun=True).values_for("mine.py:model")) == repr(expected), word
            compared += 1
    assert compared > 100


@pytest.mark.parametrize(
    "word",
    [
        "zipf=int(range(0,10,2.5))",
        "zipf=float(range(3))",
        "zipf=range(5,0,-2)",
        "zipf=int(sort(range(0.0,3.0),reverse=true))",
        "zipf=sort(3,1,2)",
        "zipf=tag(log,choice(1,2))",
        "zipf=int([1.5,2.5])",
        "helpers=choice(1,2)",
        "out=str(5)",
    ],
)
def test_functions_give_hydras_values(word):
    assert repr(parse_override(word, multirun=True).values) == repr(hydras_values(word))


@pytest.mark.parametrize(
    "line",
    [
        "~realizations=999",
        "~realizations=1000",
        "realizations=5 ~realizations=1000",
        "realizations=5 ~realizations=5",
        "~strategies=[greedy]",
        "~strategies=[greedy,random,popular]",
        "~contacts.shape=1",
        "~runner=serial",
        "~zipf=1,2",
        "+~seed",
        "+++seed=1",
        "+vars={a:1} +vars={b:2}",
        "+vars={a:1} vars.a=2 +vars={b:3}",
        "plot.x=users plot={x:zipf} plot.x=seed",
        "plot={x:zipf} plot={lines:users}",
        "demand=[1,2,3] demand.1=5",
        "demand=[1,2] demand.1=5 demand=[3,4]",
    ],
)
def test_overrides_compose_as_in_hydra(line):
    keys = ("realizations", "strategies", "vars", "plot", "demand", "seed")
    try:
        with initialize_config_dir(str(bundled_folder()), version_base="1.3"):
            config = OmegaConf.to_container(compose("config", shlex.split(line)))
    except HydraException:
        with pytest.raises(mc.InputError):
            composed(line)
    else:
        assert values(line, *keys) == [tuple(map(config.get, keys))]


@pytest.mark.usefixtures("cli")
def test_a_key_of_a_users_model_is_swept_even_if_a_trace_takes_it_as_text():
    Path("mine.py").write_text("import numpy as np\ndef thin(users, rng, days=1): return (1 - np.eye(users)) * days")
    asked = request("contacts=mine.py:thin contacts.days=1,2,3")
    assert [scenario.parameters()["contacts.days"] for scenario in asked.scenarios] == [1, 2, 3]
    for sweep in ({"grid": {"contacts.days": "1,2"}}, {"hydra": {"sweeper": {"params": {"contacts.days": "1,2"}}}}):
        Path("mine.yaml").write_text(yaml.safe_dump({"contacts": "mine.py:thin", **sweep}))
        assert values("experiment=mine.yaml", "contacts.days") == [1, 2]
        assert values("experiment=mine.yaml contacts.days=range(3)", "contacts.days") == [0, 1, 2]
    assert values("contacts=trace,mine.py:thin contacts.days=1,2", "contacts.days") == ["1,2", 1, 2]


@pytest.mark.parametrize("value", ["1", "NULL", "a,b", "a ", r"a\,b", "day 0", {"a b:c": [1]}])
@pytest.mark.parametrize("key", ["contacts.columns", "contacts.path"])
def test_the_command_to_resume_with_gives_the_same_value(key, value):
    if isinstance(value, str) or key == "contacts.columns":
        override = parse_override(format_override(key, value), multirun=True)
        assert override.values_for("trace") == override.values_for("mine.py:thin") == [value]


def test_a_formula_keeps_its_backslashes():
    assert values(shlex.quote(r"title=$a\,b$, \{c\}"), "title") == [r"$a\,b$, \{c\}"]


@pytest.mark.parametrize("text", ["shuffle([1,2,3])", "shuffle(list=[1,2,3])", "[1,2],shuffle([3,4])"])
def test_a_shuffled_list_is_refused_since_parts_would_disagree(text):
    with pytest.raises(mc.InputError, match="would differ in every run"):
        composed(f"capacity={text}")


def test_a_pattern_keeps_a_metric_that_replayed_requests_serve(tmp_path):
    (log := tmp_path / "log.csv").write_text("time,file\n0,a\n10,b\n20,a\n30,b\n")
    asked = request(f"users=3 library.path={log} requests.replay=true metrics=glob([fair*,net*])")
    assert [metric.name for metric in asked.metrics] == ["fairness", "net_offloading_ratio", "net_traffic"]
