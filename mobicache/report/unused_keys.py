"""The `plot` keys that a kind of figure ignores, and the wording of a warning about any key without effect."""

from mobicache.report.plot_spec import PlotSpec
from mobicache.store.rows import RATIO, RESULTS


def no_effect_warning(key: str, reason: str) -> str:
    return f"{key} has no effect: {reason}."


def unused_plot_keys(spec: PlotSpec, kind: str | None = None) -> dict[str, str]:
    """Return the keys that this figure ignores, each with the reason. `kind` is the one drawn, if that is known."""
    kind = kind or spec.kind
    shows_means = spec.table == RESULTS and kind != "cdf"
    has_categories = kind in ("bars", "dots", "heatmap")
    rules = [
        (["rows"], kind != "heatmap", "it is the side of plot.kind=heatmap"),
        (["lines", "legend"], kind == "heatmap", "a heat map has no lines and no legend"),
        (["log_x", "xlim"], has_categories, f"plot.kind={kind} draws its x values as categories"),
        (["x"], kind == "cdf", "plot.kind=cdf has plot.y along its x axis"),
        (["bin_width"], shows_means or kind == "cdf", "only users, requests and time are gathered into bins"),
        (["best"], spec.table != RESULTS, f"the table sets nothing in bold for {spec.table}"),
        (
            ["with_model"],
            not shows_means or spec.y != RATIO or spec.relative_to is not None,
            f"the model is drawn only beside plain means of {RATIO}",
        ),
    ]
    return {f"plot.{name}": reason for names, applies, reason in rules if applies for name in names}
