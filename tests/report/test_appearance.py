from itertools import combinations
from pathlib import Path

import pytest
from matplotlib.collections import LineCollection, PolyCollection

import mobicache as mc
from mobicache.base.errors import InputError
from mobicache.online.registry import policies
from mobicache.placement.registry import strategies
from mobicache.report.line_styles import colour_and_marker, line_styles
from mobicache.report.publish import publish
from tests.report.folders import HOSTILE, made_up
from tests.report.test_figures import CAPACITY, THREE, _no_figure_left_open, drawn  # noqa: F401
from tests.sweeps import SMALL


def styles(folder, names, **keys):
    axes = drawn(made_up(folder, CAPACITY, dict.fromkeys(names, THREE["greedy"])), **keys)
    return {line.get_label(): (line.get_color(), line.get_marker()) for line in axes.lines}


def test_a_strategy_has_one_colour_and_marker_in_every_folder(tmp_path):
    first = styles(tmp_path / "a", ["mine.py:idea", "lru", "refined"])
    second = styles(tmp_path / "b", ["exhaustive", "other.py:plan", ("refined", "restarts", 5), "lru", "b.py:idea"])
    assert list(first.values()) == [second["b.py:idea"], second["lru"], second["refined(restarts=5)"]]


def test_built_in_methods_keep_their_styles_in_any_company():
    names = list(dict.fromkeys([*strategies.names(), *policies.names(), "upper_bound"]))
    found = [(style.colour, style.marker) for style in line_styles(names)]
    assert found == list(map(colour_and_marker, names))
    assert len(set(found)) == len(names)


def test_no_two_curves_are_alike_in_colour_or_in_grey():
    for pair in combinations([f"idea{n}" for n in range(30)] + ["a.py:idea0", "greedy", "greedy"], 2):
        a, b = line_styles(pair)
        assert (a.colour, a.marker) != (b.colour, b.marker)
        assert a.dash != b.dash


def test_colours_and_markers_are_set_by_name_and_remembered(cli):
    cli(f"{SMALL} -m capacity=1,2 realizations=2 out=out plot.colours.greedy=#112233 plot.markers.greedy=1")
    assert "<h1>out</h1>" in Path("out/report.html").read_text()
    cli("report out plot.colours.popular=0.5 plot.markers.popular=*")
    found = {line.get_label(): (line.get_color(), line.get_marker()) for line in drawn("out").lines}
    assert (found["greedy"], found["popular"], found["random"]) == (("#112233", "1"), ("0.5", "*"), ("#E69F00", "s"))


@pytest.mark.parametrize(("band", "kinds"), [(None, [PolyCollection]), ("bars", [LineCollection]), ("none", [])])
def test_bands(tmp_path, band, kinds):
    axes = drawn(made_up(tmp_path, CAPACITY, {"greedy": THREE["greedy"]}), band=band)
    assert all(isinstance(found, kind) for found, kind in zip(axes.collections, kinds, strict=True))
    assert bool(drawn(tmp_path, band=band, kind="bars").collections) == bool(kinds)


def test_only_the_formulas_in_labels_are_mathematics(tmp_path):
    made_up(tmp_path, CAPACITY, dict.fromkeys(["greedy", *HOSTILE], THREE["greedy"]))
    keys = {"xlabel": r"50% of $C_i + 1$ in \$", "labels": {"greedy": r"Ours with $f(|x|) < \gamma$"}}
    assert drawn(tmp_path, xlabel="$C_i$").get_xlabel() == r"\$C_i\$"
    axes = drawn(tmp_path, math=True, **keys)
    assert axes.get_xlabel() == keys["xlabel"]
    assert {keys["labels"]["greedy"], r"\$x^\$"} <= {text.get_text() for text in axes.get_legend().get_texts()}
    publish(tmp_path, {"plot": keys | {"math": True}})
    for name in ("table.tex", "methods.tex"):
        assert keys["labels"]["greedy"] in (text := (tmp_path / name).read_text())
        assert r"\input{x}" not in text
    assert r"Ours with $f(\vert x\vert ) \lt  \gamma$" in (tmp_path / "table.md").read_text()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"xlabel": "$x^$"}, "plot.xlabel: matplotlib cannot typeset"),
        ({"labels": {"greedy": r"$\input{x}$"}}, "plot.labels.greedy: .*Unknown symbol"),
        ({"ylabel": "5 $ each"}, "has no partner"),
        ({"colours": {"greedy": "bleu"}}, "must be a colour"),
        ({"markers": {"greedy": "$x^$"}}, "must be one of"),
        ({"colours": {"gredy": "red"}}, "greedy"),
    ],
)
def test_a_bad_key_is_named_and_changes_no_file(tmp_path, keys, message):
    before = set(made_up(tmp_path, CAPACITY, THREE).iterdir())
    with pytest.raises(InputError, match=message):
        publish(tmp_path, {"plot": keys | {"math": True}})
    assert set(tmp_path.iterdir()) == before


def test_bad_mathematics_stops_a_run_before_it_starts(tmp_path):
    with pytest.raises(InputError, match="cannot typeset"):
        mc.run("plot.math=true", "plot.xlabel=$x^$", "runner=serial", out=str(tmp_path / "out"))
    assert not (tmp_path / "out").exists()


def test_the_title_is_the_name_of_the_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(made_up(tmp_path / "a<b", CAPACITY, THREE))
    publish(Path())
    assert "<h1>a&lt;b</h1>" in Path("report.html").read_text()
