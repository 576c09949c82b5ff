"""A config past any real size gets a short refusal that states the limit."""

from functools import reduce
from pathlib import Path

import numpy as np
import pytest
from omegaconf import OmegaConf

import mobicache as mc
from mobicache.base.config_file import copy_config
from tests.config.sweeps import composed, values

pytestmark = pytest.mark.usefixtures("cli")


def levels(template, count=12, first="[1, 2]"):
    """A config in which each level is `template`, with THIS and LAST for its own name and that of the level before."""
    lines = [template.replace("THIS", f"a{n}").replace("LAST", f"a{n - 1}") for n in range(1, count)]
    return f"vars:\n  a0: &a0 {first}\n" + "".join(f"  a{n}: {line}\n" for n, line in enumerate(lines, 1))


ALIASES = levels(f"&THIS [{'*LAST,' * 9}]")
FILES = {
    "lists": "vars: " + "[" * 150 + "]" * 150,
    "sections": "".join(f"{' ' * n}vars:\n" for n in range(150)),
    "aliases": ALIASES,
    "merge keys": levels("&THIS {<<: [*LAST, *LAST, *LAST]}", 30, "{k: 1}"),
    "alias of itself": "vars: &a [*a]",
    "deep by aliases": levels("&THIS [[[[*LAST]]]]", 40),
    "references in lists": levels("[" + "'${vars.LAST}'," * 9 + "]"),
    "references in text": levels("'" + "${vars.LAST}" * 9 + "'", first="x"),
    "relative references": levels("'" + "${.LAST}" * 9 + "'", first="''"),
    "selected": levels("'" + "${oc.select:vars.LAST,x}" * 9 + "'", first="x"),
    "long text": levels("'" + "${vars.LAST}" * 9 + "'", 4, "x" * 100_000),
    "chain": levels("'${vars.LAST}'", 300),
    "cycle of lists": "vars: {a: ['${vars.b}'], b: ['${vars.a}']}",
    "nested references": "title: '" + "${" * 400 + "x" + "}" * 400 + "'",
    "grid text": "grid: {capacity: '" + "(" * 400 + "'}",
    "includes a cycle": "defaults: [loop, _self_]",
    "includes aliases": "defaults: [other, _self_]",
}


def assert_states_limit(function, *arguments, **options):
    with pytest.raises(mc.InputError, match=r"more than [\d,]+.*limit|at most [\d,]+") as refusal:
        function(*arguments, **options)
    assert len(str(refusal.value)) < 400


@pytest.mark.parametrize("text", FILES.values(), ids=FILES)
def test_a_file(text):
    Path("mine.yaml").write_text(text)
    Path("loop.yaml").write_text("defaults: [mine, _self_]")
    Path("other.yaml").write_text(ALIASES)
    assert_states_limit(composed, "experiment=mine.yaml")


@pytest.mark.parametrize("entries", ["[fNEXT]", "[/fNEXT@vars.a, /fNEXT@vars.b]"])
def test_a_long_chain_of_defaults(entries):
    for number in range(150):
        Path(f"f{number}.yaml").write_text(f"defaults: {entries.replace('NEXT', str(number + 1))}")
    assert_states_limit(composed, "experiment=f0.yaml")


@pytest.mark.parametrize(
    "line",
    [
        "capacity=" + "[" * 400,
        "capacity=" + "int(" * 400,
        "title=" + "${users" * 400,
        "vars" + ".a" * 400 + "=1",
        "seed=range(1e300)",
        "capacity=[" + "range(9999)," * 999 + "1]",
        "capacity=[" + "1," * 200_000 + "1]",
        " ".join(f"vars.v{n}=range(100)" for n in range(300)),
    ],
    ids=lambda line: line[:20],
)
def test_an_override(line):
    assert_states_limit(mc.run, *line.split())


def test_values_from_python():
    cycle = {}
    cycle["a"] = cycle
    deep = reduce(lambda inner, _: {"a": inner}, range(5000), 1)
    wide = reduce(lambda inner, _: [inner] * 9, range(12), 1)
    references = OmegaConf.create(FILES["references in text"].replace("vars.", "."))["vars"]
    for value in (cycle, deep, wide, references, range(10**30), np.broadcast_to(0, (10**6, 10**6))):
        assert_states_limit(mc.run, vars={"x": value} if value is not references else value)


def test_the_config_of_a_stored_folder():
    Path("config.yaml").write_text(ALIASES)
    assert_states_limit(copy_config, [Path()], Path("merged"))


def test_aliases_references_and_nesting_of_a_real_size_work():
    Path("mine.yaml").write_text(
        levels("'${vars.LAST}'", 20) + f"  b: {'[' * 45}{']' * 45}\ncapacity: *a0\ndemand: ${{vars.a19}}"
    )
    assert values("experiment=mine.yaml", "capacity", "demand") == [([1, 2], [1, 2])]
