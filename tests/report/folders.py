"""Real folders with made-up numbers, so that a test knows what its report must say."""

from itertools import product
from pathlib import Path

import numpy as np

from mobicache.store.rows import RESULTS, RowBlock, RowGroup, setting_of
from mobicache.store.writer import open_writer

HOSTILE = [
    *("=1+1", "<script>document.title='hacked'</script>", "$x^$", "../a", "_hidden", "[bold]"),
    *(r"\input{x} 50% a&b #1 ~", '"><img src=x onerror=alert(1)>', "{{7*7}}|a--b"),
]
SETTING = {"contacts": "gamma", "users": 5, "files": 20, "zipf": 0.6, "capacity": 3, "deadline": 120.0, "seed": 0}


def made_up(folder, grid, results, *, parameters=None, config=None, tables=None, metrics=None):
    """`results` has for each strategy a [point, realization] array of ratios, or such an array for each column.

    A strategy with one option is (name, option, value). `tables` has, for other tables and each strategy, the columns
    of the first point. `metrics` has each one's label and direction.
    """
    points = [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]
    with open_writer(Path(folder)) as writer:
        manifest = writer.manifest
        manifest.axes, manifest.config, manifest.metrics = list(grid), {"plot": {}} | (config or {}), metrics or {}
        manifest.settings = [setting_of(*_with_options(name)) for name in results]
        for number, point in enumerate(points):
            scenario = f"s{number}"
            manifest.scenarios[scenario] = values = SETTING | (parameters or {}) | point
            for name, columns in results.items():
                given = columns if isinstance(columns, dict) else {"offloading_ratio": columns}
                rows = {column: np.asarray(by_point[number], float) for column, by_point in given.items()}
                count = manifest.requested[scenario] = len(next(iter(rows.values())))
                ratio = rows.get("offloading_ratio", np.full(count, 0.5))
                usual = {"realization": np.arange(count), "offloading_ratio": ratio, "model_ratio": ratio}
                usual |= {"seconds": np.ones(count), "network_contact_rate": np.ones(count)}
                strategy, options = _with_options(name)
                group = RowGroup(scenario, strategy, [(0, count)], options, metrics=dict.fromkeys(metrics or {}))
                writer.add([RowBlock(RESULTS, group, usual | {"proven_optimal": np.zeros(count, bool)} | rows, values)])
        for table, by_strategy in (tables or {}).items():
            for name, columns in by_strategy.items():
                group = RowGroup("s0", name, [(0, manifest.requested["s0"])])
                writer.add([RowBlock(table, group, {column: np.asarray(v) for column, v in columns.items()})])
        writer.manifest_changed()
    return Path(folder)


def _with_options(name):
    return (name, {}) if isinstance(name, str) else (name[0], {name[1]: name[2]})


def around(means, spread=0.001, count=10, seed=0):
    """[point, realization] values with exactly these means and this standard deviation."""
    noise = np.random.default_rng(seed).normal(size=(len(means), count))
    noise -= noise.mean(axis=1, keepdims=True)
    return np.array(means, float)[:, None] + spread * noise / (
        noise.std(axis=1, ddof=count > 1, keepdims=True) + 1e-300
    )
