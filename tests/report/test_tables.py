"""The compact table, the paragraph of methods, and what the intervals are said to cover."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from mobicache.report.formatting import round_estimate
from mobicache.report.publish import compact_table_of, publish
from tests.report.folders import HOSTILE, around, made_up

CAPACITY = {"capacity": [2, 1]}
TWO = {"greedy": around([0.5, 0.3]), "random": around([0.4, 0.2], seed=1)}


def bold(folder):
    table = compact_table_of(folder)
    return [[name for name, cell in zip(table.strategies, row, strict=True) if cell.best] for _, row in table.rows]


def test_a_row_for_each_point_and_a_column_for_each_strategy(cli):
    made_up("out", CAPACITY, TWO)
    cli("export out --out t.tex")
    cli("export out --out t.md")
    assert r"1 & \textbf{0.30000\,$\pm$\,0.00072} & 0.20000\,$\pm$\,0.00072 \\" in Path("t.tex").read_text()
    assert Path("t.md").read_text().splitlines()[:4] == [
        "| capacity | greedy | random |",
        "| :-- | --: | --: |",
        "| 1 | **0.30000 ± 0.00072** | 0.20000 ± 0.00072 |",
        "| 2 | **0.50000 ± 0.00072** | 0.40000 ± 0.00072 |",
    ]


def test_export_makes_no_folder_of_a_files_name(cli):
    made_up("out", CAPACITY, TWO)
    assert ".csv, .tex, .md" in cli("export out --out t.xlsx", code=2).err
    cli("export out --out t.csv")
    cli("export out --out zipf0.6")
    assert (Path("t.xlsx").exists(), Path("t.csv").is_file(), Path("zipf0.6/results.csv").is_file()) == (0, 1, 1)


def test_digits_suit_the_interval():
    rng = np.random.default_rng(0)
    for mean, margin in zip(rng.normal(size=300) * 10.0 ** rng.integers(-9, 12, 300), rng.random(300), strict=True):
        margin = abs(mean) * 10 ** (1 - 5 * margin)
        text, width, power = round_estimate((mean, margin))
        assert abs(float(text) * 10.0**power - mean) <= margin / 19
        assert float(width) * 10.0**power == pytest.approx(margin, rel=0.051)
        assert len(width.replace(".", "").strip("0")) <= 2


def test_the_best_is_marked_only_where_the_paired_interval_supports_it(tmp_path):
    network = around([0.5] * 3, spread=0.1)
    lead = np.stack([around([0.01], 0.001)[0], around([0.01], 0.1, seed=1)[0], np.zeros(10)])
    results = {"random": network, "greedy": network + lead, "popular": network / 2, "upper_bound": network + 0.3}
    assert bold(made_up(tmp_path, {"capacity": [1, 2, 3]}, results)) == [["greedy"], [], []]


def test_a_metric_is_tabulated_and_paired_in_its_own_direction(tmp_path):
    results = {name: {"energy": values * 1e-13} for name, values in TWO.items()}
    made_up(tmp_path, CAPACITY, results, metrics={"energy": {"label": "Energy", "lower_is_better": True}})
    [section] = publish(tmp_path, {"plot.y": "energy"})
    assert bold(tmp_path) == [["random"]] * 2
    paired = section.table.rows[1][section.table.header.index("energy paired, minus greedy")]
    margin = stats.t.ppf(0.975, 9) * stats.sem(TWO["random"][0] - TWO["greedy"][0])
    assert re.fullmatch(rf"\(−1\.00+ ± {10 * margin:.2g}0?\) × 10⁻¹⁴", paired)
    (tmp_path / "report.json").write_text('{"keys": {"plot.y": "energy", "plot.best": "highest"}, "replaced": {}}')
    assert bold(tmp_path) == [["greedy"]] * 2


@pytest.mark.parametrize(("share", "is_tie"), [(4e-11, True), (4e-8, False)])
def test_a_difference_within_the_tolerance_of_a_bound_is_printed_as_zero(tmp_path, share, is_tie):
    cost = TWO["greedy"]
    results = {"exact": {"cost": cost}, "upper_bound": {"cost": cost * (1 - share * around([1, 1], 0.3))}}
    made_up(tmp_path, CAPACITY, results, metrics={"cost": {"label": "Cost", "lower_is_better": True}})
    [section] = publish(tmp_path, {"plot.y": "cost"})
    paired = section.table.rows[1][section.table.header.index("cost paired, minus exact")]
    assert paired == "0.000 ± 0.000" if is_tie else paired.endswith("× 10⁻⁸")


@pytest.mark.parametrize(
    ("contacts", "day", "said"),
    [
        ("gamma", None, None),
        ("trace", None, "only the random choice of files"),
        ("trace", [3] * 10, "only the random choice of files"),
        ("trace", [1, 2, 3] * 3 + [1], "over days: each of 3 test days"),
    ],
)
def test_the_unit_of_the_intervals_is_named(cli, contacts, day, said):
    results = {name: {"offloading_ratio": rows} | ({"day": [day] * 2} if day else {}) for name, rows in TWO.items()}
    made_up("out", CAPACITY, results, parameters={"contacts": contacts})
    texts = [Path("out", name).read_text for name in ("table.md", "table.tex", "methods.tex", "report.html")]
    for text in [cli("report out").out, *(read() for read in texts)]:
        assert set(re.findall(r"only the random choice of files|over days: each of \d test days", text)) == {said} - {
            None
        }


def test_the_left_out_share_is_of_every_point_shown(cli):
    Path("library.csv").write_text("name,requests\na,60\nb,30\nc,10\n")
    printed = cli("run runner=serial users=3 realizations=2 library.path=library.csv -m files=1,2,3 out=out")
    texts = [Path("out", name).read_text() for name in ("table.md", "table.tex", "methods.tex", "report.html")]
    for text in [printed.out, *texts]:
        assert "leave out 0% to 40% of the requests" in text.replace("\\", "")
    assert "a given table (path: library.csv)" in texts[2]


def test_nothing_speaks_of_a_trace_on_gamma_rates(cli):
    refused = cli("run runner=serial users=4 helpers=7-9", code=2).err
    assert "picks none of the users" in refused
    printed = cli("run runner=serial users=4 files=10 realizations=2 helpers=0-1 out=out")
    page = re.sub("base64,[^>]*", "", Path("out/report.html").read_text())
    assert "trace" not in refused + printed.out + printed.err + page


def test_the_methods_use_the_figures_names_and_count_its_baseline(tmp_path):
    made_up(tmp_path, CAPACITY, TWO | {("mine.py:soft", "heat", heat): TWO["random"] for heat in (0.5, 2)})
    keys = {"relative_to": "greedy", "strategies": ["soft"], "labels": {"soft": "Ours"}}
    [section] = publish(tmp_path, {"plot": keys})
    assert section.methods.startswith("We compare greedy and Ours (heat: 0.5 or 2), with 5 users")


def test_the_methods_state_settings_versions_and_credits(cli):
    cli("run runner=serial users=4 files=10 -m capacity=1,2 realizations=3 out=out")
    text = Path("out/methods.tex").read_text()
    for fact in ("4 users", "caches of 1 or 2 segments", "3 realizations with seed 0", f"NumPy {np.__version__}"):
        assert fact in text
    [section] = publish(made_up("real", {}, TWO, parameters={"contacts": "trace", "contacts.dataset": "sfhh"}))
    assert "Génois and Barrat" in section.methods


@pytest.mark.slow
@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs LaTeX and poppler")
@pytest.mark.parametrize("grid", [{}, {"contacts.estimator": ["[1]", "*(x)"]}])
def test_names_stay_text_in_real_latex(tmp_path, grid):
    table = compact_table_of(made_up(tmp_path, grid, dict.fromkeys(HOSTILE, TWO["greedy"])))
    (tmp_path / "table.tex").write_text(table.as_latex())
    page = r"\documentclass{article}\usepackage[T1]{fontenc}\usepackage{booktabs,times}\pdfpagewidth=200cm"
    (tmp_path / "page.tex").write_text(page + r"\begin{document}\input{table}\end{document}")
    subprocess.run(["pdflatex", "-halt-on-error", "page.tex"], cwd=tmp_path, check=True, capture_output=True)
    text = subprocess.check_output(["pdftotext", "-raw", "page.pdf", "-"], cwd=tmp_path, text=True)
    for name in [*HOSTILE, *grid.get("contacts.estimator", [])]:
        assert name.replace(" ", "") in "".join(text.replace("’", "'").split())
