"""Write the caveats of a sweep's means and confidence intervals, so that every table and page has the same ones."""

from mobicache.base.confidence_intervals import FEWEST_FOR_SYMMETRIC
from mobicache.report.curves import Curves
from mobicache.report.marks import MARK, explain_mark
from mobicache.report.results import Results
from mobicache.store.manifest import OVERLAP
from mobicache.store.rows import Parameters

LEFT_OUT = "library.left_out"


def caveats(results: Results, curves: Curves | None = None) -> list[str]:
    """Return sentences that state the limits of the shown means and intervals.

    If `curves` is given, only the marks of the strategies and measures in that figure are explained.
    """
    of_intervals = _test_day_caveats(results) + _shared_split(results) + _few_realizations(results)
    return of_intervals + caveats_of_means(results, curves)


def caveats_of_means(results: Results, curves: Curves | None = None) -> list[str]:
    """Return the caveats that hold even where no interval is shown."""
    return _left_out(results) + _overlap(results) + _explain_marks(results, curves)


def _explain_marks(results: Results, curves: Curves | None) -> list[str]:
    """Return a sentence for each strategy or measure that has a warning mark, such as "unattainable" or "biased"."""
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
    """Return a warning if the training and test windows of a shown scenario overlap."""
    shared = [results.manifest.facts.get(scenario, {}).get(OVERLAP, 0) for scenario in results.scenarios]
    if not any(shared):
        return []
    seconds = _from_to(f"{min(shared):g}", f"{max(shared):g}")
    return [f"The training and test windows overlap by {seconds} s, so every strategy learns from some test contacts."]


def _test_day_caveats(results: Results) -> list[str]:
    """Return sentences on which variation the intervals reflect on a trace. Drawn contacts need no such sentence."""
    days, sentences = results.test_days, []
    if (days > 1).any():
        count = _from_to(str(days[days > 1].min()), str(days.max()))
        sentences.append(f"Intervals are over days: each of {count} test days is one sample, and all weigh the same.")
        sentences.append("Days are treated as independent, so the intervals are too narrow if days are correlated.")
    if (days == 1).any():
        where = "Where there is" if sentences else "With"
        drawn = "the random choice of files" + " and requests" * ("requests.rate" in results.means)
        if "library.path" in results.means:  # the files are the same in every realization
            drawn = "the random choices within a realization"
        sentences.append(
            f"{where} one test day or period, the intervals reflect only {drawn}, not the variation between days."
        )
    return sentences


def _shared_split(results: Results) -> list[str]:
    """Return a warning if all realizations of a shown scenario hold out the same random requests of a log."""

    def shares_split(values: Parameters) -> bool:
        is_random = values.get("library.split") != "latest" and not values.get("requests.replay")
        # A library with a random hold-out has a revision only if `files` keeps a part of it.
        return bool(values.get("library.holdout")) and is_random and "library.revision" in values

    found = [shares_split(results.manifest.scenarios[scenario]) for scenario in results.scenarios]
    if not any(found):
        return []
    return [
        f"{'All' if all(found) else 'At some points, all'} realizations share one random split into training and "
        "held-out requests, because the training requests decide which files are kept. The intervals therefore leave "
        "out the variation between splits. Sweep the seed to see that variation."
    ]


def _few_realizations(results: Results) -> list[str]:
    """Return a warning if some mean has too few realizations for a Student t interval to be reliable."""
    if not results.means["realizations"].between(2, FEWEST_FOR_SYMMETRIC).any():
        return []
    return ["With so few realizations, an interval is too narrow if the values are skewed or mostly equal."]


def _left_out(results: Results) -> list[str]:
    """Return a sentence on the share of a log's requests that ask for files outside the library, if there are any."""
    shares = results.means.get(LEFT_OUT)
    if shares is None or not shares.max() > 0:
        return []
    share = _from_to(f"{100 * shares.min():.3g}%", f"{100 * shares.max():.3g}%")
    return [f"The library's files leave out {share} of the requests. The results describe the other requests."]


def _from_to(least: str, most: str) -> str:
    return least if least == most else f"{least} to {most}"
