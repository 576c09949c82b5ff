"""What a figure shows is what is stored, and it can be printed."""

import io
import re
from itertools import combinations, pairwise

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.text import Text
from scipy import stats

import mobicache as mc
from mobicache.report.line_styles import line_styles
from mobicache.report.publish import publish
from tests.report.folders import around, made_up
from tests.sweeps import SMALL

CAPACITY = {"capacity": [1, 2, 4]}
THREE = {"greedy": around([0.3, 0.5, 0.7]), "random": around([0.2, 0.3, 0.4]), "popular": around([0.1, 0.2, 0.6])}


@pytest.fixture(autouse=True)
def _no_figure_left_open():
    matplotlib.use("agg")
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def three(tmp_path_factory):
    return made_up(tmp_path_factory.mktemp("three"), CAPACITY, THREE)


def drawn(folder, **keys):
    axes = Figure().add_subplot()
    mc.plot(folder, axes, **keys)
    return axes


def lines(axes):
    return {line.get_label(): line.get_xydata().round(9).tolist() for line in axes.lines}


def pdf_of(figure):
    figure.savefig(buffer := io.BytesIO(), format="pdf")
    return buffer.getvalue()


@pytest.mark.parametrize(("style", "inches", "points"), [("ieee", 3.5, 8), ("ieee_wide", 7.16, 8), ("slides", 12, 18)])
def test_a_style_sets_the_width_and_the_type(three, style, inches, points):
    before = dict(matplotlib.rcParams)
    figure = mc.plot(three, style=style)
    content = pdf_of(figure)
    assert float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", content)[1]) == pytest.approx(72 * inches)
    assert {text.get_fontsize() for text in figure.findobj(Text) if text.get_text()} == {points}
    assert b"/FontFile2" in content
    assert b"/Type3" not in content
    assert dict(matplotlib.rcParams) == before


def test_the_callers_figure_has_no_type_3_font_and_keeps_its_colours(three):
    axes = Figure().add_subplot()
    axes.set_prop_cycle(color=["#112233", "#445566", "#778899"])
    assert b"/Type3" not in pdf_of(mc.plot(three, axes))
    assert [to_hex(line.get_color()) for line in axes.lines] == ["#112233", "#445566", "#778899"]
    with matplotlib.rc_context({"axes.prop_cycle": matplotlib.cycler(color=["red", "blue", "black"])}):
        assert [line.get_color() for line in mc.plot(three).axes[0].lines] == ["red", "blue", "black"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_style_file_goes_over_ours(three, tmp_path, encoding):
    (path := tmp_path / "my.mplstyle").write_text("lines.linewidth: 3  # thick\r\npdf.fonttype: 3\r\n", encoding)
    figure = mc.plot(three, style=["ieee", str(path)])
    assert (figure.get_figwidth(), figure.axes[0].lines[0].get_linewidth()) == (3.5, 3)
    assert b"/Type3" not in pdf_of(figure)


def test_own_strategies_differ_in_colour_marker_and_dash(tmp_path):
    names = ["mine.py:a", "mine.py:b", "mine.py:c", *THREE]
    found = drawn(made_up(tmp_path, CAPACITY, dict.fromkeys(names, THREE["greedy"]))).lines
    assert len({line.get_marker() for line in found}) == len({str(line._unscaled_dash_pattern) for line in found}) == 6
    colours = [np.array(to_rgb(line.get_color())) for line in found]
    assert min(np.linalg.norm(a - b) for a, b in combinations(colours, 2)) > 0.25


def test_our_strategies_never_share_a_look():
    looks = line_styles(["exhaustive", "exact", "lru"])
    assert len({look.colour for look in looks}) == len({look.marker for look in looks}) == 3


@pytest.mark.parametrize("keys", [{}, {"legend": "inside"}, {"legend": "inside", "ylim": [0, 1]}])
def test_the_legend_covers_no_curve(tmp_path, keys):
    everywhere = {f"strategy {n}": around([n / 5, 1 - n / 5, n / 5]) for n in range(6)}
    figure = mc.plot(made_up(tmp_path, CAPACITY, everywhere), style="ieee", **keys)
    figure.canvas.draw()
    [axes] = figure.axes
    box = (axes.get_legend() or figure.legends[0]).get_window_extent()
    for line in axes.lines:
        path = np.concatenate([np.linspace(a, b, 200) for a, b in pairwise(line.get_xydata())])
        assert not box.count_contains(axes.transData.transform(path))
    assert figure.bbox.padded(1).count_contains(box.corners()) == 4


def test_labels_limits_and_the_choice_of_strategies(three):
    keys = {"xlabel": "C", "ylabel": "Share", "xlim": [0, 5], "ylim": [0, 1], "labels": {"greedy": "Ours"}}
    axes = drawn(three, strategies=["popular", "greedy"], **keys)
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["popular", "Ours"]
    assert lines(axes)["Ours"] == [[1, 0.3], [2, 0.5], [4, 0.7]]
    assert (axes.get_xlabel(), axes.get_ylabel(), axes.get_xlim(), axes.get_ylim()) == ("C", "Share", (0, 5), (0, 1))
    assert axes.lines[0].get_color() == drawn(three).lines[2].get_color()


def test_an_option_is_the_x_axis_or_separate_lines(tmp_path):
    soft = {("mine.py:soft", "heat", heat): around([heat / 2, heat / 4]) for heat in (1, 0.2)}
    made_up(tmp_path, {"capacity": [1, 2]}, {"greedy": around([0.6, 0.7])} | soft)
    assert lines(drawn(tmp_path, x="options.soft.heat", where={"capacity": 1})) == {
        "greedy": [[0.2, 0.6], [1, 0.6]],
        "mine.py:soft": [[0.2, 0.1], [1, 0.5]],
    }
    assert lines(drawn(tmp_path, lines="options.soft.heat", labels={"soft": "Soft"})) == {
        "greedy": [[1, 0.6], [2, 0.7]],
        "Soft (heat=1)": [[1, 0.5], [2, 0.25]],
        "Soft (heat=0.2)": [[1, 0.1], [2, 0.05]],
    }


def test_a_metric_is_drawn_plain_or_relative(tmp_path):
    results = {"greedy": {"energy": around([2, 3, 4])}, "random": {"energy": around([4, 12, 8])}}
    made_up(tmp_path, CAPACITY, results, metrics={"energy": {"label": "Energy (J)"}})
    axes = drawn(tmp_path, y="energy")
    assert (axes.get_ylabel(), lines(axes)["greedy"]) == ("Energy (J)", [[1, 2], [2, 3], [4, 4]])
    assert lines(drawn(tmp_path, y="energy", relative_to="random")) == {"greedy": [[1, 0.5], [2, 0.25], [4, 0.5]]}


def test_a_strategy_keeps_its_look_when_another_is_the_baseline(tmp_path):
    made_up(tmp_path, CAPACITY, {"greedy": THREE["greedy"], "mine.py:a": THREE["random"]})
    plain, relative = drawn(tmp_path).lines[1], drawn(tmp_path, relative_to="greedy").lines[0]
    assert (plain.get_color(), plain.get_marker()) == (relative.get_color(), relative.get_marker())


def shown_ticks(axis):
    low, high = axis.get_view_interval()
    return [
        label.get_text()
        for label in axis.get_ticklabels(which="both")
        if label.get_text() and low <= label.get_position()[axis.axis_name == "y"] <= high
    ]


@pytest.mark.parametrize("values", [[0.03, 0.1, 0.3], [0, 10, 20]])
def test_a_logarithmic_axis_shows_every_swept_value_in_plain_numbers(tmp_path, values):
    axes = drawn(made_up(tmp_path, {"deadline": values}, THREE), log_x=True, log_y=True, style="ieee")
    assert shown_ticks(axes.xaxis) == list(map(str, values))
    assert shown_ticks(axes.yaxis) == ["0.05", "0.1", "0.2", "0.5"]
    assert axes.bbox.count_contains(axes.transData.transform(axes.lines[0].get_xydata())) == 3


@pytest.mark.parametrize(("means", "scale", "lost"), [([0, 0.1, 0.2], "log", 1), ([0, 0, 0], "linear", 3)])
def test_means_that_a_logarithmic_axis_cannot_show_are_named(tmp_path, caplog, means, scale, lost):
    axes = drawn(made_up(tmp_path, CAPACITY, {"greedy": around(means, spread=0)}), log_y=True)
    assert (axes.get_yscale(), f"{lost} of 3 means" in caplog.text) == (scale, True)


def test_categories_get_hatched_bars_from_zero(tmp_path):
    axes = drawn(made_up(tmp_path, {"contacts.estimator": ["count", "bayes", "gaps"]}, THREE))
    assert [label.get_text() for label in axes.get_xticklabels()] == ["count", "bayes", "gaps"]
    heights = [bar.get_height() for bar in sorted(axes.patches, key=lambda bar: bar.get_x())]
    assert heights == pytest.approx([0.3, 0.2, 0.1, 0.5, 0.3, 0.2, 0.7, 0.4, 0.6])
    assert (len({bar.get_hatch() for bar in axes.patches}), axes.get_ylim()[0]) == (3, 0)


def test_a_heat_map_has_each_mean_in_its_cell(tmp_path):
    grid = {"capacity": [4, 1, 2], "zipf": [1.0, 0.5]}
    means = [capacity / 10 + zipf / 100 for capacity in grid["capacity"] for zipf in grid["zipf"]]
    figure = mc.plot(made_up(tmp_path, grid, {"greedy": around(means), "random": around(means) / 2}), kind="heatmap")
    first, second = (axes.collections[0] for axes in figure.axes[:2])
    np.testing.assert_allclose(first.get_array(), [[0.105, 0.205, 0.405], [0.11, 0.21, 0.41]])
    assert [label.get_text() for label in figure.axes[0].get_yticklabels()] == ["0.5", "1"]
    assert first.get_clim() == second.get_clim() == pytest.approx((0.0525, 0.41))


def test_the_values_of_a_narrow_heat_map_stay_in_their_cells(tmp_path):
    grid, means = {"capacity": [1, 2, 4, 8], "zipf": [0.5, 1.0]}, around(np.linspace(0.08, 0.64, 8))
    figure = mc.plot(made_up(tmp_path, grid, dict.fromkeys(THREE, means)), kind="heatmap", style="ieee")
    figure.canvas.draw()
    texts = figure.axes[0].texts
    assert [text.get_text() for text in texts[:4]] == ["0.08", "0.24", "0.40", "0.56"]
    assert max(text.get_window_extent().width for text in texts) < figure.axes[0].bbox.width / 4


@pytest.mark.parametrize(("table", "y", "log_x"), [("users", "user_ratio", False), ("requests", "delay", True)])
def test_a_cdf_is_the_empirical_one_without_the_warm_up(tmp_path, table, y, log_x):
    values = np.random.default_rng(0).normal(0.5, 0.4, 5000).clip(0, 1)  # many lie at each end
    rows = {"realization": np.arange(10).repeat(500), y: values, "warm_up": np.arange(5000) % 500 < 100}
    values[::7] = np.nan
    made_up(tmp_path, {}, {"greedy": around([0.5])}, tables={table: {"greedy": rows}})
    counted = stats.ecdf(values[~rows["warm_up"] & ~np.isnan(values)]).cdf
    for _ in ("from the rows", "from the memo"):
        axes = drawn(tmp_path, kind="cdf", y=y, log_x=log_x)
        x, shares = axes.lines[0].get_data()
        np.testing.assert_allclose(shares, counted.evaluate(x))
        assert (shares[-1], shares[-2] < 0.95, axes.get_ylabel()) == (1, True, f"Cumulative share of {table}")


@pytest.mark.slow
def test_the_users_ratios_of_a_real_run_are_drawn(cli):
    run = f"{SMALL} realizations=30 strategies=[greedy] per_user=true out=out"
    cli(run)
    assert "metrics=[user_ratio]" in cli("report out plot.kind=cdf", code=2).err
    cli(run, "metrics=[user_ratio]", "plot.kind=cdf")
    x, shares = drawn("out").lines[0].get_data()
    np.testing.assert_allclose(shares, stats.ecdf(mc.load("out", "users")["user_ratio"]).cdf.evaluate(x))
    [[_, mean]] = drawn("out", kind="lines", x="contact_rate", bin_width=1).lines[0].get_xydata()
    assert mean == pytest.approx(mc.summary("out")["offloading_ratio"].item())


def test_the_ratio_over_time_has_a_point_for_each_stretch(tmp_path):
    rng, stretch = np.random.default_rng(0), np.tile(np.arange(4), 10)
    rows = {"realization": np.arange(10).repeat(4), "stretch": stretch, "warm_up": stretch < 2}
    rows |= {"time": (stretch + 1) * rng.uniform(90, 110, 10).repeat(4), "offloading_ratio": rng.random(40)}
    rows["offloading_ratio"][0] = np.nan
    publish(made_up(tmp_path, {}, {"lru": around([0.5])}, tables={"timeline": {"lru": rows}}))
    by_stretch, points = pd.DataFrame(rows).groupby("stretch"), pd.read_csv(tmp_path / "over_time.csv")
    ratio = by_stretch["offloading_ratio"]
    np.testing.assert_allclose(points[["time", "mean"]], by_stretch[["time", "offloading_ratio"]].mean())
    np.testing.assert_allclose(points["high"], ratio.mean() + stats.t.ppf(0.975, ratio.count() - 1) * ratio.sem())
    [shade] = (axes := drawn(tmp_path, x="time")).patches
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["lru", "warm-up"]
    assert shade.get_x() + shade.get_width() == pytest.approx(points["time"][1])


def test_a_cycle_that_starts_like_the_default_is_still_the_callers(three):
    axes = Figure().add_subplot()
    axes.set_prop_cycle(color=(colours := ["tab:blue", "tab:orange", "tab:green"]))
    mc.plot(three, axes)
    assert [line.get_color() for line in axes.lines] == colours


def test_what_the_caller_drew_keeps_its_colour_and_its_place_in_the_legend(three):
    axes = Figure().add_subplot()
    axes.plot([1, 4], [0.1, 0.2], label=r"$\alpha$")
    mc.plot(three, axes)
    assert [to_hex(line.get_color()) for line in axes.lines] == [to_hex(f"C{n}") for n in range(4)]
    assert [text.get_text() for text in axes.get_legend().get_texts()] == [r"$\alpha$", *THREE]
    assert drawn(three, legend=False).get_legend() is None


def test_the_size_of_a_style_file_is_kept(three, tmp_path):
    (path := tmp_path / "my.mplstyle").write_text("figure.figsize: 3, 2\nfont.size: 11\n")
    assert mc.plot(three, style=path).get_size_inches().tolist() == [3, 2]


def test_a_model_that_was_not_replayed_is_drawn_once(three):
    assert list(lines(drawn(three, with_model=True))) == list(THREE)


def test_a_strategy_that_lacks_the_metric_is_named(tmp_path, caplog):
    results = {"greedy": {"energy": around([2, 3, 4])}, "random": {"energy": np.full((3, 10), np.nan)}}
    made_up(tmp_path, CAPACITY, results, metrics={"energy": {}})
    drawn(tmp_path, y="energy", strategies=["greedy"])
    assert not caplog.text
    assert list(lines(drawn(tmp_path, y="energy"))) == ["greedy"]
    assert "stored values of energy: random" in caplog.text


def test_limits_for_numbers_cut_off_no_bar(three):
    assert drawn(three, kind="bars", xlim=[1, 4]).get_xlim() == (-0.5, 2.5)


def test_a_colour_bar_shows_that_means_lie_beyond_it(tmp_path):
    made_up(tmp_path, {"capacity": [1, 2], "zipf": [1, 2]}, {"greedy": around([0.1, 0.2, 0.3, 0.4])})
    figures = (mc.plot(tmp_path, kind="heatmap", ylim=ylim) for ylim in (None, [0, 0.35], [0.15, 0.35]))
    assert [figure.axes[0].collections[0].colorbar.extend for figure in figures] == ["neither", "max", "both"]


def test_points_are_chosen_as_they_are_named(tmp_path):
    means = around([0.1, 0.2, 0.3, 0.4])
    made_up(tmp_path, {"capacity": [1, 2], "zipf": [0.1 + 0.2, 1]}, {"greedy": means, "mine.py:soft": means / 2})
    assert lines(drawn(tmp_path, where={"zipf": 0.3, "strategy": "soft"})) == {"mine.py:soft": [[1, 0.05], [2, 0.15]]}


def test_a_later_styles_type_and_colours_win(three, tmp_path):
    (path := tmp_path / "my.mplstyle").write_text("font.size: 7\naxes.prop_cycle: cycler(color=['#112233'])  # it's")
    for axes in (None, Figure().add_subplot()):
        figure = mc.plot(three, axes, style=["ieee", path])
        figure.canvas.draw()
        assert {text.get_fontsize() for text in figure.findobj(Text) if text.get_text()} == {7}
    assert mc.plot(three, style=path).axes[0].lines[0].get_color() == "#112233"
