"""Upper bounds on the offloading ratio, and the proofs of optimality that they lead to."""

from mobicache.placement.bound.upper import upper_bound

__all__ = ["upper_bound"]
