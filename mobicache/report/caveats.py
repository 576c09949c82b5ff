"""What a sweep's means and intervals leave out, in the same words wherever they are shown."""

from mobicache.base.confidence_intervals import FEWEST_FOR_SYMMETRIC
from mobicache.report.curves import Curves
from mobicache.report.marks import MARK, explain_mark
from mobicache.report.results import Results
from mobicache.store.manifest import OVERLAP

LEFT_OUT = "library.left_out"


def caveats(results: Results, curves: Curves | None = None) -> list[str]:
    """Return sentences about the scenarios that are shown. With `curves`, only the marks on those are explained."""
    return _of_intervals(results) + _few_realizations(results) + caveats_of_means(results, curves)


def caveats_of_means(results: Results, curves: Curves | None = None) -> list[str]:
    """Return the caveats that hold even where no interval is shown."""
    return _left_out(results) + _overlap(results) + _of_marks(results, curves)


def _of_marks(results: Results, curves: Curves | None) -> list[str]:
    rows = results.means.dropna(subset=MARK).drop_duplicates("setting") if MARK in results.means else None
    marks = [] if rows is None else list(zip(rows["setting"], rows["strategy"], rows[MARK], strict=True))
    if curves is None:
        named = [(setting, mark) for setting, _, mark in marks] + list(results.measure_marks.items())
    else:
        shown = {*curves.points["setting"], curves.baseline}
        named = [(curves.labels.series(s, strategy, s == strategy), mark) for s, strategy, mark in marks if s in shown]
        named += [(name, mark) for name, mark in curves.labels.marks.items() if name in (curves.x, curves.y)]
    return [explain_mark(name, mark) for name, mark in named]


def _overlap(results: Results) -> list[str]:
    shared = [results.manifest.facts.get(scenario, {}).get(OVERLAP, 0) for scenario in results.scenarios]
    if not any(shared):
        return []
    seconds = _from_to(f"{min(shared):g}", f"{max(shared):g}")
    return [f"The training and test windows overlap by {seconds} s, so every strategy learns from test contacts."]


def _of_intervals(results: Results) -> list[str]:
    """None where each realization draws its own contacts."""
    days, sentences = results.test_days, []
    if (days > 1).any():
        count = _from_to(str(days[days > 1].min()), str(days.max()))
        sentences.append(f"Intervals are over days: each of {count} test days counts once, and all weigh the same.")
        sentences.append("Days are treated as independent, so the intervals are too narrow if days are correlated.")
    if (days == 1).any():
        where = "Where there is" if sentences else "With"
        drawn = "libraries and requests" if "requests.rate" in results.means else "libraries"
        if "library.path" in results.means:  # the files are the same in every realization
            drawn = "the random choices within a realization"
        sentences.append(
            f"{where} one test day or period, the intervals cover {drawn} only, not the change from day to day."
        )
    return sentences


def _few_realizations(results: Results) -> list[str]:
    if not results.means["realizations"].between(2, FEWEST_FOR_SYMMETRIC).any():
        return []
    return ["With so few realizations, an interval is too narrow if the values are skewed or mostly equal."]


def _left_out(results: Results) -> list[str]:
    shares = results.means.get(LEFT_OUT)
    if shares is None or not shares.max() > 0:
        return []
    share = _from_to(f"{100 * shares.min():.3g}%", f"{100 * shares.max():.3g}%")
    return [f"The library's files leave out {share} of the requests, and results are of the rest."]


def _from_to(least: str, most: str) -> str:
    return least if least == most else f"{least} to {most}"
