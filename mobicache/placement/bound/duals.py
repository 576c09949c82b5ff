"""Lagrangian duality, on which every bound here rests."""

from dataclasses import dataclass

from mobicache.model.arrays import Floats, Integers


@dataclass(frozen=True)
class Duals:
    """For any prices μ >= 0 on the caches, no placement exceeds  Σ_j μ_j C_j + Σ_f profit_f,  where profit_f is at
    least what file f adds to the ratio under any column, less the price of that column."""

    prices: Floats  # [user]
    profits: Floats  # [class], infinite where not known
    bound: float

    @staticmethod
    def of(prices: Floats, profits: Floats, room: Integers, count: Floats) -> "Duals":
        return Duals(prices, profits, float((prices * room).sum() + (profits * count).sum()))
