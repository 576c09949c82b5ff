"""Estimate the contact rate of each pair of users from a trace."""

from mobicache.contacts.estimators.registry import estimate_rates, estimators

__all__ = ["estimate_rates", "estimators"]
