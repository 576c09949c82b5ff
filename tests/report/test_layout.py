"""Keys and options that are swept together, in the figure and the table."""

import numpy as np
import pytest

import mobicache as mc
from mobicache.report.publish import compact_table_of
from mobicache.store.writer import open_writer
from tests.report.folders import around, made_up
from tests.report.test_figures import THREE, _no_figure_left_open, drawn, lines  # noqa: F401
from tests.sweeps import SMALL


@pytest.fixture
def pairs(tmp_path):
    """Each mean is users / 10 + zipf / 100, and the capacity is half the users."""
    grid = {"users": [4, 6], "zipf": [1, 2]}
    made_up(tmp_path, grid, {"greedy": around([0.41, 0.42, 0.61, 0.62])})
    with open_writer(tmp_path) as writer:
        writer.manifest.axes = ["users", "capacity", "zipf"]
        for scenario in writer.manifest.scenarios.values():
            scenario["capacity"] = scenario["users"] // 2
        writer.manifest_changed()
    return tmp_path


def test_keys_in_pairs_share_their_lines(pairs):
    [axes] = mc.plot(pairs, lines="users").axes
    assert lines(axes) == {
        "greedy, users = 4, capacity = 2": [[1, 0.41], [2, 0.42]],
        "greedy, users = 6, capacity = 3": [[1, 0.61], [2, 0.62]],
    }


@pytest.mark.parametrize("keys", [{"rows": "users"}, {"x": "zipf"}, {"rows": "users", "lines": "zipf"}])
def test_keys_in_pairs_share_the_side_of_a_heat_map(pairs, keys):
    axes, _ = mc.plot(pairs, kind="heatmap", **keys).axes
    np.testing.assert_allclose(axes.collections[0].get_array(), [[0.41, 0.42], [0.61, 0.62]])
    assert axes.get_ylabel() == "Users N, swept with capacity"


@pytest.mark.parametrize("key", ["x", "rows"])
def test_strategies_are_no_side_of_a_heat_map(pairs, key):
    with pytest.raises(mc.InputError, match="two swept keys"):
        mc.plot(pairs, kind="heatmap", **{key: "strategy"})


@pytest.mark.parametrize("x", [None, "options.b.heat"])
def test_one_option_of_two_strategies_is_one_axis(tmp_path, x):
    results = {(name, "heat", h): around([h / by]) for name, by in (("a", 10), ("b", 20)) for h in (1, 2)}
    axes = drawn(made_up(tmp_path, {}, results | {"greedy": around([0.15])}), x=x)
    assert lines(axes) == {"a": [[1, 0.1], [2, 0.2]], "b": [[1, 0.05], [2, 0.1]], "greedy": [[1, 0.15], [2, 0.15]]}
    assert axes.get_xlabel() == "heat"
    table = compact_table_of(tmp_path)
    assert [[cell.best for cell in cells] for _, cells in table.rows] == [[False, False, True], [True, False, False]]


@pytest.mark.slow
def test_an_option_that_follows_a_key_is_one_curve(cli, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import numpy as np\n"
        "def own(problem, rng, *, size=0):\n"
        "    return np.eye(*problem.preferences.shape, size, dtype=int)\n"
    )
    keys = "-m capacity=1,2 strategies=[mine.py:own,popular] realizations=3 out=out"
    cli(f"{SMALL} {keys}", "options.own.size=${capacity}")
    means = mc.summary("out").groupby("strategy")
    assert lines(drawn("out")) == {
        name: rows[["capacity", "offloading_ratio"]].round(9).to_numpy().tolist() for name, rows in means
    }
    assert [keys for keys, _ in compact_table_of(tmp_path / "out").rows] == [["1", "1"], ["2", "2"]]
    assert "Not shown, but in summary.csv: 2 stored" in cli(f"{SMALL} capacity=3 realizations=3 out=out").out


def test_a_swept_null_keeps_its_place(tmp_path):
    axes = drawn(made_up(tmp_path, {"contacts.history": [None, 2, 1]}, {"greedy": THREE["greedy"]}))
    assert [label.get_text() for label in axes.get_xticklabels()] == ["1", "2", "none"]
    assert [bar.get_height() for bar in sorted(axes.patches, key=lambda b: b.get_x())] == pytest.approx([0.7, 0.5, 0.3])


def test_the_methods_name_a_swept_null(cli, tmp_path):
    cli(f"{SMALL} -m tastes=null,0.5 realizations=2 out=out")
    assert "(tastes: 0.5, or unset)" in (tmp_path / "out/methods.tex").read_text()
