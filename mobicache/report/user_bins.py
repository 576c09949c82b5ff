"""One per-user measure against another, in bins, a shard at a time."""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from mobicache.base.errors import InputError
from mobicache.base.intervals import t_factor
from mobicache.store.reader import StoredSweep
from mobicache.store.rows import USERS

_KEYS = ["scenario", "strategy"]
_BINS_IF_UNSTATED = 12
_FEWEST_REALIZATIONS = 20


def binned_means(stored: StoredSweep, scenarios: Collection[str], x: str, y: str, width: float | None) -> pd.DataFrame:
    """The mean of `y` over the users in each bin of `x`, which becomes the bin's centre.

    The users of one realization are not independent, so the interval treats realizations as clusters. Bins that few
    realizations reach are left out.
    """
    if not width:
        largest = max((rows[x].max() for *_, rows in _user_rows(stored, scenarios, x, y)), default=0)
        width = float(f"{largest / _BINS_IF_UNSTATED:.1g}") or 1.0
    parts = [
        _cluster_sums(rows["realization"], np.floor(rows[x] / width), rows[y]).assign(scenario=scenario, strategy=name)
        for scenario, name, rows in _user_rows(stored, scenarios, x, y)
    ]
    if not parts:
        raise InputError(f"{stored.folder} has no user with both {x} and {y}")
    sums = pd.concat(parts).groupby([*_KEYS, "bin"]).sum().reset_index()
    busiest = sums.groupby(_KEYS)["realizations"].transform("max")
    sums = sums[sums["realizations"] >= np.minimum(_FEWEST_REALIZATIONS, busiest / 2)]
    mean, clusters = sums["total"] / sums["users"], sums["realizations"]
    residual = (sums["total_total"] - 2 * mean * sums["total_users"] + mean**2 * sums["users_users"]).clip(lower=0)
    margin = t_factor(clusters) * np.sqrt(residual * clusters / (clusters - 1)) / sums["users"]
    return sums[[*_KEYS, "realizations"]].assign(
        **{x: ((sums["bin"] + 0.5) * width).round(12), y: mean, f"{y}_low": mean - margin, f"{y}_high": mean + margin}
    )


def _user_rows(
    stored: StoredSweep, scenarios: Collection[str], x: str, y: str
) -> Iterator[tuple[str, str, pd.DataFrame]]:
    for shard in stored.whole_shards(USERS):
        if {x, y} <= set(shard.schema.names) and any(scenario in scenarios for scenario, _ in shard.coverage):
            for scenario, name, rows in shard.groups(["realization", x, y]):
                known = np.isfinite(rows[x] + rows[y])
                if scenario in scenarios and known.any():
                    yield scenario, name, rows[known]


def _cluster_sums(realization: pd.Series, bins: pd.Series, values: pd.Series) -> pd.DataFrame:
    """Sums over the clusters of each bin; a groupby on two keys takes several times as long."""
    bin_of_row, labels = pd.factorize(bins)
    cluster_of_row, clusters = pd.factorize(realization.to_numpy() * len(labels) + bin_of_row)
    total, users = np.bincount(cluster_of_row, values), np.bincount(cluster_of_row)
    products = {"total_total": total**2, "total_users": total * users, "users_users": users**2}
    bin_of_cluster = clusters % len(labels)
    sums = {
        name: np.bincount(bin_of_cluster, terms)
        for name, terms in ({"total": total, "users": users} | products).items()
    }
    return pd.DataFrame(sums | {"realizations": np.bincount(bin_of_cluster)}, pd.Index(labels, name="bin"))
