"""A benchmark suite that is small enough to run many times in the tests."""

from mobicache.config import benchmark, benchmark_suite


def shrink_suite(monkeypatch, scenarios=("tastes", "waypoint"), baselines=("greedy", "popular", "lru")):
    """Make `mobicache benchmark` run only these scenarios and baselines, and the bound at its lowest effort."""
    kept = {name: benchmark_suite.BASELINES[name] for name in baselines} | {"upper_bound": {"effort": 0}}
    monkeypatch.setattr(benchmark, "SCENARIOS", [s for s in benchmark_suite.SCENARIOS if s.name in scenarios])
    monkeypatch.setattr(benchmark, "BASELINES", kept)
    monkeypatch.setattr("mobicache.report.benchmark_figures.render_figure", lambda figure, suffix: b"not printed")
