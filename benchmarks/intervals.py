"""How often each kind of 95% interval holds the true value, on made-up rows and on those of a real sweep."""

import contextlib
import io
import tempfile
from collections.abc import Iterable

import numpy as np

from benchmarks.harness import Options, Row
from tests.report import interval_coverage as coverage


def run(options: Options) -> Iterable[Row]:
    trials = 400 if options.quick else 4000

    def row(case: str, simulate, *cases: tuple[object, ...], trials: int = trials) -> Row:
        shares = [simulate(np.random.default_rng(0), trials, *arguments) for arguments in cases]
        return Row(case, note=", ".join(f"{share:.1%}" for share in shares))

    for law in coverage.LAWS:
        yield row(f"Mean, {law}; n = 10, 100, 1000", coverage.mean, *((n, law) for n in (10, 100, 1000)))
    yield row("Paired difference; n = 3, 10, 100", coverage.difference, (3,), (10,), (100,))
    yield row("Ratio of means; n = 3, 10, 100", coverage.ratio, (3,), (10,), (100,))
    yield row("Ratio in a claim; n = 5, 30", coverage.claim, (5,), (30,))
    yield row("Mean over 2, 4, 9 days", coverage.days, (2,), (4,), (9,))
    yield row("Mean over 9 days, each correlated 0.3 with the next", coverage.days, (9, 0.3))
    yield row("Bin of users; n = 25, 100", coverage.bins, (25,), (100,))
    yield row("Bin of users over 3, 9 days", coverage.bins, (27, 3), (27, 9))
    yield row("Stretch of a timeline; n = 3, 30", coverage.timeline, (3,), (30,))
    for law in coverage.LAWS:
        case = f"Stop by precision from 2, {law}; 5, 40, 300 needed"
        count = trials if law in ("normal", "exponential") else trials // 4  # the others stop after far more rows
        yield row(case, coverage.precision_stop, *((2, law, needed) for needed in (5, 40, 300)), trials=count)
    yield row("Simulated fairness, n = 30; 100, 20 requests each", coverage.simulated_fairness, (30, 100), (30, 20))
    with tempfile.TemporaryDirectory() as folder:
        tables = ((n, f"{folder}/{n}") for n in (2, 4))
        yield row("No bold among 2, 4 equal strategies", coverage.no_false_best, *tables, trials=trials // 4)
        with contextlib.redirect_stdout(io.StringIO()):
            pool = coverage.swept_rows(f"{folder}/sweep")
    for name, paired in (("Greedy's ratio", False), ("Greedy minus popular", True)):
        yield row(f"{name}; n = 10, 100, 1000", coverage.resampled, *((n, pool, paired) for n in (10, 100, 1000)))
